//! `barc sessions`: what one server, or several replicas, are receiving.

use anyhow::{anyhow, bail};
use serde_json::{Value, json};

use super::report;
use super::table::{self, number, percent};
use crate::network::client::{Remote, explain};
use crate::network::wire::{SESSION_ID_KEY, Stats, pb};
use crate::tools::values;

const PATIENCE: std::time::Duration = std::time::Duration::from_secs(15);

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
    session: pb::Session,
    labels: Vec<String>,
    stats: Stats,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let replicas = match &args.remote.server[..] {
        [] | [_] => vec![None],
        several => several.iter().cloned().map(Some).collect(),
    };
    let (runtime, mut found, mut failures) = (super::runtime()?, Vec::new(), Vec::new());
    for server in replicas {
        let mut remote = args.remote.clone();
        remote.server = server.clone().map_or(remote.server, |url| vec![url]);
        let asked = runtime.block_on(async { tokio::time::timeout(PATIENCE, ask(&remote, &args.id)).await });
        match asked.unwrap_or_else(|_| Err(anyhow!("no answer in {PATIENCE:?}; check --server"))) {
            Ok(sessions) => found.extend(sessions.into_iter().map(|session| Found::new(&server, session))),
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

async fn ask(remote: &Remote, id: &Option<String>) -> anyhow::Result<Vec<pb::Session>> {
    let mut stub = remote.connect().await?;
    if let Some(id) = id {
        let mut request = tonic::Request::new(pb::GetSessionRequest { session_id: id.clone() });
        request.metadata_mut().insert(SESSION_ID_KEY, id.parse()?);
        return match stub.get_session(request).await {
            Ok(reply) => Ok(reply.into_inner().session.into_iter().collect()),
            Err(status) if status.code() == tonic::Code::NotFound => Ok(Vec::new()),
            Err(status) => bail!(explain(&status)),
        };
    }
    let (mut sessions, mut page_token) = (Vec::new(), String::new());
    loop {
        let page = stub.list_sessions(pb::ListSessionsRequest { page_size: 0, page_token }).await;
        let page = page.map_err(|status| anyhow!(explain(&status)))?.into_inner();
        sessions.extend(page.sessions);
        page_token = page.next_page_token;
        if page_token.is_empty() {
            return Ok(sessions);
        }
    }
}

impl Found {
    fn new(server: &Option<String>, mut session: pb::Session) -> Self {
        let stats = session.stats.take().unwrap_or_default();
        let labels = stats.users.iter().map(|user| user.label.clone()).collect();
        Self { server: server.clone(), session, labels, stats: stats.into() }
    }

    fn json(&self) -> Value {
        let users = self.labels.iter().zip(&self.stats.users);
        json!({
            "session_id": self.session.session_id,
            "server": self.server,
            "peer": self.session.peer,
            "age_seconds": self.session.age_seconds,
            "memory_bytes": self.session.memory_bytes,
            "samples": self.stats.input.samples,
            "blanked_samples": self.stats.input.blanked_samples,
            "gaps": self.stats.input.gaps,
            "missing_samples": self.stats.input.missing_samples,
            "users": users.map(|(label, user)| report::stats_json(label, user)).collect::<Value>(),
        })
    }
}

fn render(sessions: &[Found]) -> String {
    let rows = sessions.iter().flat_map(|Found { server, session, labels, stats }| {
        labels.iter().zip(&stats.users).map(move |(label, user)| {
            let if_locked = |value| user.locked.then_some(value);
            [
                Some(session.session_id.clone()),
                server.clone(),
                Some(label.clone()),
                number(session.age_seconds, 0),
                Some(stats.input.gaps.to_string()),
                Some(user.symbols.to_string()),
                percent(user.locked_fraction()),
                Some(if user.locked { "locked" } else { "searching" }.into()),
                number(if_locked(user.recent_branches), 1),
                number(if_locked(user.recent_cm_error), 3),
                number(user.sinr_db.filter(|_| user.locked), 1),
            ]
        })
    });
    let heading = [
        "session", "server", "user", "age s", "gaps", "symbols", "locked", "now", "branches", "CM error",
        "SINR dB",
    ];
    table::render(heading, &rows.collect::<Vec<_>>())
}
