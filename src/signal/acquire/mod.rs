//! Blind acquisition: from a buffer of samples and a code to a timing and a working filter.

mod capon;
mod clock;
mod correlator;
mod envelope;
mod fit;
mod locate;
mod polish;
mod ridge;
mod space;

pub(crate) use envelope::block_powers;
pub(crate) use fit::{Fit, chance_quality};
pub(crate) use locate::{Found, Locator, search_bytes};
pub(crate) use space::{DENSE_LIMIT, MAX_COMPONENTS, Signature};
