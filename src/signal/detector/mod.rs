//! The detectors of the main path, behind one trait. Acquisition, carrier recovery and lock detection are
//! shared and live outside them.

pub(crate) mod barc;
mod demodulator;
mod interface;
pub(crate) mod rake;

pub(crate) use demodulator::Demodulator;
pub use interface::FilterKind;
pub(crate) use interface::{Detector, Effort, Feedback, Start};
