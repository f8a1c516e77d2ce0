//! The values of the steering calls. Their fields are those of the messages of the same names.

use super::outgoing::Response;
use super::output::write_user_stats;
use super::reply::Reply;
use super::{narrow, pb};
use crate::settings::config::{ConfigError, SessionConfig, UserConfig};
use crate::signal::output::UserStats;

/// One message to a watcher: with a [`Response`] on the server, and a [`Reply`] at the watcher.
#[derive(Clone, Debug, Default)]
pub(crate) struct Watched<R> {
    pub missed: Option<Missed>,
    /// Each user's id and label.
    pub users: Vec<(usize, String)>,
    pub reply: Option<R>,
    pub end: Option<SessionEnd>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Missed {
    pub replies: u64,
    pub symbols: u64,
    pub frames: u64,
    pub from_sample_index: u64,
    pub to_sample_index: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct SessionEnd {
    pub outcome: String,
    pub reason: String,
}

/// A user who was added or removed.
#[derive(Clone, Debug)]
pub(crate) struct Changed<U> {
    pub user: U,
    pub sender_follows: bool,
    pub warnings: Vec<String>,
}

/// What to scan for. `U` has the settings to try each code with.
pub(crate) struct Search<U> {
    pub codes: String,
    pub user: U,
    pub symbols: Option<u32>,
}

#[derive(Clone, Debug)]
pub(crate) struct Scanned {
    pub searched: usize,
    pub samples: u64,
    pub found: Vec<FoundCode>,
}

#[derive(Clone, Debug)]
pub(crate) struct FoundCode {
    pub label: String,
    pub stats: UserStats,
    pub cn0_dbhz: Option<f64>,
}

impl Scanned {
    /// With the strongest code first.
    pub fn new(searched: usize, samples: u64, mut found: Vec<FoundCode>) -> Self {
        let strength = |code: &FoundCode| code.stats.sinr_db.unwrap_or(f64::MIN);
        found.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
        Self { searched, samples, found }
    }
}

impl FoundCode {
    /// The user's code, if its statistics show a lock or a burst.
    pub fn of(label: String, stats: UserStats, user: &UserConfig, config: &SessionConfig) -> Option<Self> {
        // C/N0 = SINR · symbol rate
        let symbol_rate = config.front_end.map(|it| it.sample_rate_hz / config.samples_per_symbol(user));
        let cn0_dbhz = stats.sinr_db.zip(symbol_rate).map(|(db, rate)| db + 10.0 * rate.log10());
        stats.was_heard().then_some(Self { label, stats, cn0_dbhz })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reloaded {
    pub tokens: usize,
    pub tls: bool,
}

impl From<Watched<Response>> for pb::WatchSessionResponse {
    fn from(Watched { missed, users, reply, end }: Watched<Response>) -> Self {
        let user = |(id, label)| pb::WatchedUser { user_index: narrow(id), label };
        Self {
            missed: missed.map(|Missed { replies, symbols, frames, from_sample_index, to_sample_index }| {
                pb::Missed { replies, symbols, frames, from_sample_index, to_sample_index }
            }),
            users: users.into_iter().map(user).collect(),
            reply: reply.map(|reply| reply.0),
            end: end.map(Into::into),
        }
    }
}

impl TryFrom<pb::WatchSessionResponse> for Watched<Reply> {
    type Error = ConfigError;

    fn try_from(wire: pb::WatchSessionResponse) -> Result<Self, ConfigError> {
        Ok(Self {
            missed: wire.missed.map(|it| Missed {
                replies: it.replies,
                symbols: it.symbols,
                frames: it.frames,
                from_sample_index: it.from_sample_index,
                to_sample_index: it.to_sample_index,
            }),
            users: wire.users.into_iter().map(|user| (user.user_index as usize, user.label)).collect(),
            reply: wire.reply.map(TryInto::try_into).transpose()?,
            end: wire.end.map(Into::into),
        })
    }
}

impl From<SessionEnd> for pb::SessionEnd {
    fn from(SessionEnd { outcome, reason }: SessionEnd) -> Self {
        Self { outcome, reason }
    }
}

impl From<pb::SessionEnd> for SessionEnd {
    fn from(pb::SessionEnd { outcome, reason }: pb::SessionEnd) -> Self {
        Self { outcome, reason }
    }
}

impl From<Scanned> for pb::ScanSessionResponse {
    fn from(Scanned { searched, samples, found }: Scanned) -> Self {
        let code = |FoundCode { label, stats, cn0_dbhz }| pb::FoundCode {
            stats: Some(write_user_stats(&stats, &label)),
            cn0_dbhz,
        };
        Self { searched: narrow(searched), samples, found: found.into_iter().map(code).collect() }
    }
}

impl From<pb::ScanSessionResponse> for Scanned {
    fn from(wire: pb::ScanSessionResponse) -> Self {
        let found = wire.found.into_iter().map(|pb::FoundCode { stats, cn0_dbhz }| {
            let stats = stats.unwrap_or_default();
            FoundCode { label: stats.label.clone(), stats: stats.into(), cn0_dbhz }
        });
        Self { searched: wire.searched as usize, samples: wire.samples, found: found.collect() }
    }
}
