//! Between a convolutional code's steps and its channel bits: encoding, inversion and puncturing.

use super::viterbi::{METRIC_PER_NAT, Step, quantize};
use crate::settings::frame::Convolutional;
use crate::signal::dsp::kernels::vectorized;

pub(super) struct ConvolutionalCodec {
    pub code: Convolutional,
    /// The mask of the branches that send a 1, for each content of the register.
    outputs: Vec<u8>,
    /// For each channel bit of the puncturing period, its step and its branch.
    places: Vec<(usize, usize)>,
}

impl ConvolutionalCodec {
    pub(super) fn new(code: &Convolutional) -> Self {
        let outputs = (0..2 << code.memory).map(|register| code.outputs(register) ^ code.inverted).collect();
        let places = (0..code.sent.len()).flat_map(|step| (0..code.branches()).map(move |j| (step, j)));
        let places = places.filter(|&(step, j)| code.sent[step] >> j & 1 == 1).collect();
        Self { code: code.clone(), outputs, places }
    }

    /// The channel bits of one puncturing period.
    pub(super) fn period_bits(&self) -> usize {
        self.places.len()
    }

    /// Encodes `bits` from step `first` on. The register holds the bits before them, the newest lowest.
    pub(super) fn encode(&self, bits: &[u8], first: u64, register: &mut usize) -> Vec<u8> {
        let (mut history, mut masks, outputs) = (*register, bits.to_vec(), &self.outputs[..]);
        for mask in &mut masks {
            history = history << 1 | usize::from(*mask);
            *mask = outputs[history & (outputs.len() - 1)];
        }
        *register = history;
        if self.is_plain_half_rate() {
            return Vec::from_iter(masks.iter().map(|mask| [mask & 1, mask >> 1])).into_flattened();
        }
        let mut sent = vec![0; self.channel_bits(first, bits.len())];
        self.each_bit(first, bits.len(), |index, step, j| sent[index] = masks[step] >> j & 1);
        sent
    }

    /// The LLRs of so many steps from step `first` on, with zeros where nothing was sent or given.
    pub(super) fn depuncture(&self, llrs: &[f32], first: u64, count: usize, negate: bool) -> Vec<Step> {
        let mut levels = vec![0; self.channel_bits(first, count)];
        vectorized(
            #[inline(always)]
            || levels.iter_mut().zip(llrs).for_each(|(level, &llr)| *level = quantize(llr)),
        );
        let signs = self.signs().map(|sign| if negate { -sign } else { sign });
        if self.is_plain_half_rate() {
            return levels.as_chunks().0.iter().map(|[a, b]| [signs[0] * a, signs[1] * b, 0, 0]).collect();
        }
        let mut steps = vec![Step::default(); count];
        self.each_bit(first, count, |index, step, j| steps[step][j] = signs[j] * levels[index]);
        steps
    }

    /// The LLRs of the channel bits, from the metrics of the first steps' branches.
    pub(super) fn puncture(&self, steps: &[Step]) -> Vec<f32> {
        let (signs, mut llrs) = (self.signs(), vec![0.0; self.channel_bits(0, steps.len())]);
        self.each_bit(0, steps.len(), |index, step, j| {
            llrs[index] = f32::from(signs[j] * steps[step][j]) / METRIC_PER_NAT
        });
        llrs
    }

    /// The commonest case, whose loops vectorise.
    fn is_plain_half_rate(&self) -> bool {
        self.places == [(0, 0), (0, 1)]
    }

    fn signs(&self) -> Step {
        std::array::from_fn(|j| 1 - 2 * i16::from(self.code.inverted >> j & 1))
    }

    fn channel_bits(&self, first: u64, steps: usize) -> usize {
        (self.code.channel_bits(first + steps as u64) - self.code.channel_bits(first)) as usize
    }

    /// Visits each channel bit of so many steps with its index, step and branch, counted from step `first`.
    #[inline(always)]
    fn each_bit(&self, first: u64, steps: usize, mut visit: impl FnMut(usize, usize, usize)) {
        let period = self.code.sent.len();
        let phase = (first % period as u64) as usize;
        let skipped = self.places.partition_point(|&(step, _)| step < phase);
        let (earlier, later) = self.places.split_at(skipped);
        for (mut index, &(step, j)) in later.iter().chain(earlier).enumerate() {
            let mut step = (step + period - phase) % period;
            while step < steps {
                visit(index, step, j);
                (index, step) = (index + self.places.len(), step + period);
            }
        }
    }
}
