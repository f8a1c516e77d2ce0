//! Blind acquisition: from a buffer of samples and a code to a timing and a working filter.

mod beam_search;
mod buffer;
mod cache;
mod capon;
mod clock;
mod envelope;
mod fit;
mod least_squares;
mod locate;
mod long_code;
mod obstacle;
mod power_map;
mod prescreen;
mod refine;

mod segment;
mod strong;

pub(crate) use buffer::{Buffer, Found};
pub(crate) use cache::SearchCache;
pub(crate) use fit::Fit;
pub(crate) use locate::{locate, search_bytes};
pub use obstacle::Obstacle;
pub(crate) use segment::{Attempt, locate_first};
