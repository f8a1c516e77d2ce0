//! From packed samples to chips. Unpacking and conditioning are done once per stream, onto a
//! [`Tape`]; each user then reads chips off the tape with its own timing and carrier.

mod chipper;
mod conditioner;
mod level;
mod mixer;
mod pulse;
mod shaper;
mod tape;
mod unpack;

pub(crate) use chipper::{Chipper, Timing};
pub(crate) use conditioner::{Conditioner, decimation};
pub(crate) use level::{mean_power, safe_gain};
pub(crate) use mixer::Mixer;
pub(crate) use pulse::{MatchedFilter, first_centre, root_raised_cosine};
pub(crate) use shaper::Shaper;
pub(crate) use tape::{Tape, View};
pub(crate) use unpack::unpack;
