//! The output stage, which every mode shares: from soft symbols to lock flags, bits, LLRs and the sync word's phase.

mod batcher;
mod demap;
mod integrator;
mod mean;
mod stage;
mod sync;
mod values;

pub(crate) use demap::{Demapper, measured_sinr_db};
pub(crate) use integrator::integrator_bytes;
pub(crate) use mean::{RECENT_SYMBOLS, RunningMean, Weighted};
pub(crate) use stage::OutputStage;
pub(crate) use sync::SyncSearch;
pub use values::{LossReason, ReceiverState, SymbolBatch, UserStats};
