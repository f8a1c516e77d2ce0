//! Sound sessions: what they give, and how they share a server.

use std::time::Duration;

use barc::sim::bit_error_rate;
use barc::wire::{Reply, Setup, pb};
use barc::{C32, Code, SampleFormat, SessionConfig, UserConfig};
use bytes::Bytes;
use rand::{RngExt, SeedableRng};

use crate::harness::{Call, Received, Server, chunk, chunks, send};
use crate::{SYMBOL_BYTES, Signal};

fn soft_output(received: &Received) -> (Vec<C32>, Vec<f32>, Vec<bool>) {
    let batches = || received.replies.iter().flat_map(|reply| &reply.output.batches).filter(|b| b.user == 1);
    (
        batches().flat_map(|batch| batch.soft.clone()).collect(),
        batches().flat_map(|batch| batch.llrs.clone()).collect(),
        batches().flat_map(|batch| batch.locked.clone()).collect(),
    )
}

#[tokio::test]
async fn every_way_to_send_samples_gives_the_symbols_of_the_library() {
    let (server, mut signal) = (Server::start(&[]), Signal::new(1500));
    (signal.setup.config.soft_symbols, signal.setup.config.llrs) = (true, true);
    let (mut client, expected) =
        (server.client().await, Received::locally(&signal.setup.config, &signal.bytes));
    assert!(bit_error_rate(&signal.sent[1], &expected.bits(1)) < 0.01);

    let typed = signal.bytes.chunks(4 * 333).map(|bytes| {
        let values = bytes.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value)).collect();
        let payload = pb::stream_request::Payload::Chunk(pb::SampleChunk { values, ..Default::default() });
        pb::StreamRequest { payload: Some(payload) }
    });
    let packed = [13, 4099, 1 << 20].map(|size| chunks(&signal.bytes, size).collect::<Vec<_>>());
    let mut results = Vec::new();
    for messages in packed.into_iter().chain([typed.collect()]) {
        let received = Call::open(&client, &signal.setup).await.unwrap().finish(messages.into_iter()).await;
        assert_eq!(received.summary().stats.users[1].symbols, 1500);
        results.push(received);
    }
    let chunk = Some(pb::SampleChunk { data: signal.bytes.clone(), ..Default::default() });
    let decoded = client.decode(pb::DecodeRequest { config: Some((&signal.setup).into()), chunk }).await;
    let reply = pb::StreamResponse { batches: decoded.unwrap().into_inner().batches, ..Default::default() };
    results.push(Received { replies: vec![Reply::try_from(reply).unwrap()], error: None });

    for received in results {
        assert!(received.error.is_none());
        assert!(received.bits(0) == expected.bits(0) && received.bits(1) == expected.bits(1));
        assert!(soft_output(&received) == soft_output(&expected));
    }
}

#[tokio::test]
async fn a_gap_is_reported_and_keeps_the_symbol_timing() {
    let (server, signal) = (Server::start(&[]), Signal::new(3000));
    let (lost, found) = (32 * 1500 + 5, 32 * 1520 + 11);
    let messages = [
        chunk(Some(0), signal.bytes.slice(..8 * lost)),
        chunk(Some(found as u64), signal.bytes.slice(8 * found..)),
    ];
    let call = Call::open(&server.client().await, &signal.setup).await.unwrap();
    let received = call.finish(messages.into_iter()).await;

    let gaps: Vec<_> = received.replies.iter().filter_map(|reply| reply.output.gap).collect();
    assert_eq!(gaps.iter().map(|gap| (gap.sample_index, gap.samples)).collect::<Vec<_>>(), [(48_005, 646)]);
    assert!(bit_error_rate(&signal.sent[0][3200..], &received.bits(0)[3200..]) < 0.01);
    assert_eq!((server.metric("barc_gaps_total"), server.metric("barc_missing_samples_total")), (1.0, 646.0));
}

#[tokio::test]
async fn statistics_come_at_the_sample_counts_asked_for() {
    let (server, signal) = (Server::start(&[]), Signal::new(1000));
    let setup = Setup { stats_interval_samples: Some(10_000), ..signal.setup };
    let received =
        Call::open(&server.client().await, &setup).await.unwrap().finish(chunks(&signal.bytes, 777)).await;
    let counts = received.replies.iter().filter_map(|reply| Some(reply.stats.as_ref()?.input.samples));
    assert_eq!(counts.collect::<Vec<_>>(), [10_000, 20_000, 30_000]);
}

#[tokio::test]
async fn a_slow_reader_stalls_only_its_own_sender_and_loses_nothing() {
    let (server, signal) = (Server::start(&[]), Signal::new(1000));
    let client = server.client().await;
    let mut config = SessionConfig::new(vec![UserConfig::new(Code::named("barker:13").unwrap())]);
    (config.soft_symbols, config.llrs) = (true, true);
    let slow = Call::open(&client, &Setup::new(config)).await.unwrap();
    // The small chunks pile up as small frames, which must not cost the connection.
    let zeros = Bytes::from(vec![0; 104 * 1000]);
    let (small, large) =
        (chunks(&zeros, 26).cycle().take(4000 * 40), chunks(&zeros, 104_000).cycle().take(360));
    let sending = tokio::spawn(send(slow.requests, small.chain(large)));

    let mut before = 0.0;
    while before == 0.0 || before != server.metric("barc_samples_total") {
        before = server.metric("barc_samples_total");
        tokio::time::sleep(Duration::from_millis(300)).await;
    }
    let neighbour =
        Call::open(&client, &signal.setup).await.unwrap().finish(chunks(&signal.bytes, 9000)).await;
    assert_eq!(neighbour.bits(0), Received::locally(&signal.setup.config, &signal.bytes).bits(0));
    assert!(!sending.is_finished() && server.metric("barc_symbols_total") < 100_000.0);

    let received = Received::read(slow.replies, |_| ()).await;
    assert!(received.error.is_none(), "{:?}", received.error);
    assert_eq!(received.bits(0).len(), 2 * 400_000);
}

#[tokio::test]
async fn replies_stay_small_when_a_chunk_yields_far_more_than_it_holds() {
    let server = Server::start(&[]);
    let mut config = SessionConfig::new(vec![UserConfig::new(Code::named("walsh:4:1").unwrap()); 32]);
    (config.format, config.soft_symbols, config.llrs) = (SampleFormat::Rs8, true, true);
    config.users.iter_mut().for_each(|user| user.acquisition_symbols = Some(8192));
    let call =
        Call::open(&server.client().await.max_decoding_message_size(1 << 20), &Setup::new(config)).await;
    let received = call.unwrap().finish(chunks(&vec![0; 40_000].into(), 40_000)).await;
    assert!(received.error.is_none(), "{:?}", received.error);
    assert_eq!(received.bits(31).len(), 20_000);
}

#[tokio::test]
async fn long_silence_and_vanished_clients_leave_nothing_behind() {
    let (server, signal) = (Server::start(&[]), Signal::new(1000));
    let lines = server.scrape().lines().count();
    let silence = chunks(&vec![0; 1000 * SYMBOL_BYTES].into(), usize::MAX / 2).cycle().take(200);
    let call = Call::open(&server.client().await, &signal.setup).await.unwrap();
    let user = call.finish(silence).await.summary().stats.users[0].clone();
    assert_eq!((user.symbols, user.locked_symbols), (200_000, 0));

    // Dropping a runtime closes its sockets without a word of HTTP/2.
    let vanish = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let call = runtime.block_on(async {
            let call = Call::open(&server.client().await, &signal.setup).await.unwrap();
            send(call.requests.clone(), chunks(&signal.bytes, 1001)).await;
            call
        });
        drop(runtime);
        drop(call);
    };
    std::thread::scope(|scope| drop(scope.spawn(vanish)));
    server.until_empty().await;
    assert_eq!(server.metric(r#"barc_sessions_ended_total{outcome="cancelled"}"#), 1.0);
    assert_eq!(server.scrape().lines().count(), lines);
}

#[tokio::test]
async fn a_stream_of_three_antennas_counts_in_frames_and_resumes() {
    let (server, mut signal) = (Server::start(&[]), Signal::new(4000));
    // Three copies of the signal at different phases, each with noise of its own.
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let samples =
        signal.bytes.as_chunks::<8>().0.iter().map(|bytes| bytemuck::pod_read_unaligned::<C32>(bytes));
    let copies = samples.flat_map(|sample| [C32::ONE, C32::I, -C32::ONE].map(|turn| turn * sample));
    let noisy =
        copies.map(|it| it + C32::new(random.random_range(-0.02..0.02), random.random_range(-0.02..0.02)));
    let bytes = Bytes::from(bytemuck::cast_slice(&noisy.collect::<Vec<_>>()).to_vec());
    (signal.setup.config.antennas, signal.setup.stats_interval_samples) = (3, Some(30_000));

    let (client, cut) = (server.client().await, 24 * 80_000);
    let broken = chunks(&bytes.slice(..cut), 4099).chain([pb::StreamRequest::default()]);
    let before = Call::open(&client, &signal.setup).await.unwrap().finish(broken).await;
    let counts = before.replies.iter().filter_map(|reply| Some(reply.stats.as_ref()?.input.samples));
    assert_eq!(counts.collect::<Vec<_>>(), [30_000, 60_000]);
    for (user, &point) in signal.setup.config.users.iter_mut().zip(&before.summary().resume_points) {
        user.resume = Some(point);
    }
    let from = before.summary().resume_points[0].sample_index - signal.setup.config.acquisition_samples();
    let rest = [chunk(Some(from), bytes.slice(24 * from as usize..))];
    let after = Call::open(&client, &signal.setup).await.unwrap().finish(rest.into_iter()).await;
    let whole = Received { replies: [before.replies, after.replies].concat(), error: None }.bits(0);
    assert!(whole.len() == 8000 && bit_error_rate(&signal.sent[0], &whole) < 0.01);
}
