//! A receiver's two steps for each block: detect it, and then commit it.

use super::Receiver;
use super::emitter::{Block, Lock};
use super::output::LossReason;
use super::rendering::Source;
use crate::signal::dsp::carrier::Decided;
use crate::signal::frontend::View;

/// A gain under this undoes a rise of over 4 dB.
const SUSPECT_GAIN: f32 = 0.6;

/// What should become of a block that was detected.
pub(super) enum Next {
    Commit,
    /// The user is gone after this many of its symbols, so only they should be taken.
    Shorten(usize),
    /// It is not spent: a new fit starts with it.
    Acquire,
}

impl Receiver {
    /// Decides and judges the next block, without learning from it, emitting it or moving past it.
    pub(super) fn detect(&mut self, view: View, symbols: usize) -> Next {
        let tracking = self.state.is_tracking();
        let source = Source { view, timing: self.cursor.timing, geometry: self.plan.geometry, symbols };
        let (rendering, decided) = (&mut self.rendering, &mut self.decided);
        let Some(tracker) = self.state.tracker_mut() else {
            *decided = Decided::default();
            return Next::Commit;
        };
        rendering.render(&mut self.chipper, source, tracking && tracker.wants_slopes());
        let mut finite = tracker.demodulator.detect(rendering.windows(source), decided);
        let mut steady = tracker.monitor.is_steady(decided, symbols);
        let mut louder = false;
        let outputs = &tracker.demodulator.outputs[..symbols];
        if !steady
            && let Some(gains) =
                tracker.gain.gains(rendering.windows(source), outputs, tracker.monitor.power())
        {
            // A new tone raises the input and the output together too, so a rise is put to the lock test.
            louder = gains.iter().any(|&gain| gain < SUSPECT_GAIN);
            rendering.level(source, &gains);
            finite = tracker.demodulator.detect(rendering.windows(source), decided);
            steady = tracker.monitor.is_steady(decided, symbols);
        }
        tracker.assess(symbols, steady, decided);
        if !finite {
            let intact = tracker.weights().iter().all(|weight| weight.is_finite());
            if intact {
                self.state.coast(LossReason::Swamped)
            } else {
                self.state.search(LossReason::Swamped)
            }
            if tracking || !intact {
                self.schedule.request();
            }
            return if intact { Next::Commit } else { Next::Acquire };
        }
        // A new fit would do no better in a fade that was foreseen.
        if !louder && (steady || tracker.demodulator.detector.is_in_fade())
            || !tracking
            || decided.live < symbols
        {
            return Next::Commit;
        }
        let can_start = !self.schedule.is_due(self.cursor.index) && self.schedule.is_open(self.cursor.index);
        match tracker.monitor.gone_after(&tracker.assessment) {
            Some(end @ 1..) => return Next::Shorten(end),
            Some(0) => {}
            None if louder
                || symbols == self.plan.block
                    && (tracker.monitor.is_upset(decided)
                        || tracker.gain.has_risen(rendering.windows(source))) => {}
            None => return Next::Commit,
        }
        // A dropout that is being waited out asks again when the wait is over, if it is not.
        if !tracker.has_vanished() || self.schedule.is_open(self.cursor.index) {
            self.schedule.request();
        }
        if can_start { Next::Acquire } else { Next::Commit }
    }

    /// Learns from the block just detected, emits it and moves past it.
    pub(super) fn commit(&mut self, view: View, symbols: usize) {
        let (geometry, timing, tracking) = (self.plan.geometry, self.cursor.timing, self.state.is_tracking());
        let (mut next, mut lock, mut reliability) =
            (timing.after((symbols * geometry.chips) as f64), None, None);
        if let Some(tracker) = self.state.tracker_mut() {
            let (windows, cm_error) = (
                self.rendering.windows(Source { view, timing, geometry, symbols }),
                tracker.assessment.cm_error(&self.decided),
            );
            let loss = tracker.learn(windows, &self.signature, &mut self.decided);
            // A suspected capture is put to the lock test, if that can be done before the next symbol.
            let tested = tracking && self.schedule.is_open(self.cursor.index + symbols as i64);
            let (suspect, loss) =
                (loss.is_some(), loss.filter(|&reason| reason != LossReason::Captured || !tested));
            let present = tracker.take_present(symbols);
            if tracking && loss.is_none() && tracker.monitor.is_good() && present != 0 {
                lock = Some(Lock { effort: tracker.demodulator.detector.effort(), cm_error, present });
                reliability = (self.emitter.has_llrs() || self.integrator.is_some())
                    .then(|| tracker.monitor.reliability(&tracker.assessment));
                self.distortion = Some(tracker.monitor.distortion());
            }
            if let Some((filter, slopes)) = self.chipper.filter().zip(self.rendering.slopes()) {
                next = tracker.steer(
                    next,
                    filter.samples_per_chip,
                    geometry.windows(slopes, symbols),
                    &self.decided,
                );
            }
            self.chipper.gain = self.rendering.gain;
            let slid = self.user.acquire && tracker.is_channel_fresh() && tracker.channel.has_slid();
            if tracking && (suspect || tracker.channel.is_strange() || tracker.wants_refit() || slid) {
                self.schedule.request();
            }
            if let Some(reason) = loss {
                self.state.coast(reason);
            }
        }
        self.locked = lock.is_some_and(|lock| lock.present >> (symbols - 1) == 1);
        let block = Block {
            first_index: self.cursor.index,
            symbols,
            start: self.cursor.sample(),
            period: self.cursor.period(),
            decided: &self.decided,
            carrier: self.state.tracker().map(|tracker| &tracker.demodulator.carrier),
            lock,
            reliability: reliability.as_ref(),
        };
        match &mut self.integrator {
            Some(integrator) => integrator.push(&block, &mut self.emitter),
            None => self.emitter.emit(&block),
        }
        self.cursor.timing = next;
        self.cursor.index += symbols as i64;
    }
}
