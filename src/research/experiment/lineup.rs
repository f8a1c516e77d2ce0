//! The named receivers that the studies draw on.

use super::readings::Reading;
use super::receiver::Receiver;
use crate::settings::config::{BranchRule, DetectorConfig, DetectorKind, FilterSharing, Recursion};

/// A receiver and its name in a figure.
pub(super) type Entry = (String, Receiver);

pub(super) fn config(kind: DetectorKind, recursion: Recursion) -> DetectorConfig {
    DetectorConfig { kind, recursion, ..DetectorConfig::default() }
}

/// `barc-paper` with a fixed number of branches.
pub(super) fn paper(recursion: Recursion) -> DetectorConfig {
    DetectorConfig { branch_rule: BranchRule::All, ..config(DetectorKind::BarcPaper, recursion) }
}

/// The same with a filter pair for each of 8 branches, which is all the distinct ones at M = 40.
pub(super) fn per_branch(recursion: Recursion) -> DetectorConfig {
    DetectorConfig { filter_sharing: FilterSharing::PerBranch, max_branches: Some(8), ..paper(recursion) }
}

pub(super) fn ideal() -> Entry {
    ("MMSE".into(), Receiver::Ideal)
}

pub(super) fn cold(name: impl Into<String>, config: DetectorConfig) -> Entry {
    (name.into(), Receiver::Cold(config))
}

pub(super) fn acquired(name: impl Into<String>, config: DetectorConfig) -> Entry {
    (name.into(), Receiver::Acquired(config))
}

pub(super) fn reread(name: impl Into<String>, reading: Reading, config: DetectorConfig) -> Entry {
    (name.into(), Receiver::Reread(reading, config))
}

/// The default detector.
pub(super) fn barc(recursion: Recursion) -> Entry {
    acquired("barc (acquires first)", config(DetectorKind::Barc, recursion))
}

pub(super) fn rival(kind: DetectorKind) -> Entry {
    cold(kind.to_string(), config(kind, Recursion::Rls))
}

/// The published filters, with each symbol's branch picked by knowing the symbol.
pub(super) fn oracle(recursion: Recursion) -> Entry {
    reread("barc-paper, a pair per branch, oracle", Reading::Oracle, per_branch(recursion))
}

/// The ideal receiver, the default, and the published scheme in its three main forms.
pub(super) fn core(recursion: Recursion) -> Vec<Entry> {
    vec![
        ideal(),
        barc(recursion),
        cold("barc-paper", paper(recursion)),
        cold("barc-paper, a pair per branch", per_branch(recursion)),
        oracle(recursion),
    ]
}
