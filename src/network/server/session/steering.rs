//! A running session's detector, with the users that come and go.

use std::sync::Arc;
use std::time::Instant;

use tonic::Status;
use tracing::info;

use super::admission::Reservation;
use super::level::LevelMeter;
use super::turn::Turn;
use crate::network::server::registry::{Command, LastHeard, Roster, View};
use crate::network::wire::{AddedUser, RemovedUser, Stats};
use crate::settings::config::{ConfigError, Reception, ResumePoint, SessionConfig, UserConfig};
use crate::signal::session::{Output, Session};

pub(super) struct Steered {
    pub session: Session,
    pub roster: Arc<Roster>,
    /// Each user's first symbol that has not been emitted.
    resume_points: Vec<ResumePoint>,
    last_heard: Vec<LastHeard>,
    pub level: LevelMeter,
    /// If the session resumes a stream, where that stream began.
    origin: Option<ResumePoint>,
    pub reservation: Reservation,
}

impl Steered {
    pub fn new(
        View { roster, resume_points, last_heard, .. }: View,
        reservation: Reservation,
    ) -> Result<Self, ConfigError> {
        let (session, origin) = (Session::new(roster.setup.config.clone())?, origin(&roster.setup.config));
        Ok(Self {
            session,
            roster,
            resume_points,
            last_heard,
            level: LevelMeter::default(),
            origin,
            reservation,
        })
    }

    pub fn stats(&self) -> Stats {
        Stats { input: self.session.input_stats(), users: self.session.user_stats() }
    }

    pub fn view(&self) -> View {
        View {
            roster: self.roster.clone(),
            stats: self.stats(),
            resume_points: self.resume_points.clone(),
            last_heard: self.last_heard.clone(),
            level_dbfs: self.level.dbfs(),
        }
    }

    /// Notes that the stream starts at this sample, and with it symbol 0.
    pub fn start_at(&mut self, sample_index: u64) {
        let users = self.resume_points.iter_mut().zip(&self.roster.setup.config.users);
        users
            .filter(|(_, user)| user.resume.is_none())
            .for_each(|(point, _)| point.sample_index = sample_index);
    }

    pub fn emit(&mut self, output: Output, turn: &mut Turn) {
        for batch in &output.batches {
            if let Ok(place) = self.roster.ids.binary_search(&batch.user) {
                self.resume_points[place] = batch.next;
            }
        }
        let (roster, place) = (&self.roster, |id| self.roster.ids.binary_search(&id).ok());
        // A user without continuous symbols resumes where its search has come to.
        let bursts = output.burst_progress.iter().map(|it| (Reception::Bursts, it.user, it.sample_index));
        let frames = output.frame_progress.iter().map(|it| (Reception::Frames, it.user, it.sample_index));
        for (only, user, sample_index) in bursts.chain(frames) {
            if let Some(place) = place(user).filter(|&at| roster.setup.config.users[at].reception == only) {
                self.resume_points[place].sample_index = sample_index;
            }
        }
        for place in output.bursts.iter().filter_map(|burst| place(burst.user)) {
            self.last_heard[place].burst = Some(Instant::now());
        }
        for place in output.frames.iter().filter_map(|frame| place(frame.user)) {
            self.last_heard[place].frame = Some(Instant::now());
        }
        let label = |id| place(id).map_or("", |place| &roster.setup.labels[place]);
        turn.responses.add_output(output, label, self.next_sample());
    }

    /// Carries out a command, unless its caller has left.
    pub fn obey(&mut self, command: Command, turn: &mut Turn) {
        match command {
            Command::Add(user, answer) if !answer.is_closed() => {
                let added = self.add(user.0, user.1, turn);
                turn.answer = Some(Box::new(|| drop(answer.send(added))));
            }
            Command::Remove(label, answer) if !answer.is_closed() => {
                let removed = self.remove(label, turn);
                turn.answer = Some(Box::new(|| drop(answer.send(removed))));
            }
            Command::Add(..) | Command::Remove(..) => {}
        }
    }

    fn add(
        &mut self,
        mut label: String,
        mut user: UserConfig,
        turn: &mut Turn,
    ) -> Result<(AddedUser, Vec<String>), Status> {
        user.resume = user.resume.or(self.origin);
        let (shared, mut roster) = (self.reservation.shared.clone(), Roster::clone(&self.roster));
        if roster.setup.labels.contains(&label) {
            return Err(Status::already_exists(format!("user.label: {label} is in use; choose another")));
        }
        let (config, own_field) = (&mut roster.setup.config, format!("users[{}]", roster.ids.len()));
        let renamed =
            |error: ConfigError| ConfigError::new(error.field.replace(&own_field, "user"), error.problem);
        let earlier = config.all_warnings();
        config.users.push(user.clone());
        shared.limits.check_users(config.users.len())?;
        config.validate().map_err(renamed)?;
        shared.limits.check_user("user", &user, config)?;
        let warnings = config.all_warnings().into_iter().filter(|it| !earlier.contains(it));
        let warnings = warnings.map(|warning| renamed(warning).to_string()).collect();
        let crew = shared.pools.crew(config, &self.reservation.tenant)?;
        let reserved = self.reservation.size();
        roster.memory_bytes = self.reservation.fit(config)?;
        let added = self.session.add_user(user.clone()).inspect_err(|_| self.reservation.restore(reserved));
        let id = added.map_err(renamed)?;

        if label.is_empty() {
            label = (id..)
                .map(|number| number.to_string())
                .find(|it| !roster.setup.labels.contains(it))
                .unwrap_or_default();
        }
        info!(session = %roster.setup.id, user = label, "user added");
        let first = self.first_symbol(&user);
        let resume = if self.session.input_stats().samples > 0 { Some(first) } else { user.resume };
        self.resume_points.push(first);
        self.last_heard.push(LastHeard::default());
        roster.ids.push(id);
        roster.setup.labels.push(label.clone());
        self.roster = roster.into();
        let resume_bursts = user.resume_bursts.max(user.reception.has_bursts().then(|| self.next_sample()));
        let resume_frames = user.resume_frames.max(user.frame.is_some().then(|| self.next_sample()));
        let added =
            AddedUser { id, label, config: UserConfig { resume, resume_bursts, resume_frames, ..user } };
        turn.responses.add_arrival(&added, self.next_sample());
        turn.crew = Some(crew);
        Ok((added, warnings))
    }

    /// The first symbol of a user who joins now, at the nominal symbol rate.
    fn first_symbol(&self, user: &UserConfig) -> ResumePoint {
        let input = self.session.input_stats();
        let start = input.next_sample_index - input.samples - input.missing_samples;
        let anchor = user.resume.unwrap_or(ResumePoint { symbol_index: 0, sample_index: start });
        let period = self.roster.setup.config.samples_per_symbol(user);
        let passed = (input.next_sample_index.saturating_sub(anchor.sample_index) as f64 / period).ceil();
        ResumePoint {
            symbol_index: anchor.symbol_index + passed as u64,
            sample_index: anchor.sample_index + (passed * period).round() as u64,
        }
    }

    fn remove(&mut self, label: String, turn: &mut Turn) -> Result<RemovedUser, Status> {
        let mut roster = Roster::clone(&self.roster);
        // Not NOT_FOUND, which says that the session is elsewhere.
        let unknown =
            || ConfigError::new("label", "no user of this session has it; GetSession shows the labels");
        let place = roster.setup.labels.iter().position(|other| *other == label).ok_or_else(unknown)?;
        if roster.ids.len() == 1 {
            return Err(Status::failed_precondition(
                "label: that is the last user; add another first, or end the session",
            ));
        }
        let id = roster.ids.remove(place);
        let (output, stats) = self.session.remove_user(id).ok_or_else(unknown)?;
        self.emit(output, turn);
        self.last_heard.remove(place);
        roster.setup.labels.remove(place);
        roster.setup.config.users.remove(place);
        // The samples that were held for it stay allocated, so the lease stays too.
        info!(session = %roster.setup.id, user = label, "user removed");
        self.roster = roster.into();
        let removed = RemovedUser { id, label, stats: stats.clone(), next: self.resume_points.remove(place) };
        turn.responses.add_departure(&removed, self.next_sample());
        turn.departed = Some(stats);
        Ok(removed)
    }

    fn next_sample(&self) -> u64 {
        self.session.input_stats().next_sample_index
    }
}

/// Symbol 0 of the stream that this configuration resumes. A user whose timing was never searched
/// for tells where that is; without one, it is taken to be at sample 0.
fn origin(config: &SessionConfig) -> Option<ResumePoint> {
    let resumed = config.users.iter().filter_map(|user| Some((user, user.resume?)));
    let starts = resumed.map(|(user, point)| {
        let passed =
            point.symbol_index.checked_mul(user.code.chips().len() as u64).filter(|_| user.repeats == 1)?;
        point.sample_index.checked_sub(passed).filter(|_| !user.acquire && config.front_end.is_none())
    });
    let sample_index = starts.reduce(Option::or)?.unwrap_or(0);
    Some(ResumePoint { symbol_index: 0, sample_index })
}

#[cfg(test)]
mod tests {
    use super::super::admission::admit;
    use super::*;
    use crate::network::server::registry::Origin;
    use crate::network::server::settings::Settings;
    use crate::network::server::shared::Shared;
    use crate::network::wire::Setup;
    use crate::settings::code::Code;
    use crate::settings::config::FrontEndConfig;

    #[test]
    fn a_user_whom_the_session_refuses_leaves_no_memory_reserved() {
        let shared = Shared::new(&Settings::ephemeral()).unwrap();
        let user = UserConfig::new(Code::named("gold:31:0").unwrap());
        let front_end = Some(FrontEndConfig::new(64e3, 1e3));
        let setup = Setup::new(SessionConfig { front_end, ..SessionConfig::new(vec![user.clone()]) });
        let origin = Origin::local(&shared);
        let (registration, reservation) =
            admit(&shared, setup, origin, 0, tokio::sync::mpsc::channel(1).0).unwrap();
        let mut steered = Steered::new(registration.entry.view(), reservation).unwrap();

        let reserved = shared.memory.reserved();
        let distant = UserConfig { center_frequency_hz: Some(8e3), ..user };
        let refusal = steered.add("distant".into(), distant, &mut Turn::default()).unwrap_err();
        assert!(refusal.message().starts_with("user.center_frequency_hz: lies outside"), "{refusal:?}");
        assert_eq!(shared.memory.reserved(), reserved);
    }
}
