//! The interference's covariance R, and its inverse.
//!
//! The `dense` form needs several symbols for each element of the window. With fewer, or a long code, only a `subspace`
//! of strong directions can be told from noise. The recursive forms are the state of BARC's filters, and live there.

pub(crate) mod dense;
pub(crate) mod subspace;
