//! Signal processing. It is synchronous, and has no network, clock or metrics.
//!
//! Each module uses only those listed before it: `dsp`, `frontend`, `acquire`, `detector`,
//! `receiver`, `joint`, `burst`, `session`.

pub(crate) mod acquire;
pub(crate) mod burst;
pub(crate) mod detector;
pub(crate) mod dsp;
pub(crate) mod frontend;
pub(crate) mod joint;
pub(crate) mod receiver;
pub(crate) mod session;
