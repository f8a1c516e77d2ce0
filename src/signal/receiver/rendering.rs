//! The chips of the block that a receiver is working on.

use crate::settings::C32;
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::{Downconverter, Timing, View, apply_gains};
use crate::signal::model::geometry::Geometry;

/// Where a block lies.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub view: View<'a>,
    pub timing: Timing,
    pub geometry: Geometry,
    pub symbols: usize,
    /// Whether it has as many symbols as a block can.
    pub is_whole: bool,
}

impl<'a> Source<'a> {
    fn count(self) -> usize {
        self.geometry.elements(self.symbols)
    }

    fn on_tape(self) -> Option<&'a [C32]> {
        self.view.get(self.timing.position as i64, self.geometry.extent(self.symbols))
    }
}

#[derive(Default)]
pub(super) struct Rendering {
    /// Empty if the chips are read in place on the tape.
    chips: Vec<C32>,
    /// Their derivatives with respect to time, while the timing is steered; otherwise empty.
    slopes: Vec<C32>,
    /// The gain that the last chips have.
    pub gain: f32,
}

impl Rendering {
    pub fn render(&mut self, downconverter: &mut Downconverter, source: Source, steered: bool) {
        let count =
            if downconverter.is_transparent() && source.on_tape().is_some() { 0 } else { source.count() };
        let steered = steered && downconverter.filter().is_some();
        self.chips.resize(count, C32::ZERO);
        self.slopes.resize(if steered { count } else { 0 }, C32::ZERO);
        if count > 0 {
            downconverter.render(
                source.view,
                source.timing,
                &mut self.chips,
                steered.then_some(&mut self.slopes),
            );
        }
        self.gain = downconverter.gain;
    }

    /// Gives each symbol a further gain.
    pub fn level(&mut self, source: Source, gains: &[f32]) {
        if self.chips.is_empty() {
            self.chips.extend_from_slice(source.on_tape().unwrap_or_default());
        }
        let stride = self.windows(source).stride();
        apply_gains(&mut self.chips, stride, gains);
        apply_gains(&mut self.slopes, stride, gains);
        self.gain =
            gains.last().map(|last| last * self.gain).filter(|gain| gain.is_normal()).unwrap_or(self.gain);
    }

    pub fn windows<'a>(&'a self, source: Source<'a>) -> Rows<'a> {
        let chips = source.on_tape().filter(|_| self.chips.is_empty()).unwrap_or(&self.chips);
        source.geometry.windows(chips, source.symbols)
    }

    pub fn slopes(&self, source: Source) -> Option<Rows<'_>> {
        (!self.slopes.is_empty()).then(|| source.geometry.windows(&self.slopes, source.symbols))
    }
}
