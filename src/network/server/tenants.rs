//! The names in the token file, and each one's share of the server.
//!
//! A part of the sessions, connections and memory is guaranteed to the tenants in equal shares, and the
//! rest goes to whoever comes first. Time on the compute threads is shared as it is asked for.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tonic::Status;

use super::fair::Throttle;
use super::memory::{Budget, Memory, Workspaces};
use super::places::{Place, Places, Shortage, Terms};
use super::refusal::Refusal;
use super::settings::{Limits, Quota};
use super::sync::lock;

pub(super) struct Tenant {
    /// Empty for the one tenant of a server without named tokens.
    pub name: Arc<str>,
    pub memory: Budget,
    pub workspaces: Workspaces,
    pub compute: Throttle,
}

pub(super) struct Tenants {
    pub sessions: Arc<Places>,
    pub connections: Arc<Places>,
    limits: Limits,
    memory: Arc<Memory>,
    acquisitions_at_once: usize,
    /// One that has left the file stays here, since its sessions may go on.
    all: Mutex<BTreeMap<Arc<str>, Arc<Tenant>>>,
}

impl Tenants {
    pub fn new(limits: &Limits, memory: &Arc<Memory>, acquisitions_at_once: usize) -> Self {
        Self {
            sessions: Places::new(limits.max_sessions),
            connections: Places::new(limits.max_connections),
            limits: limits.clone(),
            memory: memory.clone(),
            acquisitions_at_once,
            all: Mutex::default(),
        }
    }

    pub fn get(&self, name: &Arc<str>) -> Arc<Tenant> {
        let new = || {
            let memory = self.memory.open_budget();
            let workspaces = Workspaces::new(&memory, self.acquisitions_at_once);
            Arc::new(Tenant { name: name.clone(), memory, workspaces, compute: Throttle::default() })
        };
        lock(&self.all).entry(name.clone()).or_insert_with(new).clone()
    }

    pub fn all(&self) -> Vec<Arc<Tenant>> {
        lock(&self.all).values().cloned().collect()
    }

    /// Divides the server among these names. What a tenant holds beyond its new terms, it keeps.
    pub fn divide(&self, quotas: &BTreeMap<Arc<str>, Quota>) {
        let Limits { max_sessions, max_connections, tenant_reserve, quota: usual, .. } = self.limits;
        quotas.keys().for_each(|name| drop(self.get(name)));
        for tenant in self.all() {
            let listed = quotas.get(&tenant.name);
            let quota = if tenant.name.is_empty() { Quota::default() } else { usual.overridden_by(listed) };
            let terms = |whole: usize, limit: Option<usize>| {
                let shares = listed.is_some() && quotas.len() > 1 && tenant_reserve > 0;
                let share =
                    || (whole * tenant_reserve / 100 / quotas.len()).max((whole >= quotas.len()).into());
                Terms { guaranteed: if shares { share().min(limit.unwrap_or(whole)) } else { 0 }, limit }
            };
            self.sessions.set_terms(&tenant.name, terms(max_sessions, quota.sessions));
            self.connections.set_terms(&tenant.name, terms(max_connections, None));
            tenant.memory.set_terms(terms(self.memory.for_sessions(), quota.memory));
            tenant.compute.set_limit(quota.cores);
        }
    }

    pub fn take_session(&self, tenant: &Tenant) -> Result<Place, Status> {
        self.sessions.take(&tenant.name).map_err(|shortage| match shortage {
            Shortage::Full => Refusal::MaxSessions.status(format_args!(
                "all {} sessions are in use; try again later",
                self.limits.max_sessions
            )),
            Shortage::Guaranteed => {
                Refusal::MaxSessions.status("the free sessions are kept for other tenants; try again later")
            }
            Shortage::Limit(limit) => Refusal::MaxTenantSessions
                .status(format_args!("this tenant may have {limit} session(s) open; end one first")),
        })
    }

    pub fn take_connection(&self, tenant: &Tenant) -> Result<Place, Status> {
        let detail = "the free connections are kept for other tenants; put more calls on those that are open";
        self.connections.take(&tenant.name).map_err(|_| Refusal::MaxConnections.status(detail))
    }
}
