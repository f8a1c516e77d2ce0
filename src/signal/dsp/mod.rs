//! Numerical building blocks: slices in, slices out.

pub(crate) mod carrier;
pub(crate) mod fft;
pub(crate) mod hermitian;
pub(crate) mod kernels;
pub(crate) mod matrix;
pub(crate) mod phase;
pub(crate) mod rows;
