//! The Prometheus metrics that count from the server's start.

use std::sync::Mutex;
use std::time::Duration;

use metrics::{Counter, Gauge, Histogram, Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use strum::VariantArray;

use super::refusal::Refusal;
use super::registry::Outcome;
use super::sync::lock;
use crate::network::wire::Stats;
use crate::signal::output::{LossReason, UserStats, Weighted};

const LATENCY_BUCKETS: [f64; 15] =
    [1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0];
const METADATA: Metadata = Metadata::new(module_path!(), Level::INFO, None);

/// A name, its help, and how to read it.
pub(super) type Series<T, V> = (&'static str, &'static str, fn(&T) -> V);

const TOTALS: [Series<Stats, u64>; 13] = [
    ("barc_samples_total", "Samples processed.", |s| s.input.samples),
    ("barc_blanked_samples_total", "NaN or infinite samples replaced by zero.", |s| s.input.blanked_samples),
    ("barc_impulses_total", "Impulses that were blanked.", |s| s.input.impulses),
    ("barc_gaps_total", "Gaps that sample indices revealed.", |s| s.input.gaps),
    ("barc_missing_samples_total", "Samples missing in gaps.", |s| s.input.missing_samples),
    ("barc_symbols_total", "Symbols emitted.", |s| s.users.iter().map(|u| u.symbols).sum()),
    ("barc_locked_symbols_total", "Symbols emitted while locked.", |s| {
        s.users.iter().map(|u| u.locked_symbols).sum()
    }),
    ("barc_bursts_total", "Bursts received.", |s| s.users.iter().map(|u| u.bursts).sum()),
    ("barc_burst_symbols_total", "Symbols in bursts.", |s| s.users.iter().map(|u| u.burst_symbols).sum()),
    ("barc_frames_total", "Frames whose check held.", |s| s.users.iter().map(|u| u.frames).sum()),
    ("barc_failed_frames_total", "Sure sync words whose frame failed its check.", |s| {
        s.users.iter().map(|u| u.failed_frames).sum()
    }),
    ("barc_corrected_errors_total", "Channel bits corrected in delivered frames.", |s| {
        s.users.iter().map(|u| u.corrected_errors).sum()
    }),
    ("barc_acquisitions_total", "Times that lock was gained.", |s| {
        s.users.iter().map(|u| u.acquisitions).sum()
    }),
];

pub(super) struct Metrics {
    recorder: Page,
    totals: [Counter; TOTALS.len()],
    started: Counter,
    latency: Histogram,
    losses: Vec<(LossReason, Counter)>,
    pub connections: Gauge,
    pub windows_denied: Counter,
    /// Over every locked symbol since the start.
    lifetime: Mutex<Means>,
}

/// The two headline figures, over several users.
#[derive(Clone, Copy, Default)]
pub(super) struct Means {
    pub branches: Weighted,
    pub cm_error: Weighted,
}

impl Means {
    /// A mean over nothing is 0, but there is no branch count of symbols on which no branch worked.
    pub fn values(self) -> [Option<f64>; 2] {
        let nothing = self.cm_error.mean().is_none().then_some(0.0);
        [self.branches.mean().or(nothing), self.cm_error.mean().or(nothing)]
    }
}

/// Some series, in the making.
pub(super) struct Page(PrometheusRecorder);

impl Page {
    pub fn new() -> Self {
        let builder = PrometheusBuilder::new().set_buckets(&LATENCY_BUCKETS).expect("there are buckets");
        Self(builder.build_recorder())
    }

    pub fn counter(&self, name: &'static str, help: &'static str, labels: &[Label]) -> Counter {
        self.0.describe_counter(name.into(), None, help.into());
        self.0.register_counter(&Key::from_parts(name, labels.to_vec()), &METADATA)
    }

    pub fn gauge(&self, name: &'static str, help: &'static str, labels: &[Label]) -> Gauge {
        self.0.describe_gauge(name.into(), None, help.into());
        self.0.register_gauge(&Key::from_parts(name, labels.to_vec()), &METADATA)
    }

    pub fn render(&self) -> String {
        self.0.handle().render()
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
        let losses = |&reason: &LossReason| {
            let labels = [Label::new("reason", reason.to_string())];
            (
                reason,
                recorder.counter("barc_lock_losses_total", "Times that lock was lost, by reason.", &labels),
            )
        };
        let metrics = Self {
            totals: TOTALS.map(|(name, help, _)| recorder.counter(name, help, &[])),
            started: recorder.counter("barc_sessions_started_total", "Sessions admitted.", &[]),
            latency: recorder.histogram(
                "barc_processing_latency_seconds",
                "From when a chunk was due to the end of its processing, for the oldest chunk of each turn.",
            ),
            connections: recorder.gauge("barc_connections", "Open gRPC connections.", &[]),
            windows_denied: recorder.counter(
                "barc_window_denials_total",
                "Times that a sender needed a wider flow-control window than memory allowed.",
                &[],
            ),
            losses: LossReason::VARIANTS.iter().map(losses).collect(),
            lifetime: Mutex::default(),
            recorder,
        };
        // A series that starts at zero lets `increase` see its first event.
        Refusal::VARIANTS.iter().for_each(|&reason| metrics.refusals(reason).increment(0));
        Outcome::VARIANTS.iter().for_each(|&outcome| metrics.endings(outcome).increment(0));
        [true, false].into_iter().for_each(|succeeded| metrics.reloads(succeeded).increment(0));
        metrics
    }

    pub fn render(&self) -> String {
        self.recorder.render()
    }

    pub fn lifetime(&self) -> Means {
        *lock(&self.lifetime)
    }

    pub fn reloaded(&self, succeeded: bool) {
        self.reloads(succeeded).increment(1);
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
        for (reason, counter) in &self.losses {
            let count =
                |stats: &Stats| stats.users.iter().filter_map(|user| user.losses.get(reason)).sum::<u64>();
            counter.increment(count(after).saturating_sub(count(before)));
        }
        let mut lifetime = lock(&self.lifetime);
        let gain = |of: fn(&UserStats) -> Weighted| {
            after.users.iter().map(of).sum::<Weighted>() - before.users.iter().map(of).sum()
        };
        lifetime.branches = lifetime.branches + gain(UserStats::weighted_branches);
        lifetime.cm_error = lifetime.cm_error + gain(UserStats::weighted_cm_error);
    }

    /// Folds the latencies into their buckets. They pile up until this or a scrape runs.
    pub fn upkeep(&self) {
        self.recorder.0.handle().run_upkeep();
    }

    fn refusals(&self, reason: Refusal) -> Counter {
        let labels = [Label::new("reason", <&str>::from(reason))];
        self.recorder.counter("barc_refusals_total", "Requests refused, by reason.", &labels)
    }

    fn reloads(&self, succeeded: bool) -> Counter {
        let labels = [Label::new("result", if succeeded { "succeeded" } else { "failed" })];
        self.recorder.counter(
            "barc_reloads_total",
            "Reloads of the certificates and tokens, by result.",
            &labels,
        )
    }

    fn endings(&self, outcome: Outcome) -> Counter {
        let labels = [Label::new("outcome", <&str>::from(outcome))];
        self.recorder.counter("barc_sessions_ended_total", "Sessions ended, by outcome.", &labels)
    }
}
