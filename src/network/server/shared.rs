//! What all of a server's tasks share.

use std::sync::{Arc, Mutex};

use anyhow::Context;
use tokio_util::sync::CancellationToken;
use tracing::{error, info};

use super::memory::Memory;
use super::metrics::Metrics;
use super::pool::Pools;
use super::registry::Registry;
use super::security::{Credentials, Guard, Security};
use super::settings::{Limits, Settings};
use super::sync::lock;
use super::tenants::Tenants;
use super::tokens::Tokens;
use crate::network::wire::Reloaded;

pub(super) struct Shared {
    pub limits: Limits,
    pub memory: Arc<Memory>,
    pub tenants: Tenants,
    pub metrics: Metrics,
    pub pools: Pools,
    pub registry: Registry,
    /// Fires when the server stops being ready.
    pub leaving: CancellationToken,
    /// Fires when sessions must wind up.
    pub draining: CancellationToken,
    /// Locked for a whole reload, so that the files read last are those in force.
    security: Mutex<Security>,
    credentials: Mutex<Arc<Credentials>>,
}

impl Shared {
    pub fn new(settings: &Settings) -> anyhow::Result<Arc<Self>> {
        let (credentials, memory) = (settings.security.read()?, Memory::new(settings.limits.max_memory));
        let pools = Pools::new(settings.threads).context("cannot start the compute threads")?;
        // Each of the two queues has a slot for every thread.
        let tenants = Tenants::new(&settings.limits, &memory, 2 * pools.threads());
        match &credentials.grpc.tokens {
            Some(tokens) if !tokens.quotas.is_empty() => tenants.divide(&tokens.quotas),
            _ => drop(tenants.get(&"".into())),
        }
        Ok(Arc::new(Self {
            limits: settings.limits.clone(),
            tenants,
            memory,
            metrics: Metrics::new(),
            pools,
            registry: Registry::default(),
            leaving: CancellationToken::new(),
            draining: CancellationToken::new(),
            security: settings.security.clone().into(),
            credentials: Arc::new(credentials).into(),
        }))
    }

    pub fn credentials(&self) -> Arc<Credentials> {
        lock(&self.credentials).clone()
    }

    /// Reads the certificates and tokens again. If a file is unusable, the old ones all stay.
    pub async fn reload(self: &Arc<Self>, end_withdrawn: bool) -> anyhow::Result<Reloaded> {
        let shared = self.clone();
        let read = move || {
            let security = lock(&shared.security);
            let mut credentials = security.read()?;
            if let Some((tokens, old)) =
                credentials.grpc.tokens.as_mut().zip(shared.credentials().grpc.tokens.as_ref())
            {
                tokens.succeed(old);
                shared.tenants.divide(&tokens.quotas);
            }
            let credentials = Arc::new(credentials);
            *lock(&shared.credentials) = credentials.clone();
            let Guard { tls, tokens, .. } = &credentials.grpc;
            tokens.iter().filter(|_| end_withdrawn || security.end_withdrawn).for_each(Tokens::end_withdrawn);
            let reloaded = Reloaded { tokens: tokens.as_ref().map_or(0, Tokens::count), tls: tls.is_some() };
            anyhow::Ok(reloaded)
        };
        let result = tokio::task::spawn_blocking(read).await?;
        self.metrics.reloaded(result.is_ok());
        match &result {
            Ok(Reloaded { tokens, tls }) => info!(tokens, tls, "reloaded"),
            Err(error) => error!(cause = format!("{error:#}"), "reload failed; nothing changed"),
        }
        result
    }
}
