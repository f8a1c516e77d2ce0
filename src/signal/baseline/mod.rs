//! The paper's detector as published, and its rivals. They stand beside the main path, for comparison.

pub(crate) mod adaptive;
pub(crate) mod paper;
pub(crate) mod rivals;
#[cfg(test)]
mod tests;
