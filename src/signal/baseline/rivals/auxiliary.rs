//! The auxiliary-vector filter (AVF).

use super::structure::{Lesson, Structure};
use crate::settings::C32;
use crate::signal::baseline::adaptive::moments::Moments;
use crate::signal::baseline::adaptive::solver::Tuning;
use crate::signal::dsp::kernels::{add_scaled, dot, energy, scale};

/// The symbols between designs.
const PERIOD: usize = 8;

/// Starts from the filter matched to d, and subtracts one auxiliary vector after another. Each is
/// the direction, orthogonal to d, that is most correlated with the output so far.
pub(super) struct Auxiliary {
    moments: Moments,
    count: usize,
    weights: Vec<C32>,
    /// R w.
    response: Vec<C32>,
    auxiliary: Vec<C32>,
    /// R g.
    image: Vec<C32>,
}

impl Auxiliary {
    pub fn new(weights: &[C32], count: usize, tuning: Tuning) -> Self {
        let moments = Moments::new(weights, tuning.prior_symbols, tuning.forgetting_factor, PERIOD);
        let [weights, response, auxiliary, image] = [(); 4].map(|()| weights.to_vec());
        Self { moments, count, weights, response, auxiliary, image }
    }

    fn design(&mut self) {
        let d = &self.moments.correlation;
        let length = energy(d);
        if !length.is_normal() {
            return;
        }
        self.weights.iter_mut().zip(d).for_each(|(w, d)| *w = d / length);
        self.moments.apply(&self.weights, &mut self.response);
        for _ in 0..self.count {
            // g = (I − d dᴴ / dᴴd) R w, and w −= g · gᴴRw / gᴴRg.
            self.auxiliary.copy_from_slice(&self.response);
            add_scaled(&mut self.auxiliary, -dot(d, &self.response) / length, d);
            if energy(&self.auxiliary) <= 1e-9 * energy(&self.response) {
                break;
            }
            self.moments.apply(&self.auxiliary, &mut self.image);
            let step = -dot(&self.auxiliary, &self.response) / dot(&self.auxiliary, &self.image).re;
            add_scaled(&mut self.weights, step, &self.auxiliary);
            add_scaled(&mut self.response, step, &self.image);
        }
        // The least-squares gain, wᴴd / wᴴRw.
        let power = dot(&self.weights, &self.response).re;
        scale(&mut self.weights, power.recip());
    }
}

impl Structure for Auxiliary {
    fn learn(&mut self, lesson: &Lesson) {
        if self.moments.push(lesson.window, lesson.gain, lesson.target) {
            self.design();
        }
    }

    fn weights(&self) -> &[C32] {
        &self.weights
    }

    fn rank(&self) -> usize {
        self.count
    }
}
