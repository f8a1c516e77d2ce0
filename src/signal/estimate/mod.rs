//! The estimators and tests that the modes share, by what they find.

pub(crate) mod carrier;
pub(crate) mod channel;
pub(crate) mod despread;
pub(crate) mod grid;
pub(crate) mod interference;
pub(crate) mod level;
pub(crate) mod presence;
pub(crate) mod timing;
pub(crate) mod verify;
