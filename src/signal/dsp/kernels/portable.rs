//! The kernels in plain Rust, shaped so that any target's compiler can vectorise them.

use crate::C32;
use crate::signal::dsp::rows::Rows;

pub(super) fn filter(rows: Rows, weights: &[C32], out: &mut [C32]) {
    let (head, tail) = weights.as_chunks::<4>();
    for (row, out) in rows.iter().zip(out) {
        let (row_head, row_tail) = row.as_chunks::<4>();
        let mut sums = [C32::ZERO; 4];
        for (r, w) in row_head.iter().zip(head) {
            sums = std::array::from_fn(|k| sums[k] + w[k].conj() * r[k]);
        }
        *out = sums.into_iter().chain(row_tail.iter().zip(tail).map(|(r, w)| w.conj() * r)).sum();
    }
}

pub(super) fn correlate(rows: Rows, coefficients: &[C32], sum: &mut [C32]) {
    for (row, coefficient) in rows.iter().zip(coefficients) {
        sum.iter_mut().zip(row).for_each(|(sum, r)| *sum += r * coefficient.conj());
    }
}

pub(super) fn resample(samples: &[C32], bank: Rows, start: u64, step: u64, out: &mut [C32]) {
    for (i, out) in out.iter_mut().enumerate() {
        let (samples, taps) = super::operands(samples, bank, start + i as u64 * step);
        let mut sums = [C32::ZERO; 4];
        for (x, h) in samples.as_chunks::<4>().0.iter().zip(taps.as_chunks::<4>().0) {
            sums = std::array::from_fn(|k| sums[k] + C32::new(x[k].re * h[k].re, x[k].im * h[k].im));
        }
        *out = sums.into_iter().sum();
    }
}
