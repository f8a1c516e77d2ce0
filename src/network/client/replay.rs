//! The samples that another server would need in order to go on.

use std::collections::VecDeque;

use super::Chunk;

/// Chunks from some way before the first unanswered sample, and how many of them the present
/// connection has been given.
#[derive(Default)]
pub(super) struct Replay {
    chunks: VecDeque<Chunk>,
    bytes: usize,
    sent: usize,
}

impl Replay {
    pub(super) fn push(&mut self, chunk: Chunk) {
        self.bytes += chunk.bytes.len();
        self.chunks.push_back(chunk);
    }

    /// The size of the samples held.
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn has_unsent(&self) -> bool {
        self.sent < self.chunks.len()
    }

    pub(super) fn next_unsent(&mut self) -> Option<Chunk> {
        self.chunks.get(self.sent).cloned().inspect(|_| self.sent += 1)
    }

    /// Starts again for a new connection.
    pub(super) fn rewind(&mut self) {
        self.sent = 0;
    }

    /// Forgets the chunks before the one that holds this sample, or that comes before its gap.
    pub(super) fn keep_from(&mut self, sample_index: u64) {
        while self.sent > 0 && self.chunks.get(1).is_some_and(|second| second.sample_index <= sample_index) {
            self.bytes -= self.chunks.pop_front().map_or(0, |chunk| chunk.bytes.len());
            self.sent -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replay_starts_at_or_before_the_wanted_sample_even_inside_a_gap() {
        let mut replay = Replay::default();
        for sample_index in [0, 10, 20, 500, 510] {
            replay.push(Chunk { sample_index, bytes: vec![0; 10].into() });
        }
        let resend = |replay: &mut Replay, from| {
            replay.keep_from(from);
            replay.rewind();
            std::iter::from_fn(|| replay.next_unsent()).map(|chunk| chunk.sample_index).collect::<Vec<_>>()
        };
        assert_eq!(resend(&mut replay, 15), [0, 10, 20, 500, 510], "nothing unsent is forgotten");
        assert_eq!(resend(&mut replay, 15), [10, 20, 500, 510]);
        assert_eq!(resend(&mut replay, 400), [20, 500, 510]);
        assert_eq!(replay.bytes(), 30);
    }
}
