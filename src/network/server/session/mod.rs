//! A session on the server. Its `stream` task reads chunks into a bounded queue, its `runner` has the
//! compute threads take the `pipeline` through them, and the task sends what they produce. While the
//! client reads nothing, the task reads nothing either.

mod admission;
mod journal;
mod level;
mod pipeline;
mod runner;
mod steering;
mod stream;
mod turn;

pub(super) use admission::user_bytes;
pub(super) use runner::decode;
pub(super) use stream::{Sender, serve};
