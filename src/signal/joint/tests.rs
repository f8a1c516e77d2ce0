//! The rounds must free a user from a start that is wrong and agrees with itself.

use super::canceller::Canceller;
use super::estimate::{Initialisation, WindowUser};
use super::profile::Profile;
use crate::research::sim::{Record, Scenario, bit_error_rate};
use crate::settings::C32;
use crate::settings::config::{GRAY, Modulation, SessionConfig, UserConfig};
use crate::signal::checkpoint::Checkpoint;
use crate::signal::dsp::psk::levels;
use crate::signal::frontend::{Tape, Timing};
use crate::signal::model::symbol::SoftSymbol;
use crate::signal::model::transmission::Alignment;

const SYMBOLS: usize = 1024;

/// A lone user's errors over the MMSE receiver's. It starts on this carrier, from the symbols sent as `spoil`
/// leaves them.
fn errors_after(ebn0_db: f64, seed: u64, frequency: f32, spoil: fn(usize, C32) -> C32) -> f64 {
    let record = Record::new(&Scenario { users: 1, ebn0_db, seed, ..Scenario::default() }, SYMBOLS).unwrap();
    let (config, mut tape) =
        (SessionConfig::new(vec![UserConfig::new(record.codes[0].clone())]), Tape::default());
    tape.extend(record.samples().len()).copy_from_slice(record.samples());
    let mut symbol = C32::ONE;
    let sent = record.bits[0].chunks(2).enumerate().map(|(i, bits)| {
        symbol *= C32::I.powu(Modulation::quarter_turns(bits).into());
        spoil(i, symbol) + 0.4 * C32::cis((i * i % 1009) as f32)
    });
    let timing = Timing { position: 0.0, step: 1.0, frequency: 0.0, phase: 0.0 };
    let mut user = WindowUser {
        profile: &Profile::new(&config, &config.users[0]),
        alignment: Alignment { index: 0, timing, frequency },
        symbols: SYMBOLS,
        expected_frequency: frequency,
        start_from: Initialisation::Symbols(sent.collect()),
        first_sinr: None,
        model: None,
        unseen: f32::INFINITY,
        vouched: true,
        failures: None,
    };
    Canceller::new(None).run(&tape, 0..tape.end(), &mut [&mut user], &Checkpoint::default());
    let (outputs, modulation) =
        (user.model.expect("the user was dropped").posterior.outputs, Modulation::Dqpsk);
    let turns: Vec<u8> = outputs
        .iter()
        .map(|z| SoftSymbol::unlocked(z * levels(modulation).conj()).decision(modulation))
        .collect();
    let bits: Vec<u8> =
        turns.windows(2).flat_map(|pair| GRAY[usize::from(pair[1] + 4 - pair[0]) % 4]).collect();
    let ber = |bits: &[u8]| bit_error_rate(&record.bits[0][2..], bits) + 1e-3;
    ber(&bits) / ber(&record.mmse_bits(9)[2..])
}

#[test]
fn a_constellation_that_spins_is_stopped() {
    // Decisions that follow a spin stay within an eighth of a turn of the truth.
    let spun =
        |i: usize, symbol: C32| symbol * Modulation::Dqpsk.nearest(C32::cis(-0.06 * i as f32), C32::ONE);
    for (seed, ebn0_db) in (0..8).zip([4.0, 8.0].into_iter().cycle()) {
        let ratio = errors_after(ebn0_db, seed, 0.06, spun);
        assert!(ratio < 1.6, "seed {seed}: {ratio}");
    }
}

#[test]
fn a_fade_that_the_first_stage_made_up_is_filled() {
    let silenced = |i: usize, symbol: C32| if (250..750).contains(&i) { C32::ZERO } else { symbol };
    for (seed, ebn0_db) in (0..8).zip([4.0, 8.0].into_iter().cycle()) {
        let ratio = errors_after(ebn0_db, seed, 0.0, silenced);
        assert!(ratio < 1.6, "seed {seed}: {ratio}");
    }
}
