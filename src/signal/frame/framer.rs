//! Feeds an endless sender's symbols to the stream decoder, and places the frames that it finds.

use std::collections::VecDeque;
use std::ops::Range;

use super::delivery::{Delivery, Received};
use super::modulator::llrs;
use crate::settings::config::Modulation;
use crate::settings::frame::FrameFormat;
use crate::signal::coding::{StreamDecoder, StreamFrame};
use crate::signal::model::symbol::SoftSymbol;

#[derive(Clone, Copy)]
struct Entry {
    symbol: SoftSymbol,
    /// The input samples at which it starts and ends.
    start: f64,
    end: f64,
    power: f64,
    /// In cycles per symbol.
    carrier: f32,
}

pub(super) struct Framer {
    format: FrameFormat,
    modulation: Modulation,
    /// One for each quarter turn of the symbols that changes more than their sign.
    decoders: Vec<StreamDecoder>,
    /// The symbols that a frame still to come may have, and the number before them.
    entries: VecDeque<Entry>,
    dropped: u64,
    /// The decoders' failed frames that have been counted.
    failed: u64,
}

impl Framer {
    pub fn new(format: &FrameFormat, modulation: Modulation) -> Self {
        let turns = if modulation == Modulation::Qpsk { 2 } else { 1 };
        let decoders = (0..turns).map(|_| StreamDecoder::new(format)).collect();
        Self { format: format.clone(), modulation, decoders, entries: VecDeque::new(), dropped: 0, failed: 0 }
    }

    pub fn restart(&mut self) {
        *self = Self::new(&self.format, self.modulation);
    }

    /// The input sample before which no more frames will start.
    pub fn earliest_start(&self) -> f64 {
        self.entries.front().map_or(0.0, |it| it.start)
    }

    /// Takes the next `symbols`, which cover these input `samples`, with their power and carrier.
    pub fn push(
        &mut self,
        symbols: &[SoftSymbol],
        samples: Range<f64>,
        (power, carrier): (f64, f32),
        delivery: &mut Delivery,
    ) {
        let before = self.entries.back().map_or(SoftSymbol::MISSING, |it| it.symbol);
        let sample = |index: usize| {
            samples.start + (samples.end - samples.start) * index as f64 / symbols.len() as f64
        };
        let entry = |(i, &symbol)| Entry { symbol, start: sample(i), end: sample(i + 1), power, carrier };
        self.entries.extend(symbols.iter().enumerate().map(entry));
        let modulation = self.modulation;
        self.decode(delivery, |decoder, turns| {
            let turned: Vec<_> = symbols.iter().map(|it| it.turned(turns)).collect();
            decoder.push(&llrs(Some(before), &turned, modulation))
        });
        let delay = self.decoders[0].delay_bits().div_ceil(modulation.bits_per_symbol());
        let kept = self.format.symbols(self.format.payload_bytes(), modulation) + delay + 1;
        self.dropped += self.entries.drain(..self.entries.len().saturating_sub(kept)).len() as u64;
    }

    /// Gives the frames that the decoders hold back. Only a restart may follow.
    pub fn finish(&mut self, delivery: &mut Delivery) {
        self.decode(delivery, |decoder, _| decoder.finish());
    }

    fn decode(&mut self, delivery: &mut Delivery, step: impl Fn(&mut StreamDecoder, u8) -> Vec<StreamFrame>) {
        let frames: Vec<_> =
            self.decoders.iter_mut().zip(0..).flat_map(|(it, turns)| step(it, turns)).collect();
        frames.into_iter().filter_map(|frame| self.placed(frame)).for_each(|frame| _ = delivery.add(frame));
        let failed = self.decoders.iter().map(StreamDecoder::failed_frames).sum();
        delivery.count_failures(failed - std::mem::replace(&mut self.failed, failed), self.earliest_start());
    }

    fn placed(&self, StreamFrame { bit_index, decoded, .. }: StreamFrame) -> Option<Received> {
        let place =
            |bit: u64| (bit / self.modulation.bits_per_symbol() as u64).saturating_sub(self.dropped) as usize;
        let (first, end) = (place(bit_index), place(bit_index + decoded.channel_bits.len() as u64));
        let entries: Vec<&Entry> = self.entries.iter().take(end).skip(first).collect();
        let heard: Vec<_> = entries.iter().filter(|it| it.symbol.is_locked()).collect();
        let mean = |of: fn(&Entry) -> f64| heard.iter().map(|it| of(it)).sum::<f64>() / heard.len() as f64;
        (!heard.is_empty()).then(|| Received {
            decoded,
            samples: entries[0].start..entries[entries.len() - 1].end,
            symbols: heard.iter().map(|it| it.symbol).collect(),
            power: mean(|it| it.power),
            carrier: mean(|it| it.carrier.into()) as f32,
        })
    }
}
