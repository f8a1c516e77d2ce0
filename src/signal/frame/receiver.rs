//! Decides how much work a candidate is worth: first its sync word alone, then a block, then tries at the whole frame.

use super::demodulator::{Channel, Demodulator};
use super::iterative::{Attempt, Outcome};
use super::modulator::{llrs, modulate};
use super::search::Candidate;
use super::sizes::Sizes;
use super::verify::{SyncMatch, judge_sync};
use crate::settings::C32;
use crate::settings::frame::FrameFormat;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::estimate::verify::burst::{HOPELESS, Verdict};
use crate::signal::model::template::Template;
use crate::signal::model::window::Window;

/// The most steady carriers that a frame is tried on.
const CARRIERS: usize = 3;
/// A sync word needs this share of the SINR at which the channel's capacity is the frame's rate.
const SHARE_OF_SHANNON_LIMIT: f32 = 0.5;
/// Tries that fail may cover so many symbols for each one of the input, and save up for so many frames. A sure sync word
/// may borrow as much again. It bounds the work on input that is full of sync words.
const FAILURES_PER_SYMBOL: usize = 64;
const SAVED_FRAMES: usize = 32;

/// Receives one user's frames.
#[derive(Clone)]
pub(super) struct FrameReceiver {
    pub template: Template,
    pub sizes: Sizes,
    pub sync: Vec<C32>,
    pub format: FrameFormat,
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
            let mut attempt = Attempt::new(self, demodulator, sync_match, window, checkpoint);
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
