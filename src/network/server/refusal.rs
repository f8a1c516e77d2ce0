//! The reasons for which a request is refused, and the limits on a configuration.

use std::fmt::Display;

use strum::{EnumString, IntoStaticStr, VariantArray};
use tonic::{Code, Status};

use super::settings::Limits;
use crate::network::wire::{Setup, pb};

/// Why a request was refused. A limit goes by the name of its flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumString, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Refusal {
    InvalidArgument,
    Unauthenticated,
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
    MaxMemory,
}

impl Refusal {
    /// The status that tells the client, starting with this reason's name.
    pub fn status(self, detail: impl Display) -> Status {
        let code = match self {
            Self::InvalidArgument => Code::InvalidArgument,
            Self::Unauthenticated => Code::Unauthenticated,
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

impl Limits {
    /// Validates a configuration and holds it to the limits that do not depend on the load.
    pub fn check(&self, config: pb::Config) -> Result<Setup, Status> {
        Refusal::MaxUsers.check("the configuration", config.users.len(), "users", self.max_users)?;
        let longest = self.max_label_length;
        Refusal::MaxLabelLength.check("session_id", config.session_id.len(), "bytes", longest)?;
        for (at, user) in config.users.iter().enumerate() {
            let field = format_args!("users[{at}].label");
            Refusal::MaxLabelLength.check(field, user.label.len(), "bytes", longest)?;
        }
        let setup = Setup::try_from(config)?;
        for (at, user) in setup.config.users.iter().enumerate() {
            let chips = user.code.chips().len();
            Refusal::MaxCodeLength.check(
                format_args!("users[{at}].code"),
                chips,
                "chips",
                self.max_code_length,
            )?;
            Refusal::MaxPaths.check(
                format_args!("users[{at}].paths"),
                user.paths,
                "chips",
                self.max_paths,
            )?;
            let Some(front_end) = &setup.config.front_end else { continue };
            let widest = front_end.chip_rate_hz * (self.max_search_range as f64 / chips as f64);
            if user.max_carrier_offset_hz > widest {
                return Err(Refusal::MaxSearchRange.status(format_args!(
                    "users[{at}].max_carrier_offset_hz is {}; for this code this server takes at most {widest}",
                    user.max_carrier_offset_hz
                )));
            }
        }
        Ok(setup)
    }
}
