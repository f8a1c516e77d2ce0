//! The commands that change a running server: `add-user`, `remove-user`, `end-session` and `reload`.

use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use futures_util::TryFutureExt;
use serde_json::json;
use tonic::{Code, Status};

use super::codes::CodeArgs;
use super::progress::warn;
use super::settings::{DetectorArgs, SignalArgs, by_flag};
use super::table::{self, percent};
use super::{report, runtime};
use crate::ConfigError;
use crate::network::client::{Remote, explain};
use crate::network::wire::{Changed, Reloaded, Stub};
use crate::settings::text::printable;
use crate::tools::values;

/// A change waits for the session's next turn, which a long acquisition can put off.
const PATIENCE: Duration = Duration::from_secs(60);
const LOOK_PERIOD: Duration = Duration::from_millis(200);

/// A session, and where to look for it.
#[derive(clap::Args)]
pub(super) struct Target {
    /// The session, as `barc sessions` lists it
    #[arg(value_parser = values::session_id)]
    pub id: String,
    #[command(flatten)]
    remote: Remote,
}

impl Target {
    /// Connects to the replica that has the session.
    pub(super) async fn find(&self) -> anyhow::Result<Stub> {
        let absent = || format!("no session {} is open; `barc sessions` lists those that are", self.id);
        self.look().await?.with_context(absent)
    }

    /// The same, but waits for a server and for the session. Only refused credentials end the wait.
    pub(super) async fn wait(&self) -> anyhow::Result<Stub> {
        self.remote.servers()?;
        let mut told = false;
        loop {
            let cause = match self.look().await {
                Ok(Some(stub)) => return Ok(stub),
                Ok(None) => "it is not open".into(),
                Err(error) if error.is::<Refused>() => return Err(error),
                Err(error) => printable(&error.to_string()),
            };
            if !std::mem::replace(&mut told, true) {
                eprintln!("waiting for session {}: {cause}", self.id);
            }
            tokio::time::sleep(LOOK_PERIOD).await;
        }
    }

    async fn look(&self) -> anyhow::Result<Option<Stub>> {
        let (mut failures, mut refused) = (Vec::new(), false);
        for (_, remote) in self.remote.replicas() {
            let asked = async {
                let mut stub = remote.connect().await?;
                let call = stub
                    .get(&self.id)
                    .inspect_err(|status| refused |= status.code() == Code::Unauthenticated);
                Ok::<_, anyhow::Error>(answer(call).await?.map(|_| stub))
            };
            match asked.await {
                Ok(Some(stub)) => return Ok(Some(stub)),
                Ok(None) => {}
                Err(error) => failures.push(format!("{error:#}")),
            }
        }
        ensure!(!refused, Refused(failures.join("; ")));
        ensure!(failures.is_empty(), failures.join("; "));
        Ok(None)
    }
}

/// A server did not take the credentials, which waiting will not mend.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refused(String);

async fn answer<T>(call: impl Future<Output = Result<T, Status>>) -> anyhow::Result<T> {
    let answered = tokio::time::timeout(PATIENCE, call).await;
    answered.with_context(|| format!("no answer in {PATIENCE:?}"))?.map_err(|status| in_flags(&status))
}

/// A failed call, with a user's setting under the name of its flag.
pub(super) fn in_flags(status: &Status) -> anyhow::Error {
    match status.message().split_once(": ").filter(|_| status.code() == Code::InvalidArgument) {
        Some((field, problem))
            if field.starts_with("user.") || ["codes", "symbols", "reason"].contains(&field) =>
        {
            by_flag(&ConfigError::new(field, problem), 1)
        }
        _ => anyhow!(explain(status)),
    }
}

#[derive(clap::Args)]
pub(super) struct AddArgs {
    /// The user's name [default: its code's]
    #[arg(long, value_delimiter = ',')]
    label: Vec<String>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    codes: CodeArgs,
    /// Search for the code phase; without it, symbols start where they would have from the stream's first sample
    #[arg(long, help_heading = "Codes")]
    acquire: bool,
    #[command(flatten)]
    signal: SignalArgs,
    #[command(flatten)]
    detector: DetectorArgs,
}

pub(super) fn add_user(args: AddArgs) -> anyhow::Result<()> {
    let (names, codes): (Vec<_>, Vec<_>) = args.codes.load()?.into_iter().unzip();
    let (labels, count) = (if args.label.is_empty() { &names } else { &args.label }, codes.len());
    ensure!(labels.len() == count, "--label: give one for each of the {count} code(s)");
    let users = args.signal.users(codes, args.acquire, Some(&args.detector))?;
    runtime()?.block_on(async {
        let mut stub = args.target.find().await?;
        for (label, user) in labels.iter().zip(users) {
            let Changed { user, sender_follows, warnings } =
                answer(stub.add_user(&args.target.id, label, &user)).await?;
            let first = user.config.resume.map_or(0, |point| point.symbol_index);
            table::print(&format!(
                "added {} as user {}, from symbol {first}\n",
                printable(&user.label),
                user.id
            ))?;
            warnings.iter().for_each(|warning| warn(warning));
            if !sender_follows {
                warn("the sender does not follow changes, so the user is lost if its stream resumes");
            }
        }
        Ok(())
    })
}

#[derive(clap::Args)]
pub(super) struct RemoveArgs {
    #[command(flatten)]
    target: Target,
    /// The users, as `barc sessions` lists them
    #[arg(required = true, value_name = "LABEL", help_heading = None::<&str>)]
    labels: Vec<String>,
}

pub(super) fn remove_user(RemoveArgs { target, labels }: RemoveArgs) -> anyhow::Result<()> {
    runtime()?.block_on(async {
        let mut stub = target.find().await?;
        for label in labels {
            let removed = answer(stub.remove_user(&target.id, &label)).await;
            let Changed { user, sender_follows, .. } =
                removed.with_context(|| format!("cannot remove {label}"))?;
            table::print(&format!("removed {} after {} symbols\n", printable(&label), user.stats.symbols))?;
            if !sender_follows {
                warn("the sender does not follow changes, so the user returns if its stream resumes");
            }
        }
        Ok(())
    })
}

#[derive(clap::Args)]
pub(super) struct EndArgs {
    /// Why, for the sender, the watchers and the log
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

pub(super) fn end_session(EndArgs { reason, json, target }: EndArgs) -> anyhow::Result<()> {
    let reason = reason.unwrap_or_default();
    let (summary, end) =
        runtime()?.block_on(async { answer(target.find().await?.end(&target.id, &reason)).await })?;
    let (users, samples) = (summary.labels.iter().zip(&summary.stats.users), summary.stats.input.samples);
    Ok(table::print(&if json {
        let users: Vec<_> = users.map(|(label, user)| report::stats_json(label, user)).collect();
        let (id, outcome, reason) = (target.id, end.outcome, end.reason);
        format!(
            "{}\n",
            json!({"session_id": id, "outcome": outcome, "reason": reason, "samples": samples, "users": users})
        )
    } else {
        let rows = users.map(|(label, user)| {
            let frames = (user.frames > 0).then(|| user.frames.to_string());
            [Some(label.clone()), Some(user.symbols.to_string()), percent(user.locked_fraction()), frames]
        });
        let rows = table::render(["user", "symbols", "locked", "frames"], &rows.collect::<Vec<_>>());
        format!("{rows}{}: {} after {samples} samples\n", target.id, printable(&end.outcome))
    })?)
}

#[derive(clap::Args)]
pub(super) struct ReloadArgs {
    /// Also end the sessions and calls of tokens that are no longer in the file
    #[arg(long)]
    end_withdrawn: bool,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn reload(ReloadArgs { end_withdrawn, remote }: ReloadArgs) -> anyhow::Result<()> {
    let (runtime, mut failures) = (runtime()?, Vec::new());
    for (url, remote) in remote.replicas() {
        let place = url.map_or_else(String::new, |url| url + ": ");
        match runtime.block_on(async { answer(remote.connect().await?.reload(end_withdrawn)).await }) {
            Ok(Reloaded { tokens, tls }) => {
                let certificate = if tls { " and the certificate" } else { "" };
                table::print(&format!("{place}reloaded {tokens} token(s){certificate}\n"))?;
            }
            Err(error) => failures.push(format!("{place}{error:#}")),
        }
    }
    ensure!(failures.is_empty(), failures.join("; "));
    Ok(())
}
