//! The signal model that every mode shares.
//!
//! A user's symbol i leaves t[i]·Ch in its window of chips: the `signature` is the code at each delay (C) times the
//! channel (h). A `transmission` is a stretch of such symbols with their timing and carrier. Detectors give a soft
//! `symbol` for each, and cancellers subtract transmissions from a `residual`. Bursts and frames are sought in a sliding
//! `window`, with the code's `template`.

pub(crate) mod clock;
pub(crate) mod decided;
pub(crate) mod geometry;
pub(crate) mod plan;
pub(crate) mod residual;
pub(crate) mod signature;
pub(crate) mod symbol;
pub(crate) mod template;
pub(crate) mod transmission;
pub(crate) mod window;
