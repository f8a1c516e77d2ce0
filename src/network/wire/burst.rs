//! Bursts, to and from the wire.

use super::output::{interleave, lengths_agree, pair};
use super::{narrow, pb, read_bits, spell_bits};
use crate::settings::config::ConfigError;
use crate::signal::burst::{Burst, BurstProgress};

pub(super) fn write_burst(burst: Burst, label: &str) -> pb::Burst {
    pb::Burst {
        user_index: narrow(burst.user),
        label: label.into(),
        sample_index: burst.sample_index,
        end_sample_index: burst.end_sample_index,
        time_seconds: burst.time_seconds,
        symbols: narrow(burst.symbols),
        bits: spell_bits(burst.bits.into_iter()),
        soft_symbols: interleave(&burst.soft),
        llrs: burst.llrs,
        sinr_db: burst.sinr_db,
        level_db: burst.level_db,
        carrier_offset_cycles_per_symbol: burst.carrier_offset_cycles_per_symbol,
        carrier_offset_hz: burst.carrier_offset_hz,
        phase_resolved: burst.phase_resolved,
        sync_word_bit: burst.sync_word_bit.map(narrow),
        continued: burst.continued,
        unfinished: burst.unfinished,
    }
}

impl TryFrom<pb::Burst> for Burst {
    type Error = ConfigError;

    fn try_from(wire: pb::Burst) -> Result<Self, ConfigError> {
        let symbols = wire.symbols as usize;
        if !lengths_agree(symbols, &wire.bits, &wire.soft_symbols, &wire.llrs) {
            return Err(ConfigError::new("bursts", "a burst's fields disagree on its number of symbols"));
        }
        Ok(Self {
            user: wire.user_index as usize,
            sample_index: wire.sample_index,
            end_sample_index: wire.end_sample_index,
            time_seconds: wire.time_seconds,
            symbols,
            bits: read_bits("bursts.bits", wire.bits)?,
            soft: pair(&wire.soft_symbols),
            llrs: wire.llrs,
            sinr_db: wire.sinr_db,
            level_db: wire.level_db,
            carrier_offset_cycles_per_symbol: wire.carrier_offset_cycles_per_symbol,
            carrier_offset_hz: wire.carrier_offset_hz,
            phase_resolved: wire.phase_resolved,
            sync_word_bit: wire.sync_word_bit.map(|bit| bit as usize),
            continued: wire.continued,
            unfinished: wire.unfinished,
        })
    }
}

impl From<BurstProgress> for pb::BurstProgress {
    fn from(BurstProgress { user, sample_index }: BurstProgress) -> Self {
        Self { user_index: narrow(user), sample_index }
    }
}

impl From<pb::BurstProgress> for BurstProgress {
    fn from(wire: pb::BurstProgress) -> Self {
        Self { user: wire.user_index as usize, sample_index: wire.sample_index }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::C32;

    #[test]
    fn a_burst_crosses_the_wire_unchanged_and_a_torn_one_is_refused() {
        let burst = Burst {
            user: 3,
            sample_index: 1 << 40,
            end_sample_index: (1 << 40) + 64,
            time_seconds: Some(0.5),
            symbols: 2,
            bits: vec![0, 1, 1, 0],
            soft: vec![C32::new(0.1, 0.9), C32::new(0.2, -1.1)],
            llrs: vec![3.0, -2.0, -4.0, 5.0],
            sinr_db: 12.0,
            level_db: -30.0,
            carrier_offset_cycles_per_symbol: 0.01,
            carrier_offset_hz: Some(310.0),
            phase_resolved: true,
            sync_word_bit: Some(2),
            continued: true,
            unfinished: false,
        };
        let wire = write_burst(burst.clone(), "roof");
        assert_eq!((&*wire.label, &*wire.bits), ("roof", "0110"));
        assert_eq!(Burst::try_from(wire.clone()), Ok(burst));
        assert!(Burst::try_from(pb::Burst { symbols: 3, ..wire }).is_err());
    }
}
