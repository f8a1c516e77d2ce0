//! Sessions and connections, counted for each tenant.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use super::sync::lock;

/// One tenant's terms for one resource.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Terms {
    /// What no other tenant may take.
    pub guaranteed: usize,
    pub limit: Option<usize>,
}

/// Why a tenant gets no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shortage {
    /// Every place is taken.
    Full,
    /// Those that are left are guaranteed to others.
    Guaranteed,
    /// It has reached this limit of its own.
    Limit(usize),
}

pub(super) struct Places {
    count: usize,
    /// What each tenant holds, and on what terms.
    tenants: Mutex<Holdings>,
    pub freed: Notify,
}

type Holdings = BTreeMap<Arc<str>, (usize, Terms)>;

/// Given back on drop.
pub(super) struct Place(Arc<Places>, Arc<str>);

impl Places {
    pub fn new(count: usize) -> Arc<Self> {
        Arc::new(Self { count, tenants: Mutex::default(), freed: Notify::new() })
    }

    pub fn set_terms(&self, tenant: &Arc<str>, terms: Terms) {
        lock(&self.tenants).entry(tenant.clone()).or_default().1 = terms;
    }

    pub fn held(&self, tenant: &str) -> usize {
        lock(&self.tenants).get(tenant).map_or(0, |&(held, _)| held)
    }

    pub fn has_room(&self, tenant: &str) -> bool {
        self.check(&lock(&self.tenants), tenant).is_ok()
    }

    pub fn take(self: &Arc<Self>, tenant: &Arc<str>) -> Result<Place, Shortage> {
        let mut tenants = lock(&self.tenants);
        self.check(&tenants, tenant)?;
        tenants.entry(tenant.clone()).or_default().0 += 1;
        Ok(Place(self.clone(), tenant.clone()))
    }

    fn check(&self, tenants: &Holdings, tenant: &str) -> Result<(), Shortage> {
        let (held, terms) = tenants.get(tenant).copied().unwrap_or_default();
        let taken: usize = tenants.values().map(|&(held, _)| held).sum();
        let committed: usize = tenants.values().map(|&(held, terms)| held.max(terms.guaranteed)).sum();
        match terms.limit {
            Some(limit) if held >= limit => Err(Shortage::Limit(limit)),
            _ if taken >= self.count => Err(Shortage::Full),
            _ if committed >= self.count && held >= terms.guaranteed => Err(Shortage::Guaranteed),
            _ => Ok(()),
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        lock(&self.0.tenants).entry(self.1.clone()).or_default().0 -= 1;
        self.0.freed.notify_waiters();
    }
}

#[test]
fn a_tenant_takes_all_but_what_the_others_are_guaranteed() {
    let (places, mut held) = (Places::new(10), Vec::new());
    let tenants = [("a", Some(3)), ("b", None), ("c", None)].map(|(name, limit)| {
        places.set_terms(&name.into(), Terms { guaranteed: 2, limit });
        Arc::<str>::from(name)
    });
    let ends = tenants.each_ref().map(|name| {
        held.extend(std::iter::from_fn(|| places.take(name).ok()));
        (places.held(name), places.take(name).err().unwrap())
    });
    assert_eq!(ends, [(3, Shortage::Limit(3)), (5, Shortage::Guaranteed), (2, Shortage::Full)]);
    held.pop();
    assert!(!places.has_room("b") && places.has_room("c"));
}
