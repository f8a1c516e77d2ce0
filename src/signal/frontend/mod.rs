//! From packed samples to chips. Unpacking and conditioning are done once per stream, onto a
//! [`Tape`]; each user then reads chips off the tape with its own timing and carrier.

mod blanker;
mod conditioner;
mod downconverter;
mod feed;
mod intake;
mod level;
mod mixer;
mod planes;
mod pulse;
mod shaper;
mod spatial;
mod spline;
mod tape;
mod unpack;

pub(crate) use conditioner::decimation;
pub(crate) use downconverter::{Downconverter, Timing};
pub(crate) use intake::Intake;
pub(crate) use level::{apply_gains, levelling_gains, mean_power, safe_gain, symbol_levels};
pub(crate) use mixer::Mixer;
pub(crate) use planes::pick;
pub(crate) use pulse::{MatchedFilter, first_centre, root_raised_cosine};
pub(crate) use shaper::{ChipTrain, Shaper};
pub(crate) use tape::{Tape, View};
pub(crate) use unpack::unpack;
