//! From a first block to a frame, by iterating between the demodulator and the decoder (turbo synchronisation).

use std::ops::Range;

use super::delivery::Received;
use super::demodulator::{Channel, Demodulator};
use super::modulator::{expected_symbols, llrs, modulate};
use super::receiver::FrameReceiver;
use super::verify::{SyncMatch, is_credible, is_near};
use crate::signal::checkpoint::Checkpoint;
use crate::signal::coding::{BlockDecoder, Decoded};
use crate::signal::estimate::verify::burst::Verdict;
use crate::signal::model::transmission::Transmission;
use crate::signal::model::window::Window;

/// The times that a frame is decoded from one start. The last one tries the format's list of paths.
const ROUNDS: usize = 3;

/// What became of a candidate.
pub(super) enum Outcome {
    /// With all that it takes to subtract it.
    Frame(Box<Received>, Transmission),
    /// A sure sync word, whose frame over these input samples failed.
    Failed(Range<f64>),
    /// The window has to reach this position first.
    Incomplete(i64),
    Nothing,
}

/// One try at a frame, from one carrier.
pub(super) struct Attempt<'a> {
    receiver: &'a FrameReceiver,
    pub demodulator: Demodulator<'a>,
    decoder: BlockDecoder,
    sync_match: SyncMatch,
    window: &'a Window,
    checkpoint: &'a Checkpoint,
}

impl<'a> Attempt<'a> {
    pub fn new(
        receiver: &'a FrameReceiver,
        demodulator: Demodulator<'a>,
        sync_match: SyncMatch,
        window: &'a Window,
        checkpoint: &'a Checkpoint,
    ) -> Self {
        Self {
            receiver,
            demodulator,
            decoder: BlockDecoder::new(&receiver.format),
            sync_match,
            window,
            checkpoint,
        }
    }

    /// The window's samples are the input's up to the position `available`.
    pub fn run(&mut self, available: i64) -> Outcome {
        let FrameReceiver { template, sizes, sync, format, .. } = self.receiver;
        self.grow(sizes.shortest);
        let Some(bytes) = self.decoder.payload_bytes(&self.llrs()[format.sync_bits()..]) else {
            return self.failure();
        };
        let count = format.symbols(bytes, template.modulation);
        let end = self.demodulator.transmission.grid().at(count as i64 + 1);
        if end > available {
            return Outcome::Incomplete(end);
        }
        self.grow(count);
        let mut decoded = self.decode(bytes);
        if decoded.is_none() && self.sync_match == SyncMatch::Sure {
            self.demodulator.track(sync);
            self.demodulator.refine(&self.demodulator.means(sync));
            decoded = self.decode(bytes);
        }
        match decoded {
            Some(decoded) => self.success(decoded),
            None => self.failure(),
        }
    }

    /// From the sync word on.
    fn llrs(&self) -> Vec<f32> {
        llrs(None, &self.demodulator.symbols, self.receiver.template.modulation)
    }

    /// Doubles the block until it has `count` symbols, so that the clock is known before it has drifted far.
    fn grow(&mut self, count: usize) {
        while self.demodulator.count() < count {
            let known = self.demodulator.means(&self.receiver.sync);
            self.demodulator.extend(count.min(2 * known.len()));
            self.demodulator.acquire(&known, Channel::Still);
        }
    }

    fn decode(&mut self, bytes: usize) -> Option<Decoded> {
        let FrameReceiver { template, sync, format, .. } = self.receiver;
        for round in (1..=ROUNDS).take_while(|_| !self.checkpoint.is_cancelled()) {
            let llrs = &self.llrs()[format.sync_bits()..];
            let list_size = if round == ROUNDS { format.list_size } else { 1 };
            let decoded =
                self.decoder.decode(llrs, bytes, list_size).filter(|it| is_credible(format, it, llrs));
            if decoded.is_some() || round == ROUNDS {
                return decoded;
            }
            let posteriors = self.decoder.posteriors(llrs, bytes)?;
            let likeliest: Vec<u8> = posteriors.iter().map(|&llr| u8::from(llr < 0.0)).collect();
            if self.sync_match != SyncMatch::Sure && !is_near(format, bytes, &likeliest, llrs) {
                return None;
            }
            // The decoder knows only the turns of differential symbols, which say little of any one of them.
            let mut means = self.demodulator.means(sync);
            if !template.modulation.is_differential() {
                let expected = expected_symbols(&posteriors, template.modulation);
                means[sync.len()..].iter_mut().zip(expected).for_each(|(mean, expected)| *mean = expected);
            }
            self.demodulator.refine(&means);
        }
        None
    }

    /// A frame is known exactly, so all of it is a training sequence.
    fn success(&mut self, decoded: Decoded) -> Outcome {
        let FrameReceiver { template, format, .. } = self.receiver;
        let sent =
            modulate(&[&format.sync_words[0][..], &decoded.channel_bits].concat(), template.modulation);
        self.demodulator.refine(&sent);
        if self.demodulator.code != Verdict::Ours {
            return Outcome::Nothing;
        }
        let power = self.window.clock.input_power(self.demodulator.energy(), &template.layout);
        let Demodulator { symbols, paths, transmission, .. } = &self.demodulator;
        let frame = Received {
            decoded,
            samples: self.samples(),
            symbols: symbols.clone(),
            power,
            carrier: paths.carrier,
        };
        Outcome::Frame(Box::new(frame), transmission.clone())
    }

    fn failure(&self) -> Outcome {
        let is_ours = self.demodulator.code == Verdict::Ours && self.demodulator.margin_over_noise() > 0.0;
        if is_ours && self.sync_match == SyncMatch::Sure {
            Outcome::Failed(self.samples())
        } else {
            Outcome::Nothing
        }
    }

    /// The input samples that the block covers.
    fn samples(&self) -> Range<f64> {
        let Demodulator { paths, transmission, .. } = &self.demodulator;
        let grid = paths.first_chips(transmission.grid(), &self.receiver.template.layout);
        let sample = |symbol: usize| self.window.clock.sample_at(grid.at(symbol as i64));
        sample(0)..sample(self.demodulator.count())
    }
}
