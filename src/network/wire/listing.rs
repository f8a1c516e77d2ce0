//! An open session as queries show it.

use super::enums::WireEnum;
use super::output::Stats;
use super::pb;
use crate::settings::config::Reception;

/// An open session. The fields are those of the message `Session`.
#[derive(Clone, Debug)]
pub(crate) struct SessionInfo {
    pub id: String,
    pub peer: String,
    pub owner: String,
    pub age_seconds: f64,
    pub memory_bytes: u64,
    pub backlog_bytes: u64,
    pub backlog_seconds: f64,
    pub last_sample_age_seconds: f64,
    pub silent: bool,
    pub labels: Vec<String>,
    pub stats: Stats,
    pub level_dbfs: Option<f64>,
    /// Empty from a server that is too old to tell.
    pub activity: Vec<UserActivity>,
}

/// The fields are those of the message of this name.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct UserActivity {
    pub reception: Reception,
    pub last_burst_age_seconds: Option<f64>,
    pub has_frame_format: bool,
    pub last_frame_age_seconds: Option<f64>,
}

impl From<SessionInfo> for pb::Session {
    fn from(info: SessionInfo) -> Self {
        Self {
            stats: Some(info.stats.labelled(&info.labels)),
            session_id: info.id,
            peer: info.peer,
            owner: info.owner,
            age_seconds: info.age_seconds,
            memory_bytes: info.memory_bytes,
            backlog_bytes: info.backlog_bytes,
            backlog_seconds: info.backlog_seconds,
            last_sample_age_seconds: info.last_sample_age_seconds,
            silent: info.silent,
            input_level_dbfs: info.level_dbfs,
            activity: Vec::from_iter(info.activity.iter().map(|user| pb::UserActivity {
                reception: user.reception.number(),
                last_burst_age_seconds: user.last_burst_age_seconds,
                has_frame_format: user.has_frame_format,
                last_frame_age_seconds: user.last_frame_age_seconds,
            })),
        }
    }
}

impl From<pb::Session> for SessionInfo {
    fn from(session: pb::Session) -> Self {
        let stats = session.stats.unwrap_or_default();
        Self {
            labels: stats.users.iter().map(|user| user.label.clone()).collect(),
            stats: stats.into(),
            id: session.session_id,
            peer: session.peer,
            owner: session.owner,
            age_seconds: session.age_seconds,
            memory_bytes: session.memory_bytes,
            backlog_bytes: session.backlog_bytes,
            backlog_seconds: session.backlog_seconds,
            last_sample_age_seconds: session.last_sample_age_seconds,
            silent: session.silent,
            level_dbfs: session.input_level_dbfs,
            activity: Vec::from_iter(session.activity.iter().map(|user| UserActivity {
                reception: WireEnum::from_number("reception", user.reception).unwrap_or_default(),
                last_burst_age_seconds: user.last_burst_age_seconds,
                has_frame_format: user.has_frame_format,
                last_frame_age_seconds: user.last_frame_age_seconds,
            })),
        }
    }
}
