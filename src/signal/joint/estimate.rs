//! One user within one window: how it enters the cancellation, improves in it and leaves it.

use std::f64::consts::TAU;

use super::belief::{Belief, levels};
use super::detect::{Channel, Sight, timing_error};
use super::profile::{Profile, SLOT};
use super::replica::{Replica, Waveform, Workspace};
use super::whitening::{TapSpace, Whitening};
use crate::C32;
use crate::signal::acquire::{Buffer, Checkpoint};
use crate::signal::dsp::kernels::filter;
use crate::signal::dsp::phase::{Recovered, tone};
use crate::signal::frontend::Timing;
use crate::signal::receiver::Bearing;

/// The slots on either side over which the first stage's gain and SINR are taken as constant.
const FIRST_STAGE_REACH: usize = 2;
/// A user is cancelled while its outputs speak for PSK by this many nats, beyond one for each parameter.
const LEAST_EVIDENCE: f32 = 8.0;
/// A timing error under this many chips costs less than −35 dB, and is left to the next window.
const TIMING_TOLERANCE: f64 = 0.015;
/// The furthest that a chip clock is steered from nominal.
const MAX_CLOCK_ERROR: f64 = 300e-6;
/// The carrier, in radians per symbol, above which the mixer takes it over.
const HAND_OVER: f32 = 0.03;

/// Where a user that is not being cancelled gets its first symbols from.
pub(super) enum Seed {
    /// The first stage's soft symbols.
    Symbols(Vec<C32>),
    /// A filter that a search found.
    Filter(Vec<C32>),
    /// The residual's covariance.
    Blind,
}

/// A user that is being cancelled.
pub(super) struct Model {
    pub belief: Belief,
    pub channel: Channel,
    /// What has been subtracted from the residual.
    replica: Replica,
    /// Whether the symbols were detected on the residual, rather than only taken over.
    pub is_detected: bool,
    /// Whether the timing was last measured to be right.
    is_timed: bool,
}

/// What a user's turn did to the residual.
#[derive(Clone, Copy, Default)]
pub(super) struct Change {
    /// The power of the workspace's change over the noise's; 0 if there is none.
    pub movement: f32,
    pub entered: bool,
}

pub(super) struct Estimate<'a> {
    pub profile: &'a Profile,
    /// Of the first symbol.
    pub bearing: Bearing,
    pub symbols: usize,
    pub seed: Seed,
    pub model: Option<Model>,
    /// Whether the first stage or a search has found the signal to be this code's.
    pub vouched: bool,
    /// The searches that have failed in a row, or `None` if none is due in this window.
    pub failures: Option<usize>,
}

impl Estimate<'_> {
    /// The whitening of the residual, if it serves `others` too.
    pub fn shared_whitening(
        group: &[&mut Self],
        residual: &Waveform,
        space: &mut Workspace,
    ) -> Option<Whitening> {
        let key = |it: &Self| (it.profile.geometry, it.bearing.timing, it.symbols);
        let (geometry, timing, symbols) = key(group.first()?);
        if group.iter().any(|other| key(other) != (geometry, timing, symbols)) {
            return None;
        }
        let chips = space.chipper.chips(residual.view(), timing, geometry.extent(symbols), &mut space.chips);
        let windows =
            Some(geometry.windows(chips, symbols)).filter(|&windows| Whitening::is_dense(windows))?;
        Whitening::new(windows, &group[0].profile.signature)
    }

    /// Takes a turn, and leaves what that changes of the `residual` in the workspace.
    pub fn step(&mut self, residual: &Waveform, shared: Option<&Whitening>, space: &mut Workspace) -> Change {
        let (profile, geometry, timing) = (self.profile, self.profile.geometry, self.bearing.timing);
        let (old, count) = (self.model.take(), geometry.extent(self.symbols));
        let nominal_step = space.chipper.filter().map(|filter| filter.samples_per_chip);
        let steered = nominal_step.filter(|_| old.as_ref().is_some_and(|old| !old.is_timed));
        let chips = if steered.is_some() {
            space.chips.resize(count * geometry.antennas, C32::ZERO);
            space.slopes.resize(space.chips.len(), C32::ZERO);
            space.chipper.render(residual.view(), timing, &mut space.chips, Some(&mut space.slopes));
            &space.chips
        } else {
            space.chipper.chips(residual.view(), timing, count, &mut space.chips)
        };
        let windows = geometry.windows(chips, self.symbols);
        let own = shared.is_none().then(|| Whitening::new(windows, &profile.signature)).flatten();
        let Some(whitening) = shared.or(own.as_ref()) else {
            self.model = old;
            return Change::default();
        };
        let sight = |frequency: f32| {
            let (constraints, per_chip) = (&profile.signature.constraints, frequency / geometry.chips as f32);
            let space = TapSpace::new(whitening, constraints, geometry.antennas, per_chip);
            Sight { profile, windows, whitening, space }
        };
        let mut new = match &old {
            Some(old) => self.improve(&sight(self.bearing.frequency), old),
            None => self.enter(sight),
        };
        if let Some(new) = &mut new {
            self.bearing.frequency = new.channel.frequency;
            if let (Some(nominal_step), Some(old)) = (steered, &old) {
                let slopes = geometry.windows(&space.slopes, self.symbols);
                let (first, last) = timing_error(slopes, &new.channel, &old.replica);
                new.is_timed = first.abs().max(last.abs()) < TIMING_TOLERANCE;
                if !new.is_timed {
                    new.replica.timing = steer(timing, first, (last - first) / count as f64, nominal_step);
                    self.bearing.timing = new.replica.timing;
                }
            }
        }
        let mut change = Change { movement: 0.0, entered: old.is_none() && new.is_some() };
        if old.is_some() || new.is_some() {
            let [old, new] = [&old, &new].map(|model| model.as_ref().map(|model| &model.replica));
            space.exchange(residual, geometry, old, new);
            change.movement = (space.change.power() / whitening.noise).max(f32::MIN_POSITIVE);
        }
        self.model = new;
        change
    }

    fn improve(&self, sight: &Sight, old: &Model) -> Option<Model> {
        let channel = sight.fit_channel(&old.belief, self.bearing.frequency, Some(&old.replica));
        let belief = sight.detect(&channel, &old.replica);
        let holds = !channel.is_foreign && belief.evidence() > LEAST_EVIDENCE + channel.freedom;
        holds.then(|| {
            let replica = self.replica(&channel, belief.extrinsic());
            Model { belief, channel, replica, is_detected: true, is_timed: old.is_timed }
        })
    }

    /// While the user is still part of R, a filter from its fitted channel would cancel it. So its first
    /// turn only subtracts what the seed gives.
    fn enter<'s>(&mut self, sight: impl Fn(f32) -> Sight<'s>) -> Option<Model> {
        let (modulation, mut seen) = (self.profile.user.modulation, sight(self.bearing.frequency));
        let (belief, frequency) = match std::mem::replace(&mut self.seed, Seed::Blind) {
            Seed::Symbols(mut soft) => {
                soft.iter_mut().for_each(|z| *z *= levels(modulation));
                (Belief::calibrated(modulation, soft, FIRST_STAGE_REACH), self.bearing.frequency)
            }
            seed => {
                let weights =
                    if let Seed::Filter(weights) = seed { weights } else { seen.space.blind_filter()? };
                let mut outputs = vec![C32::ZERO; self.symbols];
                filter(seen.windows, &weights, &mut outputs);
                let frequency = self.remove_carrier(&mut outputs);
                let belief = Belief::calibrated(modulation, outputs, usize::MAX);
                if belief.evidence() < LEAST_EVIDENCE {
                    return None;
                }
                seen = sight(frequency);
                (belief, frequency)
            }
        };
        let channel = seen.fit_channel(&belief, frequency, None);
        let mut belief = belief;
        for (slot, slip) in channel.slips.iter().enumerate().filter(|(_, slip)| **slip != C32::ONE) {
            let symbols = slot * SLOT..self.symbols.min((slot + 1) * SLOT);
            let values = belief.outputs[symbols.clone()].iter_mut().chain(&mut belief.means[symbols]);
            values.for_each(|value| *value *= slip.conj());
        }
        let replica = self.replica(&channel, belief.extrinsic());
        channel.freedom.is_finite().then_some(Model {
            belief,
            channel,
            replica,
            is_detected: false,
            is_timed: false,
        })
    }

    /// Turns a filter's outputs into the slicer's frame, and gives the carrier that they had.
    fn remove_carrier(&self, outputs: &mut [C32]) -> f32 {
        let modulation = self.profile.user.modulation;
        let recovered = Recovered::new(outputs, modulation);
        let (step, mut carrier) = (C32::cis(recovered.frequency), C32::ONE);
        for (z, &decision) in outputs.iter_mut().zip(&recovered.symbols) {
            // A decision is the carrier times a symbol, so one of its turns lies next to the last carrier.
            carrier = if decision == C32::ZERO {
                carrier * step
            } else {
                modulation.nearest(carrier * step, decision)
            };
            *z *= carrier.conj() * levels(modulation);
        }
        recovered.frequency + recovered.drift * outputs.len() as f32 / 2.0
    }

    fn replica(&self, channel: &Channel, mut amplitudes: Vec<C32>) -> Replica {
        amplitudes.iter_mut().zip(tone(channel.frequency, self.symbols)).for_each(|(a, turn)| *a *= turn);
        Replica { timing: self.bearing.timing, signatures: channel.signatures.clone(), amplitudes }
    }

    /// Whether a search could find the user, or vouch for it.
    pub fn wants_search(&self) -> bool {
        self.failures.is_some() && !(self.vouched && self.model.is_some())
    }

    /// Runs acquisition on the residual with this user put back. Returns true if that found the user
    /// anew, and then leaves what puts it back in the workspace.
    pub fn search(&mut self, residual: &Waveform, space: &mut Workspace, checkpoint: &Checkpoint) -> bool {
        let Profile { user, plan, geometry, signature } = self.profile;
        space.exchange(residual, *geometry, self.model.as_ref().map(|model| &model.replica), None);
        let mut alone = residual.clone();
        alone.add(&space.change);
        let symbols = plan.buffer.min(self.symbols);
        let skipped = (self.symbols - symbols) / 2;
        let timing =
            self.tuned(space.chipper.filter().is_some()).timing.after((skipped * geometry.chips) as f64);
        let hint = self.model.as_ref().map(|model| model.channel.filter(self.symbols / 2 / SLOT));
        let mut buffer = Buffer {
            user,
            geometry: *geometry,
            signature,
            chipper: &mut space.chipper,
            view: alone.view(),
            symbols,
            carrier_reach: plan.carrier_reach,
            failures: self.failures.unwrap_or(0),
            checkpoint,
        };
        let Some(found) = buffer.locate(timing, hint).filter(|found| found.fit.own) else { return false };
        self.vouched |= found.fit.locked;
        let moved = (found.timing.position - timing.position).abs() / timing.step;
        let retuned = (found.timing.frequency - timing.frequency).abs() * timing.step * geometry.chips as f64;
        if self.model.is_some() && (!found.fit.locked || moved < NEAR_CHIPS && retuned < NEAR_CYCLES) {
            return false;
        }
        self.bearing.timing = found.timing.after(-((skipped * geometry.chips) as f64));
        (self.seed, self.model) = (Seed::Filter(found.fit.weights), None);
        true
    }

    /// The bearing, with a grown carrier offset handed to the mixer if there is one.
    pub fn tuned(&self, has_mixer: bool) -> Bearing {
        let Bearing { timing, frequency, .. } = self.bearing;
        if !has_mixer || frequency.abs() < HAND_OVER {
            return self.bearing;
        }
        let timing = timing.retuned(f64::from(frequency) / TAU / self.profile.geometry.chips as f64);
        Bearing { timing, frequency: 0.0, ..self.bearing }
    }
}

/// A search that ends within so many chips, and cycles per symbol, of a user's timing only confirms it.
const NEAR_CHIPS: f64 = 2.5;
const NEAR_CYCLES: f64 = 0.1;

fn steer(timing: Timing, chips: f64, stretch: f64, nominal_step: f64) -> Timing {
    let timing = timing.after(chips).stretched(stretch);
    let step =
        timing.step.clamp(nominal_step * (1.0 - MAX_CLOCK_ERROR), nominal_step * (1.0 + MAX_CLOCK_ERROR));
    Timing { step, ..timing }
}
