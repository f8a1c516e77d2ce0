//! Prometheus metrics. Totals live in one recorder. Whatever describes the open sessions is put
//! into a fresh one at each scrape, so a session's series leave with it.

use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::time::Duration;

use metrics::{Counter, Gauge, Histogram, Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use strum::VariantArray;

use super::refusal::Refusal;
use super::registry::Outcome;
use super::{Shared, lock};
use crate::UserStats;
use crate::network::wire::Stats;

const LATENCY_BUCKETS: [f64; 15] =
    [1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0];
const METADATA: Metadata = Metadata::new(module_path!(), Level::INFO, None);

/// A name, its help, and how to read it.
type Series<T, V> = (&'static str, &'static str, fn(&T) -> V);

const TOTALS: [Series<Stats, u64>; 7] = [
    ("barc_samples_total", "Samples processed.", |s| s.input.samples),
    ("barc_blanked_samples_total", "NaN or infinite samples replaced by zero.", |s| s.input.blanked_samples),
    ("barc_gaps_total", "Gaps that sample indices revealed.", |s| s.input.gaps),
    ("barc_missing_samples_total", "Samples missing in gaps.", |s| s.input.missing_samples),
    ("barc_symbols_total", "Symbols emitted.", |s| s.users.iter().map(|u| u.symbols).sum()),
    ("barc_locked_symbols_total", "Symbols emitted while locked.", |s| {
        s.users.iter().map(|u| u.locked_symbols).sum()
    }),
    ("barc_acquisitions_total", "Times that lock was gained.", |s| {
        s.users.iter().map(|u| u.acquisitions).sum()
    }),
];

const USER_COUNTERS: [Series<UserStats, u64>; 2] = [
    ("barc_user_symbols_total", "A user's symbols.", |u| u.symbols),
    ("barc_user_locked_symbols_total", "A user's symbols while locked.", |u| u.locked_symbols),
];

/// A figure that only a locked detector has is absent, not zero, while it is unlocked.
const USER_GAUGES: [Series<UserStats, Option<f64>>; 6] = [
    ("barc_user_locked", "1 while a user is locked, otherwise 0.", |u| Some(u.locked.into())),
    ("barc_user_avg_branches", "A user's recent mean branch count.", |u| {
        u.locked.then_some(u.recent_branches)
    }),
    ("barc_user_cm_error", "A user's recent constant-modulus error.", |u| {
        u.locked.then_some(u.recent_cm_error)
    }),
    ("barc_user_sinr_db", "A user's estimated output SINR in decibels.", |u| u.sinr_db.filter(|_| u.locked)),
    ("barc_user_rank", "The rank that a user's detector uses.", |u| u.locked.then_some(u.rank as f64)),
    ("barc_user_interpolator_taps", "The interpolator length that a user's detector uses.", |u| {
        u.locked.then_some(u.interpolator_taps as f64)
    }),
];

pub(super) struct Metrics {
    recorder: Page,
    totals: [Counter; TOTALS.len()],
    started: Counter,
    latency: Histogram,
    pub connections: Gauge,
    /// Over every locked symbol since the start.
    lifetime: Mutex<Means>,
}

/// Weighted sums of the branch count and the CM error.
#[derive(Clone, Copy, Default)]
struct Means {
    weight: f64,
    branches: f64,
    cm_error: f64,
}

impl Means {
    fn add(&mut self, weight: f64, branches: f64, cm_error: f64) {
        // One session's overflow must not spoil the total for good.
        if branches.is_finite() && cm_error.is_finite() {
            self.weight += weight;
            self.branches += weight * branches;
            self.cm_error += weight * cm_error;
        }
    }
}

struct Page(PrometheusRecorder);

impl Page {
    fn new() -> Self {
        let builder = PrometheusBuilder::new().set_buckets(&LATENCY_BUCKETS).expect("there are buckets");
        Self(builder.build_recorder())
    }

    fn counter(&self, name: &'static str, help: &'static str, labels: &[Label]) -> Counter {
        self.0.describe_counter(name.into(), None, help.into());
        self.0.register_counter(&Key::from_parts(name, labels.to_vec()), &METADATA)
    }

    fn gauge(&self, name: &'static str, help: &'static str, labels: &[Label]) -> Gauge {
        self.0.describe_gauge(name.into(), None, help.into());
        self.0.register_gauge(&Key::from_parts(name, labels.to_vec()), &METADATA)
    }

    fn histogram(&self, name: &'static str, help: &'static str) -> Histogram {
        self.0.describe_histogram(name.into(), None, help.into());
        self.0.register_histogram(&Key::from_name(name), &METADATA)
    }
}

impl Metrics {
    pub fn new() -> Self {
        let recorder = Page::new();
        let version = [Label::new("version", env!("CARGO_PKG_VERSION"))];
        recorder.gauge("barc_build_info", "Always 1; the label has the version.", &version).set(1.0);
        let metrics = Self {
            totals: TOTALS.map(|(name, help, _)| recorder.counter(name, help, &[])),
            started: recorder.counter("barc_sessions_started_total", "Sessions admitted.", &[]),
            latency: recorder.histogram(
                "barc_processing_latency_seconds",
                "From a chunk's arrival to the end of its processing, for the oldest chunk of each turn.",
            ),
            connections: recorder.gauge("barc_connections", "Open gRPC connections.", &[]),
            lifetime: Mutex::default(),
            recorder,
        };
        // A series that starts at zero lets `increase` see its first event.
        Refusal::VARIANTS.iter().for_each(|&reason| metrics.refusals(reason).increment(0));
        Outcome::VARIANTS.iter().for_each(|&outcome| metrics.endings(outcome).increment(0));
        metrics
    }

    pub fn session_started(&self) {
        self.started.increment(1);
    }

    pub fn session_ended(&self, outcome: Outcome) {
        self.endings(outcome).increment(1);
    }

    pub fn refused(&self, reason: Refusal) {
        self.refusals(reason).increment(1);
    }

    pub fn processed(&self, latency: Duration) {
        self.latency.record(latency);
    }

    /// Adds what a session did between two readings of its statistics.
    pub fn progressed(&self, before: &Stats, after: &Stats) {
        for (counter, (.., read)) in self.totals.iter().zip(TOTALS) {
            counter.increment(read(after).saturating_sub(read(before)));
        }
        let mut lifetime = lock(&self.lifetime);
        for (sign, stats) in [(-1.0, before), (1.0, after)] {
            for user in &stats.users {
                lifetime.add(sign * user.locked_symbols as f64, user.avg_branches, user.cm_error);
            }
        }
    }

    /// Folds the latencies into their buckets. They pile up until this or a scrape runs.
    pub fn upkeep(&self) {
        self.recorder.0.handle().run_upkeep();
    }

    fn refusals(&self, reason: Refusal) -> Counter {
        let labels = [Label::new("reason", <&str>::from(reason))];
        self.recorder.counter("barc_refusals_total", "Requests refused, by reason.", &labels)
    }

    fn endings(&self, outcome: Outcome) -> Counter {
        let labels = [Label::new("outcome", <&str>::from(outcome))];
        self.recorder.counter("barc_sessions_ended_total", "Sessions ended, by outcome.", &labels)
    }
}

/// One scrape, in the text format.
pub(super) fn render(shared: &Shared) -> String {
    let (page, limits) = (Page::new(), &shared.limits);
    let mut entries = shared.registry.entries();
    entries.sort_by_key(|entry| entry.started);
    let (mut users, mut recent) = (0, Means::default());
    for entry in &entries {
        for (user, label) in lock(&entry.stats).users.iter().zip(&entry.setup.labels) {
            users += 1;
            recent.add(user.locked.into(), user.recent_branches, user.recent_cm_error);
            if users <= limits.max_user_series {
                add_user(&page, &entry.setup.id, label, user);
            }
        }
    }
    let lifetime = *lock(&shared.metrics.lifetime);
    let mean = |sum: f64, means: Means| sum / means.weight.max(1.0);
    for (name, help, value) in [
        ("barc_avg_branches", "Mean branch count of every locked symbol.", mean(lifetime.branches, lifetime)),
        ("barc_cm_error", "Mean CM error of every locked symbol.", mean(lifetime.cm_error, lifetime)),
        ("barc_recent_avg_branches", "Locked users' recent branch count.", mean(recent.branches, recent)),
        ("barc_recent_cm_error", "Locked users' recent CM error.", mean(recent.cm_error, recent)),
        ("barc_locked_users", "Users that are locked.", recent.weight),
    ] {
        page.gauge(name, help, &[]).set(value);
    }
    for (name, help, value) in [
        ("barc_ready", "1 until the server starts to drain.", shared.ready.load(Ordering::Relaxed).into()),
        ("barc_sessions", "Open sessions.", entries.len()),
        ("barc_sessions_limit", "The most sessions open at once.", limits.max_sessions),
        ("barc_users", "Users in open sessions.", users),
        (
            "barc_unexported_users",
            "Users past the cap on series.",
            users.saturating_sub(limits.max_user_series),
        ),
        (
            "barc_memory_reserved_bytes",
            "Memory set aside for sessions and buffers.",
            shared.memory.reserved(),
        ),
        ("barc_memory_limit_bytes", "The most memory that may be set aside.", limits.max_memory),
    ] {
        page.gauge(name, help, &[]).set(value as f64);
    }
    shared.metrics.recorder.0.handle().render() + &page.0.handle().render()
}

fn add_user(page: &Page, session: &str, label: &str, user: &UserStats) {
    // The exporter takes a backslash for an escape that is already there.
    let labels = [Label::new("session", session.to_owned()), Label::new("user", label.replace('\\', r"\\"))];
    for (name, help, read) in USER_COUNTERS {
        page.counter(name, help, &labels).absolute(read(user));
    }
    for (name, help, read) in USER_GAUGES {
        if let Some(value) = read(user) {
            page.gauge(name, help, &labels).set(value);
        }
    }
}
