//! The gRPC client: connecting, and a stream that outlives its server.

mod remote;
mod replay;
mod stream;
mod tally;
mod users;

use bytes::Bytes;
pub(crate) use remote::{Remote, explain};
pub(crate) use stream::Call;

use crate::signal::burst::Burst;
use crate::signal::frame::Frame;
use crate::signal::output::{SymbolBatch, UserStats};
use crate::signal::session::InputStats;

/// Whole samples, and the index of the first. An index past the last chunk's end marks a gap.
#[derive(Clone, Debug)]
pub(crate) struct Chunk {
    pub sample_index: u64,
    pub bytes: Bytes,
}

/// Where a stream's samples come from.
pub(crate) trait Samples {
    /// The next chunk, or `None` from the end on. Dropping the future loses nothing.
    async fn next(&mut self) -> Option<Chunk>;
}

/// Where a stream's results go.
pub(crate) trait Listener {
    /// Takes each symbol once, in each user's order.
    fn symbols(&mut self, batch: &SymbolBatch) -> anyhow::Result<()>;

    /// Takes each burst once, in each user's order. A listener that asks for none gets none.
    fn burst(&mut self, _burst: &Burst) -> anyhow::Result<()> {
        Ok(())
    }

    /// The same for frames.
    fn frame(&mut self, _frame: &Frame) -> anyhow::Result<()> {
        Ok(())
    }

    /// Takes every user's statistics so far.
    fn stats(&mut self, stats: &[UserStats]);

    /// Takes news of the connection.
    fn notice(&mut self, text: &str);
}

/// How a stream ended.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    pub users: Vec<UserStats>,
    /// That of the session which took the most samples; replayed ones would count twice in a sum.
    pub input: InputStats,
    pub reconnections: u64,
    /// The reason, if someone ended the session before its samples did.
    pub ended: Option<String>,
}
