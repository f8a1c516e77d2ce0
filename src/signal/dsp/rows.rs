//! A borrowed stack of equally long vectors.

use crate::settings::C32;

/// `count` vectors of `width` elements, `stride` apart in one slice.
///
/// They may overlap: the received vectors r[i] are M chips wide and N apart.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rows<'a> {
    data: &'a [C32],
    stride: usize,
    width: usize,
    count: usize,
}

impl<'a> Rows<'a> {
    #[inline]
    pub fn new(data: &'a [C32], stride: usize, width: usize, count: usize) -> Self {
        let needed = if count == 0 { 0 } else { (count - 1) * stride + width };
        Self { data: &data[..needed], stride, width, count }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Every element from the first row's start to the last row's end.
    #[inline]
    pub fn data(&self) -> &'a [C32] {
        self.data
    }

    #[inline(always)]
    pub fn row(&self, index: usize) -> &'a [C32] {
        &self.data[index * self.stride..][..self.width]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &'a [C32]> + use<'a> {
        let rows = *self;
        (0..self.count).map(move |index| rows.row(index))
    }

    /// `count` rows from `first` on.
    #[inline]
    pub fn slice(&self, first: usize, count: usize) -> Self {
        Self::new(&self.data[(first * self.stride).min(self.data.len())..], self.stride, self.width, count)
    }

    /// Rows `first`, `first` + `step` and so on.
    pub fn decimate(&self, first: usize, step: usize) -> Self {
        let count = (self.count - first).div_ceil(step);
        Self::new(&self.data[first * self.stride..], self.stride * step, self.width, count)
    }

    /// `width` elements of each row, from element `first` on.
    #[inline]
    pub fn columns(&self, first: usize, width: usize) -> Self {
        Self::new(&self.data[first.min(self.data.len())..], self.stride, width, self.count)
    }
}
