//! The receivers that the paper compares BARC with.
//!
//! Each is a structure (which filters it can form) and a criterion (what they should output).

mod auxiliary;
mod joint;
mod settings;
mod structure;
mod subspace;
#[cfg(test)]
mod tests;
mod trained;
mod unsupervised;

pub(crate) use settings::{Criterion, Form, RivalSettings};
