//! Whether a fit is this code's, at a stated false-alarm rate. Each statistic is a significance in nats, from `dsp::tail`.
//!
//! A `filter` has been fitted to its own decisions, so its test must allow for every weight. A `burst` has only a few
//! taps fitted, and too few symbols for the covariance that the other test needs.

pub(crate) mod burst;
pub(crate) mod filter;
