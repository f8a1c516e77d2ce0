//! The rows that send one stream through a real server.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::ensure;
use barc::wire::pb::receiver_service_server::{ReceiverService, ReceiverServiceServer};
use barc::wire::{Reply, Setup, pb};
use barc::{SampleFormat, SessionConfig};
use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

use crate::harness::{Call, Received, Server, chunks};
use crate::measure::{RUNS, Score, USUAL, figure, pin, process_status};
use crate::replay::Replay;
use crate::session::{CHUNK_BYTES, Run};

/// The times that the signal is sent to measure a rate.
const LAPS: usize = 12;

/// Runs a client on this thread, with two cores for it and its server together.
pub fn on_two_cores<T>(client: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    pin(2)?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(client)
}

/// A figure of the server's memory from `/proc`, in MiB.
pub fn memory(server: &Server, field: &str) -> anyhow::Result<f64> {
    Ok(process_status(server.process.id(), field)?.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}

/// The usual signal and its first user, as cf32 or cs16.
pub fn usual(format: SampleFormat) -> (Setup, Bytes) {
    let mut config: SessionConfig = USUAL.config(1);
    config.format = format;
    let narrowed = |bytes: &[u8; 4]| ((4096.0 * f32::from_le_bytes(*bytes)) as i16).to_le_bytes();
    let bytes = match format {
        SampleFormat::Cs16 => USUAL.bytes.as_chunks().0.iter().flat_map(narrowed).collect::<Vec<u8>>().into(),
        _ => Bytes::from_static(&USUAL.bytes),
    };
    (Setup::new(config), bytes)
}

pub fn stream(score: &mut Score) -> anyhow::Result<()> {
    // The client and the servers that only receive get the allocator setting that `barc` has.
    barc::cli::keep_freed_buffers();
    let detector = Run::locked(&USUAL, &USUAL.config(1), 1)?.rate();
    figure("the detector alone", format_args!("{detector:<9.1}Msps"));
    pin(2)?;
    let (server, sinks) = (Server::start(&[]), Runtime::new()?);
    let addresses = [server.address, sinks.block_on(sink(1 << 20))?, sinks.block_on(sink(16 << 20))?];
    on_two_cores(async {
        for format in [SampleFormat::Cf32, SampleFormat::Cs16] {
            let (signal, mut best) = (Replay::new(&usual(format)), [0f64; 3]);
            for _ in 0..RUNS {
                for (best, &address) in best.iter_mut().zip(&addresses) {
                    *best = best.max(signal.rate(address, LAPS).await?);
                }
            }
            let (ours, receiving) = (best[0], best[1].max(best[2]));
            figure(&format!("{format}: a server that only receives"), format_args!("{receiving:<9.1}Msps"));
            figure(&format!("{format}: barc serve"), format_args!("{ours:<9.1}Msps"));
            score.at_least(
                &format!("{format}: percent of the lower"),
                100.0 * ours / receiving.min(detector),
                70.0,
            );
        }
        Ok(())
    })
}

pub fn latency(score: &mut Score) -> anyhow::Result<()> {
    const CHUNKS: usize = 20_000;
    on_two_cores(async {
        let (server, signal) = (Server::start(&[]), usual(SampleFormat::Cf32));
        let replay = Replay::new(&signal);
        let half =
            replay.rate(server.address, LAPS).await?.max(replay.rate(server.address, LAPS).await?) / 2.0;
        let samples = (CHUNK_BYTES / 8) as u64;
        let period = Duration::from_secs_f64(samples as f64 / half / 1e6);
        let Call { requests, replies } = Call::open(&server.client().await, &signal.0).await?;
        let sent = Arc::new(Mutex::new(Vec::with_capacity(CHUNKS)));
        let (stamps, start) = (sent.clone(), Instant::now());
        // tokio's timers are too coarse to pace this.
        std::thread::spawn(move || {
            for (index, chunk) in (0..).zip(chunks(&signal.1, CHUNK_BYTES).cycle().take(CHUNKS)) {
                std::thread::sleep((start + period * index).saturating_duration_since(Instant::now()));
                stamps.lock().unwrap().push(Instant::now());
                requests.blocking_send(chunk).ok();
            }
        });
        let mut delays = Vec::with_capacity(CHUNKS);
        let watch = |reply: &Reply| {
            let done = (reply.next_sample_index / samples) as usize;
            delays.extend(sent.lock().unwrap()[delays.len()..done].iter().map(Instant::elapsed));
        };
        Received::read(replies, watch).await;
        ensure!(delays.len() == CHUNKS, "only {} chunks were answered", delays.len());
        let load = (CHUNKS as u64 * samples) as f64 / start.elapsed().as_secs_f64() / 1e6;
        figure("load, cf32 in 256 KiB chunks", format_args!("{load:<9.1}Msps"));
        // The first chunks wait for acquisition and for the window to widen.
        let delays = &mut delays[CHUNKS / 20..];
        delays.sort();
        let percentile = |percent: usize| 1e3 * delays[delays.len() * percent / 100].as_secs_f64();
        figure("chunk sent to symbols received, median", format_args!("{:<9.2}ms", percentile(50)));
        score.at_most("the same, p99 in ms", percentile(99), 1.0);
        Ok(())
    })
}

pub fn distance(score: &mut Score) -> anyhow::Result<()> {
    pin(2)?;
    let (server, relays) = (Server::start(&[]), Runtime::new()?);
    let relay = relays.block_on(delaying_proxy(server.address, Duration::from_millis(25)))?;
    let rate = on_two_cores(Replay::new(&usual(SampleFormat::Cs16)).rate(relay, 32))?;
    score.at_least("Msps of cs16, start-up included", rate, 20.0);
    Ok(())
}

pub fn length(score: &mut Score) -> anyhow::Result<()> {
    on_two_cores(async {
        let (signal, mut results) = (usual(SampleFormat::Cf32), Vec::new());
        let replay = Replay::new(&signal);
        for laps in [8, 80] {
            let (server, mut best) = (Server::start(&[]), 0f64);
            for _ in 0..3 {
                best = best.max(replay.rate(server.address, laps).await?);
            }
            let (seconds, peak) =
                ((laps * signal.1.len() / 8) as f64 / best / 1e6, memory(&server, "VmHWM")?);
            figure(
                &format!("{} MiB", laps * 64),
                format_args!("{seconds:<9.2}s   server's peak {peak:.1} MiB"),
            );
            results.push((seconds, peak));
        }
        score.at_most("time of the long over the short (linear, +10%)", results[1].0 / results[0].0, 11.0);
        score.at_most("growth of the peak in MiB (the widest window)", results[1].1 - results[0].1, 16.0);
        Ok(())
    })
}

/// Forwards one connection, `delay` late in each direction.
async fn delaying_proxy(server: SocketAddr, delay: Duration) -> anyhow::Result<SocketAddr> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(async move {
        let (near, far) = (listener.accept().await?.0, TcpStream::connect(server).await?);
        near.set_nodelay(true).and(far.set_nodelay(true))?;
        let (near, far) = (near.into_split(), far.into_split());
        for (mut from, mut to) in [(near.0, far.1), (far.0, near.1)] {
            let (sender, mut line) = mpsc::unbounded_channel();
            tokio::spawn(async move {
                let mut buffer = BytesMut::with_capacity(CHUNK_BYTES);
                while from.read_buf(&mut buffer).await.is_ok_and(|count| count > 0) {
                    sender.send((tokio::time::Instant::now() + delay, buffer.split())).ok();
                    buffer.reserve(CHUNK_BYTES / 2);
                }
            });
            tokio::spawn(async move {
                while let Some((due, bytes)) = line.recv().await {
                    tokio::time::sleep_until(due).await;
                    to.write_all(&bytes).await?;
                }
                std::io::Result::Ok(())
            });
        }
        std::io::Result::Ok(())
    });
    Ok(address)
}

/// Starts tonic's own server with these windows, and a service that only receives.
async fn sink(window: u32) -> anyhow::Result<SocketAddr> {
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?.with_nodelay(Some(true));
    let address = incoming.local_addr()?;
    let server = tonic::transport::Server::builder()
        .initial_stream_window_size(window)
        .initial_connection_window_size(window)
        .max_frame_size(CHUNK_BYTES as u32);
    tokio::spawn(server.serve_with_incoming(ReceiverServiceServer::new(Sink), incoming));
    Ok(address)
}

struct Sink;

type Answer<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl ReceiverService for Sink {
    type StreamStream = ReceiverStream<Result<pb::StreamResponse, Status>>;

    async fn stream(&self, mut request: Request<Streaming<pb::StreamRequest>>) -> Answer<Self::StreamStream> {
        let (replies, receiver) = mpsc::channel(1);
        tokio::spawn(async move {
            let started = Some(pb::SessionStarted::default());
            replies.send(Ok(pb::StreamResponse { started, ..Default::default() })).await.ok();
            while let Ok(Some(_)) = request.get_mut().message().await {}
        });
        Ok(Response::new(receiver.into()))
    }

    async fn decode(&self, _: Request<pb::DecodeRequest>) -> Answer<pb::DecodeResponse> {
        Err(Status::unimplemented("only Stream"))
    }

    async fn list_sessions(&self, _: Request<pb::ListSessionsRequest>) -> Answer<pb::ListSessionsResponse> {
        Err(Status::unimplemented("only Stream"))
    }

    async fn get_session(&self, _: Request<pb::GetSessionRequest>) -> Answer<pb::GetSessionResponse> {
        Err(Status::unimplemented("only Stream"))
    }
}
