//! A seeded DS-CDMA uplink with a known answer.
//!
//! [`Simulator`] streams chips in constant memory, [`Radio`] turns them into what an SDR would
//! deliver, and [`Record`] keeps a finite run with the true channels, for the ideal receiver.
//! [`Traffic`] adds senders of bursts or frames.

mod fading;
mod frames;
mod radio;
mod record;
mod scenario;
mod sending;
mod simulator;
/// The sent bursts that came with all their bits and at most two symbols more, each with what came.
pub fn delivered<'a>(
    sent: &'a [SentBurst],
    got: &'a [Burst],
    samples_per_chip: f64,
) -> Vec<(&'a SentBurst, &'a Burst)> {
    let delivers = |sent: &SentBurst, got: &Burst| {
        let (width, period) = (
            got.bits.len() / got.symbols,
            (got.end_sample_index - got.sample_index) as f64 / got.symbols as f64,
        );
        let early = ((sent.chip as f64 * samples_per_chip - got.sample_index as f64) / period).round();
        got.user == sent.user
            && (0.0..=2.0).contains(&early)
            && got.bits.len() <= sent.bits.len() + 2 * width
            && got.bits[width * (early as usize + 1)..].starts_with(&sent.bits[width..])
    };
    sent.iter().filter_map(|sent| Some((sent, got.iter().find(|got| delivers(sent, got))?))).collect()
}

#[cfg(test)]
mod tests;
pub(crate) mod theory;
mod traffic;

pub use frames::{Framing, channel_bits, ideal_payloads};
pub use radio::{Radio, RadioArray, RadioSettings, pack};
pub use record::Record;
pub use scenario::Scenario;
pub use simulator::{Block, Simulator};
pub use traffic::{Bursting, SentBurst, Traffic};

use crate::settings::C32;
use crate::settings::config::{GRAY, Modulation};
use crate::signal::burst::Burst;

/// How many of the `sent` bits are wrong in `received`. A missing bit is wrong.
pub fn bit_errors(sent: &[u8], received: &[u8]) -> usize {
    sent.iter().zip(received).filter(|(a, b)| a != b).count() + sent.len().saturating_sub(received.len())
}

/// The share of the `sent` bits that are wrong or missing in `received`.
pub fn bit_error_rate(sent: &[u8], received: &[u8]) -> f64 {
    bit_errors(sent, received) as f64 / sent.len().max(1) as f64
}

/// The bits of outputs that are in phase with the constellation, decided one symbol at a time.
pub fn demodulate(modulation: Modulation, outputs: &[C32]) -> Vec<u8> {
    let mut bits = Vec::with_capacity(outputs.len() * modulation.bits_per_symbol());
    let mut last = None;
    for z in outputs {
        let phase = match modulation.order() {
            4 if z.im.abs() > z.re.abs() => 1 + 2 * usize::from(z.im < 0.0),
            _ => 2 * usize::from(z.re < 0.0),
        };
        let reference = if modulation.is_differential() { last.replace(phase).unwrap_or(phase) } else { 0 };
        bits.extend(&GRAY[(4 + phase - reference) % 4][..modulation.bits_per_symbol()]);
    }
    bits
}
