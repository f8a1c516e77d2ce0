//! A blind DS-CDMA receiver that needs only the wanted user's spreading code.
//!
//! A [`Session`] turns packed samples into symbols and does no I/O. The `barc` binary drives it
//! from files, radios and gRPC streams.

mod acquire;
#[doc(hidden)]
pub mod cli;
mod client;
mod code;
mod config;
mod detector;
mod dsp;
mod experiment;
mod frontend;
mod plot;
#[doc(hidden)]
pub mod server;
mod session;
#[doc(hidden)]
pub mod sim;
mod source;
mod text;
#[doc(hidden)]
pub mod wire;

pub use code::{Code, CodeError};
pub use config::{
    BranchRule, ConfigError, Decimation, DetectorConfig, DetectorKind, FilterSharing, FrontEndConfig,
    Modulation, OrderSelection, Pulse, Recursion, ResumePoint, SampleFormat, SessionConfig, Target,
    UserConfig,
};
pub use session::{Gap, InputStats, Output, RewindError, Session, SymbolBatch, UserStats};
#[cfg(feature = "__fuzz")]
#[doc(hidden)]
pub use source::fuzz;

/// A complex sample, chip or symbol.
pub type C32 = num_complex::Complex<f32>;
