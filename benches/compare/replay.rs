//! A client that costs as little as one can: it sends messages that were encoded beforehand.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Context, ensure};
use barc::wire::{Reply, STREAM_PATH, Setup, pb};
use bytes::{Buf, Bytes};
use prost::Message;
use tokio::net::TcpStream;

use crate::harness::chunks;
use crate::session::CHUNK_BYTES;

/// Wide enough that replies never wait for it.
const REPLY_WINDOW: u32 = 1 << 28;

pub struct Replay {
    config: Bytes,
    chunks: Vec<Bytes>,
    samples: usize,
}

fn framed(request: pb::StreamRequest) -> Bytes {
    [&[0], &(request.encoded_len() as u32).to_be_bytes()[..], &request.encode_to_vec()].concat().into()
}

impl Replay {
    pub fn new((setup, bytes): &(Setup, Bytes)) -> Self {
        let payload = Some(pb::stream_request::Payload::Config(setup.into()));
        let (config, samples) =
            (framed(pb::StreamRequest { payload }), bytes.len() / setup.config.frame_bytes());
        Self { config, chunks: chunks(bytes, CHUNK_BYTES).map(framed).collect(), samples }
    }

    /// Millions of samples per second over `laps` of the signal, from connecting to the end of the call.
    pub async fn rate(&self, address: SocketAddr, laps: usize) -> anyhow::Result<f64> {
        let (start, samples) = (Instant::now(), laps * self.samples);
        let replies = self.call(address, laps).await?;
        let rate = samples as f64 / start.elapsed().as_secs_f64() / 1e6;
        if let Some(summary) = last_reply(&replies.concat())?.summary {
            let user = &summary.stats.users[0];
            ensure!(user.symbols as usize == samples / 32 && user.locked_fraction() > 0.95, "lost: {user:?}");
        }
        Ok(rate)
    }

    /// Gives the replies' bytes.
    async fn call(&self, address: SocketAddr, laps: usize) -> anyhow::Result<Vec<Bytes>> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let mut settings = h2::client::Builder::new();
        settings.initial_window_size(REPLY_WINDOW).initial_connection_window_size(REPLY_WINDOW);
        let (client, connection) = settings.handshake(socket).await?;
        tokio::spawn(connection);
        let request = http::Request::post(format!("http://{address}{STREAM_PATH}"))
            .header("content-type", "application/grpc")
            .header("te", "trailers");
        let (response, mut stream) = client.ready().await?.send_request(request.body(())?, false)?;
        let sending = async {
            for message in [&self.config].into_iter().chain(std::iter::repeat_n(&self.chunks, laps).flatten())
            {
                stream.reserve_capacity(1);
                while stream.capacity() == 0 {
                    poll_fn(|context| stream.poll_capacity(context))
                        .await
                        .context("the call has ended")??;
                }
                stream.send_data(message.clone(), false)?;
            }
            anyhow::Ok(stream.send_data(Bytes::new(), true)?)
        };
        let reading = async {
            let (mut body, mut replies) = (response.await?.into_body(), Vec::new());
            while let Some(data) = body.data().await.transpose()? {
                body.flow_control().release_capacity(data.len())?;
                replies.push(Bytes::copy_from_slice(&data));
            }
            let trailers = body.trailers().await?.unwrap_or_default();
            ensure!(trailers.get("grpc-status").is_some_and(|status| status == "0"), "{trailers:?}");
            Ok(replies)
        };
        Ok(tokio::try_join!(sending, reading)?.1)
    }
}

fn last_reply(mut replies: &[u8]) -> anyhow::Result<Reply> {
    let mut last: &[u8] = &[];
    while replies.try_get_u8().is_ok() {
        let length = replies.try_get_u32()? as usize;
        (last, replies) = replies.split_at_checked(length).context("a reply is cut short")?;
    }
    Ok(pb::StreamResponse::decode(last)?.try_into()?)
}
