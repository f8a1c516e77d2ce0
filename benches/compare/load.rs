//! The rows that give a real server rude sessions and greedy ones.

use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use barc::wire::{Setup, pb};
use barc::{Code, FrontEndConfig, SampleFormat, UserConfig};
use bytes::Bytes;
use tokio::runtime::Runtime;
use tokio::time::{sleep, timeout};

use crate::capacity::paced;
use crate::harness::{BARC, Call, Client, Received, Server, chunk, chunks, endpoint, send};
use crate::measure::{Score, figure};
use crate::network::{memory, on_two_cores, usual};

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

pub fn siblings(score: &mut Score) -> anyhow::Result<()> {
    let (setup, bytes) = usual(SampleFormat::Cf32);
    let bytes = bytes.slice(..8_000_000);
    let (expected, mut talkative) = (Received::locally(&setup.config, &bytes).bits(0), setup.clone());
    talkative.config.soft_symbols = true;
    on_two_cores(async {
        let server = Server::start(&[]);
        let client = server.client().await;
        let stalled = Call::open(&client, &talkative).await?;
        tokio::spawn(send(stalled.requests, chunks(&bytes, 256 << 10).cycle().take(100_000)));
        sleep(Duration::from_secs(2)).await;
        let sibling = async {
            anyhow::Ok(
                paced(Call::open(&client, &setup).await?, bytes.clone(), 10_000, Duration::from_millis(10))
                    .await,
            )
        };
        let (bits, lag) =
            timeout(Duration::from_secs(20), sibling).await.context("the sibling is stalled too")??;
        score.at_most(
            "bits missing or changed at 1 Mchip/s",
            barc::sim::bit_errors(&expected, &bits) as f64,
            0.0,
        );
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
        ("never-fits", (&dear).into(), 0),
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
            // Windows have narrowed since, which may have made room for a few more.
            let (client, mut idle) = (server.client().await, Vec::new());
            while let Ok(call) = Call::open(&client, &setup).await {
                idle.push(call);
            }
            slowest = slowest.max(refusal(&client, "max-memory", (&setup).into(), 4_000_000).await?);
            drop((floods, idle));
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
