//! The detectors, behind one trait. Acquisition, carrier recovery and lock detection are shared
//! and live outside them.

pub(crate) mod adaptive;
mod barc;
mod choice;
mod demodulator;
mod interface;
pub(crate) mod paper;
mod rake;
mod rivals;
#[cfg(test)]
mod tests;

pub(crate) use choice::{Choice, is_trained};
pub(crate) use demodulator::Demodulator;
pub(crate) use interface::{Detector, Effort, Feedback, Start};
