//! What all of a server's tasks share.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use anyhow::Context;
use tokio_util::sync::CancellationToken;
use tracing::{error, info};

use super::memory::{Memory, Workspaces};
use super::metrics::Metrics;
use super::pool::Pools;
use super::registry::Registry;
use super::security::{Credentials, Security};
use super::settings::{Limits, Settings};
use super::sync::lock;
use crate::network::wire::Reloaded;

pub(super) struct Shared {
    pub limits: Limits,
    pub memory: Arc<Memory>,
    pub workspaces: Workspaces,
    pub metrics: Metrics,
    pub pools: Pools,
    pub registry: Registry,
    pub ready: AtomicBool,
    /// Fires when sessions must wind up.
    pub draining: CancellationToken,
    /// Locked for a whole reload, so that the files read last are those in force.
    security: Mutex<Security>,
    credentials: Mutex<Arc<Credentials>>,
}

impl Shared {
    pub fn new(settings: &Settings) -> anyhow::Result<Arc<Self>> {
        let (credentials, memory) = (settings.security.read()?, Memory::new(settings.limits.max_memory));
        let pools = Pools::new(settings.threads, &memory).context("cannot start the compute threads")?;
        Ok(Arc::new(Self {
            limits: settings.limits.clone(),
            // Each of the two queues has a slot for every thread.
            workspaces: Workspaces::new(&memory, 2 * pools.threads()),
            memory,
            metrics: Metrics::new(),
            pools,
            registry: Registry::default(),
            ready: AtomicBool::new(true),
            draining: CancellationToken::new(),
            security: settings.security.clone().into(),
            credentials: Arc::new(credentials).into(),
        }))
    }

    pub fn credentials(&self) -> Arc<Credentials> {
        lock(&self.credentials).clone()
    }

    /// Reads the certificates and tokens again. If a file is unusable, the old ones all stay.
    pub async fn reload(self: &Arc<Self>) -> anyhow::Result<Reloaded> {
        let shared = self.clone();
        let read = move || {
            let security = lock(&shared.security);
            let credentials = security.read()?;
            let tokens = credentials.tokens.as_ref().map_or(0, |tokens| tokens.count());
            let reloaded = Reloaded { tokens, tls: credentials.tls.is_some() };
            *lock(&shared.credentials) = credentials.into();
            anyhow::Ok(reloaded)
        };
        let result = tokio::task::spawn_blocking(read).await?;
        self.metrics.reloaded(result.is_ok());
        match &result {
            Ok(Reloaded { tokens, tls }) => info!(tokens, tls, "reloaded"),
            Err(error) => error!(cause = %format_args!("{error:#}"), "reload failed; nothing changed"),
        }
        result
    }
}
