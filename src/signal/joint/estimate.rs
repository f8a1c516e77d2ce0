//! One user within one window: how it enters the cancellation, improves in it and leaves it.

use std::f64::consts::TAU;

use super::belief::Belief;
use super::detect::{Channel, Sight};
use super::profile::Profile;
use super::replica::{Replica, Workspace};
use super::sampling::{Sampling, is_tolerable, steer, timing_error};
use super::start::Start;
use super::waveform::Waveform;
use super::whitening::{Whitening, blind_filter};
use crate::C32;
use crate::signal::acquire::{Buffer, Checkpoint, Commons};
use crate::signal::dsp::geometry::Geometry;
use crate::signal::dsp::kernels::filtered;
use crate::signal::dsp::phase::tone;
use crate::signal::frontend::{Timing, View};
use crate::signal::receiver::Bearing;

/// Below this SINR (7 dB), a user's carrier and channel are checked against steady ones. A constellation that
/// spins reads as high as that.
const WEAK_SINR: f32 = 5.0;
/// A user is cancelled while its outputs speak for PSK by this many nats, which it reaches near −2 dB.
const LEAST_EVIDENCE: f32 = 6.0;
/// A rise of the SINR by this factor (0.3 dB) in one round is likely to go on.
const CLEAR_GAIN: f32 = 1.07;
/// The carrier, in radians per symbol, above which the mixer takes it over.
const HAND_OVER: f32 = 0.03;
/// A search that ends within so many chips, and cycles per symbol, of a user's timing only confirms it.
const NEAR_CHIPS: f64 = 2.5;
const NEAR_CYCLES: f64 = 0.1;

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
    sampling: Sampling,
}

impl Model {
    /// Whether the taps have yet to follow a change of the timing.
    pub fn is_retimed(&self) -> bool {
        matches!(self.sampling, Sampling::Moved)
    }
}

/// What a user's turn did to the residual.
#[derive(Clone, Copy, Default)]
pub(super) struct Change {
    /// The power of the workspace's change over the noise's; 0 if there is none.
    pub movement: f32,
    pub entered: bool,
    /// Whether it made a user that has errors clearly better.
    pub improved: bool,
}

/// A geometry, its first symbol's timing, and the symbols.
pub(super) type Framing = (Geometry, Timing, usize);

pub(super) struct Estimate<'a> {
    pub profile: &'a Profile,
    /// Of the first symbol.
    pub bearing: Bearing,
    pub symbols: usize,
    /// The carrier as last known for sure, in radians per symbol.
    pub expected_frequency: f32,
    pub seed: Seed,
    /// The SINR of the first stage's symbols, once they have been the seed.
    pub first_sinr: Option<f32>,
    pub model: Option<Model>,
    /// How much the residual has changed since the round of its last turn began, as a share of the noise.
    pub unseen: f32,
    /// Whether the first stage or a search has found the signal to be this code's.
    pub vouched: bool,
    /// The searches that have failed in a row, or `None` if none is due in this window.
    pub failures: Option<usize>,
}

impl Estimate<'_> {
    /// All that its windows on a residual depend on.
    pub fn framing(&self) -> Framing {
        (self.profile.geometry, self.bearing.timing, self.symbols)
    }

    /// The whitening of the residual, if it serves every user with this framing.
    pub fn common_whitening(&self, residual: &Waveform, space: &mut Workspace) -> Option<Whitening> {
        let (geometry, timing, symbols) = self.framing();
        let chips = space.chipper.chips(residual.view(), timing, geometry.extent(symbols), &mut space.chips);
        let windows =
            Some(geometry.windows(chips, symbols)).filter(|&windows| Whitening::is_dense(windows))?;
        Whitening::new(windows, &self.profile.signature)
    }

    /// Takes a turn, and leaves what that changes of the `residual` in the workspace.
    pub fn step(&mut self, residual: View, shared: Option<&Whitening>, space: &mut Workspace) -> Change {
        let (profile, geometry, timing) = (self.profile, self.profile.geometry, self.bearing.timing);
        let (old, count) = (self.model.take(), geometry.extent(self.symbols));
        let nominal_step = space.chipper.filter().map(|filter| filter.samples_per_chip);
        let steered = nominal_step
            .filter(|_| old.as_ref().is_some_and(|old| matches!(old.sampling, Sampling::Unknown)));
        let chips = if steered.is_some() {
            space.chips.resize(count * geometry.antennas, C32::ZERO);
            space.slopes.resize(space.chips.len(), C32::ZERO);
            space.chipper.render(residual, timing, &mut space.chips, Some(&mut space.slopes));
            &space.chips
        } else {
            space.chipper.chips(residual, timing, count, &mut space.chips)
        };
        let windows = geometry.windows(chips, self.symbols);
        let own = shared.is_none().then(|| Whitening::new(windows, &profile.signature)).flatten();
        let Some(whitening) = shared.or(own.as_ref()) else {
            self.model = old;
            return Change::default();
        };
        let sight = |frequency: f32| Sight::new(profile, windows, whitening, frequency);
        let mut new = match &old {
            Some(old) => self.improve(sight, old),
            None => self.enter(sight),
        };
        if let Some(new) = &mut new {
            self.bearing.frequency = new.channel.frequency;
            if let (Some(nominal_step), Some(old)) = (steered, &old) {
                let slopes = geometry.windows(&space.slopes, self.symbols);
                let error = timing_error(slopes, &new.channel, &old.replica);
                let better = steer(timing, error, count, nominal_step);
                new.sampling = Sampling::Near(better);
                if !is_tolerable(error, new.belief.sinr()) {
                    (new.sampling, new.replica.timing, self.bearing.timing) =
                        (Sampling::Moved, better, better);
                }
            } else if new.is_retimed() {
                new.sampling = Sampling::Unknown;
            }
        }
        let improved = old.as_ref().zip(new.as_ref()).is_some_and(|(old, new)| {
            let [old, new] = [old, new].map(|model| model.belief.sinr());
            old < WEAK_SINR && new > CLEAR_GAIN * old
        });
        let mut change = Change { movement: 0.0, entered: old.is_none() && new.is_some(), improved };
        if old.is_some() || new.is_some() {
            let [old, new] = [&old, &new].map(|model| model.as_ref().map(|model| &model.replica));
            change.movement =
                (space.exchange(residual, geometry, old, new) / whitening.noise).max(f32::MIN_POSITIVE);
        }
        self.model = new;
        change
    }

    fn improve<'s>(&self, sight: impl Fn(f32) -> Sight<'s>, old: &Model) -> Option<Model> {
        let seen = sight(self.bearing.frequency);
        let mut channel = seen.fit_channel(&old.belief, self.bearing.frequency, Some(&old.replica));
        let mut belief = seen.detect(&mut channel, &old.replica, &old.belief);
        let mut evidence = belief.evidence() - channel.motion;
        // A weak user's wrong decisions can make up a carrier or a moving channel, and that keeps them wrong.
        if belief.sinr() < WEAK_SINR {
            let steady = channel.best_filter();
            let outputs = seen.outputs(|_| steady, &old.replica);
            let start = Start::new(outputs, self.profile.user.modulation, self.expected_frequency);
            if start.evidence > evidence {
                let seen = sight(start.frequency);
                channel = seen.fit_channel(&start.belief, start.frequency, Some(&old.replica));
                belief = seen.detect(&mut channel, &old.replica, &start.belief);
                evidence = belief.evidence() - channel.motion;
            }
        }
        (!channel.is_foreign && evidence > LEAST_EVIDENCE).then(|| {
            let replica = self.replica(&channel, belief.extrinsic());
            Model { belief, channel, replica, is_detected: true, sampling: old.sampling }
        })
    }

    /// While the user is still part of R, a filter from its fitted channel would cancel it. So its first
    /// turn only subtracts what the seed gives.
    fn enter<'s>(&mut self, sight: impl Fn(f32) -> Sight<'s>) -> Option<Model> {
        let (modulation, mut seen) = (self.profile.user.modulation, sight(self.bearing.frequency));
        let (mut belief, frequency) = match std::mem::replace(&mut self.seed, Seed::Blind) {
            Seed::Symbols(soft) => {
                let belief = Belief::of_first_stage(modulation, soft);
                self.first_sinr = Some(belief.sinr());
                (belief, self.bearing.frequency)
            }
            seed => {
                let weights =
                    if let Seed::Filter(weights) = seed { weights } else { blind_filter(&seen.space)? };
                let outputs = filtered(seen.windows, &weights);
                let mut start = Start::new(outputs, modulation, self.expected_frequency);
                seen = sight(start.frequency);
                if start.belief.sinr() < WEAK_SINR {
                    start.refine(seen.windows, &seen.space, modulation);
                }
                if start.evidence < LEAST_EVIDENCE {
                    return None;
                }
                (start.belief, start.frequency)
            }
        };
        let channel = seen.fit_channel(&belief, frequency, None);
        belief.turn(&channel.slips);
        let (replica, sampling) = (self.replica(&channel, belief.extrinsic()), Sampling::Unknown);
        channel.motion.is_finite().then_some(Model { belief, channel, replica, is_detected: false, sampling })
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
        space.exchange(residual.view(), *geometry, self.model.as_ref().map(|model| &model.replica), None);
        let mut alone = residual.clone();
        alone.add(space.shaper.as_deref(), &space.change);
        let symbols = plan.buffer.min(self.symbols);
        let skipped = (self.symbols - symbols) / 2;
        let timing =
            self.tuned(space.chipper.filter().is_some()).timing.after((skipped * geometry.chips) as f64);
        let hint = self.model.as_ref().map(|model| model.channel.best_filter());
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
            commons: &Commons::default(),
        };
        let Some(found) = buffer.locate(timing, hint).filter(|found| found.fit.own) else { return false };
        self.vouched |= found.fit.locked;
        let moved = (found.timing.position - timing.position).abs() / timing.step;
        let retuned = (found.timing.frequency - timing.frequency).abs() * timing.step * geometry.chips as f64;
        if self.model.is_some() && (!found.fit.locked || moved < NEAR_CHIPS && retuned < NEAR_CYCLES) {
            return false;
        }
        self.bearing.timing = found.timing.after(-((skipped * geometry.chips) as f64));
        self.expected_frequency = found.fit.recovered.frequency;
        (self.seed, self.model) = (Seed::Filter(found.fit.weights), None);
        true
    }

    /// The bearing, with a grown carrier offset handed to the mixer if there is one.
    pub fn tuned(&self, has_mixer: bool) -> Bearing {
        let Bearing { mut timing, frequency, .. } = self.bearing;
        if let Some(Model { sampling: Sampling::Near(better), .. }) = self.model {
            timing = better;
        }
        if !has_mixer || frequency.abs() < HAND_OVER {
            return Bearing { timing, ..self.bearing };
        }
        let timing = timing.retuned(f64::from(frequency) / TAU / self.profile.geometry.chips as f64);
        Bearing { timing, frequency: 0.0, ..self.bearing }
    }
}
