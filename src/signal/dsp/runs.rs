//! Runs of yes and no from noisy votes: Viterbi's algorithm for two states.

/// The sequence that collects the most of the `votes` for yes, when each change costs so much.
pub(crate) fn best_runs(votes: impl Iterator<Item = f32>, cost: f32) -> Vec<bool> {
    // lead[i] = clamp(lead[i − 1], ±cost) + vote[i]: how much better it is to end on yes than on no.
    let (mut leads, mut last): (Vec<f32>, f32) = (votes.collect(), 0.0);
    for lead in &mut leads {
        // Plain comparisons take one instruction each, where `min` and `max` take three.
        let capped = if last < cost { last } else { cost };
        *lead += if capped > -cost { capped } else { -cost };
        last = *lead;
    }
    let (mut states, mut next) = (vec![false; leads.len()], last > 0.0);
    for (state, lead) in states.iter_mut().zip(leads).rev() {
        next = (lead > cost) | (next & (lead > -cost));
        *state = next;
    }
    states
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_must_be_worth_both_its_edges() {
        let votes = [2.0, 2.0, -1.0, -1.0, 2.0, 2.0, -3.0, -3.0];
        let runs = |cost| best_runs(votes.into_iter(), cost).into_iter().map(u8::from).collect::<Vec<_>>();
        assert_eq!(runs(0.9), [1, 1, 0, 0, 1, 1, 0, 0]);
        assert_eq!(runs(1.1), [1, 1, 1, 1, 1, 1, 0, 0]);
    }
}
