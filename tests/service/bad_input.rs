//! Configurations, chunks and message orders that cannot work.

use barc::sim::bit_error_rate;
use barc::wire::pb;
use bytes::Bytes;
use tonic::Code;

use crate::harness::{Call, Server, chunk, chunks};
use crate::{SYMBOL_BYTES, Signal, assert_status};

#[tokio::test]
async fn a_bad_configuration_names_its_field() {
    fn code(config: &mut pb::Config) -> &mut pb::Code {
        config.users[1].code.as_mut().unwrap()
    }
    fn detector(config: &mut pb::Config) -> &mut pb::DetectorConfig {
        config.users[1].detector.as_mut().unwrap()
    }
    type Case = (&'static str, fn(&mut pb::Config));
    let cases: &[Case] = &[
        ("users:", |c| c.users.clear()),
        ("session_id:", |c| c.session_id = "a b".into()),
        ("format:", |c| c.format = 99),
        ("stats_interval_samples:", |c| c.stats_interval_samples = Some(0)),
        ("front_end.chip_rate_hz:", |c| c.front_end = Some(Default::default())),
        ("users[1].label:", |c| c.users[1].label = "0".into()),
        ("users[1].label:", |c| c.users[1].label = "\x1b[2J".into()),
        ("users[1].code:", |c| c.users[1].code = None),
        ("users[1].code:", |c| code(c).name = "barker:13".into()),
        ("users[1].code.name:", |c| *code(c) = pb::Code { name: "é".repeat(99_999), ..Default::default() }),
        ("users[1].code.chips:", |c| code(c).chips.truncate(3)),
        ("users[1].code.chips:", |c| code(c).chips[7] = f32::NAN),
        ("users[1].code.chips:", |c| code(c).chips.resize(32_769, 1.0)),
        ("users[1].code.chips_imag:", |c| code(c).chips_imag.push(1.0)),
        ("users[1].modulation:", |c| c.users[1].modulation = -1),
        ("users[1].paths:", |c| c.users[1].paths = Some(0)),
        ("users[1].paths:", |c| c.users[1].paths = Some(u32::MAX)),
        ("users[1].max_carrier_offset_hz:", |c| c.users[1].max_carrier_offset_hz = f64::NAN),
        ("users[1].sync_word:", |c| c.users[1].sync_word = "0101x".into()),
        ("users[1].detector.kind:", |c| detector(c).kind = 1000),
        ("users[1].detector.snb_threshold:", |c| detector(c).snb_threshold = Some(0.0)),
    ];
    let (server, signal) = (Server::start(&[]), Signal::new(1));
    let mut client = server.client().await;
    for (field, spoil) in cases {
        let mut config = pb::Config::from(&signal.setup);
        spoil(&mut config);
        assert_status(Call::open(&client, config.clone()).await.err(), Code::InvalidArgument, field);
        let decoded = client.decode(pb::DecodeRequest { config: Some(config), chunk: None }).await;
        assert_status(decoded.err(), Code::InvalidArgument, field);
    }
    assert_eq!(server.metric(r#"barc_refusals_total{reason="invalid-argument"}"#), 2.0 * cases.len() as f64);
    assert_eq!(server.metric("barc_sessions_started_total"), 0.0);
}

#[tokio::test]
async fn a_stream_must_start_with_its_configuration() {
    let server = Server::start(&[]);
    let client = server.client().await;
    // Each refusal leaves a window's worth unread, which the connection has to get back.
    let samples = chunks(&vec![0; 1 << 19].into(), 1 << 12).collect::<Vec<_>>();
    for messages in [vec![], vec![pb::StreamRequest::default()], samples].iter().cycle().take(60) {
        let received = Call::start(&client).await.unwrap().finish(messages.iter().cloned()).await;
        assert_status(received.error, Code::InvalidArgument, "config: is missing");
    }
}

#[tokio::test]
async fn a_bad_message_ends_the_session_after_the_symbols_before_it() {
    let (server, signal) = (Server::start(&[]), Signal::new(100));
    let client = server.client().await;
    let both = pb::SampleChunk { data: Bytes::from_static(&[0]), values: vec![1.0], sample_index: None };
    for (field, bad) in [
        ("config: came twice", (&signal.setup).into()),
        ("chunk: is missing", pb::StreamRequest::default()),
        ("chunk.values:", pb::StreamRequest { payload: Some(pb::stream_request::Payload::Chunk(both)) }),
        ("chunk.sample_index:", chunk(Some(3199), Bytes::new())),
        ("chunk.sample_index:", chunk(Some(u64::MAX), Bytes::new())),
    ] {
        let messages = chunks(&signal.bytes, 5000).chain([bad]).chain(chunks(&signal.bytes, 5000));
        let received = Call::open(&client, &signal.setup).await.unwrap().finish(messages).await;
        assert_eq!((received.summary().stats.input.samples, received.bits(0).len()), (3200, 2 * 99));
        assert_status(received.error, Code::InvalidArgument, field);
    }
}

#[tokio::test]
async fn samples_that_are_not_numbers_are_blanked_and_counted() {
    let (server, signal) = (Server::start(&[]), Signal::new(2000));
    let mut bytes = signal.bytes.to_vec();
    for (symbol, value) in [(3, f32::NAN), (900, f32::INFINITY), (1500, f32::NEG_INFINITY)] {
        bytes[symbol * SYMBOL_BYTES + 4..][..4].copy_from_slice(&value.to_le_bytes());
    }
    bytes.extend([1, 2, 3]);
    let call = Call::open(&server.client().await, &signal.setup).await.unwrap();
    let received = call.finish(chunks(&bytes.into(), 1234)).await;
    let input = &received.summary().stats.input;
    assert_eq!((input.blanked_samples, input.pending_bytes), (3, 3));
    assert_eq!(server.metric("barc_blanked_samples_total"), 3.0);
    assert!(bit_error_rate(&signal.sent[0], &received.bits(0)) < 0.01);
}
