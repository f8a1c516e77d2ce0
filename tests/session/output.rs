//! Soft output, phase resolution and statistics.

use barc::Modulation;
use barc::sim::Scenario;

use crate::{cf32, clean, receive, scene};

#[test]
fn a_sync_word_resolves_the_phase_and_nothing_else_does() {
    let word: Vec<u8> = (0..32).map(|bit| (0x1ACF_FC1D_u32 >> (31 - bit) & 1) as u8).collect();
    for (modulation, seed) in
        [Modulation::Qpsk, Modulation::Bpsk].into_iter().flat_map(|m| (0..4).map(move |s| (m, s)))
    {
        let (record, mut config) =
            scene(&Scenario { modulation, sync_word: word.clone(), ..clean(seed) }, 1000);
        let bytes = cf32(record.samples());
        assert!(!receive(&config, &bytes).resolved.contains(&true));
        config.users[0].sync_word = word.clone();
        let received = receive(&config, &bytes);
        let per_symbol = modulation.bits_per_symbol();
        assert_eq!(received.resolved.iter().position(|&resolved| resolved), Some(32 / per_symbol));
        assert_eq!(received.bits[32..999 * per_symbol], record.bits[0][32..999 * per_symbol], "{modulation}");
    }
}

#[test]
fn llrs_agree_with_the_bits_and_predict_their_errors() {
    for modulation in [Modulation::Dqpsk, Modulation::Dbpsk] {
        let (record, mut config) =
            scene(&Scenario { users: 2, ebn0_db: 5.0, modulation, ..clean(1) }, 12_000);
        (config.llrs, config.soft_symbols) = (true, true);
        let received = receive(&config, &cf32(record.samples()));
        assert_eq!((received.llrs.len(), received.soft.len()), (received.bits.len(), received.locked.len()));
        let (mut predicted, mut wrong) = (0.0, 0.0);
        for ((llr, bit), sent) in received.llrs.iter().zip(&received.bits).zip(&record.bits[0]).skip(2) {
            assert!(*llr == 0.0 || (*llr < 0.0) == (*bit == 1));
            predicted += 1.0 / (1.0 + llr.abs().exp());
            wrong += f32::from(bit != sent);
        }
        assert!((0.6..1.4).contains(&(predicted / wrong)), "{modulation}: {predicted} against {wrong}");
    }
}

#[test]
fn a_lone_users_sinr_is_its_symbol_energy_over_the_noise() {
    for (modulation, expected) in [(Modulation::Dbpsk, 12.0), (Modulation::Dqpsk, 15.0)] {
        let lone = Scenario { users: 1, ebn0_db: 12.0, path_powers_db: vec![0.0], modulation, ..clean(2) };
        let (record, config) = scene(&lone, 3000);
        let stats = receive(&config, &cf32(&record.samples()[..2976 * 32])).stats;
        assert!((stats.sinr_db.unwrap() - expected).abs() < 1.0, "{modulation}: {:?}", stats.sinr_db);
        // For a unit symbol in noise of power σ², the mean (|z|² − 1)² is near 2σ².
        assert!((stats.cm_error / (2.0 * 10f64.powf(-expected / 10.0)) - 1.0).abs() < 0.2);
        assert!(stats.channel[0].norm() > 0.99 && stats.code_phase_chips == Some(0.0));
    }
}
