//! Blind acquisition: from a buffer of samples and a code to a timing and a working filter.

mod capon;
mod clock;
mod correlator;
mod fit;
mod locate;
mod polish;
mod space;

pub(crate) use fit::{Fit, Starts, chance_quality, fit};
pub(crate) use locate::{Found, Locator, search_bytes};
pub(crate) use space::{DENSE_LIMIT, MAX_COMPONENTS, Signature, Statistics};
