//! FFT plans, made once per thread.

use std::cell::RefCell;
use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftPlanner};

use crate::C32;

thread_local! {
    static PLANNER: RefCell<FftPlanner<f32>> = RefCell::new(FftPlanner::new());
}

/// A transform of one length, with its scratch space.
pub(crate) struct Transform {
    plan: Arc<dyn Fft<f32>>,
    scratch: Vec<C32>,
}

impl Transform {
    pub fn new(length: usize, direction: FftDirection) -> Self {
        let plan = PLANNER.with_borrow_mut(|planner| planner.plan_fft(length, direction));
        Self { scratch: vec![C32::ZERO; plan.get_inplace_scratch_len()], plan }
    }

    pub fn run(&mut self, data: &mut [C32]) {
        self.plan.process_with_scratch(data, &mut self.scratch);
    }
}

/// The index of the largest value; 0 if there is none.
pub(crate) fn peak(values: impl IntoIterator<Item = f32>) -> usize {
    let best = |best: (usize, f32), next: (usize, f32)| if next.1 > best.1 { next } else { best };
    values.into_iter().enumerate().fold((0, f32::NEG_INFINITY), best).0
}

/// Where a parabola through three evenly spaced values turns, in steps from the middle one (±½ at most).
pub(crate) fn vertex(before: f32, at: f32, after: f32) -> f32 {
    let offset = 0.5 * (before - after) / (before - 2.0 * at + after);
    if offset.is_finite() { offset.clamp(-0.5, 0.5) } else { 0.0 }
}
