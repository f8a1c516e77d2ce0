//! The simulator and the paper's studies. Only this layer knows sent symbols and true channels.

#[cfg(feature = "cli")]
pub(crate) mod experiment;
pub mod sim;
