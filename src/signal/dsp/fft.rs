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
        let scratch = plan.get_inplace_scratch_len().max(plan.get_outofplace_scratch_len());
        Self { scratch: vec![C32::ZERO; scratch], plan }
    }

    pub fn run(&mut self, data: &mut [C32]) {
        self.plan.process_with_scratch(data, &mut self.scratch);
    }

    /// The same into `output`, which spoils the `input` and saves a copy.
    pub fn run_into(&mut self, input: &mut [C32], output: &mut [C32]) {
        self.plan.process_outofplace_with_scratch(input, output, &mut self.scratch);
    }
}
