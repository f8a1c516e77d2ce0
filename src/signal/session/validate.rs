//! Judges a whole configuration: its ranges, and what each user's detector makes of it.

use crate::settings::config::{ConfigError, SessionConfig};
use crate::signal::choice::Choice;
use crate::signal::model::plan::Plan;

impl SessionConfig {
    /// Checks every setting, without allocating anything large.
    pub fn validate(&self) -> Result<(), ConfigError> {
        self.check_ranges()?;
        (0..self.users.len()).try_for_each(|user| self.detector(user).map(drop))
    }

    /// The settings of a valid configuration that have no effect.
    pub fn warnings(&self) -> Vec<ConfigError> {
        let mut warnings = Vec::new();
        for (index, user) in self.users.iter().enumerate() {
            let ignored = self.detector(index).map_or(&[][..], |choice| choice.ignored());
            warnings.extend(user.detector.changed().filter(|it| ignored.contains(it)).map(|setting| {
                let problem =
                    format!("{} has no such setting and ignores it; leave it out", user.detector.kind);
                ConfigError::new(format!("users[{index}].detector.{setting}"), problem)
            }));
        }
        warnings
    }

    pub(super) fn detector(&self, index: usize) -> Result<Choice, ConfigError> {
        let user = &self.users[index];
        Choice::new(user, Plan::new(self, user).geometry)
            .map_err(|e| e.within(&format!("users[{index}].detector")))
    }
}
