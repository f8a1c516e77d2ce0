//! Blind acquisition: from a buffer of samples and a code to a timing and a working filter.

mod buffer;
mod capon;
mod checkpoint;
mod clock;
mod commons;
mod envelope;
mod fit;
mod glance;
mod locate;
mod long_code;
mod polish;
mod power_map;
mod presence;
mod problem;
mod ridge;
mod segment;
mod space;
mod survey;
mod verdict;

pub(crate) use buffer::{Buffer, Found};
pub(crate) use checkpoint::Checkpoint;
pub(crate) use commons::Commons;
pub(crate) use fit::Fit;
pub(crate) use locate::search_bytes;
pub(crate) use segment::Outcome;
pub(crate) use space::{DENSE_LIMIT, MAX_COMPONENTS, Signature, principal_components};
pub use verdict::Obstacle;
