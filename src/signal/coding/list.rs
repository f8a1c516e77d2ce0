//! The serial list Viterbi algorithm: the paths into one state, from the likeliest down.
//!
//! Traced backwards, every path but the best leaves a better one at some step, by the transition that
//! lost there, and follows survivors from then on. It loses what that path does plus that difference.

use super::viterbi::{METRIC_PER_NAT, Viterbi};

/// Where a path stands in the list.
#[derive(Clone, Copy, Default)]
pub(super) struct Place {
    pub rank: usize,
    /// Its log-likelihood below the best path's.
    pub gap: f32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Detour {
    loss: u32,
    /// The rank of the path that it leaves.
    parent: usize,
    step: usize,
    /// The state ahead of that step.
    state: usize,
}

/// Offers `check` the input bits of up to `size` paths that end in `end`, until it takes one.
/// Paths that differ from a better one only ahead of bit `first` are left out.
pub(super) fn search<T>(
    viterbi: &Viterbi,
    end: usize,
    first: usize,
    size: usize,
    mut check: impl FnMut(&[u8]) -> Option<T>,
) -> Option<(T, Place)> {
    let best = viterbi.trace_back(end);
    if let Some(found) = check(&best) {
        return Some((found, Place::default()));
    }
    let oldest_bit = 1 << (viterbi.memory - 1);
    let mut paths: Vec<Vec<u8>> = Vec::new();
    // In rising order of loss, and no more than the list still has room for.
    let mut detours: Vec<Detour> = Vec::new();
    let (mut bits, mut taken) = (best, Detour { loss: 0, parent: 0, step: viterbi.steps(), state: end });
    for rank in 0..size {
        let (room, mut state) = (size - 1 - rank, taken.state);
        for step in (0..taken.step).rev() {
            bits[step] = state as u8 & 1;
            let (before, difference) = viterbi.survivor(step, state);
            let loss = taken.loss + u32::from(difference);
            let has_room = detours.len() < room || detours.last().is_some_and(|worst| loss < worst.loss);
            if has_room && step >= first + viterbi.memory {
                let detour = Detour { loss, parent: rank, step, state: before ^ oldest_bit };
                detours.insert(detours.partition_point(|other| *other < detour), detour);
                detours.truncate(room);
            }
            state = before;
        }
        if rank > 0
            && let Some(found) = check(&bits)
        {
            return Some((found, Place { rank, gap: taken.loss as f32 / METRIC_PER_NAT }));
        }
        if detours.is_empty() {
            break;
        }
        paths.push(bits);
        taken = detours.remove(0);
        bits = paths[taken.parent].clone();
    }
    None
}
