//! The rows that give a real server very many well-behaved sessions.

use std::time::{Duration, Instant};

use anyhow::ensure;
use barc::SampleFormat;
use barc::wire::Reply;
use bytes::Bytes;
use tokio::task::JoinSet;
use tokio::time::sleep_until;

use crate::harness::{Call, Received, Server, chunks, send};
use crate::measure::{Score, figure};
use crate::network::{memory, on_two_cores, usual};

/// Sends a chunk of `samples` cf32 samples every `period`. Gives the bits, and the longest that a
/// chunk waited for its answer from when it was due, not counting those held back to acquire on.
pub async fn paced(call: Call, bytes: Bytes, samples: usize, period: Duration) -> (Vec<u8>, Duration) {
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

/// Runs `count` sessions, each on its own connection with so many chunks (`rounds`) of 3,200 samples, one every
/// `period`. Gives the server's CPU time.
fn pace(
    score: &mut Score,
    flags: &[&str],
    count: u32,
    (rounds, period): (usize, Duration),
    most_mib: f64,
) -> anyhow::Result<f64> {
    rlimit::increase_nofile_limit(2 * u64::from(count) + 1024)?;
    let (setup, bytes) = usual(SampleFormat::Cf32);
    let bytes = bytes.slice(..8 * 3200 * rounds);
    let expected = Received::locally(&setup.config, &bytes).bits(0);
    on_two_cores(async {
        let (server, mut sessions, mut calls) = (Server::start(flags), JoinSet::new(), Vec::new());
        let before = memory(&server, "VmRSS")?;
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
        score.at_most(&format!("{count}: peak MiB per session"), each, most_mib);
        Ok(server.metric("process_cpu_seconds_total"))
    })
}

pub fn crowd(score: &mut Score) -> anyhow::Result<()> {
    let period = (200, Duration::from_millis(100));
    let (few, many) = (pace(score, &[], 100, period, 1.0)?, pace(score, &[], 1000, period, 1.0)?);
    score.at_most("server's CPU for 1,000 over 100 (linear, +10%)", many / few, 11.0);
    Ok(())
}

pub fn throng(score: &mut Score) -> anyhow::Result<()> {
    let flags = ["--max-sessions=10000", "--max-connections=10000", "--max-memory=16GiB"];
    pace(score, &flags, 10_000, (10, Duration::from_secs(8)), 0.5).map(drop)
}

pub fn full(score: &mut Score) -> anyhow::Result<()> {
    const LARGEST: usize = (4 << 20) - 16;
    rlimit::increase_nofile_limit(4096)?;
    let (mut setup, bytes) = usual(SampleFormat::Cf32);
    let bytes = bytes.slice(..LARGEST + (1 << 20));
    // The longer acquisition buffer fills the memory before the table of sessions.
    for (limit, acquisition_symbols) in [("max-sessions", None), ("max-memory", Some(4096))] {
        setup.config.users[0].acquisition_symbols = acquisition_symbols;
        let expected = Received::locally(&setup.config, &bytes).bits(0);
        on_two_cores(async {
            let (server, mut calls) = (Server::start(&[]), Vec::new());
            let refusal = loop {
                match Call::open(&server.client().await, &setup).await {
                    Ok(call) => calls.push(call),
                    Err(status) => break status,
                }
            };
            ensure!(refusal.message().starts_with(limit), "expected {limit}, got {refusal}");
            figure(&format!("{limit}: sessions admitted"), calls.len());
            let messages =
                chunks(&bytes.slice(..LARGEST), LARGEST).chain(chunks(&bytes.slice(LARGEST..), 256 << 10));
            let sessions: JoinSet<_> = calls.into_iter().map(|call| call.finish(messages.clone())).collect();
            let results = sessions.join_all().await;
            let wrong = results.iter().filter(|it| it.error.is_some() || it.bits(0) != expected).count();
            score.at_most(&format!("{limit}: sessions ended early or changed"), wrong as f64, 0.0);
            score.at_most(&format!("{limit}: server's peak, in MiB"), memory(&server, "VmHWM")?, 2048.0);
            Ok(())
        })?;
    }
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
