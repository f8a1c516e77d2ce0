//! `barc sessions`: what one server, or several replicas, are receiving.

use anyhow::{anyhow, bail};
use serde_json::{Value, json};

use super::report;
use super::table::{self, number, percent};
use crate::network::client::{Remote, explain};
use crate::network::wire::{SessionInfo, UserActivity};
use crate::tools::values;
use crate::{ReceiverState, UserStats};

const PATIENCE: std::time::Duration = std::time::Duration::from_secs(15);
/// A user who gave a burst or a frame within this time is shown as receiving them.
const RECENT_SECONDS: f64 = 60.0;
const SHOWN_BACKLOG_SECONDS: f64 = 0.05;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Show only this session
    #[arg(value_parser = values::session_id)]
    id: Option<String>,
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

/// A session, and the replica that has it if several were asked.
struct Found {
    server: Option<String>,
    session: SessionInfo,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (runtime, mut found, mut failures) = (super::runtime()?, Vec::new(), Vec::new());
    for (server, remote) in args.remote.replicas() {
        let asked = runtime.block_on(async { tokio::time::timeout(PATIENCE, ask(&remote, &args.id)).await });
        match asked.unwrap_or_else(|_| Err(anyhow!("no answer in {PATIENCE:?}; check --server"))) {
            Ok(sessions) => {
                found.extend(sessions.into_iter().map(|session| Found { server: server.clone(), session }))
            }
            Err(error) => {
                failures.push(server.map_or_else(String::new, |url| url + ": ") + &format!("{error:#}"))
            }
        }
    }
    if found.is_empty() && !failures.is_empty() {
        bail!(failures.join("; "));
    }
    table::print(&match (&found[..], &args.id) {
        ([], Some(id)) => bail!("no session {id} is open; leave the id out to list those that are"),
        _ if args.json => {
            format!("{}\n", json!({"sessions": found.iter().map(Found::json).collect::<Value>()}))
        }
        ([], None) => "no sessions are open\n".into(),
        _ => render(&found),
    })?;
    if !failures.is_empty() {
        bail!("this list is incomplete: {}", failures.join("; "));
    }
    Ok(())
}

async fn ask(remote: &Remote, id: &Option<String>) -> anyhow::Result<Vec<SessionInfo>> {
    let mut stub = remote.connect().await?;
    let sessions = match id {
        Some(id) => stub.get(id).await.map(Vec::from_iter),
        None => stub.list().await,
    };
    sessions.map_err(|status| anyhow!(explain(&status)))
}

impl Found {
    fn json(&self) -> Value {
        let users = users(&self.session).map(|(label, user, activity)| {
            let mut user = report::stats_json(label, user);
            user["last_burst_age_seconds"] = activity.last_burst_age_seconds.into();
            user["last_frame_age_seconds"] = activity.last_frame_age_seconds.into();
            user
        });
        json!({
            "session_id": self.session.id,
            "server": self.server,
            "peer": self.session.peer,
            "age_seconds": self.session.age_seconds,
            "memory_bytes": self.session.memory_bytes,
            "owner": Some(&self.session.owner).filter(|owner| !owner.is_empty()),
            "backlog_bytes": self.session.backlog_bytes,
            "backlog_seconds": self.session.backlog_seconds,
            "last_sample_age_seconds": self.session.last_sample_age_seconds,
            "silent": self.session.silent,
            "input_level_dbfs": self.session.level_dbfs,
            "samples": self.session.stats.input.samples,
            "blanked_samples": self.session.stats.input.blanked_samples,
            "gaps": self.session.stats.input.gaps,
            "missing_samples": self.session.stats.input.missing_samples,
            "users": users.collect::<Value>(),
        })
    }
}

fn users(session: &SessionInfo) -> impl Iterator<Item = (&String, &UserStats, UserActivity)> {
    let activity = session.activity.iter().copied().chain(std::iter::repeat(UserActivity::default()));
    session.labels.iter().zip(&session.stats.users).zip(activity).map(|((label, user), it)| (label, user, it))
}

fn render(sessions: &[Found]) -> String {
    let rows = sessions.iter().flat_map(|Found { server, session }| {
        users(session).map(move |(label, user, activity)| {
            let UserActivity { reception, last_burst_age_seconds, has_frame_format, last_frame_age_seconds } =
                activity;
            let continuous = reception.is_continuous();
            let locked = user.locked && !session.silent;
            let now = match (session.silent, locked, user.state) {
                (true, ..) => "silent",
                (_, true, _) => "locked",
                _ if last_frame_age_seconds.is_some_and(|age| age < RECENT_SECONDS) => "frames",
                _ if last_burst_age_seconds.is_some_and(|age| age < RECENT_SECONDS) => "bursts",
                _ if !continuous => "listening",
                (.., ReceiverState::Coasting) => "coasting",
                _ => "searching",
            };
            [
                Some(session.id.clone()),
                server.clone(),
                Some(session.owner.clone()).filter(|owner| !owner.is_empty()),
                Some(label.clone()),
                number(session.age_seconds, 0),
                number(Some(session.backlog_seconds).filter(|&seconds| seconds >= SHOWN_BACKLOG_SECONDS), 1),
                Some(session.stats.input.gaps.to_string()),
                number(session.level_dbfs, 1),
                continuous.then(|| user.symbols.to_string()),
                percent(user.locked_fraction()).filter(|_| continuous),
                (reception.has_bursts() || user.bursts > 0).then(|| user.bursts.to_string()),
                number(last_burst_age_seconds, 0),
                has_frame_format.then(|| user.frames.to_string()),
                has_frame_format.then(|| user.failed_frames.to_string()),
                number(last_frame_age_seconds, 0),
                Some(now.into()),
                number(user.present_branches().filter(|_| locked), 1),
                number(user.present_cm_error().filter(|_| locked || !user.locked), 3),
                number(user.sinr_db.filter(|_| locked), 1),
            ]
        })
    });
    let heading = [
        "session",
        "server",
        "owner",
        "user",
        "age s",
        "behind s",
        "gaps",
        "level dBFS",
        "symbols",
        "locked",
        "bursts",
        "last burst s",
        "frames",
        "failed",
        "last frame s",
        "now",
        "branches",
        "CM error",
        "SINR dB",
    ];
    table::render(heading, &rows.collect::<Vec<_>>())
}
