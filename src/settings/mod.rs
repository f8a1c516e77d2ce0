//! What users hand us besides samples: settings, spreading codes and text.

pub(crate) mod code;
pub(crate) mod config;
pub(crate) mod frame;
pub(crate) mod text;

/// A complex sample, chip or symbol.
pub type C32 = num_complex::Complex<f32>;
