//! Channel estimation: h from mean(r t*), under the interference.
//!
//! `blind` needs no symbols. `tap_space` is the least-squares fit of every tap, which a `smoother` follows over time once
//! `slips` are mended. A burst has too few symbols for every tap, so it gets a `sparse` fit, and a frame follows the taps
//! of that fit with `fingers`. The recursive form is part of BARC's fading filter, since it has to predict.

pub(crate) mod blind;
pub(crate) mod fingers;
pub(crate) mod slips;
pub(crate) mod smoother;
pub(crate) mod sparse;
pub(crate) mod tap_space;
