//! One user within one window: how it enters the cancellation, improves in it and leaves it.

use super::blind_start::BlindStart;
use super::detect::{Observation, SlotChannel};
use super::posterior::Posterior;
use super::profile::Profile;
use super::replica::Workspace;
use super::retiming::{Sampling, retimed};
use crate::settings::C32;
use crate::signal::acquire::{Buffer, SearchCache, locate};
use crate::signal::checkpoint::Checkpoint;
use crate::signal::dsp::kernels::filtered;
use crate::signal::dsp::tone::tone;
use crate::signal::estimate::interference::dense::Whitening;
use crate::signal::estimate::timing::handed_over;
use crate::signal::frontend::{Timing, View};
use crate::signal::model::geometry::Geometry;
use crate::signal::model::residual::Residual;
use crate::signal::model::transmission::{Alignment, Transmission};

/// Below this SINR (7 dB), a user's carrier and channel are checked against steady ones. A constellation that
/// spins reads as high as that.
const WEAK_SINR: f32 = 5.0;
/// A user is cancelled while its outputs speak for PSK by this many nats, which it reaches near −2 dB.
const LEAST_EVIDENCE: f32 = 6.0;
/// A rise of the SINR by this factor (0.3 dB) in one round is likely to go on.
const CLEAR_GAIN: f32 = 1.07;
/// A search that ends within so many chips, and cycles per symbol, of a user's timing only confirms it.
const NEAR_CHIPS: f64 = 2.5;
const NEAR_CYCLES: f64 = 0.1;

/// Where a user that is not being cancelled gets its first symbols from.
pub(super) enum Initialisation {
    /// The first stage's soft symbols.
    Symbols(Vec<C32>),
    /// A filter that a search found.
    Filter(Vec<C32>),
    /// The residual's covariance.
    Blind,
}

/// A user that is being cancelled.
pub(super) struct Cancelled {
    pub posterior: Posterior,
    pub channel: SlotChannel,
    /// What has been subtracted from the residual.
    replica: Transmission,
    /// Whether the symbols were detected on the residual, rather than only taken over.
    pub is_detected: bool,
    sampling: Sampling,
}

impl Cancelled {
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

pub(super) struct WindowUser<'a> {
    pub profile: &'a Profile,
    /// Of the first symbol.
    pub alignment: Alignment,
    pub symbols: usize,
    /// The carrier as last known for sure, in radians per symbol.
    pub expected_frequency: f32,
    pub start_from: Initialisation,
    /// The SINR of the first stage's symbols, once they have been the start.
    pub first_sinr: Option<f32>,
    pub model: Option<Cancelled>,
    /// How much the residual has changed since the round of its last turn began, as a share of the noise.
    pub unseen: f32,
    /// Whether the first stage or a search has found the signal to be this code's.
    pub vouched: bool,
    /// The searches that have failed in a row, or `None` if none is due in this window.
    pub failures: Option<usize>,
}

impl WindowUser<'_> {
    /// All that its windows on a residual depend on.
    pub fn framing(&self) -> Framing {
        (self.profile.geometry, self.alignment.timing, self.symbols)
    }

    /// The whitening of the residual, if it serves every user with this framing.
    pub fn common_whitening(&self, residual: &Residual, space: &mut Workspace) -> Option<Whitening> {
        let (geometry, timing, symbols) = self.framing();
        let chips =
            space.downconverter.chips(residual.view(), timing, geometry.extent(symbols), &mut space.chips);
        let windows =
            Some(geometry.windows(chips, symbols)).filter(|&windows| Whitening::is_dense(windows))?;
        Whitening::new(windows, &self.profile.signature)
    }

    /// Takes a turn, and leaves what that changes of the `residual` in the workspace.
    pub fn step(&mut self, residual: View, shared: Option<&Whitening>, space: &mut Workspace) -> Change {
        let (profile, geometry, timing) = (self.profile, self.profile.geometry, self.alignment.timing);
        let (old, count) = (self.model.take(), geometry.extent(self.symbols));
        let nominal_step = space.downconverter.filter().map(|filter| filter.samples_per_chip);
        let steered = nominal_step
            .filter(|_| old.as_ref().is_some_and(|old| matches!(old.sampling, Sampling::Unknown)));
        let chips = if steered.is_some() {
            space.chips.resize(count * geometry.antennas, C32::ZERO);
            space.slopes.resize(space.chips.len(), C32::ZERO);
            space.downconverter.render(residual, timing, &mut space.chips, Some(&mut space.slopes));
            &space.chips
        } else {
            space.downconverter.chips(residual, timing, count, &mut space.chips)
        };
        let windows = geometry.windows(chips, self.symbols);
        let own = shared.is_none().then(|| Whitening::new(windows, &profile.signature)).flatten();
        let Some(whitening) = shared.or(own.as_ref()) else {
            self.model = old;
            return Change::default();
        };
        let observe = |frequency: f32| Observation::new(profile, windows, whitening, frequency);
        let mut new = match &old {
            Some(old) => self.improve(observe, old),
            None => self.enter(observe),
        };
        if let Some(new) = &mut new {
            self.alignment.frequency = new.channel.frequency;
            if let (Some(nominal_step), Some(old)) = (steered, &old) {
                let slopes = geometry.windows(&space.slopes, self.symbols);
                let (better, is_far) =
                    retimed(slopes, &new.channel, &old.replica, new.posterior.sinr(), nominal_step);
                new.sampling = Sampling::Near(better);
                if is_far {
                    (new.sampling, new.replica.timing, self.alignment.timing) =
                        (Sampling::Moved, better, better);
                }
            } else if new.is_retimed() {
                new.sampling = Sampling::Unknown;
            }
        }
        let improved = old.as_ref().zip(new.as_ref()).is_some_and(|(old, new)| {
            let [old, new] = [old, new].map(|model| model.posterior.sinr());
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

    fn improve<'s>(&self, observe: impl Fn(f32) -> Observation<'s>, old: &Cancelled) -> Option<Cancelled> {
        let seen = observe(self.alignment.frequency);
        let mut channel = seen.fit_channel(&old.posterior, self.alignment.frequency, Some(&old.replica));
        let mut posterior = seen.detect(&mut channel, &old.replica, &old.posterior);
        let mut evidence = posterior.evidence() - channel.motion;
        // A weak user's wrong decisions can make up a carrier or a moving channel, and that keeps them wrong.
        if posterior.sinr() < WEAK_SINR {
            let steady = channel.best_filter();
            let outputs = seen.outputs(|_| steady, &old.replica);
            let start = BlindStart::new(outputs, self.profile.user.modulation, self.expected_frequency);
            if start.evidence > evidence {
                let seen = observe(start.frequency);
                channel = seen.fit_channel(&start.posterior, start.frequency, Some(&old.replica));
                posterior = seen.detect(&mut channel, &old.replica, &start.posterior);
                evidence = posterior.evidence() - channel.motion;
            }
        }
        (!channel.is_foreign && evidence > LEAST_EVIDENCE).then(|| {
            let replica = self.replica(&channel, posterior.extrinsic());
            Cancelled { posterior, channel, replica, is_detected: true, sampling: old.sampling }
        })
    }

    /// While the user is still part of R, a filter from its fitted channel would cancel it. So its first
    /// turn only subtracts what it starts from.
    fn enter<'s>(&mut self, observe: impl Fn(f32) -> Observation<'s>) -> Option<Cancelled> {
        let (modulation, mut seen) = (self.profile.user.modulation, observe(self.alignment.frequency));
        let (mut posterior, frequency) = match std::mem::replace(&mut self.start_from, Initialisation::Blind)
        {
            Initialisation::Symbols(soft) => {
                let posterior = Posterior::of_first_stage(modulation, soft);
                self.first_sinr = Some(posterior.sinr());
                (posterior, self.alignment.frequency)
            }
            start_from => {
                let weights = if let Initialisation::Filter(weights) = start_from {
                    weights
                } else {
                    seen.blind_filter()?
                };
                let outputs = filtered(seen.windows, &weights);
                let mut start = BlindStart::new(outputs, modulation, self.expected_frequency);
                seen = observe(start.frequency);
                if start.posterior.sinr() < WEAK_SINR {
                    start.refine(seen.windows, &seen.space, modulation);
                }
                if start.evidence < LEAST_EVIDENCE {
                    return None;
                }
                (start.posterior, start.frequency)
            }
        };
        let channel = seen.fit_channel(&posterior, frequency, None);
        posterior.turn(&channel.slips);
        let (replica, sampling) = (self.replica(&channel, posterior.extrinsic()), Sampling::Unknown);
        channel.motion.is_finite().then_some(Cancelled {
            posterior,
            channel,
            replica,
            is_detected: false,
            sampling,
        })
    }

    fn replica(&self, channel: &SlotChannel, mut amplitudes: Vec<C32>) -> Transmission {
        amplitudes.iter_mut().zip(tone(channel.frequency, self.symbols)).for_each(|(a, turn)| *a *= turn);
        Transmission {
            timing: self.alignment.timing,
            chips: self.profile.geometry.chips,
            signatures: channel.signatures.clone(),
            amplitudes,
        }
    }

    /// Whether a search could find the user, or vouch for it.
    pub fn wants_search(&self) -> bool {
        self.failures.is_some() && !(self.vouched && self.model.is_some())
    }

    /// Runs acquisition on the residual with this user put back. Returns true if that found the user
    /// anew, and then leaves what puts it back in the workspace.
    pub fn search(&mut self, residual: &Residual, space: &mut Workspace, checkpoint: &Checkpoint) -> bool {
        let Profile { user, plan, geometry, signature } = self.profile;
        space.exchange(residual.view(), *geometry, self.model.as_ref().map(|model| &model.replica), None);
        let mut alone = residual.clone();
        alone.add_chips(space.shaper.as_deref(), &space.change);
        let symbols = plan.buffer.min(self.symbols);
        let skipped = (self.symbols - symbols) / 2;
        let timing = self
            .tuned(space.downconverter.filter().is_some())
            .timing
            .after((skipped * geometry.chips) as f64);
        let hint = self.model.as_ref().map(|model| model.channel.best_filter());
        let mut buffer = Buffer {
            user,
            geometry: *geometry,
            signature,
            downconverter: &mut space.downconverter,
            view: alone.view(),
            symbols,
            carrier_reach: plan.carrier_reach,
            failures: self.failures.unwrap_or(0),
            checkpoint,
            cache: &SearchCache::default(),
        };
        let Some(found) = locate(&mut buffer, timing, hint).filter(|found| found.fit.own) else {
            return false;
        };
        self.vouched |= found.fit.locked;
        let moved = (found.timing.position - timing.position).abs() / timing.step;
        let retuned = (found.timing.frequency - timing.frequency).abs() * timing.step * geometry.chips as f64;
        if self.model.is_some() && (!found.fit.locked || moved < NEAR_CHIPS && retuned < NEAR_CYCLES) {
            return false;
        }
        self.alignment.timing = found.timing.after(-((skipped * geometry.chips) as f64));
        self.expected_frequency = found.fit.recovered.frequency;
        (self.start_from, self.model) = (Initialisation::Filter(found.fit.weights), None);
        true
    }

    /// The alignment, with a grown carrier offset handed to the mixer if there is one.
    pub fn tuned(&self, has_mixer: bool) -> Alignment {
        let Alignment { mut timing, frequency, .. } = self.alignment;
        if let Some(Cancelled { sampling: Sampling::Near(better), .. }) = self.model {
            timing = better;
        }
        match handed_over(timing, frequency, self.profile.geometry.chips).filter(|_| has_mixer) {
            None => Alignment { timing, ..self.alignment },
            Some(timing) => Alignment { timing, frequency: 0.0, ..self.alignment },
        }
    }
}
