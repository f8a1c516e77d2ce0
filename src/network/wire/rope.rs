//! A message as the pieces in which it arrived, so that its samples need no copy.

use std::collections::VecDeque;

use bytes::{Buf, Bytes, BytesMut};
use prost::decode_length_delimiter;

use super::chunk::Chunk;

/// Smaller pieces are joined, lest each hold on to a whole read buffer.
const SMALL_PIECE: usize = 8 << 10;
/// The keys of `StreamRequest.chunk`, `SampleChunk.data` and `SampleChunk.sample_index`.
const CHUNK_KEY: u8 = 2 << 3 | 2;
const DATA_KEY: u8 = 1 << 3 | 2;
const INDEX_KEY: u8 = 3 << 3;
/// A key and the longest number.
const INDEX_BYTES: usize = 11;

/// A queue of bytes.
#[derive(Debug, Default)]
pub(crate) struct Rope {
    pieces: VecDeque<Bytes>,
    tail: BytesMut,
    length: usize,
}

impl Rope {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn push(&mut self, piece: Bytes) {
        let small = piece.len() < SMALL_PIECE;
        if !small || self.tail.len() >= SMALL_PIECE {
            self.seal();
        }
        self.length += piece.len();
        if small { self.tail.extend_from_slice(&piece) } else { self.pieces.push_back(piece) }
    }

    /// Removes the first piece, or `most` bytes of it.
    pub fn pop(&mut self, most: usize) -> Bytes {
        if self.pieces.is_empty() {
            self.seal();
        }
        let piece = match self.pieces.front_mut() {
            Some(first) if first.len() > most => first.split_to(most),
            _ => self.pieces.pop_front().unwrap_or_default(),
        };
        self.length -= piece.len();
        piece
    }

    pub fn join(mut self) -> Bytes {
        self.seal();
        match self.pieces.make_contiguous() {
            [only] => std::mem::take(only),
            several => several.concat().into(),
        }
    }

    /// If this is a `StreamRequest` of packed samples, laid out as encoders do it, gives them piece by
    /// piece. Anything else comes back for the general decoder.
    pub fn into_chunks(mut self) -> Result<Vec<Chunk>, Self> {
        self.seal();
        let Some((start, mut remaining, mut sample_index)) = self.locate_samples() else { return Err(self) };
        self.pop(start);
        let mut chunks = Vec::with_capacity(self.pieces.len());
        while remaining > 0 {
            let data = self.pop(remaining);
            remaining -= data.len();
            chunks.push(Chunk { sample_index: sample_index.take(), data });
        }
        Ok(chunks)
    }

    /// Where the samples start, their length, and the index that follows them.
    fn locate_samples(&self) -> Option<(usize, usize, Option<u64>)> {
        let first = self.pieces.front()?;
        let mut head = &first[..];
        let chunk = number_after(CHUNK_KEY, &mut head)?;
        let fills_message = chunk == (self.length - first.len() + head.len()) as u64;
        let samples = usize::try_from(number_after(DATA_KEY, &mut head)?).ok()?;
        let start = first.len() - head.len();
        let after = (self.length - start).checked_sub(samples)?;
        if !fills_message || samples == 0 || after > INDEX_BYTES {
            return None;
        }
        let mut end = [0; INDEX_BYTES];
        let backwards = self.pieces.iter().rev().flat_map(|piece| piece.iter().rev());
        end[..after].iter_mut().rev().zip(backwards).for_each(|(to, from)| *to = *from);
        let mut end = &end[..after];
        let sample_index = if end.is_empty() { None } else { Some(number_after(INDEX_KEY, &mut end)?) };
        end.is_empty().then_some((start, samples, sample_index))
    }

    fn seal(&mut self) {
        if !self.tail.is_empty() {
            self.pieces.push_back(std::mem::take(&mut self.tail).freeze());
        }
    }
}

/// A length and an index are both varints.
fn number_after(key: u8, bytes: &mut &[u8]) -> Option<u64> {
    (bytes.try_get_u8().ok()? == key)
        .then(|| decode_length_delimiter(bytes).ok())?
        .map(|number| number as u64)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use prost::Message;

    use super::*;
    use crate::network::wire::pb;

    fn cut(mut bytes: Bytes, size: usize) -> Rope {
        let mut rope = Rope::default();
        while !bytes.is_empty() {
            rope.push(bytes.split_to(size.min(bytes.len())));
        }
        rope
    }

    fn request(chunks: Vec<Chunk>) -> pb::StreamRequest {
        assert!(chunks[1..].iter().all(|chunk| chunk.sample_index.is_none()));
        let data = chunks.iter().flat_map(|chunk| chunk.data.clone()).collect();
        Chunk { sample_index: chunks[0].sample_index, data }.into()
    }

    #[test]
    fn large_pieces_are_not_copied() {
        let sent = pb::StreamRequest::from(Chunk { sample_index: Some(9), data: vec![7; 59_000].into() });
        let bytes = Bytes::from(sent.encode_to_vec());
        let chunks = cut(bytes.clone(), 20_000).into_chunks().unwrap();
        assert!(chunks.iter().all(|chunk| bytes.as_ptr_range().contains(&chunk.data.as_ptr())));
        assert_eq!(request(chunks), sent);
    }

    proptest! {
        #[test]
        fn the_shortcut_agrees_with_the_general_decoder(
            length in prop_oneof![1..9usize, 8170..8200usize, 1..30_000usize],
            sample_index in prop::option::of(prop_oneof![0..300u64, any::<u64>()]),
            size in prop_oneof![1..9usize, 8190..8200usize, 1..30_000usize],
            damage in prop::option::of((-12isize..8, any::<u8>())),
        ) {
            let data = (0..length).map(|at| at as u8).collect();
            let mut bytes = pb::StreamRequest::from(Chunk { sample_index, data }).encode_to_vec();
            if let Some((at, byte)) = damage {
                let at = at.rem_euclid(bytes.len() as isize) as usize;
                bytes[at] = byte;
            }
            match cut(bytes.clone().into(), size).into_chunks() {
                Ok(chunks) => prop_assert!(pb::StreamRequest::decode(&bytes[..]) == Ok(request(chunks))),
                Err(rope) => prop_assert!(damage.is_some() && rope.join() == bytes),
            }
        }
    }
}
