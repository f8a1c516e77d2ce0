//! Runs of yes and no from noisy votes: Viterbi's algorithm for two states.

/// The sequence that collects the most of the `votes` for yes, when each change costs so much.
pub(crate) fn best_runs(votes: impl Iterator<Item = f32>, cost: f32) -> Vec<bool> {
    // lead[i] = clamp(lead[i − 1], ±cost) + vote[i]: how much better it is to end on yes than on no.
    let step = |lead: &mut f32, vote: f32| {
        *lead = lead.min(cost).max(-cost) + vote;
        Some(*lead)
    };
    let leads: Vec<f32> = votes.scan(0.0, step).collect();
    let (mut states, mut next) = (vec![false; leads.len()], leads.last().is_some_and(|&lead| lead > 0.0));
    for (state, lead) in states.iter_mut().zip(leads).rev() {
        next = lead > if next { -cost } else { cost };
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
