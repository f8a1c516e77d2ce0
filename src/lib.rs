//! A blind DS-CDMA receiver that needs only the wanted user's spreading code.
//!
//! A [`Session`] turns packed samples into symbols and does no I/O. The `barc` binary drives it
//! from files, radios and gRPC streams.
//!
//! The features `cli`, `service` and `sim` are on by default. Without them, only the signal
//! processing is built.

// Items that only the upper layers use are checked for use in the full build.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(feature = "service")]
mod network;
#[cfg(feature = "sim")]
mod research;
mod settings;
mod signal;
#[cfg(feature = "cli")]
mod tools;

#[cfg(feature = "service")]
#[doc(hidden)]
pub use network::{server, wire};
#[cfg(feature = "sim")]
#[doc(hidden)]
pub use research::sim;
pub use settings::C32;
pub use settings::code::{Code, CodeError};
pub use settings::config::{
    BranchRule, ConfigError, Decimation, DetectorConfig, DetectorKind, FilterSharing, FrontEndConfig,
    Modulation, OrderSelection, Pulse, Reception, Recursion, ResumePoint, SampleFormat, SessionConfig,
    Target, UserConfig,
};
pub use settings::frame::FrameFormat;
pub use signal::acquire::Obstacle;
pub use signal::burst::{Burst, BurstProgress};
pub use signal::detector::FilterKind;
pub use signal::frame::{Frame, FrameProgress};
pub use signal::output::{LossReason, ReceiverState, SymbolBatch, UserStats};
pub use signal::session::{Gap, InputStats, Output, RewindError, Session};
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use tools::cli;
#[cfg(feature = "__fuzz")]
#[doc(hidden)]
pub use tools::source::fuzz;
