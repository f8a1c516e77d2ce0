//! Epochs: the fixed stretches of the input by which a session advances.
//!
//! Receivers run whenever samples arrive, so an epoch adds no delay. But they all run at every
//! epoch's end, however the input was cut, which makes that the place for work across users.

use crate::settings::config::SessionConfig;

/// An epoch's length. Its samples are still in the cache when the receivers read them. JointDetector detection
/// waits for an epoch's end, so it gets short ones.
pub(super) fn epoch_samples(config: &SessionConfig) -> usize {
    if config.users.len() == 1 || config.joint { 8192 } else { 32_768 }
}

/// Cuts the input at the ends of epochs.
pub(super) struct Epochs {
    length: usize,
    /// The samples that the present epoch has.
    filled: usize,
}

impl Epochs {
    pub fn new(length: usize) -> Self {
        Self { length, filled: 0 }
    }

    /// Takes as many of `count` samples as the present epoch has room for.
    pub fn take(&mut self, count: usize) -> usize {
        let taken = count.min(self.length - self.filled);
        self.filled = (self.filled + taken) % self.length;
        taken
    }

    /// Whether the samples last taken ended an epoch.
    pub fn has_ended(&self) -> bool {
        self.filled == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn epochs_end_at_the_same_samples_however_they_arrive() {
        let mut epochs = Epochs::new(10);
        assert_eq!([3, 25, 18, 4, 9].map(|count| epochs.take(count)), [3, 7, 10, 4, 6]);
    }
}
