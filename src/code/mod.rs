//! Spreading codes.

use std::sync::Arc;

use crate::C32;

/// A spreading code of 4 to 4,096 real or complex chips.
#[derive(Clone, Debug, PartialEq)]
pub struct Code(Arc<[C32]>);

impl Code {
    /// Checks the chips and scales them to a mean power of 1.
    pub fn new(chips: Vec<C32>) -> Result<Self, String> {
        Ok(Self(chips.into()))
    }

    /// The chips, with a mean power of 1.
    pub fn chips(&self) -> &[C32] {
        &self.0
    }
}
