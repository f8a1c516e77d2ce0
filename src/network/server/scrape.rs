//! One scrape. Whatever describes the open sessions is put on a fresh page each time, so a session's
//! series leave with it.

use std::collections::HashMap;
use std::fmt::Write;

use metrics::Label;
use strum::VariantArray;

use super::memory::Purpose;
use super::metrics::{Means, Page, Series};
use super::shared::Shared;
use super::tokens::Identity;
use crate::network::wire::SessionInfo;
use crate::signal::output::{ReceiverState, UserStats, Weighted};

const USER_COUNTERS: [Series<UserStats, u64>; 6] = [
    ("barc_user_symbols_total", "A user's symbols.", |u| u.symbols),
    ("barc_user_locked_symbols_total", "A user's symbols while locked.", |u| u.locked_symbols),
    ("barc_user_bursts_total", "A user's bursts.", |u| u.bursts),
    ("barc_user_frames_total", "A user's frames whose check held.", |u| u.frames),
    ("barc_user_failed_frames_total", "A user's frames that failed their check.", |u| u.failed_frames),
    ("barc_user_corrected_errors_total", "Channel bits corrected in a user's frames.", |u| {
        u.corrected_errors
    }),
];

/// A figure that only a locked detector has is absent, not zero, while it is unlocked.
const USER_GAUGES: [Series<UserStats, Option<f64>>; 8] = [
    ("barc_user_locked", "1 while a user is locked, otherwise 0.", |u| Some(u.locked.into())),
    ("barc_user_avg_branches", "A user's recent mean branch count.", |u| u.present_branches()),
    ("barc_user_cm_error", "A user's recent constant-modulus error.", |u| u.present_cm_error()),
    ("barc_user_sinr_db", "A user's estimated output SINR in decibels.", |u| u.sinr_db.filter(|_| u.locked)),
    ("barc_user_joint_rounds", "The rounds of cancellation that a user's symbols lately had.", |u| {
        u.joint_rounds
    }),
    ("barc_user_joint_gain_db", "The SINR that a user owes to joint detection, in decibels.", |u| {
        u.joint_gain_db.filter(|_| u.locked)
    }),
    ("barc_user_rank", "The rank that a user's detector uses.", |u| u.locked.then_some(u.rank as f64)),
    ("barc_user_interpolator_taps", "The interpolator length that a user's detector uses.", |u| {
        u.locked.then_some(u.interpolator_taps as f64)
    }),
];

const SESSION_GAUGES: [Series<SessionInfo, Option<f64>>; 3] = [
    ("barc_session_backlog_seconds", "How far a session's sender has been made to fall behind.", |s| {
        Some(s.backlog_seconds)
    }),
    ("barc_session_last_sample_age_seconds", "The time since a session's last sample.", |s| {
        Some(s.last_sample_age_seconds)
    }),
    ("barc_session_input_level_dbfs", "The power of a session's input without DC, in dBFS.", |s| {
        s.level_dbfs
    }),
];

/// In the text format. The totals cover every session, and the labelled series those that `viewer` may see.
pub(super) fn render(shared: &Shared, viewer: &Identity) -> String {
    let (page, limits, memory) = (Page::new(), &shared.limits, &shared.memory);
    let mut entries = shared.registry.entries();
    entries.sort_by_key(|entry| entry.started);
    // The tenants take turns at the series that there may be, each with its oldest sessions first.
    let mut counted = HashMap::<_, usize>::new();
    let mut sessions = Vec::from_iter(entries.iter().map(|entry| {
        let session = entry.describe(entry.view(), limits.silence_timeout);
        let count = counted.entry(&entry.origin.owner.name).or_default();
        (std::mem::replace(count, *count + session.labels.len()), session)
    }));
    sessions.sort_by_key(|&(earlier_users, _)| earlier_users);
    let (mut users, mut locked, mut recent) = (0, 0, Means::default());
    let (mut silent, mut backlog_bytes, mut backlog_seconds, mut sample_age) = (0, 0, 0f64, 0f64);
    for (_, mut session) in sessions {
        let shown = viewer.may_see(&session.owner);
        silent += usize::from(session.silent);
        backlog_bytes += session.backlog_bytes as usize;
        backlog_seconds = backlog_seconds.max(session.backlog_seconds);
        sample_age = sample_age.max(session.last_sample_age_seconds);
        for (name, help, read) in SESSION_GAUGES.iter().filter(|_| shown && users < limits.max_user_series) {
            if let Some(value) = read(&session) {
                page.gauge(name, help, &[Label::new("session", session.id.clone())]).set(value);
            }
        }
        for (user, label) in session.stats.users.iter_mut().zip(&session.labels) {
            user.locked &= !session.silent;
            (users, locked) = (users + 1, locked + u32::from(user.locked));
            let once = |figure: Option<f64>| figure.map(|value| Weighted::new(value, 1)).unwrap_or_default();
            recent.branches = recent.branches + once(user.present_branches());
            recent.cm_error = recent.cm_error + once(user.present_cm_error());
            if shown && users <= limits.max_user_series {
                add_user(&page, &session.id, label, user);
            }
        }
    }
    let ([branches, cm_error], [recent_branches, recent_cm_error]) =
        (shared.metrics.lifetime().values(), recent.values());
    for (name, help, value) in [
        ("barc_avg_branches", "Mean branch count of every symbol on which branches adapted.", branches),
        ("barc_cm_error", "Mean CM error of every locked symbol.", cm_error),
        ("barc_recent_avg_branches", "Locked users' recent branch count.", recent_branches),
        ("barc_recent_cm_error", "Locked users' recent CM error.", recent_cm_error),
    ] {
        value.into_iter().for_each(|value| page.gauge(name, help, &[]).set(value));
    }
    for (name, help, value) in [
        ("barc_locked_users", "Users that are locked.", locked.into()),
        ("barc_backlog_seconds", "The most that any sender has been made to fall behind.", backlog_seconds),
        ("barc_last_sample_age_seconds", "The longest that any session has had no sample.", sample_age),
    ] {
        page.gauge(name, help, &[]).set(value);
    }
    for (name, help, value) in [
        ("barc_ready", "1 until the server starts to drain.", (!shared.leaving.is_cancelled()).into()),
        ("barc_sessions", "Open sessions.", entries.len()),
        ("barc_sessions_limit", "The most sessions open at once.", limits.max_sessions),
        ("barc_silent_sessions", "Open sessions whose samples have stopped.", silent),
        ("barc_watchers", "Calls that watch a session.", entries.iter().map(|entry| entry.watchers()).sum()),
        ("barc_users", "Users in open sessions.", users),
        (
            "barc_unexported_users",
            "Users past the cap on series.",
            users.saturating_sub(limits.max_user_series),
        ),
        ("barc_backlog_bytes", "Samples that are queued for processing.", backlog_bytes),
        ("barc_memory_reserved_bytes", "Memory set aside for sessions and buffers.", memory.reserved()),
        ("barc_memory_limit_bytes", "The most memory that may be set aside.", limits.max_memory),
        ("barc_memory_waiting_calls", "Calls that wait for memory for a message.", memory.waiting()),
        (
            "barc_window_bytes",
            "Memory set aside for wide flow-control windows.",
            memory.reserved_for(Purpose::Window),
        ),
    ] {
        page.gauge(name, help, &[]).set(value as f64);
    }
    for tenant in shared.tenants.all().iter().filter(|tenant| viewer.may_see(&tenant.name)) {
        let labels = [text_label("tenant", &tenant.name)];
        let sessions = shared.tenants.sessions.held(&tenant.name);
        page.gauge("barc_tenant_sessions", "A tenant's open sessions.", &labels).set(sessions as f64);
        page.gauge("barc_tenant_memory_reserved_bytes", "Memory set aside for a tenant.", &labels)
            .set(tenant.memory.reserved() as f64);
        page.counter(
            "barc_tenant_compute_seconds_total",
            "The whole seconds that a tenant's turns took.",
            &labels,
        )
        .absolute(tenant.compute.total().as_secs());
    }
    if let Some(bytes) = resident_bytes() {
        page.gauge("process_resident_memory_bytes", "The process's resident memory.", &[]).set(bytes);
    }
    let mut text = shared.metrics.render() + &page.render();
    // The recorder's counters are whole numbers.
    if let Ok(time) = cpu_time::ProcessTime::try_now() {
        let (name, seconds) = ("process_cpu_seconds_total", time.as_duration().as_secs_f64());
        writeln!(text, "# HELP {name} The process's CPU time.\n# TYPE {name} counter\n{name} {seconds}").ok();
    }
    text
}

/// Only Linux tells.
fn resident_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"))?;
    Some(1024.0 * kibibytes.trim().parse::<f64>().ok()?)
}

/// The exporter takes a backslash for an escape that is already there.
fn text_label(key: &'static str, value: &str) -> Label {
    Label::new(key, value.replace('\\', r"\\"))
}

fn add_user(page: &Page, session: &str, label: &str, user: &UserStats) {
    let labels = [text_label("session", session), text_label("user", label)];
    for (name, help, read) in USER_COUNTERS {
        page.counter(name, help, &labels).absolute(read(user));
    }
    for (name, help, read) in USER_GAUGES {
        if let Some(value) = read(user) {
            page.gauge(name, help, &labels).set(value);
        }
    }
    for &state in ReceiverState::VARIANTS {
        let labels = [&labels[..], &[Label::new("state", state.to_string())]].concat();
        let help = "1 for the state that a user's receiver is in, and 0 for the others.";
        page.gauge("barc_user_state", help, &labels).set(u8::from(state == user.state));
    }
    if let Some(filter) = user.filter {
        let labels = [&labels[..], &[Label::new("filter", filter.to_string())]].concat();
        page.gauge("barc_user_filter", "1 for the kind of filter that gives a user's symbols.", &labels)
            .set(1);
    }
}
