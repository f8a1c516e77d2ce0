//! A session's replies: built by the server, and read by its clients.

use std::collections::BTreeMap;

use prost::Message;

use super::burst::write_burst;
use super::reply::{self, Stats};
use super::{narrow, pb, setup};
use crate::{Burst, ConfigError, Gap, Output, ResumePoint, SymbolBatch, UserConfig, UserStats};

/// Several users can finish acquiring at once; their symbols then take several replies.
const REPLY_BYTES: usize = 512 << 10;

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
    /// Settings that have no effect.
    pub warnings: Vec<String>,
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
        let gap = wire.gap.map(|gap| Gap { sample_index: gap.sample_index, samples: gap.samples });
        Ok(Self {
            started: wire.started.map(|started| Started {
                id: started.session_id,
                acquisition_samples: started.acquisition_samples,
                max_message_bytes: started.max_message_bytes,
                warnings: started.warnings,
            }),
            output: Output { batches, gap, bursts, burst_progress },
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
        let stats = Some(reply::write_user((stats, label)));
        Self { user_index: narrow(*id), stats, next: Some((*next).into()) }
    }
}

impl From<pb::RemovedUser> for RemovedUser {
    fn from(wire: pb::RemovedUser) -> Self {
        let (stats, next) = (wire.stats.unwrap_or_default(), wire.next.unwrap_or_default().into());
        Self { id: wire.user_index as usize, label: stats.label.clone(), stats: stats.into(), next }
    }
}

/// One message from a session, ready to be sent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Response(pub(super) pb::StreamResponse);

impl Response {
    /// About what it takes in memory.
    pub fn bytes(&self) -> usize {
        let users = self.0.stats.as_ref().map_or(0, |stats| size_of_val(&*stats.users));
        let bursts = size_of_val(&*self.0.bursts) + size_of_val(&*self.0.burst_progress);
        size_of::<Self>() + size_of_val(&*self.0.batches) + users + bursts + self.0.encoded_len()
    }

    pub fn symbols(&self) -> u64 {
        let in_bursts = self.0.bursts.iter().map(|burst| u64::from(burst.symbols));
        self.0.batches.iter().map(|batch| batch.locked.len() as u64).chain(in_bursts).sum()
    }

    pub fn next_sample_index(&self) -> u64 {
        self.0.next_sample_index
    }
}

impl From<Started> for Response {
    fn from(Started { id, acquisition_samples, max_message_bytes, warnings }: Started) -> Self {
        let started = pb::SessionStarted { session_id: id, acquisition_samples, max_message_bytes, warnings };
        Self(pb::StreamResponse { started: Some(started), ..Default::default() })
    }
}

/// Packs what a session has to say into few messages, in order. Each thing said comes with the
/// first sample that the session has not processed by then.
#[derive(Default)]
pub(crate) struct Responses {
    pub messages: Vec<Response>,
    /// About what they take in memory.
    pub bytes: usize,
}

impl Responses {
    /// `label` gives the name of the user with an id.
    pub fn add_output<'a>(&mut self, output: Output, label: impl Fn(usize) -> &'a str, next_sample: u64) {
        if let Some(gap) = output.gap {
            self.message(true, next_sample).gap = Some(gap.into());
        }
        for batch in output.batches {
            let batch = pb::SymbolBatch::from(batch);
            let (before, after) = (self.bytes, self.bytes + size_of_val(&batch) + batch.encoded_len());
            self.message(before / REPLY_BYTES != after / REPLY_BYTES, next_sample).batches.push(batch);
            self.bytes = after;
        }
        for burst in output.bursts {
            let label = label(burst.user);
            let burst = write_burst(burst, label);
            let (before, after) = (self.bytes, self.bytes + size_of_val(&burst) + burst.encoded_len());
            self.message(before / REPLY_BYTES != after / REPLY_BYTES, next_sample).bursts.push(burst);
            self.bytes = after;
        }
        for progress in output.burst_progress {
            self.message(false, next_sample).burst_progress.push(progress.into());
            self.bytes += 2 * size_of::<pb::BurstProgress>();
        }
    }

    pub fn add_stats(&mut self, stats: &Stats, labels: &[String]) {
        let wire = stats.labelled(labels);
        self.bytes += size_of_val(&*wire.users) + wire.encoded_len();
        self.message(false, stats.input.next_sample_index).stats = Some(wire);
    }

    pub fn add_summary(&mut self, summary: &Summary) {
        self.message(true, summary.stats.input.next_sample_index).summary = Some(summary.into());
    }

    pub fn add_arrival(&mut self, user: &AddedUser, next_sample: u64) {
        self.message(true, next_sample).added_user = Some(user.into());
    }

    pub fn add_departure(&mut self, user: &RemovedUser, next_sample: u64) {
        self.message(true, next_sample).removed_user = Some(user.into());
    }

    /// The message to add to: a `fresh` one, or else the last unless its statistics have closed it.
    fn message(&mut self, fresh: bool, next_sample: u64) -> &mut pb::StreamResponse {
        if fresh || self.messages.last().is_none_or(|last| last.0.stats.is_some()) {
            self.messages.push(Response::default());
            self.bytes += size_of::<Response>();
        }
        let Response(message) = self.messages.last_mut().expect("there is one by now");
        message.next_sample_index = next_sample;
        message
    }
}

/// Keeps replies to the users of the configuration, for a sender that finds them by their place there.
pub(crate) struct FixedUsers {
    count: u32,
    removed: BTreeMap<u32, pb::RemovedUser>,
}

impl FixedUsers {
    pub fn new(count: usize) -> Self {
        Self { count: narrow(count), removed: BTreeMap::new() }
    }

    pub fn apply(&mut self, Response(reply): &mut Response) {
        reply.bursts.retain(|burst| burst.user_index < self.count);
        if !reply.batches.is_empty() || !reply.burst_progress.is_empty() {
            let sample_index = reply.next_sample_index;
            reply.burst_progress.retain(|progress| progress.user_index < self.count);
            let removed =
                self.removed.keys().map(|&user_index| pb::BurstProgress { user_index, sample_index });
            reply.burst_progress.extend(removed);
            reply.batches.retain(|batch| batch.user_index < self.count);
            // A sender keeps its samples until every user's resume point has passed them.
            reply.batches.extend(self.removed.values().map(|user| {
                let symbol_index = user.next.unwrap_or_default().symbol_index;
                pb::SymbolBatch {
                    user_index: user.user_index,
                    first_symbol_index: symbol_index,
                    next: Some(pb::ResumePoint { symbol_index, sample_index: reply.next_sample_index }),
                    ..Default::default()
                }
            }));
        }
        let summary = reply.summary.as_mut().map(|summary| {
            let sample_index = reply.next_sample_index;
            let point =
                |user: &pb::RemovedUser| pb::ResumePoint { sample_index, ..user.next.unwrap_or_default() };
            self.restore(&mut summary.resume_points, point);
            &mut summary.stats
        });
        for stats in [Some(&mut reply.stats), summary].into_iter().flatten().flatten() {
            self.restore(&mut stats.users, |user| user.stats.clone().unwrap_or_default());
        }
        if let Some(user) = reply.removed_user.as_ref().filter(|user| user.user_index < self.count) {
            self.removed.insert(user.user_index, user.clone());
        }
    }

    /// Turns a list of the present users into one of the configured users.
    fn restore<T>(&self, users: &mut Vec<T>, entry: impl Fn(&pb::RemovedUser) -> T) {
        users.truncate(self.count as usize - self.removed.len());
        self.removed.iter().for_each(|(&place, user)| users.insert(place as usize, entry(user)));
    }
}
