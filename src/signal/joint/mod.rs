//! Joint detection: the users' receivers are the first stage, and this one cancels each user from the
//! others, over a window that slides along the tape. docs/joint.md gives the method and its reasons.

mod belief;
mod detect;
mod emitter;
mod estimate;
mod member;
mod profile;
mod replica;
mod rounds;
mod sampling;
mod slips;
mod smoother;
mod stage;
mod start;
mod symbols;
#[cfg(all(test, feature = "sim"))]
mod tests;
mod waveform;
mod whitening;

pub(crate) use stage::{Joint, first_stage, memory_bytes, window_chips};
