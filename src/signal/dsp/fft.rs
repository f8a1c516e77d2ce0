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
