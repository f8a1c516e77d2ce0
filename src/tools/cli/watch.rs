//! `barc watch`: the output of a session that another program streams to.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};

use anyhow::{Context, bail, ensure};
use futures_util::StreamExt;
use serde_json::{Value, json};
use tonic::{Code, Status};

use super::progress::warn;
use super::steer::{Target, in_flags};
use super::{bursts, frames, report, streaming_runtime};
use crate::network::client::explain;
use crate::network::wire::{Missed, Reply, SessionEnd, Stats, Watched};
use crate::settings::text::printable;
use crate::{Burst, Frame, SymbolBatch};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Show only these users
    #[arg(long, value_name = "LABEL")]
    user: Vec<String>,
    /// Print every event as a JSON object on a line of its own, statistics included
    #[arg(long)]
    json: bool,
    /// Print one user's bits alone, a byte each, as --bits-out writes them
    #[arg(long, conflicts_with = "json")]
    raw: bool,
    /// Wait for the session to open, and again whenever it is cut off and may resume
    #[arg(long)]
    follow: bool,
    #[command(flatten)]
    target: Target,
}

struct Printer<W> {
    args: Args,
    /// The present users' labels, by id.
    labels: BTreeMap<usize, String>,
    out: W,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let runtime = streaming_runtime()?;
    let mut printer =
        Printer { args, labels: BTreeMap::new(), out: BufWriter::new(std::io::stdout().lock()) };
    loop {
        let cause = match runtime.block_on(printer.watch())? {
            Ok(end) if end.outcome == "completed" => return Ok(()),
            Ok(end) if ["drained", "cancelled", "idle"].contains(&&*end.outcome) => end.reason,
            Ok(end) => bail!("the session did not complete: {}", end.reason),
            Err(status) => explain(&status),
        };
        ensure!(printer.args.follow, "the session was cut off: {cause}; --follow waits for it to resume");
        let text = format!("cut off, and missing the symbols until it is found again: {cause}");
        printer.event("cut_off", json!({"cause": cause}), &text)?;
        printer.out.flush()?;
    }
}

impl<W: Write> Printer<W> {
    /// Prints one session. The inner error is a broken call.
    async fn watch(&mut self) -> anyhow::Result<Result<SessionEnd, Status>> {
        let Args { target, follow, .. } = &self.args;
        let mut stub = if *follow { target.wait().await? } else { target.find().await? };
        let mut messages = match stub.watch(&target.id).await {
            Err(status) if status.code() == Code::NotFound => return Ok(Err(status)),
            opened => opened.map_err(|status| in_flags(&status))?,
        };
        loop {
            let message =
                match messages.next().await.context("the server ended the watch before the session")? {
                    Ok(message) => message.context("the server's reply is malformed")?,
                    Err(status) => return Ok(Err(status)),
                };
            let end = self.message(message)?;
            self.out.flush()?;
            if let Some(end) = end {
                return Ok(Ok(end));
            }
        }
    }

    fn message(
        &mut self,
        Watched { missed, users, reply, end }: Watched<Reply>,
    ) -> anyhow::Result<Option<SessionEnd>> {
        if let Some(Missed { replies, symbols, frames, from_sample_index: from, to_sample_index: to }) =
            missed
        {
            let fields = json!({"replies": replies, "symbols": symbols, "frames": frames, "from_sample_index": from, "to_sample_index": to});
            self.event(
                "missed",
                fields,
                &format!(
                    "fell behind, and missed {symbols} symbols and {frames} frames of samples {from} to {to}"
                ),
            )?;
        }
        if !users.is_empty() {
            let first = std::mem::replace(&mut self.labels, users.into_iter().collect()).is_empty();
            if first {
                self.choose_users()?;
            }
            self.event("users", json!({"labels": self.labels.values().collect::<Vec<_>>()}), "")?;
        }
        reply.map(|reply| self.reply(reply)).transpose()?;
        if let Some(SessionEnd { outcome, reason }) = &end {
            self.event("end", json!({"outcome": outcome, "reason": reason}), "")?;
        }
        Ok(end)
    }

    fn choose_users(&mut self) -> anyhow::Result<()> {
        let (wanted, present) = (&mut self.args.user, self.labels.values().cloned().collect::<Vec<_>>());
        for absent in wanted.iter().filter(|label| !present.contains(label)) {
            warn(&format!("there is no user {absent} yet, only {}", present.join(", ")));
        }
        if self.args.raw && wanted.is_empty() {
            wanted.clone_from(&present);
        }
        ensure!(!self.args.raw || wanted.len() == 1, "--raw needs one --user of {}", present.join(", "));
        Ok(())
    }

    fn reply(&mut self, reply: Reply) -> anyhow::Result<()> {
        if let Some(gap) = reply.output.gap {
            let text = format!("{} samples are missing from sample {} on", gap.samples, gap.sample_index);
            self.event("gap", json!({"sample_index": gap.sample_index, "samples": gap.samples}), &text)?;
        }
        reply.output.batches.iter().try_for_each(|batch| self.symbols(batch))?;
        reply.output.bursts.iter().try_for_each(|burst| self.burst(burst))?;
        reply.output.frames.iter().try_for_each(|frame| self.frame(frame))?;
        reply.stats.iter().try_for_each(|stats| self.stats("stats", stats))?;
        reply.summary.iter().try_for_each(|summary| self.stats("summary", &summary.stats))?;
        if let Some(user) = reply.added {
            self.event("added", json!({"label": user.label}), &format!("user {} was added", user.label))?;
            self.labels.insert(user.id, user.label);
        }
        if let Some(user) = reply.removed {
            let text = format!("user {} was removed", user.label);
            self.event("removed", report::stats_json(&user.label, &user.stats), &text)?;
            self.labels.remove(&user.id);
        }
        Ok(())
    }

    fn shows(&self, label: &String) -> bool {
        self.args.user.is_empty() || self.args.user.contains(label)
    }

    fn symbols(&mut self, batch: &SymbolBatch) -> anyhow::Result<()> {
        let Some(label) = self.labels.get(&batch.user).filter(|label| self.shows(label)) else {
            return Ok(());
        };
        if self.args.raw {
            return Ok(self.out.write_all(&batch.bits)?);
        }
        let digit = |set: bool| if set { '1' } else { '0' };
        if !self.args.json {
            let per_symbol = (batch.bits.len() / batch.symbols().max(1)).max(1);
            let shown =
                |(at, &bit): (usize, &u8)| if batch.locked[at / per_symbol] { digit(bit == 1) } else { '-' };
            let bits: String = batch.bits.iter().enumerate().map(shown).collect();
            return Ok(writeln!(self.out, "{}\t{}\t{bits}", printable(label), batch.first_index)?);
        }
        let fields = json!({
            "label": label,
            "first_symbol_index": batch.first_index,
            "bits": bursts::digits(&batch.bits),
            "locked": batch.locked.iter().copied().map(digit).collect::<String>(),
            "phase_resolved": batch.phase_resolved,
            "soft_symbols": batch.soft.iter().map(|symbol| [symbol.re, symbol.im]).collect::<Vec<_>>(),
            "llrs": batch.llrs,
        });
        self.event("symbols", fields, "")
    }

    fn burst(&mut self, burst: &Burst) -> anyhow::Result<()> {
        match self.labels.get(&burst.user).filter(|label| self.shows(label) && !self.args.raw) {
            Some(label) if self.args.json => self.event("burst", bursts::json(label, burst), ""),
            Some(label) => {
                let (label, bits) = (printable(label), bursts::digits(&burst.bits));
                Ok(writeln!(self.out, "{label}\tburst at sample {}\t{bits}", burst.sample_index)?)
            }
            None => Ok(()),
        }
    }

    fn frame(&mut self, frame: &Frame) -> anyhow::Result<()> {
        match self.labels.get(&frame.user).filter(|label| self.shows(label) && !self.args.raw) {
            Some(label) if self.args.json => self.event("frame", frames::json(label, frame), ""),
            Some(label) => {
                let (label, payload) = (printable(label), frames::hex(&frame.payload));
                Ok(writeln!(self.out, "{label}\tframe at sample {}\t{payload}", frame.sample_index)?)
            }
            None => Ok(()),
        }
    }

    fn stats(&mut self, kind: &str, Stats { input, users }: &Stats) -> anyhow::Result<()> {
        let users = self.labels.values().zip(users).filter(|(label, _)| self.shows(label));
        let users: Vec<_> = users.map(|(label, user)| report::stats_json(label, user)).collect();
        self.event(kind, json!({"samples": input.samples, "gaps": input.gaps, "users": users}), "")
    }

    /// Prints the fields as JSON, or else any text on standard error.
    fn event(&mut self, kind: &str, mut fields: Value, text: &str) -> anyhow::Result<()> {
        if self.args.json {
            fields["event"] = kind.into();
            writeln!(self.out, "{fields}")?;
        } else if !text.is_empty() {
            eprintln!("{}", printable(text));
        }
        Ok(())
    }
}
