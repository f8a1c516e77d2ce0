//! The kernels in plain Rust, shaped so that any target's compiler can vectorise them.

use crate::C32;
use crate::dsp::rows::Rows;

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
