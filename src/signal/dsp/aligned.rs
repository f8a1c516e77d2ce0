//! A buffer that starts on a cache line, so that no vector read from its start on straddles two.

use std::ops::{Deref, DerefMut};

use crate::settings::C32;

pub(super) const LINE_BYTES: usize = 64;
const SPARE: usize = LINE_BYTES / size_of::<C32>() - 1;

#[derive(Debug, Default)]
pub(crate) struct Aligned {
    storage: Vec<C32>,
    start: usize,
}

impl Aligned {
    pub fn zeros(length: usize) -> Self {
        let mut storage = vec![C32::ZERO; length + SPARE];
        let start = storage.as_ptr().align_offset(LINE_BYTES).min(SPARE);
        storage.truncate(start + length);
        Self { storage, start }
    }

    /// Cuts it short, or adds zeros. It keeps its room.
    pub fn resize(&mut self, length: usize) {
        if self.start + length <= self.storage.capacity() {
            return self.storage.resize(self.start + length, C32::ZERO);
        }
        let mut grown = Self::zeros(length);
        grown[..self.len()].copy_from_slice(self);
        *self = grown;
    }
}

impl From<&[C32]> for Aligned {
    fn from(values: &[C32]) -> Self {
        let mut aligned = Self::zeros(values.len());
        aligned.copy_from_slice(values);
        aligned
    }
}

impl Clone for Aligned {
    fn clone(&self) -> Self {
        self[..].into()
    }
}

impl PartialEq for Aligned {
    fn eq(&self, other: &Self) -> bool {
        self[..] == other[..]
    }
}

impl Deref for Aligned {
    type Target = [C32];

    #[inline(always)]
    fn deref(&self) -> &[C32] {
        &self.storage[self.start..]
    }
}

impl DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [C32] {
        &mut self.storage[self.start..]
    }
}
