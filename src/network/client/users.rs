//! A stream's users, as others add and remove them and as its sessions follow one another.

use anyhow::Context;

use super::tally::Tally;
use crate::network::wire::{AddedUser, RemovedUser, Setup};
use crate::signal::burst::{Burst, BurstProgress};
use crate::signal::frame::{Frame, FrameProgress};
use crate::signal::output::{SymbolBatch, UserStats};

pub(super) struct Users {
    /// With the present users, each of which has its label.
    setup: Setup,
    /// In the same order.
    present: Vec<Member>,
    /// For each user that the stream began with, its final statistics once it has been removed.
    configured: Vec<UserStats>,
    /// How far before a resume point a new session starts, so that it is locked on reaching it.
    pub lead_samples: u64,
}

struct Member {
    /// What the present session calls it.
    id: usize,
    /// Its place among the users that the stream began with.
    place: Option<usize>,
    tally: Tally,
}

impl Users {
    pub(super) fn new(mut setup: Setup) -> Self {
        let count = setup.config.users.len();
        setup.labels.resize(count, String::new());
        for (place, label) in setup.labels.iter_mut().enumerate().filter(|(_, label)| label.is_empty()) {
            *label = place.to_string();
        }
        Self {
            present: (0..count).map(|id| Member { id, place: Some(id), tally: Tally::default() }).collect(),
            configured: vec![UserStats::default(); count],
            lead_samples: setup.config.acquisition_samples(),
            setup,
        }
    }

    /// The configuration of the next session.
    pub(super) fn resume(&mut self) -> &Setup {
        for (id, (member, user)) in self.present.iter_mut().zip(&mut self.setup.config.users).enumerate() {
            (member.id, user.resume) = (id, member.tally.next.or(user.resume));
            user.resume_bursts = member.tally.bursts_until.or(user.resume_bursts);
            user.resume_frames = member.tally.frames_until.or(user.resume_frames);
            member.tally.end_session();
        }
        &self.setup
    }

    /// The first sample that a new session would need.
    pub(super) fn needed_from(&self) -> u64 {
        let points =
            self.present.iter().zip(&self.setup.config.users).flat_map(|(Member { tally, .. }, user)| {
                let symbols = tally.next.or(user.resume).map_or(0, |point| point.sample_index);
                let bursts = tally.bursts_until.or(user.resume_bursts).unwrap_or(0);
                let frames = tally.frames_until.or(user.resume_frames).unwrap_or(0);
                [
                    user.reception.is_continuous().then_some(symbols),
                    user.reception.has_bursts().then_some(bursts),
                    user.frame.is_some().then_some(frames),
                ]
            });
        let answered = points.flatten().min();
        answered.unwrap_or(0).saturating_sub(self.lead_samples)
    }

    /// Counts a batch, and gives its user's place if the stream began with that user.
    pub(super) fn add_symbols(&mut self, batch: &SymbolBatch) -> anyhow::Result<Option<usize>> {
        let at = self.find(batch.user)?;
        self.present[at].tally.add_symbols(batch)?;
        Ok(self.present[at].place)
    }

    /// The same for a burst.
    pub(super) fn add_burst(&mut self, burst: &Burst) -> anyhow::Result<Option<usize>> {
        let at = self.find(burst.user)?;
        self.present[at].tally.add_burst(burst);
        Ok(self.present[at].place)
    }

    /// The same for a frame.
    pub(super) fn add_frame(&mut self, frame: &Frame) -> anyhow::Result<Option<usize>> {
        let at = self.find(frame.user)?;
        self.present[at].tally.add_frame(frame)?;
        Ok(self.present[at].place)
    }

    pub(super) fn add_frame_progress(&mut self, progress: FrameProgress) -> anyhow::Result<()> {
        let at = self.find(progress.user)?;
        self.present[at].tally.frames_until = Some(progress.sample_index);
        Ok(())
    }

    pub(super) fn add_burst_progress(&mut self, progress: BurstProgress) -> anyhow::Result<()> {
        let at = self.find(progress.user)?;
        let until = &mut self.present[at].tally.bursts_until;
        *until = Some(progress.sample_index).max(*until);
        Ok(())
    }

    pub(super) fn add_stats(&mut self, users: Vec<UserStats>) {
        self.present.iter_mut().zip(users).for_each(|(member, stats)| member.tally.add_stats(stats));
    }

    /// Those of the users that the stream began with.
    pub(super) fn stats(&self) -> Vec<UserStats> {
        let mut all = self.configured.clone();
        for Member { place, tally, .. } in &self.present {
            place.iter().for_each(|&place| all[place] = tally.stats());
        }
        all
    }

    pub(super) fn add(&mut self, AddedUser { id, label, config }: AddedUser) {
        self.present.push(Member { id, place: None, tally: Tally::default() });
        self.setup.labels.push(label);
        self.setup.config.users.push(config);
        self.lead_samples = self.lead_samples.max(self.setup.config.acquisition_samples());
    }

    pub(super) fn remove(&mut self, user: RemovedUser) -> anyhow::Result<()> {
        let at = self.find(user.id)?;
        let Member { place, mut tally, .. } = self.present.remove(at);
        self.setup.labels.remove(at);
        self.setup.config.users.remove(at);
        tally.add_stats(user.stats);
        place.iter().for_each(|&place| self.configured[place] = tally.stats());
        Ok(())
    }

    fn find(&self, id: usize) -> anyhow::Result<usize> {
        self.present
            .binary_search_by_key(&id, |member| member.id)
            .ok()
            .context("the server named an unknown user")
    }
}
