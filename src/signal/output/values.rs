//! What a receiver gives back: symbols and statistics, as plain values.

use std::collections::BTreeMap;

use strum::{Display, VariantArray};

use super::mean::{RunningMean, Weighted};
use crate::settings::C32;
use crate::settings::config::ResumePoint;
use crate::signal::acquire::Obstacle;
use crate::signal::detector::FilterKind;

/// Consecutive symbols of one user.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SymbolBatch {
    /// The user's id: its place in the configuration, or what [`Session::add_user`](crate::Session::add_user) gave.
    pub user: usize,
    /// The index of the first symbol.
    pub first_index: u64,
    /// One byte, 0 or 1, per bit.
    pub bits: Vec<u8>,
    /// For each symbol, whether the detector was locked.
    pub locked: Vec<bool>,
    /// Whether the bits are free of phase ambiguity: always for differential modulations, and for
    /// coherent ones from the sync word on, until lock is lost.
    pub phase_resolved: bool,
    /// If asked for, each symbol after carrier recovery, near 1, j, −1 or −j.
    pub soft: Vec<C32>,
    /// If asked for, ln(P(0)/P(1)) for each bit; 0 while unlocked.
    pub llrs: Vec<f32>,
    /// Where the symbol after the last one starts.
    pub next: ResumePoint,
}

impl SymbolBatch {
    /// The number of symbols.
    pub fn symbols(&self) -> usize {
        self.locked.len()
    }
}

/// What one user's receiver is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, VariantArray)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum ReceiverState {
    /// It has no filter, and looks for the user.
    #[default]
    Searching,
    /// It follows the user with a filter that passed the lock test.
    Tracking,
    /// It runs a filter that it cannot vouch for, as through a fade, and looks for a better one.
    Coasting,
}

/// Why a receiver stopped tracking.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Display, VariantArray)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum LossReason {
    /// The user became too weak, or left.
    Faded,
    /// The filter went over to another signal.
    Captured,
    /// The code phase jumped, as when samples are lost without notice.
    Slipped,
    /// The input was silent, or missing.
    Silent,
    /// The input became far louder.
    Swamped,
}

/// One user's totals and present state.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct UserStats {
    /// Symbols emitted.
    pub symbols: u64,
    /// Those emitted while locked.
    pub locked_symbols: u64,
    /// Whether the latest symbol was locked.
    pub locked: bool,
    /// As in [`SymbolBatch::phase_resolved`], for the latest symbol.
    pub phase_resolved: bool,
    /// How often lock was gained.
    pub acquisitions: u64,
    /// Bursts received; a long one counts once.
    pub bursts: u64,
    /// The symbols in them.
    pub burst_symbols: u64,
    /// Frames given.
    pub frames: u64,
    /// The symbols in them.
    pub frame_symbols: u64,
    /// Sync words too clear for chance, whose frame failed its check.
    pub failed_frames: u64,
    /// The channel bits corrected in the frames given.
    pub corrected_errors: u64,
    /// What the receiver is doing.
    pub state: ReceiverState,
    /// Why lock was last lost.
    pub last_loss: Option<LossReason>,
    /// How often it was lost, for each reason that has come up.
    pub losses: BTreeMap<LossReason, u64>,
    /// While attempts to lock fail, the most telling thing that they saw. A sender who has left is none.
    pub obstacle: Option<Obstacle>,
    /// The filter that gave the latest symbols, bursts or frames; `None` while there is none.
    pub filter: Option<FilterKind>,
    /// The symbols that BARC was locked on while its branches adapted. They weigh `avg_branches`.
    pub branch_symbols: u64,
    /// Mean number of branches that adapted, over those symbols (B_avg); 0 if there were none.
    pub avg_branches: f64,
    /// Mean (|z|² − 1)² over the soft symbols z that were locked, or else over those of the bursts, or
    /// else of the frames; 0 before the first.
    pub cm_error: f64,
    /// `avg_branches` over about the last 1,000 of those symbols; 0 if no branch has worked for as long.
    pub recent_branches: f64,
    /// `cm_error` over about the last 1,000 of its symbols.
    pub recent_cm_error: f64,
    /// Signal to interference and noise ratio at the output, as last estimated while locked.
    pub sinr_db: Option<f64>,
    /// With joint detection, the rounds of cancellation that a symbol has lately had.
    pub joint_rounds: Option<f64>,
    /// With joint detection, how much of `sinr_db` is owed to cancelling the other users.
    pub joint_gain_db: Option<f64>,
    /// Carrier offset in cycles per symbol.
    pub carrier_offset_cycles_per_symbol: Option<f64>,
    /// Carrier offset from the centre frequency. Needs the front end.
    pub carrier_offset_hz: Option<f64>,
    /// How far the strongest path's symbols start after a multiple of the nominal symbol period,
    /// counted from sample 0; from 0 to N.
    pub code_phase_chips: Option<f64>,
    /// How much faster than nominal the chips arrive. Needs the front end.
    pub clock_offset_ppm: Option<f64>,
    /// The rank in use (D); 0 if the detector has none.
    pub rank: usize,
    /// The interpolator length in use (I); 0 if the detector has none.
    pub interpolator_taps: usize,
    /// The channel estimate, one tap per chip, of unit norm; empty before the first lock. Several
    /// antennas are combined as suits the strongest path.
    pub channel: Vec<C32>,
}

impl UserStats {
    /// Whether it was ever locked, or gave a burst or a frame.
    #[cfg(feature = "service")]
    pub(crate) fn was_heard(&self) -> bool {
        self.locked_symbols + self.bursts + self.frames > 0
    }

    /// Fills in what is not known otherwise from bursts or frames: the `latest` one's figures, and their `cm_error`.
    pub(crate) fn fill_in(&mut self, latest: &Self, cm_error: &RunningMean) {
        if self.locked_symbols == 0 && self.filter != Some(FilterKind::Burst) && cm_error.symbols > 0 {
            (self.cm_error, self.recent_cm_error) = (cm_error.overall(), cm_error.recent);
            self.filter = Some(FilterKind::Burst);
        }
        if self.sinr_db.is_none() {
            (self.sinr_db, self.carrier_offset_hz) = (latest.sinr_db, latest.carrier_offset_hz);
            self.carrier_offset_cycles_per_symbol = latest.carrier_offset_cycles_per_symbol;
        }
    }

    /// `avg_branches`, with the symbols that it was measured on.
    pub(crate) fn weighted_branches(&self) -> Weighted {
        Weighted::new(self.avg_branches, self.branch_symbols)
    }

    /// The same for `cm_error`.
    pub(crate) fn weighted_cm_error(&self) -> Weighted {
        let counts = [self.locked_symbols, self.burst_symbols, self.frame_symbols];
        Weighted::new(self.cm_error, counts.into_iter().find(|&symbols| symbols > 0).unwrap_or(0))
    }

    /// `recent_branches`, if the user is locked and branches are at work.
    pub(crate) fn present_branches(&self) -> Option<f64> {
        (self.locked && self.recent_branches > 0.0).then_some(self.recent_branches)
    }

    /// `recent_cm_error`, if the user is locked or is heard in bursts.
    pub(crate) fn present_cm_error(&self) -> Option<f64> {
        (self.locked || self.filter == Some(FilterKind::Burst)).then_some(self.recent_cm_error)
    }

    /// The share of symbols that were locked; 0 if there were none.
    pub fn locked_fraction(&self) -> f64 {
        self.locked_symbols as f64 / self.symbols.max(1) as f64
    }
}
