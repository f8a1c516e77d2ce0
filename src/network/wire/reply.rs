//! A session's replies, as values.

use super::output::{Stats, write_user_stats};
use super::{narrow, pb, setup};
use crate::settings::config::{ConfigError, ResumePoint, UserConfig};
use crate::signal::burst::Burst;
use crate::signal::output::{SymbolBatch, UserStats};
use crate::signal::session::{Gap, Output};

/// One checked message from a session.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reply {
    /// Set in the first reply.
    pub started: Option<Started>,
    /// New symbols, and a gap before them.
    pub output: Output,
    /// The statistics so far, now and then.
    pub stats: Option<Stats>,
    /// Set in the last reply.
    pub summary: Option<Summary>,
    /// The first sample not yet processed.
    pub next_sample_index: u64,
    /// A user who is detected from here on.
    pub added: Option<AddedUser>,
    /// A user who has had its last symbols.
    pub removed: Option<RemovedUser>,
}

/// The server has accepted a configuration.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Started {
    /// The session's id.
    pub id: String,
    /// The most input that a user holds back while acquiring.
    pub acquisition_samples: u64,
    /// The largest request that the server takes.
    pub max_message_bytes: u64,
    /// Settings that have no effect, or are seldom what was meant.
    pub warnings: Vec<String>,
    /// A server that does not know frames ignores their formats.
    pub knows_frames: bool,
}

/// How a session ended.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Summary {
    /// The final statistics.
    pub stats: Stats,
    /// Each user's name.
    pub labels: Vec<String>,
    /// Each user's first symbol that was not emitted.
    pub resume_points: Vec<ResumePoint>,
}

/// A user who joined a running session.
#[derive(Clone, Debug, PartialEq)]
pub struct AddedUser {
    /// What its batches have as their user.
    pub id: usize,
    /// Its name.
    pub label: String,
    /// Its settings, with the resume point at its first symbol.
    pub config: UserConfig,
}

/// A user who left a running session.
#[derive(Clone, Debug, PartialEq)]
pub struct RemovedUser {
    /// What its batches had as their user.
    pub id: usize,
    /// Its name.
    pub label: String,
    /// Its final statistics.
    pub stats: UserStats,
    /// Its first symbol that was not emitted.
    pub next: ResumePoint,
}

impl TryFrom<pb::StreamResponse> for Reply {
    type Error = ConfigError;

    fn try_from(wire: pb::StreamResponse) -> Result<Self, ConfigError> {
        let batches = wire.batches.into_iter().map(SymbolBatch::try_from).collect::<Result<_, _>>()?;
        let bursts = wire.bursts.into_iter().map(Burst::try_from).collect::<Result<_, _>>()?;
        let burst_progress = wire.burst_progress.into_iter().map(Into::into).collect();
        let frames = wire.frames.into_iter().map(Into::into).collect();
        let frame_progress = wire.frame_progress.into_iter().map(Into::into).collect();
        let gap = wire.gap.map(|gap| Gap { sample_index: gap.sample_index, samples: gap.samples });
        Ok(Self {
            started: wire.started.map(|started| Started {
                id: started.session_id,
                acquisition_samples: started.acquisition_samples,
                max_message_bytes: started.max_message_bytes,
                warnings: started.warnings,
                knows_frames: started.knows_frames,
            }),
            output: Output { batches, gap, bursts, burst_progress, frames, frame_progress },
            stats: wire.stats.map(Into::into),
            summary: wire.summary.map(Into::into),
            next_sample_index: wire.next_sample_index,
            added: wire.added_user.map(TryInto::try_into).transpose()?,
            removed: wire.removed_user.map(Into::into),
        })
    }
}

impl From<&Summary> for pb::Summary {
    fn from(Summary { stats, labels, resume_points }: &Summary) -> Self {
        let resume_points = resume_points.iter().map(|&point| point.into()).collect();
        Self { stats: Some(stats.labelled(labels)), resume_points }
    }
}

impl From<pb::Summary> for Summary {
    fn from(wire: pb::Summary) -> Self {
        let stats = wire.stats.unwrap_or_default();
        Self {
            labels: stats.users.iter().map(|user| user.label.clone()).collect(),
            stats: stats.into(),
            resume_points: wire.resume_points.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<&AddedUser> for pb::AddedUser {
    fn from(AddedUser { id, label, config }: &AddedUser) -> Self {
        Self { user_index: narrow(*id), config: Some(setup::write_user(config, label.clone())) }
    }
}

impl TryFrom<pb::AddedUser> for AddedUser {
    type Error = ConfigError;

    fn try_from(wire: pb::AddedUser) -> Result<Self, ConfigError> {
        let config = wire.config.unwrap_or_default();
        Ok(Self {
            id: wire.user_index as usize,
            label: config.label.clone(),
            config: setup::read_user(config)?,
        })
    }
}

impl From<&RemovedUser> for pb::RemovedUser {
    fn from(RemovedUser { id, label, stats, next }: &RemovedUser) -> Self {
        let stats = Some(write_user_stats(stats, label));
        Self { user_index: narrow(*id), stats, next: Some((*next).into()) }
    }
}

impl From<pb::RemovedUser> for RemovedUser {
    fn from(wire: pb::RemovedUser) -> Self {
        let (stats, next) = (wire.stats.unwrap_or_default(), wire.next.unwrap_or_default().into());
        Self { id: wire.user_index as usize, label: stats.label.clone(), stats: stats.into(), next }
    }
}
