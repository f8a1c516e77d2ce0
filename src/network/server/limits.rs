//! The limits on a configuration that do not depend on the load.

use tonic::Status;

use super::refusal::Refusal;
use super::settings::Limits;
use crate::network::wire::{Proposal, Setup};
use crate::settings::config::{SessionConfig, UserConfig};

impl Limits {
    /// Validates a configuration and holds it to the limits.
    pub fn check(&self, mut proposal: Proposal) -> Result<Setup, Status> {
        self.check_users(proposal.labels().len())?;
        self.check_label("session_id", proposal.id_mut())?;
        for (at, label) in proposal.labels().enumerate() {
            self.check_label(&format!("users[{at}].label"), label)?;
        }
        let setup = proposal.check()?;
        for (at, user) in setup.config.users.iter().enumerate() {
            self.check_user(&format!("users[{at}]"), user, &setup.config)?;
        }
        Ok(setup)
    }

    pub fn check_users(&self, count: usize) -> Result<(), Status> {
        Refusal::MaxUsers.check("the configuration", count, "users", self.max_users)
    }

    pub fn check_label(&self, field: &str, label: &str) -> Result<(), Status> {
        Refusal::MaxLabelLength.check(field, label.chars().count(), "characters", self.max_label_length)
    }

    /// Holds a valid user of this session to the limits.
    pub fn check_user(&self, field: &str, user: &UserConfig, session: &SessionConfig) -> Result<(), Status> {
        let chips = user.code.chips().len();
        Refusal::MaxCodeLength.check(format_args!("{field}.code"), chips, "chips", self.max_code_length)?;
        Refusal::MaxPaths.check(format_args!("{field}.paths"), user.paths, "chips", self.max_paths)?;
        let Some(front_end) = &session.front_end else { return Ok(()) };
        let widest = front_end.chip_rate_hz * (self.max_search_range as f64 / chips as f64);
        if user.max_carrier_offset_hz > widest {
            return Err(Refusal::MaxSearchRange.status(format_args!(
                "{field}.max_carrier_offset_hz is {}; for this code this server takes at most {widest}",
                user.max_carrier_offset_hz
            )));
        }
        Ok(())
    }
}
