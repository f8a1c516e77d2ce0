//! The command line, with its inputs and pictures.

pub mod cli;
mod plot;
pub(crate) mod source;
mod survey;
mod values;
