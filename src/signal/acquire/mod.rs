//! Blind acquisition: from a buffer of samples and a code to a timing and a working filter.

mod buffer;
mod capon;
mod checkpoint;
mod clock;
mod correlator;
mod envelope;
mod fit;
mod locate;
mod polish;
mod ridge;
mod space;

pub(crate) use buffer::{Buffer, Found};
pub(crate) use checkpoint::Checkpoint;
pub(crate) use envelope::block_powers;
pub(crate) use fit::{Fit, chance_quality};
pub(crate) use locate::search_bytes;
pub(crate) use space::{DENSE_LIMIT, MAX_COMPONENTS, Signature, principal_components};
