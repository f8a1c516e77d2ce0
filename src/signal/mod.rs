//! Signal processing. It is synchronous, and has no network, clock or metrics.
//!
//! Each module uses only those listed before it: `checkpoint`, `dsp`, `frontend`, `model`, `estimate`, `acquire`,
//! `detector`, `baseline`, `choice`, `coding`, `output`, `receiver`, `joint`, `burst`, `frame`, `session`.

pub(crate) mod acquire;
pub(crate) mod baseline;
pub(crate) mod burst;
pub(crate) mod checkpoint;
pub(crate) mod choice;
pub(crate) mod coding;
pub(crate) mod detector;
pub(crate) mod dsp;
pub(crate) mod estimate;
pub(crate) mod frame;
pub(crate) mod frontend;
pub(crate) mod joint;
pub(crate) mod model;
pub(crate) mod output;
pub(crate) mod receiver;
pub(crate) mod session;
