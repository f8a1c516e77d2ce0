//! JointDetector detection: the users' receivers are the first stage, and this one cancels each user from the
//! others, over a window that slides along the tape. docs/joint.md gives the method and its reasons.

mod blind_start;
mod canceller;
mod detect;

mod estimate;
mod posterior;
mod profile;
mod replica;
mod retiming;
mod selection;
mod stage;
mod user;

#[cfg(all(test, feature = "sim"))]
mod tests;

pub(crate) use stage::{JointDetector, Stages, memory_bytes, window_chips};
pub(crate) use user::JointUser;
