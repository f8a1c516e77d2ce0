//! What continuous senders and senders of bursts do alike.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Scenario;
use super::scenario::power;
use crate::settings::C32;
use crate::settings::code::Code;
use crate::settings::config::{GRAY, Modulation};

impl Scenario {
    /// One of its seed's independent random streams.
    pub(super) fn stream(&self, number: u64) -> ChaCha8Rng {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(number);
        rng
    }

    /// The paths' relative powers, summed.
    pub(super) fn profile_power(&self) -> f64 {
        self.path_powers_db.iter().map(|&db| power(db)).sum()
    }

    /// A symbol's periods of the code at unit norm, `delay` chips late on a `carrier` in cycles per symbol.
    pub(super) fn waveform<'a>(
        &self,
        code: &'a Code,
        carrier: f64,
        delay: usize,
    ) -> impl Iterator<Item = C32> + use<'a> {
        let chips = self.chips();
        let turn = move |at: usize| {
            C32::from_polar((chips as f32).sqrt().recip(), (TAU * carrier * at as f64 / chips as f64) as f32)
        };
        (delay..).zip(code.chips().iter().cycle().take(chips)).map(move |(at, chip)| chip * turn(at))
    }

    /// Draws the symbol after one at `phase`, appends its bits, and gives its own phase in quarter turns. It
    /// is at a `place` in its frame, or else it is the phase reference, which carries nothing.
    pub(super) fn draw_symbol(
        &self,
        rng: &mut ChaCha8Rng,
        place: Option<usize>,
        phase: u8,
        bits: &mut Vec<u8>,
    ) -> u8 {
        let (width, mut pair) = (self.modulation.bits_per_symbol(), GRAY[(rng.random::<u32>() % 4) as usize]);
        match place.map(|place| self.sync_word.iter().skip(place.saturating_mul(width))) {
            Some(known) => pair.iter_mut().zip(known).for_each(|(bit, &known)| *bit = known),
            None => pair = [0, 0],
        }
        bits.extend_from_slice(&pair[..width]);
        (Modulation::quarter_turns(&pair[..width])
            + if self.modulation.is_differential() { phase } else { 0 })
            % 4
    }
}
