//! The rows that put a real server under load: many sessions, rude ones, and greedy ones.

use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use barc::wire::{Reply, Setup, pb};
use barc::{Code, FrontEndConfig, SampleFormat, UserConfig};
use bytes::Bytes;
use tokio::runtime::Runtime;
use tokio::task::JoinSet;
use tokio::time::{sleep, sleep_until};

use crate::harness::{BARC, Call, Client, Received, Server, chunk, chunks, endpoint, send};
use crate::measure::{Score, figure};
use crate::network::{memory, on_two_cores, usual};

/// Sends a chunk of `samples` cf32 samples every `period`. Gives the bits, and the longest that a
/// chunk waited for its answer from when it was due, not counting those held back to acquire on.
async fn paced(call: Call, bytes: Bytes, samples: usize, period: Duration) -> (Vec<u8>, Duration) {
    let (start, mut answered, mut lag) = (Instant::now(), None, Duration::ZERO);
    let sending = async move {
        for (index, chunk) in (0..).zip(chunks(&bytes, 8 * samples)) {
            sleep_until((start + period * index).into()).await;
            call.requests.send(chunk).await.ok();
        }
    };
    let watch = |reply: &Reply| {
        let done = (reply.next_sample_index / samples as u64) as u32;
        if !reply.output.batches.is_empty() {
            let oldest = answered.replace(done).unwrap_or(done.saturating_sub(1));
            lag = lag.max(start.elapsed().saturating_sub(period * oldest));
        }
    };
    let ((), received) = tokio::join!(sending, Received::read(call.replies, watch));
    (received.bits(0), lag)
}

/// The CPU time that the server has used, in the kernel's clock ticks.
fn ticks(server: &Server) -> anyhow::Result<f64> {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", server.process.id()))?;
    stat.split(' ').skip(13).take(2).map(|field| Ok(field.parse::<f64>()?)).sum()
}

pub fn crowd(score: &mut Score) -> anyhow::Result<()> {
    rlimit::increase_nofile_limit(4096)?;
    let (setup, bytes) = usual(SampleFormat::Cf32);
    let (bytes, period) = (bytes.slice(..8 * 32_000 * 20), Duration::from_millis(100));
    let expected = Received::locally(&setup.config, &bytes).bits(0);
    let mut costs = Vec::new();
    for count in [100, 1000] {
        on_two_cores(async {
            let (server, mut sessions) = (Server::start(&[]), JoinSet::new());
            let before = memory(&server, "VmRSS")?;
            let mut calls = Vec::new();
            for _ in 0..count {
                calls.push(Call::open(&server.client().await, &setup).await?);
            }
            let start = Instant::now();
            for (index, call) in (0..).zip(calls) {
                sleep_until((start + period * index / count).into()).await;
                sessions.spawn(paced(call, bytes.clone(), 3200, period));
            }
            let results = sessions.join_all().await;
            let wrong = results.iter().filter(|(bits, _)| *bits != expected).count();
            let lag = results.iter().map(|result| result.1).max().unwrap_or_default();
            figure(&format!("{count}: longest wait for an answer"), format_args!("{lag:.0?}"));
            score.at_most(&format!("{count}: sessions with a bit missing or changed"), wrong as f64, 0.0);
            let each = (memory(&server, "VmHWM")? - before) / f64::from(count);
            score.at_most(&format!("{count}: peak MiB per session"), each, 1.0);
            costs.push(ticks(&server)?);
            Ok(())
        })?;
    }
    score.at_most("server's CPU for 1,000 over 100 (linear, +10%)", costs[1] / costs[0], 11.0);
    Ok(())
}

pub fn churn(score: &mut Score) -> anyhow::Result<()> {
    let (setup, bytes) = usual(SampleFormat::Cf32);
    on_two_cores(async {
        let (server, mut states) = (Server::start(&[]), Vec::new());
        // The first 200 touch the code and the allocator's arenas. Every other client just leaves.
        for (name, count) in [("after 200", 200), ("after 10,000 more", 10_000)] {
            for _ in 0..count / 2 {
                let (polite, abrupt) = (server.client().await, server.client().await);
                let (polite, abrupt) =
                    (Call::open(&polite, &setup).await?, Call::open(&abrupt, &setup).await?);
                let samples = chunks(&bytes.slice(..600 * 256), 1 << 16);
                send(abrupt.requests.clone(), samples.clone()).await;
                ensure!(polite.finish(samples).await.bits(0).len() == 1200, "a session lost symbols");
            }
            server.until_empty().await;
            let (lines, resident) = (server.scrape().lines().count(), memory(&server, "VmRSS")?);
            figure(name, format_args!("{resident:<9.1}MiB   {lines} lines in a scrape"));
            states.push((resident, lines as f64));
        }
        score.at_most("growth in MiB", states[1].0 - states[0].0, 2.0);
        score.at_most("growth in lines", states[1].1 - states[0].1, 0.0);
        Ok(())
    })
}

/// Clients that send as fast as they can, from threads of their own. Dropping this disconnects them.
struct Floods {
    runtime: Option<Runtime>,
    address: SocketAddr,
    bytes: Bytes,
}

impl Floods {
    fn new(server: &Server, bytes: &Bytes) -> anyhow::Result<Self> {
        Ok(Self { runtime: Some(Runtime::new()?), address: server.address, bytes: bytes.clone() })
    }

    /// Adds one that sends the bytes round and round, and reads the replies or not.
    async fn add(&self, setup: &Setup, chunk_bytes: usize, reads: bool) -> anyhow::Result<()> {
        let (runtime, address, setup) =
            (self.runtime.as_ref().context("stopped")?, self.address, setup.clone());
        let open = async move {
            anyhow::Ok(Call::open(&Client::new(endpoint(address).connect().await?), &setup).await?)
        };
        let Call { requests, mut replies } = runtime.spawn(open).await??;
        let messages = chunks(&self.bytes, chunk_bytes).cycle().take(10_000_000);
        runtime.spawn(async move {
            let reading = async { while reads && matches!(replies.message().await, Ok(Some(_))) {} };
            tokio::join!(send(requests, messages), reading)
        });
        Ok(())
    }
}

impl Drop for Floods {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

pub fn neighbours(score: &mut Score) -> anyhow::Result<()> {
    let (setup, bytes) = usual(SampleFormat::Cf32);
    let expected = Received::locally(&setup.config, &bytes).bits(0);
    let mut absent = setup.clone();
    absent.config.users[0].code = Code::named("gold:31:7")?;
    // Some search as widely as a GPS receiver does.
    let mut searching = setup.clone();
    searching.config.front_end = Some(FrontEndConfig::new(2.046e6, 1.023e6));
    searching.config.users[0] = UserConfig::new(Code::named("gps-ca:1")?);
    (searching.config.users[0].acquire, searching.config.users[0].max_carrier_offset_hz) = (true, 10e3);
    let unlocked = [(&absent, true); 45].into_iter().chain([(&searching, true); 5]);
    on_two_cores(async {
        let server = Server::start(&[]);
        let floods = Floods::new(&server, &bytes)?;
        for (setup, reads) in [(&setup, false), (&setup, true)].into_iter().chain(unlocked) {
            floods.add(setup, 256 << 10, reads).await?;
        }
        let call = Call::open(&server.client().await, &setup).await?;
        let (bits, lag) = paced(call, bytes.clone(), 10_000, Duration::from_millis(10)).await;
        let (open, samples) = (server.metric("barc_sessions"), server.metric("barc_samples_total"));
        ensure!(open == 52.0, "only {open} of the 52 neighbours stayed");
        figure(
            "the neighbours' share of the samples",
            format_args!("{:.1}%", 100.0 - 12.5 * bytes.len() as f64 / samples),
        );
        let wrong = barc::sim::bit_errors(&expected, &bits);
        score.at_most("bits missing or changed at 1 Mchip/s", wrong as f64, 0.0);
        score.at_most("longest wait for an answer, in ms", 1e3 * lag.as_secs_f64(), 100.0);
        Ok(())
    })
}

/// Requests that each go past one limit, with the default settings.
fn excesses(setup: &Setup) -> anyhow::Result<Vec<(&'static str, pb::Config, usize)>> {
    let plain = pb::Config::from(setup);
    let users = |count| pb::Config { users: vec![pb::UserConfig::default(); count], ..plain.clone() };
    let mut dear = setup.clone();
    dear.config.front_end = Some(FrontEndConfig::new(4e6, 1e6));
    dear.config.users = vec![UserConfig::new(Code::named("walsh:4096:9")?); 64];
    dear.config.users.iter_mut().for_each(|user| user.acquisition_symbols = Some(8192));
    Ok(vec![
        ("max-users", users(65), 0),
        ("max-users", users(2_000_000), 0),
        ("max-label-length", pb::Config { session_id: "x".repeat(3 << 20), ..plain.clone() }, 0),
        ("max-memory", (&dear).into(), 0),
        ("max-message-size", plain, 64 << 20),
    ])
}

/// Checks that a request is refused by the name of `limit`, and gives the time that took.
async fn refusal(client: &Client, limit: &str, config: pb::Config, bytes: usize) -> anyhow::Result<f64> {
    let (message, start) = (chunk(None, vec![0; bytes].into()), Instant::now());
    let status = match Call::open(client, config).await {
        Ok(call) => call.finish([message].into_iter()).await.error,
        Err(status) => Some(status),
    };
    let status = status.with_context(|| format!("{limit} was not enforced"))?;
    ensure!(status.message().starts_with(limit), "expected {limit}, got {status}");
    Ok(start.elapsed().as_secs_f64())
}

pub fn refusals(score: &mut Score) -> anyhow::Result<()> {
    let (mut setup, bytes) = usual(SampleFormat::Cf32);
    on_two_cores(async {
        let mut capped = Command::new("prlimit");
        capped.args([&format!("--data={}", 512 << 20), BARC]);
        let server = Server::launch(capped, &["--max-memory=384MiB"]);
        let mut slowest = 0f64;
        for (limit, config, bytes) in excesses(&setup)? {
            slowest = slowest.max(refusal(&server.client().await, limit, config, bytes).await?);
        }
        // Fill the server with clients that flood and never read: in small messages, then in large.
        setup.config.soft_symbols = true;
        for (name, chunk_bytes) in [("32 KiB", 32_000), ("4 MiB", 4_000_000)] {
            let floods = Floods::new(&server, &bytes)?;
            for _ in 0..1000 {
                if floods.add(&setup, chunk_bytes, false).await.is_err() {
                    break;
                }
                sleep(Duration::from_millis(20)).await;
            }
            sleep(Duration::from_secs(3)).await;
            figure(&format!("stalled sessions with {name} messages"), server.metric("barc_sessions"));
            let large = pb::Config::from(&setup);
            slowest = slowest.max(refusal(&server.client().await, "max-memory", large, 4_000_000).await?);
            drop(floods);
            server.until_empty().await;
        }
        score.at_most("slowest refusal, in s", slowest, 1.0);
        score.at_most("server's peak, in MiB", memory(&server, "VmHWM")?, 512.0);
        let after = Call::open(&server.client().await, &setup).await?.finish(chunks(&bytes, 1 << 18)).await;
        ensure!(
            after.bits(0) == Received::locally(&setup.config, &bytes).bits(0),
            "the server did not recover"
        );
        Ok(())
    })
}
