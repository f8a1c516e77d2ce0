//! One user's progress over all the sessions that a stream takes.

use anyhow::ensure;

use crate::settings::config::ResumePoint;
use crate::signal::burst::Burst;
use crate::signal::frame::Frame;
use crate::signal::output::{SymbolBatch, UserStats, Weighted};

#[derive(Clone, Default)]
pub(super) struct Tally {
    /// The first symbol not yet received; `None` before any.
    pub next: Option<ResumePoint>,
    /// The input sample before which every burst has been received.
    pub bursts_until: Option<u64>,
    /// The same for frames.
    pub frames_until: Option<u64>,
    frames: u64,
    corrected_errors: u64,
    bursts: u64,
    burst_symbols: u64,
    symbols: u64,
    locked_symbols: u64,
    /// The last statistics of the sessions that have ended, merged.
    earlier: UserStats,
    /// The same with the present session's.
    merged: UserStats,
}

impl Tally {
    pub(super) fn add_symbols(&mut self, batch: &SymbolBatch) -> anyhow::Result<()> {
        let expected = self.next.map_or(0, |next| next.symbol_index);
        ensure!(batch.first_index >= expected, "the server repeated symbol {}", batch.first_index);
        self.next = Some(batch.next);
        self.symbols += batch.symbols() as u64;
        self.locked_symbols += batch.locked.iter().map(|&locked| u64::from(locked)).sum::<u64>();
        Ok(())
    }

    pub(super) fn add_burst(&mut self, burst: &Burst) {
        self.bursts_until = self.bursts_until.max(Some(burst.end_sample_index));
        self.bursts += u64::from(!burst.continued);
        self.burst_symbols += burst.symbols as u64;
    }

    pub(super) fn add_frame(&mut self, frame: &Frame) -> anyhow::Result<()> {
        let start = frame.sample_index;
        ensure!(Some(start) >= self.frames_until, "the server repeated the frame at sample {start}");
        self.frames += 1;
        self.corrected_errors += frame.corrected_errors as u64;
        Ok(())
    }

    pub(super) fn add_stats(&mut self, now: UserStats) {
        let locked_symbols = self.earlier.locked_symbols.saturating_add(now.locked_symbols);
        let mean = |of: fn(&UserStats) -> Weighted| (of(&self.earlier) + of(&now)).mean().unwrap_or(0.0);
        let mut losses = self.earlier.losses.clone();
        for (&reason, &count) in &now.losses {
            let total = losses.entry(reason).or_default();
            *total = total.saturating_add(count);
        }
        self.merged = UserStats {
            locked_symbols,
            losses,
            last_loss: now.last_loss.or(self.earlier.last_loss),
            acquisitions: self.earlier.acquisitions.saturating_add(now.acquisitions),
            branch_symbols: self.earlier.branch_symbols.saturating_add(now.branch_symbols),
            frame_symbols: self.earlier.frame_symbols.saturating_add(now.frame_symbols),
            failed_frames: self.earlier.failed_frames.saturating_add(now.failed_frames),
            avg_branches: mean(UserStats::weighted_branches),
            cm_error: mean(UserStats::weighted_cm_error),
            ..now
        };
    }

    pub(super) fn end_session(&mut self) {
        self.earlier = self.merged.clone();
    }

    /// The counts are the client's own, since a killed server's last statistics lag its symbols.
    pub(super) fn stats(&self) -> UserStats {
        let Self { symbols, locked_symbols, bursts, burst_symbols, frames, corrected_errors, .. } = *self;
        UserStats {
            symbols,
            locked_symbols,
            bursts,
            burst_symbols,
            frames,
            corrected_errors,
            ..self.merged.clone()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::LossReason::{Faded, Slipped};

    #[test]
    fn losses_of_lock_add_up_over_sessions() {
        let mut tally = Tally::default();
        for losses in [&[(Slipped, 1), (Faded, 2)][..], &[(Faded, 3)], &[]] {
            let last_loss = losses.last().map(|&(reason, _)| reason);
            tally.end_session();
            tally.add_stats(UserStats {
                losses: losses.iter().copied().collect(),
                last_loss,
                ..Default::default()
            });
        }
        let stats = tally.stats();
        assert_eq!((stats.losses, stats.last_loss), ([(Faded, 5), (Slipped, 1)].into(), Some(Faded)));
    }
}
