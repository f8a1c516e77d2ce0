//! A receiver's attempts at acquisition, and the state that each leads to.

use std::borrow::Cow;

use super::Receiver;
use super::emitter::Reference;
use super::output::LossReason;
use super::tracker::Tracker;
use crate::signal::acquire::{Buffer, Checkpoint, Commons, Found, Outcome};
use crate::signal::detector::Start;
use crate::signal::dsp::carrier::{BLOCK, Carrier};
use crate::signal::dsp::kernels::{dot, filtered};
use crate::signal::frontend::{View, apply_gains};

/// A filter that was locked is kept through this many failed attempts, as through a fade.
const COASTING_ATTEMPTS: usize = 4;

impl Receiver {
    /// Looks for the user in the next `symbols` symbols. It emits none: tracking does that.
    pub(super) fn acquire(&mut self, view: View, symbols: usize, checkpoint: &Checkpoint, commons: &Commons) {
        if self.wait_out_dropout(view, symbols) {
            return;
        }
        let gain = commons.safe_gain(view, self.chipper.gain);
        if gain != self.chipper.gain {
            self.state.search(if gain < self.chipper.gain { LossReason::Swamped } else { LossReason::Faded });
            self.chipper.gain = gain;
        }
        let kept = self.state.has_ever_tracked() && self.schedule.failures < COASTING_ATTEMPTS;
        let hint = self.state.tracker().filter(|_| kept).map(Tracker::weights);
        let coasts = hint.is_some();
        let reason = self.state.tracker().map_or(LossReason::Faded, Tracker::suspicion);
        let buffer = Buffer {
            user: &self.user,
            geometry: self.plan.geometry,
            signature: &self.signature,
            chipper: &mut self.chipper,
            view,
            symbols,
            carrier_reach: self.plan.carrier_reach,
            failures: self.schedule.failures,
            checkpoint,
            commons,
        };
        let Outcome { mut found, later, obstacle } = buffer.locate_first(self.cursor.timing, hint);
        if let Some(found) = &mut found {
            found.fit.fades |= coasts && self.state.tracker().is_some_and(Tracker::follows_fades);
        }
        let locked_symbols = found.as_ref().filter(|found| found.fit.locked).map(|found| found.fit.symbols());
        match found.filter(|found| found.fit.locked || !coasts) {
            Some(found) => self.adopt(view, &found, reason),
            None if coasts => self.state.coast(reason),
            None => self.state.search(reason),
        }
        self.obstacle = if locked_symbols.is_some() { None } else { self.obstacle.max(Some(obstacle)) };
        let later = later
            .map(|part| if part.end < symbols { part } else { part.start..part.start + self.plan.buffer });
        self.schedule.attempted(self.cursor.index, locked_symbols, later, commons.mean_power(view, gain));
    }

    /// If the user has vanished but comes back to the present filter within the buffer, keeps that
    /// filter. A new one would be fitted to the gap's noise too, and shape it into symbols.
    fn wait_out_dropout(&mut self, view: View, symbols: usize) -> bool {
        let (geometry, tracking, mut room) = (self.plan.geometry, self.state.is_tracking(), Vec::new());
        let Some(tracker) = self
            .state
            .tracker_mut()
            .filter(|tracker| tracking && tracker.has_vanished() && !tracker.follows_fades())
        else {
            return false;
        };
        let chips = self.chipper.chips(view, self.cursor.timing, geometry.extent(symbols), &mut room);
        let outputs = filtered(geometry.windows(chips, symbols), tracker.weights());
        let Some(absent) = tracker.monitor.back_after(&outputs) else { return false };
        tracker.monitor.hold_for(absent);
        self.schedule.postpone(self.cursor.index + (absent + BLOCK) as i64);
        true
    }

    /// Goes on with the timing and the filter that were found.
    fn adopt(&mut self, view: View, Found { timing, fit }: &Found, reason: LossReason) {
        let (geometry, modulation, mut room) = (self.plan.geometry, self.user.modulation, Vec::new());
        let mut chips =
            Cow::from(self.chipper.chips(view, *timing, geometry.extent(fit.symbols()), &mut room));
        if !fit.gains.is_empty() {
            apply_gains(chips.to_mut(), geometry.chips * geometry.antennas, &fit.gains);
        }
        let (windows, first_index) =
            (geometry.windows(&chips, fit.symbols()), self.cursor.index.max(0) as u64);
        let tracker = Tracker::new(
            &self.choice,
            modulation,
            &Start { signature: &self.signature, windows, first_index, fit },
        );

        // The new filter's view of the symbol before, which the next one's bits are relative to.
        let before =
            self.chipper.chips(view, timing.after(-(geometry.chips as f64)), geometry.extent(1), &mut room);
        let carrier = Carrier::new(modulation, fit.recovered.phase - fit.recovered.frequency, 0.0);
        carrier.decide(&[dot(tracker.weights(), before)], &mut self.decided);
        let (soft, scale) = (carrier.soft(&self.decided, 0), tracker.monitor.scale_for(&self.decided));
        let reference = Reference { turn: self.decided.turns[0], soft, scale, doubt: 0.0 };
        match &mut self.integrator {
            Some(integrator) => integrator.set_reference(reference),
            None => self.emitter.set_reference(reference),
        }

        let moved = (timing.position - self.cursor.timing.position).abs() / timing.step;
        let regained = !self.locked;
        if !fit.locked {
            self.state.coast_on(tracker, reason);
        } else {
            if moved > geometry.paths as f64 {
                self.state.coast(LossReason::Slipped);
            } else if regained {
                self.state.coast(reason);
            }
            self.state.track(tracker, regained);
        }
        self.cursor.timing = *timing;
    }
}
