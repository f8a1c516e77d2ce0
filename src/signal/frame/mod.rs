//! The frame receiver.

mod modulator;
mod output;

pub(crate) use modulator::{Modulator, spread};
pub use output::{Frame, FrameProgress};
