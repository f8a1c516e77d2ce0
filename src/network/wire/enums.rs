//! The protocol's enums and ours.

use super::pb;
use crate::settings::config::{
    BranchRule, ConfigError, Decimation, DetectorKind, FilterSharing, Modulation, OrderSelection, Pulse,
    Reception, Recursion, SampleFormat, Target,
};
use crate::signal::acquire::Obstacle;
use crate::signal::detector::FilterKind;
use crate::signal::output::{LossReason, ReceiverState};

/// An enum whose unspecified value on the wire stands for its default.
pub(super) trait WireEnum: Sized {
    fn number(self) -> i32;
    fn from_number(field: &str, number: i32) -> Result<Self, ConfigError>;
}

/// Pairs variants of the same name. Both matches are exhaustive, so neither side can grow alone.
macro_rules! wire_enums {
    ($($name:ident { $($variant:ident)* })*) => {$(
        impl WireEnum for $name {
            fn number(self) -> i32 {
                match self {
                    $(Self::$variant => pb::$name::$variant.into(),)*
                }
            }

            fn from_number(field: &str, number: i32) -> Result<Self, ConfigError> {
                match pb::$name::try_from(number) {
                    Ok(pb::$name::Unspecified) => Ok(Self::default()),
                    $(Ok(pb::$name::$variant) => Ok(Self::$variant),)*
                    Err(_) => {
                        let known = [$(pb::$name::$variant.as_str_name()),*].join(", ");
                        Err(ConfigError::new(field, format!("{number} is unknown here; use one of {known}")))
                    }
                }
            }
        }
    )*};
}

wire_enums! {
    SampleFormat { Cf32 Cs16 Cs8 Cu8 Rf32 Rs16 Rs8 Ru8 }
    Modulation { Dqpsk Dbpsk Qpsk Bpsk }
    Pulse { Rrc Rect }
    Reception { Continuous Bursts Both Frames }
    DetectorKind { Barc Rake BarcPaper Ccm Cmv Mswf Jio Eig Avf Lms Rls MswfTrained }
    Recursion { Rls Sg Batch }
    Target { Decision ConstantModulus }
    BranchRule { Snb SnbS All }
    OrderSelection { Fixed AutoRank MultipleFilters StoppingRule CrossValidation }
    Decimation { PreStored Uniform Random Exhaustive }
    FilterSharing { Shared PerBranch }
}

/// An enum that the server reports. A value that only a newer server knows reads as none.
pub(super) trait Reported: Sized {
    fn number(value: Option<Self>) -> i32;
    fn from_number(number: i32) -> Option<Self>;
}

macro_rules! reported_enums {
    ($($name:ident { $($variant:ident)* })*) => {$(
        impl Reported for $name {
            fn number(value: Option<Self>) -> i32 {
                match value {
                    None => pb::$name::Unspecified.into(),
                    $(Some(Self::$variant) => pb::$name::$variant.into(),)*
                }
            }

            fn from_number(number: i32) -> Option<Self> {
                match pb::$name::try_from(number).ok()? {
                    pb::$name::Unspecified => None,
                    $(pb::$name::$variant => Some(Self::$variant),)*
                }
            }
        }
    )*};
}

reported_enums! {
    ReceiverState { Searching Tracking Coasting }
    LossReason { Faded Captured Slipped Silent Swamped }
    FilterKind { Branches Solved Joint Burst Other }
    Obstacle { NoCode OtherSignal TooWeak WrongModulation TooShort }
}
