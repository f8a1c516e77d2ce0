//! From a candidate to a frame, by iterating between the demodulator and the decoder (turbo synchronisation).

use std::ops::Range;

use super::delivery::Received;
use super::demodulator::{Channel, Demodulator};
use super::modulator::{expected_symbols, llrs, modulate};
use super::search::Candidate;
use super::sizes::Sizes;
use super::verify::{SyncMatch, is_credible, is_near, judge_sync};
use crate::settings::C32;
use crate::settings::frame::FrameFormat;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::coding::{BlockDecoder, Decoded};
use crate::signal::estimate::verify::burst::Verdict;
use crate::signal::model::template::Template;
use crate::signal::model::transmission::Transmission;
use crate::signal::model::window::Window;

/// The times that a frame is decoded from one start. The last one tries the format's list of paths.
const ROUNDS: usize = 3;
/// The most steady carriers that it is started from.
const CARRIERS: usize = 3;
/// A sync word needs this share of the SINR at which the channel's capacity is the frame's rate.
const SHARE_OF_SHANNON_LIMIT: f32 = 0.5;
/// Tries that fail may cover so many symbols for each one of the input, and save up for so many frames. A sure sync word
/// may borrow as much again. It bounds the work on input that is full of sync words.
const FAILURES_PER_SYMBOL: usize = 64;
const SAVED_FRAMES: usize = 32;
/// In nats. A candidate that falls further short of ruling out noise is given up at once.
const HOPELESS: f32 = -25.0;

/// What became of a candidate.
pub(super) enum Outcome {
    /// With all that it takes to subtract it.
    Frame(Received, Transmission),
    /// A sure sync word, whose frame over these input samples failed.
    Failed(Range<f64>),
    /// The window has to reach this position first.
    Incomplete(i64),
    Nothing,
}

/// Receives one user's frames.
#[derive(Clone)]
pub(super) struct FrameReceiver {
    pub template: Template,
    pub sizes: Sizes,
    pub sync: Vec<C32>,
    format: FrameFormat,
    least_sinr: f32,
    /// The symbols of failed tries that the input has not made up for.
    spent: usize,
}

impl FrameReceiver {
    pub fn new(template: Template, format: &FrameFormat) -> Self {
        let sync = modulate(&format.sync_words[0], template.modulation);
        let sizes = Sizes::new(format, template.modulation, &template.layout);
        let rate = format.data_bits(format.payload_bytes()) as f32 / sizes.longest as f32;
        let least_sinr = SHARE_OF_SHANNON_LIMIT * (rate.exp2() - 1.0);
        Self { template, sizes, sync, format: format.clone(), least_sinr, spent: 0 }
    }

    /// Notes that the input has gone on by so many symbols.
    pub fn advance(&mut self, symbols: usize) {
        self.spent = self.spent.saturating_sub(FAILURES_PER_SYMBOL * symbols);
    }

    /// The window's samples are the input's up to the position `available`.
    pub fn receive(
        &mut self,
        candidate: Candidate,
        window: &Window,
        available: i64,
        checkpoint: &Checkpoint,
    ) -> Outcome {
        let (grid, sync) = (candidate.grid(&self.template), &self.sync);
        let observe = |count| {
            Demodulator::new(&self.template, &window.residual, (grid, count), candidate.carrier, sync)
        };
        let Some(head) = observe(sync.len()).filter(|it| it.sinr() > self.least_sinr) else {
            return Outcome::Nothing;
        };
        // A channel that fades may fit the sync word well only by itself.
        let is_sure = self.judge_sync(&head) == SyncMatch::Sure;
        if self.spent > SAVED_FRAMES * self.sizes.longest * (1 + usize::from(is_sure)) {
            return Outcome::Nothing;
        }
        let Some(mut first) = observe(self.sizes.first_block) else { return Outcome::Nothing };
        first.acquire_clock(sync.len());
        first.fit_blindly(sync);
        let mut outcome = Outcome::Nothing;
        for carrier in first.carriers(sync).into_iter().take(CARRIERS) {
            let mut demodulator = first.clone();
            demodulator.acquire_on(carrier, sync, Channel::Still);
            let sync_match = if is_sure { SyncMatch::Sure } else { self.judge_sync(&demodulator) };
            if sync_match == SyncMatch::Poor
                || demodulator.code == Verdict::Foreign
                || demodulator.margin_over_noise() < HOPELESS
            {
                break;
            }
            let decoder = BlockDecoder::new(&self.format);
            let mut attempt =
                Attempt { receiver: self, demodulator, decoder, sync_match, window, checkpoint };
            match attempt.run(available) {
                Outcome::Nothing => {}
                failed @ Outcome::Failed(_) => outcome = failed,
                settled => return settled,
            }
            self.spent += attempt.demodulator.count();
        }
        outcome
    }

    fn judge_sync(&self, demodulator: &Demodulator) -> SyncMatch {
        judge_sync(
            &self.format,
            &llrs(None, &demodulator.symbols[..self.sync.len()], self.template.modulation),
        )
    }
}

/// One try at a frame, from one carrier.
struct Attempt<'a> {
    receiver: &'a FrameReceiver,
    demodulator: Demodulator<'a>,
    decoder: BlockDecoder,
    sync_match: SyncMatch,
    window: &'a Window,
    checkpoint: &'a Checkpoint,
}

impl Attempt<'_> {
    fn run(&mut self, available: i64) -> Outcome {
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
        Outcome::Frame(frame, transmission.clone())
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
