//! Symbols and statistics, to and from the wire.

use super::enums::Reported;
use super::{narrow, pb, read_bits, spell_bits};
use crate::settings::C32;
use crate::settings::config::ConfigError;
use crate::signal::output::{SymbolBatch, UserStats};
use crate::signal::session::{Gap, InputStats};

/// A session's totals and present state.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stats {
    /// What the input has been like.
    pub input: InputStats,
    /// Each user, in the configuration's order.
    pub users: Vec<UserStats>,
}

impl From<Gap> for pb::Gap {
    fn from(Gap { sample_index, samples }: Gap) -> Self {
        Self { sample_index, samples }
    }
}

impl From<SymbolBatch> for pb::SymbolBatch {
    fn from(batch: SymbolBatch) -> Self {
        Self {
            user_index: narrow(batch.user),
            first_symbol_index: batch.first_index,
            bits: spell_bits(batch.bits.into_iter()),
            locked: spell_bits(batch.locked.into_iter().map(u8::from)),
            phase_resolved: batch.phase_resolved,
            soft_symbols: interleave(&batch.soft),
            llrs: batch.llrs,
            next: Some(batch.next.into()),
        }
    }
}

impl TryFrom<pb::SymbolBatch> for SymbolBatch {
    type Error = ConfigError;

    fn try_from(wire: pb::SymbolBatch) -> Result<Self, ConfigError> {
        if !lengths_agree(wire.locked.len(), &wire.bits, &wire.soft_symbols, &wire.llrs) {
            return Err(ConfigError::new("batches", "a batch's fields disagree on its number of symbols"));
        }
        Ok(Self {
            user: wire.user_index as usize,
            first_index: wire.first_symbol_index,
            bits: read_bits("batches.bits", wire.bits)?,
            locked: read_bits("batches.locked", wire.locked)?.into_iter().map(|bit| bit == 1).collect(),
            phase_resolved: wire.phase_resolved,
            soft: pair(&wire.soft_symbols),
            llrs: wire.llrs,
            next: wire.next.unwrap_or_default().into(),
        })
    }
}

impl Stats {
    /// The message for these statistics, with a label for each user.
    pub(crate) fn labelled(&self, labels: &[String]) -> pb::SessionStats {
        let InputStats { samples, next_sample_index, blanked_samples, gaps, missing_samples, .. } =
            self.input;
        let pending_bytes = narrow(self.input.pending_bytes);
        let input = pb::InputStats {
            samples,
            next_sample_index,
            blanked_samples,
            gaps,
            missing_samples,
            pending_bytes,
            impulses: self.input.impulses,
        };
        pb::SessionStats {
            input: Some(input),
            users: self.users.iter().zip(labels).map(|(user, label)| write_user_stats(user, label)).collect(),
        }
    }
}

impl From<pb::SessionStats> for Stats {
    fn from(wire: pb::SessionStats) -> Self {
        let input = wire.input.unwrap_or_default();
        let input = InputStats {
            samples: input.samples,
            next_sample_index: input.next_sample_index,
            blanked_samples: input.blanked_samples,
            impulses: input.impulses,
            gaps: input.gaps,
            missing_samples: input.missing_samples,
            pending_bytes: input.pending_bytes as usize,
        };
        Self { input, users: wire.users.into_iter().map(Into::into).collect() }
    }
}

pub(super) fn write_user_stats(user: &UserStats, label: &str) -> pb::UserStats {
    pb::UserStats {
        label: label.into(),
        symbols: user.symbols,
        locked_symbols: user.locked_symbols,
        locked: user.locked,
        phase_resolved: user.phase_resolved,
        acquisitions: user.acquisitions,
        bursts: user.bursts,
        burst_symbols: user.burst_symbols,
        frames: user.frames,
        frame_symbols: user.frame_symbols,
        failed_frames: user.failed_frames,
        corrected_errors: user.corrected_errors,
        filter: Reported::number(user.filter),
        branch_symbols: user.branch_symbols,
        avg_branches: user.avg_branches,
        cm_error: user.cm_error,
        recent_avg_branches: user.recent_branches,
        recent_cm_error: user.recent_cm_error,
        sinr_db: user.sinr_db,
        joint_rounds: user.joint_rounds,
        joint_gain_db: user.joint_gain_db,
        carrier_offset_cycles_per_symbol: user.carrier_offset_cycles_per_symbol,
        carrier_offset_hz: user.carrier_offset_hz,
        code_phase_chips: user.code_phase_chips,
        clock_offset_ppm: user.clock_offset_ppm,
        rank: narrow(user.rank),
        interpolator_taps: narrow(user.interpolator_taps),
        channel: interleave(&user.channel),
        state: Reported::number(Some(user.state)),
        obstacle: Reported::number(user.obstacle),
        last_loss: Reported::number(user.last_loss),
        losses: (user.losses.iter())
            .map(|(&reason, &count)| pb::LossCount { reason: Reported::number(Some(reason)), count })
            .collect(),
    }
}

impl From<pb::UserStats> for UserStats {
    fn from(wire: pb::UserStats) -> Self {
        Self {
            symbols: wire.symbols,
            locked_symbols: wire.locked_symbols,
            locked: wire.locked,
            phase_resolved: wire.phase_resolved,
            acquisitions: wire.acquisitions,
            bursts: wire.bursts,
            burst_symbols: wire.burst_symbols,
            frames: wire.frames,
            frame_symbols: wire.frame_symbols,
            failed_frames: wire.failed_frames,
            corrected_errors: wire.corrected_errors,
            filter: Reported::from_number(wire.filter),
            // An older server counts branches on every locked symbol, and does not say so.
            branch_symbols: match wire.branch_symbols {
                0 if wire.avg_branches > 0.0 => wire.locked_symbols,
                symbols => symbols,
            },
            avg_branches: wire.avg_branches,
            cm_error: wire.cm_error,
            recent_branches: wire.recent_avg_branches,
            recent_cm_error: wire.recent_cm_error,
            sinr_db: wire.sinr_db,
            joint_rounds: wire.joint_rounds,
            joint_gain_db: wire.joint_gain_db,
            carrier_offset_cycles_per_symbol: wire.carrier_offset_cycles_per_symbol,
            carrier_offset_hz: wire.carrier_offset_hz,
            code_phase_chips: wire.code_phase_chips,
            clock_offset_ppm: wire.clock_offset_ppm,
            rank: wire.rank as usize,
            interpolator_taps: wire.interpolator_taps as usize,
            channel: pair(&wire.channel),
            state: Reported::from_number(wire.state).unwrap_or_default(),
            obstacle: Reported::from_number(wire.obstacle),
            last_loss: Reported::from_number(wire.last_loss),
            losses: (wire.losses.iter())
                .filter_map(|loss| Some((Reported::from_number(loss.reason)?, loss.count)))
                .collect(),
        }
    }
}

/// Whether there are one or two bits to a symbol, and the soft values are either absent or complete.
pub(super) fn lengths_agree(symbols: usize, bits: &str, soft_symbols: &[f32], llrs: &[f32]) -> bool {
    [symbols, 2 * symbols].contains(&bits.len())
        && [0, 2 * symbols].contains(&soft_symbols.len())
        && [0, bits.len()].contains(&llrs.len())
}

pub(super) fn interleave(numbers: &[C32]) -> Vec<f32> {
    bytemuck::cast_slice(numbers).to_vec()
}

pub(super) fn pair(parts: &[f32]) -> Vec<C32> {
    parts.as_chunks().0.iter().map(|&[re, im]| C32::new(re, im)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::config::ResumePoint;

    #[test]
    fn a_batch_crosses_the_wire_unchanged_and_a_torn_one_is_refused() {
        let batch = SymbolBatch {
            user: 3,
            first_index: 1 << 40,
            bits: vec![0, 1, 1, 0],
            locked: vec![false, true],
            phase_resolved: true,
            soft: vec![C32::new(0.1, 0.9), C32::new(0.2, -1.1)],
            llrs: vec![0.0, 0.0, -4.0, 5.0],
            next: ResumePoint { symbol_index: 7, sample_index: 9 },
        };
        let wire = pb::SymbolBatch::from(batch.clone());
        assert_eq!((&*wire.bits, &*wire.locked), ("0110", "01"));
        assert_eq!(SymbolBatch::try_from(wire.clone()), Ok(batch));
        assert!(SymbolBatch::try_from(pb::SymbolBatch { bits: "011".into(), ..wire.clone() }).is_err());
        assert!(SymbolBatch::try_from(pb::SymbolBatch { bits: "0120".into(), ..wire }).is_err());
    }
}
