//! Why an attempt did not lock.

use strum::{Display, VariantArray};

/// What kept a user from locking, as far as the receiver could see.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Display, VariantArray)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Obstacle {
    /// Nothing in the input answers to the code.
    NoCode,
    /// A signal came through the filter, but absent codes explain it as well as this one does.
    OtherSignal,
    /// The code is there, but too weak for decisions.
    TooWeak,
    /// The code is strong, but its symbols do not fit the modulation.
    WrongModulation,
    /// The code is strong, but only for too few symbols at a time.
    TooShort,
}
