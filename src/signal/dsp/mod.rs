//! Numerical building blocks: slices in, slices out.

pub(crate) mod aligned;
pub(crate) mod cholesky;
pub(crate) mod correlator;
pub(crate) mod fft;
pub(crate) mod hermitian;
pub(crate) mod kernels;
pub(crate) mod lanes;
pub(crate) mod matrix;
pub(crate) mod peak;
pub(crate) mod polyphase;
pub(crate) mod posterior;
pub(crate) mod psk;
pub(crate) mod quantile;
pub(crate) mod rows;
pub(crate) mod runs;
pub(crate) mod tail;
pub(crate) mod tone;
pub(crate) mod trend;
