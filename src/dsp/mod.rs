//! Numerical building blocks: slices in, slices out.

pub(crate) mod kernels;
pub(crate) mod matrix;
pub(crate) mod rows;
