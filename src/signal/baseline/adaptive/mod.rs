//! What `barc-paper` and its rivals share: detectors that adapt symbol by symbol.

pub(crate) mod blind;
pub(crate) mod channel;
pub(crate) mod moments;
mod origin;
pub(crate) mod settings;
pub(crate) mod solver;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

pub(crate) use origin::{Origin, Scaler, finite};
