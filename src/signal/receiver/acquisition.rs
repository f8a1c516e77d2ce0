//! A receiver's attempts at acquisition, and the state that each leads to.

use super::Receiver;
use super::output::LossReason;
use super::tracker::Tracker;
use crate::signal::acquire::{Buffer, Checkpoint, Found};
use crate::signal::detector::Start;
use crate::signal::dsp::carrier::Carrier;
use crate::signal::dsp::kernels::dot;
use crate::signal::frontend::{View, mean_power, safe_gain};

/// A filter that was locked is kept through this many failed attempts, as through a fade.
const COASTING_ATTEMPTS: usize = 4;

impl Receiver {
    /// Looks for the user in the next `symbols` symbols. It emits none: tracking does that.
    pub(super) fn acquire(&mut self, view: View, symbols: usize, checkpoint: &Checkpoint) {
        let gain = safe_gain(view.samples(), self.chipper.gain);
        if gain != self.chipper.gain {
            self.state.search(if gain < self.chipper.gain { LossReason::Swamped } else { LossReason::Faded });
            self.chipper.gain = gain;
        }
        let kept = self.state.has_ever_tracked() && self.schedule.failures < COASTING_ATTEMPTS;
        let hint = self.state.tracker().filter(|_| kept).map(Tracker::weights);
        let coasts = hint.is_some();
        let mut buffer = Buffer {
            user: &self.user,
            geometry: self.plan.geometry,
            signature: &self.signature,
            chipper: &mut self.chipper,
            view,
            symbols,
            carrier_reach: self.plan.carrier_reach,
            failures: self.schedule.failures,
            checkpoint,
        };
        let found = buffer.locate(self.cursor.timing, hint);
        let locked = found.as_ref().is_some_and(|found| found.fit.locked);
        // A user who fills only part of the buffer is better fitted on that part alone.
        let burst = found.as_ref().filter(|_| !locked).and_then(|found| found.fit.burst.clone());
        match found.filter(|_| locked || !coasts) {
            Some(found) => self.adopt(view, symbols, &found),
            None if coasts => self.state.coast(LossReason::Faded),
            None => self.state.search(LossReason::Faded),
        }
        self.schedule.attempted(self.cursor.index, locked, mean_power(view.samples(), gain));
        if let Some(present) = burst.filter(|burst| burst.len() < symbols) {
            self.schedule.focus(self.cursor.index, present, symbols);
        }
    }

    /// Goes on with the timing and the filter that were found.
    fn adopt(&mut self, view: View, symbols: usize, Found { timing, fit }: &Found) {
        let (geometry, modulation, mut room) = (self.plan.geometry, self.user.modulation, Vec::new());
        let chips = self.chipper.chips(view, *timing, geometry.extent(symbols), &mut room);
        let (windows, first_index) = (geometry.windows(chips, symbols), self.cursor.index.max(0) as u64);
        let start = Start { signature: &self.signature, windows, first_index, fit };
        let tracker = Tracker::new(&self.choice, modulation, &start);

        // The new filter's view of the symbol before, which the next one's bits are relative to.
        let before =
            self.chipper.chips(view, timing.after(-(geometry.chips as f64)), geometry.extent(1), &mut room);
        let carrier = Carrier::new(modulation, fit.recovered.phase - fit.recovered.frequency, 0.0);
        carrier.decide(&[dot(&fit.weights, before)], &mut self.decided);
        self.emitter.set_reference(self.decided.turns[0], carrier.soft(&self.decided, 0));

        let moved = (timing.position - self.cursor.timing.position).abs() / timing.step;
        let regained = !self.emitter.stats().locked;
        if !fit.locked {
            self.state.coast_on(tracker, LossReason::Faded);
        } else {
            if moved > geometry.paths as f64 {
                self.state.coast(LossReason::Slipped);
            } else if regained {
                self.state.coast(LossReason::Faded);
            }
            self.state.track(tracker, regained);
        }
        self.cursor.timing = *timing;
    }
}
