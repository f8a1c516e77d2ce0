//! Settings that are valid, but seldom what was meant.

use super::{ConfigError, SessionConfig};

impl SessionConfig {
    /// Whether real samples are taken for a signal at 0 Hz. Its mirror image then lies on it, and a
    /// receiver can lock over wrong bits. Only BPSK at one sample per chip is real by nature.
    pub(crate) fn lacks_intermediate_frequency(&self) -> bool {
        self.format.is_real()
            && self.users.iter().any(|user| match self.front_end {
                Some(front_end) => user.center_frequency_hz.unwrap_or(front_end.center_frequency_hz) == 0.0,
                None => user.modulation.bits_per_symbol() > 1,
            })
    }

    /// [`warnings`](Self::warnings), and those about the input.
    pub(crate) fn all_warnings(&self) -> Vec<ConfigError> {
        let problem = "the samples are real, so the signal lies at an IF; give it here, or give a complex \
                       format if the numbers are I and Q in turn";
        let lacks_if = self
            .lacks_intermediate_frequency()
            .then(|| ConfigError::new("front_end.center_frequency_hz", problem));
        lacks_if.into_iter().chain(self.warnings()).collect()
    }
}
