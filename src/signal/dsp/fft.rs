//! FFTs, whose plans are made once per thread.

use std::cell::RefCell;
use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftPlanner};

use super::aligned::Aligned;
use super::peak::{argmax, vertex};
use crate::settings::C32;

thread_local! {
    static PLANNER: RefCell<FftPlanner<f32>> = RefCell::new(FftPlanner::new());
}

/// A transform of one length, with its scratch space.
pub(crate) struct Transform {
    plan: Arc<dyn Fft<f32>>,
    scratch: Aligned,
}

impl Transform {
    pub fn new(length: usize, direction: FftDirection) -> Self {
        let plan = PLANNER.with_borrow_mut(|planner| planner.plan_fft(length, direction));
        let scratch = plan.get_inplace_scratch_len().max(plan.get_outofplace_scratch_len());
        Self { scratch: Aligned::zeros(scratch), plan }
    }

    pub fn run(&mut self, data: &mut [C32]) {
        self.plan.process_with_scratch(data, &mut self.scratch);
    }

    /// The same into `output`, which spoils the `input` and saves a copy.
    pub fn run_into(&mut self, input: &mut [C32], output: &mut [C32]) {
        self.plan.process_outofplace_with_scratch(input, output, &mut self.scratch);
    }
}

/// The transform of the values, with zeros after them up to this `size`.
pub(crate) fn transformed(
    values: impl IntoIterator<Item = C32>,
    size: usize,
    direction: FftDirection,
) -> Vec<C32> {
    let mut padded = Vec::with_capacity(size);
    padded.extend(values);
    padded.resize(size, C32::ZERO);
    Transform::new(size, direction).run(&mut padded);
    padded
}

/// The forward one.
pub(crate) fn spectrum(values: &[C32], size: usize) -> Vec<C32> {
    transformed(values.iter().copied(), size, FftDirection::Forward)
}

/// Its cycles per element, from −½ to ½, and its magnitude, from at least `padding` bins for each element.
pub(crate) fn strongest_tone(values: &[C32], padding: usize) -> (f32, f32) {
    let size = (padding * values.len()).next_power_of_two();
    let spectrum = spectrum(values, size);
    let bin = argmax(spectrum.iter().map(C32::norm_sqr));
    let [before, at, after] = [size - 1, 0, 1].map(|step| spectrum[(bin + step) % size].norm());
    let cycles = (bin as f32 + vertex(before, at, after)) / size as f32;
    (cycles - cycles.round(), at)
}
