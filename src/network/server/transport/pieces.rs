//! A queue of the bytes that a call has not yet read.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

/// Smaller pieces are joined, lest each hold on to a whole read buffer. Larger ones are not copied.
const SMALL_PIECE: usize = 8 << 10;

#[derive(Default)]
pub(super) struct Pieces {
    pieces: VecDeque<Bytes>,
    tail: BytesMut,
}

impl Pieces {
    pub fn push(&mut self, piece: Bytes) {
        let small = piece.len() < SMALL_PIECE;
        if !self.tail.is_empty() && (!small || self.tail.len() >= SMALL_PIECE) {
            self.pieces.push_back(std::mem::take(&mut self.tail).freeze());
        }
        if small { self.tail.extend_from_slice(&piece) } else { self.pieces.push_back(piece) }
    }

    /// Removes the first piece, or `most` bytes of it. `most` is above two small pieces.
    pub fn pop(&mut self, most: usize) -> Bytes {
        match self.pieces.front_mut() {
            Some(first) if first.len() > most => first.split_to(most),
            _ => self.pieces.pop_front().unwrap_or_else(|| std::mem::take(&mut self.tail).freeze()),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn bytes_come_out_as_they_went_in(
            steps in prop::collection::vec((prop_oneof![0..9usize, 0..40_000usize], any::<bool>()), 0..12),
        ) {
            let (mut pieces, mut sent, mut read) = (Pieces::default(), Vec::new(), Vec::new());
            for (step, (length, reads)) in steps.into_iter().enumerate() {
                sent.extend(vec![step as u8; length]);
                pieces.push(vec![step as u8; length].into());
                read.extend(if reads { pieces.pop(20_000) } else { Bytes::new() });
            }
            read.extend(std::iter::from_fn(|| Some(pieces.pop(20_000)).filter(|it| !it.is_empty())).flatten());
            prop_assert!(read == sent);
        }
    }
}
