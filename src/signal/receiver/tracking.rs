//! A receiver's two steps for each block: detect it, and then commit it.

use super::Receiver;
use super::emitter::{Block, Lock};
use super::output::LossReason;
use crate::C32;
use crate::signal::dsp::carrier::Decided;
use crate::signal::frontend::{Chipper, Timing, View};

/// The chips of the block last detected, unless they can be read in place on the tape.
#[derive(Default)]
pub(super) struct Rendering {
    chips: Vec<C32>,
    /// Their derivatives with respect to time, while the timing is steered.
    slopes: Vec<C32>,
    has_slopes: bool,
}

impl Rendering {
    fn render(&mut self, chipper: &mut Chipper, view: View, timing: Timing, count: usize, steered: bool) {
        self.has_slopes = steered && chipper.filter().is_some();
        if chipper.in_place(view, timing, count).is_none() {
            self.chips.resize(count, C32::ZERO);
            self.slopes.resize(if self.has_slopes { count } else { 0 }, C32::ZERO);
            chipper.render(view, timing, &mut self.chips, self.has_slopes.then_some(&mut self.slopes));
        }
    }

    fn chips<'a>(&'a self, chipper: &Chipper, view: View<'a>, timing: Timing, count: usize) -> &'a [C32] {
        chipper.in_place(view, timing, count).unwrap_or(&self.chips)
    }
}

impl Receiver {
    /// Decides the next block, without learning from it, emitting it or moving past it. Returns
    /// false if the block should go to a new acquisition instead.
    pub(super) fn detect(&mut self, view: View, symbols: usize) -> bool {
        let (geometry, timing, tracking) = (self.plan.geometry, self.cursor.timing, self.state.is_tracking());
        let Some(tracker) = self.state.tracker_mut() else {
            self.decided = Decided::default();
            return true;
        };
        let count = geometry.extent(symbols);
        self.rendering.render(&mut self.chipper, view, timing, count, tracking);
        let windows = geometry.windows(self.rendering.chips(&self.chipper, view, timing, count), symbols);
        if !tracker.demodulator.detect(windows, &mut self.decided) {
            let intact = tracker.weights().iter().all(|weight| weight.is_finite());
            if intact {
                self.state.coast(LossReason::Swamped)
            } else {
                self.state.search(LossReason::Swamped)
            }
            if tracking || !intact {
                self.schedule.request();
            }
            return intact;
        }
        if tracking && self.decided.live == self.plan.block && tracker.monitor.is_upset(&self.decided) {
            let fresh = !self.schedule.is_due(self.cursor.index);
            self.schedule.request();
            return !(fresh && self.schedule.is_open(self.cursor.index));
        }
        true
    }

    /// Learns from the block just detected, emits it and moves past it.
    pub(super) fn commit(&mut self, view: View, symbols: usize) {
        let (geometry, timing, tracking) = (self.plan.geometry, self.cursor.timing, self.state.is_tracking());
        let (mut next, mut lock) = (timing.after((symbols * geometry.chips) as f64), None);
        if let Some(tracker) = self.state.tracker_mut() {
            let chips = self.rendering.chips(&self.chipper, view, timing, geometry.extent(symbols));
            let cm_error = self.decided.cm_error / self.decided.live.max(1) as f32;
            let loss = tracker.learn(geometry.windows(chips, symbols), &self.signature, &mut self.decided);
            if tracking && loss.is_none() && tracker.monitor.is_good() {
                let (effort, likelihood_scale) =
                    (tracker.demodulator.detector.effort(), tracker.monitor.likelihood_scale());
                (lock, self.sinr) =
                    (Some(Lock { effort, cm_error, likelihood_scale }), Some(tracker.monitor.sinr()));
            }
            if let Some(filter) = self.chipper.filter().filter(|_| self.rendering.has_slopes) {
                let slopes = geometry.windows(&self.rendering.slopes, symbols);
                next = tracker.steer(next, filter.samples_per_chip, slopes, &self.decided);
            }
            let slid = self.user.acquire && tracker.is_channel_fresh() && tracker.channel.has_slid();
            if tracking && (loss.is_some() || tracker.monitor.wants_refit() || slid) {
                self.schedule.request();
            }
            if let Some(reason) = loss {
                self.state.coast(reason);
            }
        }
        self.emitter.emit(&Block {
            first_index: self.cursor.index,
            symbols,
            start: self.cursor.sample(),
            period: self.cursor.period(),
            decided: &self.decided,
            carrier: self.state.tracker().map(|tracker| &tracker.demodulator.carrier),
            lock,
        });
        self.cursor.timing = next;
        self.cursor.index += symbols as i64;
    }
}
