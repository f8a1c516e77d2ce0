//! One number for each symbol of a block, laid out so that loops over them vectorise.

/// The most symbols in a block (T).
pub(crate) const BLOCK: usize = 32;
/// One number for each symbol of a block.
pub(crate) type Lanes = [f32; BLOCK];

/// A sum in an order that vectorises.
#[inline(always)]
pub(crate) fn sum(x: &Lanes) -> f32 {
    let s = fold(x);
    ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]))
}

#[inline(always)]
fn fold(x: &Lanes) -> [f32; 8] {
    let mut s = [0.0; 8];
    for k in 0..8 {
        s[k] = (x[k] + x[k + 8]) + (x[k + 16] + x[k + 24]);
    }
    s
}
