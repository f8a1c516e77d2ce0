//! A user's signal as rebuilt from its estimates, and the change that exchanging it makes to the residual.

use std::ops::Range;
use std::sync::Arc;

use crate::settings::C32;
use crate::signal::dsp::aligned::Aligned;
use crate::signal::dsp::kernels::{dot, energy, spread};
use crate::signal::frontend::{ChipTrain, Downconverter, MatchedFilter, Shaper, View};
use crate::signal::model::geometry::Geometry;
use crate::signal::model::residual::Residual;
use crate::signal::model::transmission::{SLOT, Transmission};

/// Two waveforms are compared on this many elements, which leaves unrelated ones a likeness under 1%.
const EXCERPT: usize = 4096;

/// A replica and its sign.
type Term<'a> = (&'a Transmission, f32);

/// chips = Σ sign · a[i] s[i], each symbol at its own place. Gives their power. It goes a slot at a time, so that
/// each chip is fetched once.
fn synthesize(terms: &[Term], geometry: Geometry, chips: &mut Aligned) -> f32 {
    let (symbols, stride, mut total) = (terms[0].0.amplitudes.len(), geometry.chips * geometry.antennas, 0.0);
    let mut cleared = 0;
    chips.resize(geometry.elements(symbols));
    for first in (0..symbols).step_by(SLOT) {
        let slot = first..symbols.min(first + SLOT);
        chips[cleared..geometry.elements(slot.end)].fill(C32::ZERO);
        cleared = geometry.elements(slot.end);
        let chips = &mut chips[first * stride..];
        for (replica, sign) in terms {
            spread(replica.signature(first / SLOT), &replica.amplitudes[slot.clone()], *sign, stride, chips);
        }
        total += energy(&chips[..slot.len() * stride]);
    }
    total / chips.len() as f32
}

/// What one thread needs to work on one user at a time.
pub(super) struct Workspace {
    pub downconverter: Downconverter,
    pub chips: Vec<C32>,
    pub slopes: Vec<C32>,
    /// What has to be added to the residual: a train for each timing.
    pub change: Vec<ChipTrain>,
    /// None if the tape's samples are chips.
    pub shaper: Option<Arc<Shaper>>,
    /// With a shaper, the middle of what a user's first replica changes.
    excerpt: Residual,
}

impl Workspace {
    pub fn new(filter: Option<Arc<MatchedFilter>>, shaper: Option<Arc<Shaper>>) -> Self {
        let (chips, slopes, change, excerpt) = Default::default();
        Self { downconverter: Downconverter::new(filter), chips, slopes, change, shaper, excerpt }
    }

    /// Sets `change` to what puts the `old` replica back into the `residual` and takes the `new` one out, and gives
    /// its power.
    pub fn exchange(
        &mut self,
        residual: View,
        geometry: Geometry,
        old: Option<&Transmission>,
        new: Option<&Transmission>,
    ) -> f32 {
        let terms: Vec<Term> =
            [(old, 1.0), (new, -1.0)].into_iter().filter_map(|(it, sign)| Some((it?, sign))).collect();
        let (mut rooms, mut power) = (std::mem::take(&mut self.change).into_iter(), 0.0);
        for terms in terms.chunk_by(|a, b| a.0.timing == b.0.timing) {
            let mut chips = rooms.next().map(|train| train.chips).unwrap_or_default();
            power = synthesize(terms, geometry, &mut chips);
            self.change.push(ChipTrain { timing: terms[0].0.timing, chips });
        }
        if old.is_none() && self.shaper.is_some() {
            self.excerpt = self.shaped(middle(residual.positions(), geometry.antennas), geometry.antennas);
        }
        // Two trains mostly cancel each other.
        if self.change.len() > 1 {
            self.shaped(residual.positions(), geometry.antennas).power()
        } else {
            power
        }
    }

    fn shaped(&self, positions: Range<i64>, antennas: usize) -> Residual {
        let mut waveform = Residual::silence(positions, antennas);
        waveform.add_chips(self.shaper.as_deref(), &self.change);
        waveform
    }

    /// The share of either change that the other explains, if both are a user's first replica.
    pub fn likeness(&self, other: &Self, antennas: usize) -> f32 {
        let [own, others] = [self, other].map(|space| match space.shaper {
            Some(_) => space.excerpt.view(),
            None => space.change[0].as_samples(antennas),
        });
        let common = middle(own.within(others.positions()).positions(), antennas);
        let [own, others] = [own, others].map(|view| view.within(common.clone()).samples());
        (dot(own, others) / energy(own).sqrt()).norm_sqr() / energy(others)
    }
}

/// The excerpt of these `positions`.
fn middle(positions: Range<i64>, antennas: usize) -> Range<i64> {
    let skipped = (positions.end - positions.start - (EXCERPT / antennas) as i64).max(0) / 2;
    positions.start + skipped..positions.end - skipped
}
