//! Order statistics, which a few wild values do not move.

/// The value that `parts` in `whole` of the values lie below; 0 if there is none. It reorders them.
pub(crate) fn quantile(values: &mut [f32], (parts, whole): (usize, usize)) -> f32 {
    let place = values.len() * parts / whole;
    if place < values.len() { *values.select_nth_unstable_by(place, f32::total_cmp).1 } else { 0.0 }
}

/// The middle value, or the upper of the two; 0 if there is none.
pub(crate) fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(&mut values.into_iter().collect::<Vec<_>>(), (1, 2))
}
