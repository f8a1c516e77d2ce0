//! Frames in replies, in a watch, in listings and in metrics.

use std::process::{Command, Stdio};

use barc::sim::{Framing, Scenario, Traffic, pack};
use barc::wire::{Setup, pb};
use barc::{Frame, FrameFormat, Modulation, Reception, SampleFormat, SessionConfig, UserConfig};
use bytes::Bytes;
use serde_json::Value;
use tonic::Code;

use crate::assert_status;
use crate::harness::{BARC, Call, Received, Server, chunks, send};

/// A weak sender's frames, with a configuration for them and one for another CRC, and the payloads.
fn link() -> (Setup, Bytes, Vec<Vec<u8>>) {
    let format = |crc| {
        let parts = [
            ("sync-word", "0x034776C7272895B0"),
            ("payload-bytes", "8"),
            ("fec", "conv:171,133"),
            ("crc", crc),
        ];
        FrameFormat::from_parts(parts).unwrap()
    };
    let scenario = Scenario { users: 1, modulation: Modulation::Bpsk, ebn0_db: 7.0, ..Default::default() };
    let formats = ["crc-24/lte-a", "crc-24/lte-b"].map(format);
    let framing =
        Framing { senders: 1, format: formats[0].clone(), payloads: Vec::new(), duty: 0.6, spread_db: 0.0 };
    let mut traffic = Traffic::with_frames(&scenario, &framing, 2500).unwrap();
    let (block, sent) = traffic.block(3500);
    let users = formats.map(|format| {
        let mut user = UserConfig::new(traffic.codes()[0].clone());
        (user.modulation, user.reception, user.frame) = (Modulation::Bpsk, Reception::Frames, Some(format));
        user
    });
    let setup = Setup { id: "s".into(), ..Setup::new(SessionConfig::new(users.into())) };
    (
        setup,
        pack(&block.samples, SampleFormat::Cf32, 1.0).into(),
        sent.into_iter().map(|it| it.payload).collect(),
    )
}

fn frames(received: &Received) -> Vec<&Frame> {
    received.replies.iter().flat_map(|reply| &reply.output.frames).collect()
}

#[tokio::test]
async fn frames_reach_the_sender_a_watcher_the_listing_the_metrics_and_the_log() {
    let (server, (setup, bytes, sent)) = (Server::start(&[]), link());
    let call = Call::open(&server.client().await, &setup).await.unwrap();
    let mut watch = Command::new(BARC);
    watch.args(["watch", "s", "--server", &server.address.to_string()]);
    let watch = watch.stdout(Stdio::piped()).spawn().unwrap();
    server.until("barc_watchers", 1.0).await;
    send(call.requests.clone(), chunks(&bytes, 9000)).await;
    let count = sent.len() as f64;
    server.until("barc_frames_total", count).await;
    server.until("barc_failed_frames_total", count).await;
    assert_eq!(server.metric(r#"barc_user_frames_total{session="s",user="0"}"#), count);
    assert_eq!(server.metric(r#"barc_user_failed_frames_total{session="s",user="1"}"#), count);
    let listed: Value = serde_json::from_str(&server.run(&["sessions", "--json"]).1).unwrap();
    let ages = [0, 1].map(|user| listed["sessions"][0]["users"][user]["last_frame_age_seconds"].is_f64());
    assert!(ages == [true, false] && server.run(&["sessions"]).1.contains("last frame s"), "{listed}");

    let received = call.finish(std::iter::empty()).await;
    let got = frames(&received);
    assert_eq!(got, frames(&Received::locally(&setup.config, &bytes)));
    assert!(sent.len() >= 3 && got.iter().map(|frame| &frame.payload).eq(&sent));
    for output in received.replies.iter().map(|reply| &reply.output) {
        let is_passed = |frame: &Frame| {
            output
                .frame_progress
                .iter()
                .any(|it| it.user == frame.user && it.sample_index > frame.sample_index)
        };
        assert!(output.frames.iter().all(is_passed));
    }
    let corrected = got.iter().map(|frame| frame.corrected_errors as u64).sum::<u64>();
    assert!(corrected > 0 && received.summary().stats.users[0].corrected_errors == corrected);
    assert_eq!(server.metric("barc_corrected_errors_total"), corrected as f64);
    let watched = String::from_utf8(watch.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(watched.matches("0\tframe at sample").count(), sent.len());
    assert!(server.log().contains("\"frames\":"));
    server.until_empty().await;
}

#[tokio::test]
async fn one_call_decodes_frames_and_a_faulty_format_is_refused_by_its_field() {
    let (server, (setup, data, sent)) = (Server::start(&[]), link());
    let (mut client, mut config) = (server.client().await, pb::Config::from(&setup));
    assert_eq!(Setup::try_from(config.clone()).unwrap().config, setup.config);
    let chunk = Some(pb::SampleChunk { data, ..Default::default() });
    let whole = client.decode(pb::DecodeRequest { config: Some(config.clone()), chunk }).await.unwrap();
    assert!(whole.into_inner().frames.into_iter().map(|frame| frame.payload).eq(sent));

    let named = |name: &str| pb::FrameFormat { name: name.into(), ..Default::default() };
    for (frame, field) in [
        (None, "users[1].frame: is missing"),
        (Some(named("dvb")), "users[1].frame.name"),
        (
            Some(pb::FrameFormat { payload_bytes: Some(u32::MAX), ..named("CCSDS") }),
            "users[1].frame.payload_bytes",
        ),
        (Some(pb::FrameFormat { fec: "7".repeat(1 << 20), ..named("sbas") }), "users[1].frame.fec"),
    ] {
        config.users[1].frame = frame;
        assert_status(Call::open(&client, config.clone()).await.err(), Code::InvalidArgument, field);
    }
}
