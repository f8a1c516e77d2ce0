//! A session's replies, as the server builds them.

use std::collections::BTreeMap;

use prost::Message;

use super::burst::write_burst;
use super::frame::write_frame;
use super::output::Stats;
use super::reply::{AddedUser, RemovedUser, Started, Summary};
use super::{narrow, pb};
use crate::signal::frame::{Frame, FrameProgress};
use crate::signal::session::Output;

/// Several users can finish acquiring at once; their symbols then take several replies.
pub(crate) const REPLY_BYTES: usize = 512 << 10;

/// One message from a session, ready to be sent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Response(pub(super) pb::StreamResponse);

impl Response {
    /// About what it takes in memory.
    pub fn bytes(&self) -> usize {
        let users = self.0.stats.as_ref().map_or(0, |stats| size_of_val(&*stats.users));
        let bursts = size_of_val(&*self.0.bursts) + size_of_val(&*self.0.burst_progress);
        let frames = size_of_val(&*self.0.frames) + size_of_val(&*self.0.frame_progress);
        size_of::<Self>() + size_of_val(&*self.0.batches) + users + bursts + frames + self.0.encoded_len()
    }

    pub fn symbols(&self) -> u64 {
        let in_bursts = self.0.bursts.iter().map(|burst| u64::from(burst.symbols));
        self.0.batches.iter().map(|batch| batch.locked.len() as u64).chain(in_bursts).sum()
    }

    pub fn frames(&self) -> u64 {
        self.0.frames.len() as u64
    }

    pub fn next_sample_index(&self) -> u64 {
        self.0.next_sample_index
    }
}

impl From<Started> for Response {
    fn from(Started { id, acquisition_samples, max_message_bytes, warnings, knows_frames }: Started) -> Self {
        let started = pb::SessionStarted {
            session_id: id,
            acquisition_samples,
            max_message_bytes,
            warnings,
            knows_frames,
        };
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
            self.message_for(held_bytes(&batch), next_sample).batches.push(batch);
        }
        for burst in output.bursts {
            let label = label(burst.user);
            let burst = write_burst(burst, label);
            self.message_for(held_bytes(&burst), next_sample).bursts.push(burst);
        }
        for progress in output.burst_progress {
            self.message(false, next_sample).burst_progress.push(progress.into());
            self.bytes += 2 * size_of::<pb::BurstProgress>();
        }
        self.add_frames(output.frames, output.frame_progress, label, next_sample);
    }

    /// A user's frames share a message with the progress past them, so that a broken call has both or neither.
    fn add_frames<'a>(
        &mut self,
        frames: Vec<Frame>,
        progress: Vec<FrameProgress>,
        label: impl Fn(usize) -> &'a str,
        next_sample: u64,
    ) {
        let (mut by_user, first) = (BTreeMap::<_, Vec<_>>::new(), self.messages.len().saturating_sub(1));
        for frame in frames {
            let user = frame.user;
            by_user.entry(user).or_default().push(write_frame(frame, label(user)));
        }
        for progress in progress {
            let frames = by_user.remove(&progress.user).unwrap_or_default();
            let bytes = frames.iter().map(held_bytes).sum::<usize>() + 2 * size_of::<pb::FrameProgress>();
            let message = self.message_for(bytes, next_sample);
            message.frames.extend(frames);
            message.frame_progress.push(progress.into());
        }
        self.messages[first..].iter_mut().for_each(|it| it.0.frames.sort_by_key(|frame| frame.sample_index));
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

    /// Counts a part of so many bytes, and gives the message to put it in.
    fn message_for(&mut self, bytes: usize, next_sample: u64) -> &mut pb::StreamResponse {
        let before = self.bytes;
        self.bytes += bytes;
        self.message(before / REPLY_BYTES != self.bytes / REPLY_BYTES, next_sample)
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

fn held_bytes(part: &impl Message) -> usize {
    size_of_val(part) + part.encoded_len()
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
        let sample_index = reply.next_sample_index;
        reply.bursts.retain(|burst| burst.user_index < self.count);
        reply.frames.retain(|frame| frame.user_index < self.count);
        if !reply.batches.is_empty() || !reply.burst_progress.is_empty() || !reply.frame_progress.is_empty() {
            reply.frame_progress.retain(|progress| progress.user_index < self.count);
            let removed =
                self.removed.keys().map(|&user_index| pb::FrameProgress { user_index, sample_index });
            reply.frame_progress.extend(removed);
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
                    next: Some(pb::ResumePoint { symbol_index, sample_index }),
                    ..Default::default()
                }
            }));
        }
        let summary = reply.summary.as_mut().map(|summary| {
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
