//! The reasons for which a request is refused.

use std::fmt::Display;

use strum::{EnumString, IntoStaticStr, VariantArray};
use tonic::{Code, Status};

/// Why a request was refused. A limit goes by the name of its flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumString, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Refusal {
    NotGrpc,
    InvalidArgument,
    Unauthenticated,
    PermissionDenied,
    DuplicateId,
    Draining,
    MaxSessions,
    MaxConnections,
    MaxUsers,
    MaxCodeLength,
    MaxPaths,
    MaxSearchRange,
    MaxLabelLength,
    MaxMessageSize,
    MaxWatchers,
    MaxMemory,
    MaxTenantSessions,
    MaxTenantMemory,
    NeverFits,
}

impl Refusal {
    /// The status that tells the client, starting with this reason's name.
    pub fn status(self, detail: impl Display) -> Status {
        let code = match self {
            Self::NotGrpc | Self::InvalidArgument => Code::InvalidArgument,
            Self::Unauthenticated => Code::Unauthenticated,
            Self::PermissionDenied => Code::PermissionDenied,
            Self::NeverFits => Code::FailedPrecondition,
            Self::DuplicateId => Code::AlreadyExists,
            Self::Draining => Code::Unavailable,
            _ => Code::ResourceExhausted,
        };
        Status::new(code, format!("{}: {detail}", <&str>::from(self)))
    }

    /// The reason behind a status, if it is a refusal.
    pub fn of(status: &Status) -> Option<Self> {
        match status.code() {
            Code::InvalidArgument => Some(Self::InvalidArgument),
            _ => status.message().split_once(':')?.0.parse().ok(),
        }
    }

    /// Refuses `what` if it has more `units` than `limit`.
    pub fn check(self, what: impl Display, count: usize, units: &str, limit: usize) -> Result<(), Status> {
        if count <= limit {
            return Ok(());
        }
        Err(self.status(format_args!("{what} has {count} {units}; this server takes at most {limit}")))
    }
}
