//! `demo`: a simulated many-user signal through a real server, scored against what was sent.

use std::collections::VecDeque;
use std::io::IsTerminal;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::feed::{Feed, Plan};
use super::scenario::ScenarioArgs;
use super::settings::{DetectorArgs, Place, by_flag};
use super::table::{self, number, percent};
use super::{interrupt, progress};
use crate::network::client::{Call, Listener, Remote};
use crate::network::server::{Server, Settings};
use crate::network::wire::Setup;
use crate::research::sim::{Simulator, bit_errors, pack};
use crate::tools::source::Event;
use crate::tools::values;
use crate::{DetectorKind, Output, SampleFormat, Session, SessionConfig, SymbolBatch, UserConfig, UserStats};

const FORMAT: SampleFormat = SampleFormat::Cf32;
/// What coherent modulations send unless told otherwise.
const SYNC_WORD: &str = "0x1ACFFC1D";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Keep running in real time until Ctrl-C, for grpcurl and dashboards
    #[arg(long)]
    live: bool,
    /// How many symbols each user sends [default: 20000, or no end if live]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    symbols: Option<u64>,
    /// Symbols per second when live
    #[arg(long, value_name = "HZ", value_parser = values::rate, default_value = "10k", requires = "live")]
    symbol_rate: f64,
    /// The demo server's gRPC address [default: 127.0.0.1:50051 if live, else a free port]
    #[arg(long, value_name = "ADDR", conflicts_with = "server")]
    listen: Option<SocketAddr>,
    /// Its metrics address [default: 127.0.0.1:9464 if live, else a free port]
    #[arg(long, value_name = "ADDR", conflicts_with = "server")]
    metrics_listen: Option<SocketAddr>,
    /// The session's name in listings and metrics
    #[arg(long, value_name = "ID", value_parser = values::session_id, default_value = "demo")]
    session_id: String,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    detector: DetectorArgs,
}

/// One receiver's errors on one user.
#[derive(Clone, Default)]
struct Score {
    /// The bits that have not come back yet.
    sent: VecDeque<u8>,
    bits: u64,
    errors: u64,
}

impl Score {
    /// Counts every bit, locked or not, but for a coherent modulation's before its sync word.
    fn add(&mut self, batch: &SymbolBatch) {
        let sent: Vec<u8> = self.sent.drain(..batch.bits.len().min(self.sent.len())).collect();
        if batch.phase_resolved {
            self.bits += sent.len() as u64;
            self.errors += bit_errors(&sent, &batch.bits) as u64;
        }
    }

    fn ber(&self) -> Option<f64> {
        (self.bits > 0).then(|| self.errors as f64 / self.bits as f64)
    }
}

/// Each user's score through the server, and with the RAKE.
#[derive(Clone)]
struct Scores(Arc<Mutex<Vec<[Score; 2]>>>);

impl Scores {
    fn lock(&self) -> MutexGuard<'_, Vec<[Score; 2]>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn text(&self, stats: &[UserStats]) -> String {
        let row = |(index, (stats, [ours, rake])): (usize, (&UserStats, &[Score; 2]))| {
            [
                Some(label(index)),
                percent(stats.locked_fraction()),
                number(ours.ber(), 5),
                number(rake.ber(), 5),
                number(stats.avg_branches, 1),
                number(stats.cm_error, 3),
                number(stats.sinr_db, 1),
            ]
        };
        let rows: Vec<_> = stats.iter().zip(self.lock().iter()).enumerate().map(row).collect();
        table::render(["user", "locked", "BER", "RAKE's BER", "branches", "CM error", "SINR dB"], &rows)
    }

    fn json(&self, stats: &[UserStats]) -> Value {
        let user = |(index, (stats, [ours, rake])): (usize, (&UserStats, &[Score; 2]))| {
            json!({
                "label": label(index),
                "symbols": stats.symbols,
                "locked_fraction": stats.locked_fraction(),
                "ber": ours.ber(),
                "rake_ber": rake.ber(),
                "avg_branches": stats.avg_branches,
                "cm_error": stats.cm_error,
                "sinr_db": stats.sinr_db,
            })
        };
        json!({"users": stats.iter().zip(self.lock().iter()).enumerate().map(user).collect::<Value>()})
    }
}

fn label(index: usize) -> String {
    format!("user-{index}")
}

/// The simulated senders. The RAKE runs here, so that the server's metrics describe one detector.
struct Senders {
    simulator: Simulator,
    symbols_left: u64,
    rake: Session,
    scores: Scores,
}

impl Senders {
    fn read(&mut self, buffer: &mut [u8]) -> Event {
        let symbol_bytes = self.simulator.codes()[0].chips().len() * FORMAT.bytes_per_sample();
        let symbols = self.symbols_left.min((buffer.len() / symbol_bytes) as u64);
        self.symbols_left -= symbols;
        let block = self.simulator.block(symbols as usize);
        let bytes = pack(&block.samples, FORMAT, 1.0);
        let Output { batches, .. } = if symbols > 0 { self.rake.push(&bytes) } else { self.rake.finish() };
        let mut scores = self.scores.lock();
        for (pair, bits) in scores.iter_mut().zip(&block.bits) {
            pair.iter_mut().for_each(|score| score.sent.extend(bits));
        }
        batches.iter().for_each(|batch| scores[batch.user][1].add(batch));
        buffer[..bytes.len()].copy_from_slice(&bytes);
        if symbols > 0 { Event::Data(bytes.len()) } else { Event::End }
    }
}

struct Display {
    scores: Scores,
    progress: ProgressBar,
    /// When a live run last printed its table to a log.
    logged: Option<Instant>,
}

impl Listener for Display {
    fn symbols(&mut self, batch: &SymbolBatch) -> anyhow::Result<()> {
        self.scores.lock()[batch.user][0].add(batch);
        Ok(())
    }

    fn stats(&mut self, stats: &[UserStats]) {
        let Some(logged) = &mut self.logged else { return };
        if std::io::stderr().is_terminal() {
            self.progress.set_message(self.scores.text(stats));
        } else if logged.elapsed() >= Duration::from_secs(10) {
            *logged = Instant::now();
            eprintln!("{}", self.scores.text(stats));
        }
    }

    fn notice(&mut self, text: &str) {
        progress::warn(&self.progress, text);
    }
}

impl Args {
    /// The senders, and the configuration that receives them all.
    fn prepare(&self) -> anyhow::Result<(Senders, SessionConfig)> {
        let mut scenario = self.scenario.scenario()?;
        let mut users = Vec::new();
        for (index, code) in Simulator::new(&scenario)?.codes().iter().enumerate() {
            let mut user = UserConfig { modulation: scenario.modulation, ..UserConfig::new(code.clone()) };
            if !user.modulation.is_differential() {
                values::Bits(user.sync_word) = SYNC_WORD.parse().map_err(anyhow::Error::msg)?;
            }
            self.detector.apply(&mut user, Place { index, users: scenario.users })?;
            users.push(user);
        }
        scenario.sync_word.clone_from(&users[0].sync_word);
        let config = SessionConfig::new(users);
        config.validate().map_err(|error| by_flag(&error, scenario.users))?;
        let mut rake = config.clone();
        for user in &mut rake.users {
            user.detector = crate::DetectorConfig { kind: DetectorKind::Rake, ..Default::default() };
        }
        let senders = Senders {
            simulator: Simulator::new(&scenario)?,
            symbols_left: self.symbols.unwrap_or(if self.live { u64::MAX } else { 20_000 }),
            rake: Session::new(rake)?,
            scores: Scores(Arc::new(Mutex::new(vec![Default::default(); scenario.users]))),
        };
        eprintln!(
            "Simulating {} users, {} chips per symbol, {} over {} paths each, at Eb/N0 = {} dB.",
            scenario.users,
            scenario.chips(),
            scenario.modulation.to_string().to_uppercase(),
            scenario.path_powers_db.len(),
            scenario.ebn0_db
        );
        Ok((senders, config))
    }

    async fn start_server(&self) -> anyhow::Result<Server> {
        let mut settings = Settings::ephemeral();
        let usual = |port| self.live.then(|| SocketAddr::from(([127, 0, 0, 1], port)));
        settings.listen = self.listen.or(usual(50051)).unwrap_or(settings.listen);
        settings.metrics_listen = self.metrics_listen.or(usual(9464)).unwrap_or(settings.metrics_listen);
        let server = Server::start(settings).await?;
        eprintln!(
            "Serving gRPC at {} and metrics at http://{}/metrics",
            server.address(),
            server.metrics_address()
        );
        Ok(server)
    }
}

#[tokio::main]
pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let (mut senders, config) = args.prepare()?;
    let server = if args.remote.server.is_empty() { Some(args.start_server().await?) } else { None };
    let remote = server.as_ref().map_or(args.remote.clone(), |server| Remote::plain(server.address()));
    eprintln!(
        "Streaming it to receivers that know only each user's code{}\n",
        if args.live { "; Ctrl-C ends it." } else { "." }
    );

    let chips = config.users[0].code.chips().len();
    let mut plan = Plan::new(FORMAT);
    if args.live {
        plan = plan.paced(args.symbol_rate * chips as f64);
    }
    plan.chunk_samples = plan.chunk_samples.next_multiple_of(chips);
    let progress = match args.live {
        true => progress::panel("samples"),
        false => progress::bar(Some(senders.symbols_left.saturating_mul(chips as u64)), "samples"),
    };
    let (scores, stop) = (senders.scores.clone(), interrupt::watch()?);
    let mut feed = Feed::start(plan, move |buffer| Ok(senders.read(buffer)), stop.clone(), progress.clone())?;
    let mut display = Display { scores, progress, logged: args.live.then(Instant::now) };
    let setup = Setup {
        id: args.session_id,
        labels: (0..config.users.len()).map(label).collect(),
        ..Setup::new(config)
    };
    let patience = if args.live { Duration::MAX } else { Duration::from_secs(60) };
    let summary =
        Call { servers: remote.servers()?, setup, patience, stop }.run(&mut feed, &mut display).await;
    display.progress.finish_and_clear();
    if let Some(server) = server {
        server.shutdown().await;
    }
    let (scores, users) = (display.scores, summary?.users);
    Ok(table::print(&if args.json { format!("{}\n", scores.json(&users)) } else { scores.text(&users) })?)
}
