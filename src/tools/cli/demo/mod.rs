//! `demo`: a simulated many-user signal through a real server, scored against what was sent.

mod message;

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::ensure;
use indicatif::ProgressBar;

use super::feed::{Feed, Plan};
use super::receive::SERVER_TIMEOUT;
use super::scenario::ScenarioArgs;
use super::scoreboard::{Entrant, Scoreboard, label};
use super::settings::{DetectorArgs, Place, by_flag};
use super::{interrupt, progress, table};
use crate::network::DEFAULT_ADDRESS;
use crate::network::client::{Call, Listener, Remote};
use crate::network::server::{DEFAULT_METRICS_ADDRESS, Server, Settings};
use crate::network::wire::Setup;
use crate::research::sim::{Record, Scenario, Simulator, pack};
use crate::tools::source::Event;
use crate::tools::values;
use crate::{DetectorKind, SampleFormat, Session, SessionConfig, SymbolBatch, UserConfig, UserStats};

const FORMAT: SampleFormat = SampleFormat::Cf32;
const SYMBOLS: u64 = 20_000;
/// A load at which linear receivers struggle.
const JOINT_USERS: usize = 24;
/// The most chips times antennas for which the ideal linear receiver is worked out.
const IDEAL_WIDEST: usize = 256;
/// What coherent modulations send unless told otherwise.
const SYNC_WORD: &str = "0x1ACFFC1D";
/// How often a live run prints its table to a log.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(super) struct Args {
    /// Keep running in real time until Ctrl-C, for grpcurl and dashboards
    #[arg(long)]
    live: bool,
    /// Send this text in coded frames among the other users, and print what arrives
    #[arg(long, value_name = "TEXT", conflicts_with_all = ["joint", "symbols"], value_parser = clap::builder::NonEmptyStringValueParser::new())]
    message: Option<String>,
    /// Detect the users together, and compare that with detecting each alone
    #[arg(long)]
    joint: bool,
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

/// The simulated senders. The rivals run here, so that the server's metrics describe one detector.
struct Senders {
    simulator: Simulator,
    symbol_bytes: usize,
    symbols_left: u64,
    rivals: Vec<(Entrant, Session)>,
    scores: Scoreboard,
}

impl Senders {
    fn read(&mut self, buffer: &mut [u8]) -> Event {
        let symbols = self.symbols_left.min((buffer.len() / self.symbol_bytes) as u64);
        self.symbols_left -= symbols;
        let block = self.simulator.block(symbols as usize);
        let bytes = pack(&block.samples, FORMAT, 1.0);
        self.scores.expect(Entrant::Served, &block.bits);
        for (entrant, session) in &mut self.rivals {
            self.scores.expect(*entrant, &block.bits);
            let output = if symbols > 0 { session.push(&bytes) } else { session.finish() };
            output.batches.iter().for_each(|batch| self.scores.count(*entrant, batch));
        }
        buffer[..bytes.len()].copy_from_slice(&bytes);
        if symbols > 0 { Event::Data(bytes.len()) } else { Event::End }
    }

    /// Scores the ideal linear receiver on the signal's first symbols, unless its matrices are too large.
    fn score_ideal(&self, scenario: &Scenario, paths: usize) -> anyhow::Result<()> {
        if scenario.stride() <= IDEAL_WIDEST {
            let record = Record::new(scenario, self.symbols_left.min(SYMBOLS) as usize)?;
            self.scores.expect(Entrant::Ideal, &record.bits);
            for (user, bits) in record.mmse_bits_of_all(paths).into_iter().enumerate() {
                self.scores.count(
                    Entrant::Ideal,
                    &SymbolBatch { user, bits, phase_resolved: true, ..Default::default() },
                );
            }
        }
        Ok(())
    }
}

struct Display {
    scores: Scoreboard,
    progress: ProgressBar,
    /// When a live run last printed its table to a log.
    logged: Option<Instant>,
}

impl Listener for Display {
    fn symbols(&mut self, batch: &SymbolBatch) -> anyhow::Result<()> {
        self.scores.count(Entrant::Served, batch);
        Ok(())
    }

    fn stats(&mut self, stats: &[UserStats]) {
        let Some(logged) = &mut self.logged else { return };
        if std::io::stderr().is_terminal() {
            self.progress.set_message(self.scores.text(stats));
        } else if logged.elapsed() >= LOG_INTERVAL {
            *logged = Instant::now();
            eprintln!("{}", self.scores.text(stats));
        }
    }

    fn notice(&mut self, text: &str) {
        progress::warn_above(&self.progress, text);
    }
}

impl Args {
    /// The senders, and the configuration that receives them all.
    fn prepare(&self) -> anyhow::Result<(Senders, SessionConfig)> {
        let mut scenario = if self.joint {
            self.scenario.with_usual_users(JOINT_USERS)?
        } else {
            self.scenario.scenario()?
        };
        let mut users = Vec::new();
        for (index, code) in Simulator::new(&scenario)?.codes().iter().enumerate() {
            let mut user = UserConfig { modulation: scenario.modulation, ..UserConfig::new(code.clone()) };
            if !user.modulation.is_differential() {
                values::Bits(user.sync_word) = SYNC_WORD.parse().map_err(anyhow::Error::msg)?;
            }
            self.detector.apply(&mut user, Place { index, users: scenario.users })?;
            ensure!(user.frame.is_none(), "the frame flags need --message");
            users.push(user);
        }
        scenario.sync_word.clone_from(&users[0].sync_word);
        let separate = SessionConfig { antennas: scenario.antennas, ..SessionConfig::new(users) };
        let config = SessionConfig { joint: self.joint, ..separate.clone() };
        config.validate().map_err(|error| by_flag(&error, scenario.users))?;
        let mut rake = separate.clone();
        for user in &mut rake.users {
            user.detector = crate::DetectorConfig { kind: DetectorKind::Rake, ..Default::default() };
        }
        let mut rivals = vec![(Entrant::Rake, Session::new(rake)?)];
        if self.joint {
            rivals.push((Entrant::Separate, Session::new(separate)?));
        }
        let senders = Senders {
            symbol_bytes: scenario.stride() * FORMAT.bytes_per_sample(),
            simulator: Simulator::new(&scenario)?,
            symbols_left: self.symbols.unwrap_or(if self.live { u64::MAX } else { SYMBOLS }),
            rivals,
            scores: Scoreboard::new(scenario.users, self.joint),
        };
        eprintln!(
            "Simulating {} users, {} chips per symbol, {} over {} paths each{}, at Eb/N0 = {} dB.",
            scenario.users,
            scenario.chips(),
            scenario.modulation.to_string().to_uppercase(),
            scenario.path_powers_db.len(),
            if scenario.antennas > 1 { format!(" to {} antennas", scenario.antennas) } else { String::new() },
            scenario.ebn0_db
        );
        if self.joint {
            senders.score_ideal(&scenario, config.users[0].paths)?;
        }
        Ok((senders, config))
    }

    async fn start_server(&self) -> anyhow::Result<Server> {
        let mut settings = Settings::ephemeral();
        let usual = |address: &str| address.parse().ok().filter(|_| self.live);
        settings.listen = self.listen.or(usual(DEFAULT_ADDRESS)).unwrap_or(settings.listen);
        settings.metrics_listen =
            self.metrics_listen.or(usual(DEFAULT_METRICS_ADDRESS)).unwrap_or(settings.metrics_listen);
        let server = Server::start(settings).await?;
        eprintln!(
            "Serving gRPC at {} and metrics at http://{}/metrics",
            server.address(),
            server.metrics_address()
        );
        Ok(server)
    }

    /// Streams what `read` gives through a server, and gives the final statistics.
    async fn stream(
        &self,
        config: SessionConfig,
        labels: Vec<String>,
        mut read: impl FnMut(&mut [u8]) -> Event + Send + 'static,
        listener: &mut impl Listener,
        progress: ProgressBar,
    ) -> anyhow::Result<Vec<UserStats>> {
        let server = if self.remote.server.is_empty() { Some(self.start_server().await?) } else { None };
        let remote = server.as_ref().map_or(self.remote.clone(), |server| Remote::plain(server.address()));
        let whom = match (self.joint, &self.message) {
            (true, _) => "a receiver that knows only the users' codes",
            (false, Some(_)) => "a receiver that knows only the sender's code and frame format",
            (false, None) => "receivers that know only each user's code",
        };
        progress.suspend(|| {
            eprintln!("Streaming it to {whom}{}\n", if self.live { "; Ctrl-C ends it." } else { "." })
        });

        let chips = config.users[0].code.chips().len();
        let mut plan = Plan::new(FORMAT, config.antennas);
        if self.live {
            plan = plan.paced(self.symbol_rate * chips as f64);
        }
        plan.chunk_samples = plan.chunk_samples.next_multiple_of(chips);
        let stop = interrupt::watch()?;
        let mut feed = Feed::start(plan, move |buffer| Ok(read(buffer)), stop.clone(), progress.clone())?;
        let setup = Setup { id: self.session_id.clone(), labels, ..Setup::new(config) };
        let patience = if self.live { Duration::MAX } else { SERVER_TIMEOUT };
        let summary =
            Call { servers: remote.servers()?, setup, patience, stop }.run(&mut feed, listener).await;
        progress.finish_and_clear();
        if let Some(server) = server {
            server.shutdown().await;
        }
        Ok(summary?.users)
    }
}

#[tokio::main]
pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    if let Some(text) = &args.message {
        return message::run(&args, text).await;
    }
    let (mut senders, config) = args.prepare()?;
    let chips = config.users[0].code.chips().len();
    let progress = match args.live {
        true => progress::panel("samples"),
        false => progress::bar(Some(senders.symbols_left.saturating_mul(chips as u64)), "samples"),
    };
    let (scores, labels) = (senders.scores.clone(), (0..config.users.len()).map(label).collect());
    let mut display = Display { scores, progress: progress.clone(), logged: args.live.then(Instant::now) };
    let users =
        args.stream(config, labels, move |buffer| senders.read(buffer), &mut display, progress).await?;
    let scores = display.scores;
    Ok(table::print(&if args.json { format!("{}\n", scores.json(&users)) } else { scores.text(&users) })?)
}
