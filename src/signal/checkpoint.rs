//! Lets a caller get a word in during a long search.

use std::sync::Arc;

/// Asked between the steps of a search whether to give up.
#[derive(Clone, Default)]
pub(crate) struct Checkpoint(Option<Arc<dyn Fn() -> bool + Send + Sync>>);

impl Checkpoint {
    /// `cancelled` may take its time, to let other work run. Once true, it must stay true.
    pub fn new(cancelled: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(cancelled)))
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.as_ref().is_some_and(|cancelled| cancelled())
    }
}
