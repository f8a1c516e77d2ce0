//! Sample chunks, through to symbols.
//!
//! The first byte picks the session. Then come messages, each after a byte that gives its length
//! and a byte that says how often it is sent.
#![no_main]

use barc::wire::pb::stream_request::Payload;
use barc::wire::{Chunk, decode, pb};
use barc::{Code, FrontEndConfig, Modulation, Output, SampleFormat, Session, SessionConfig, UserConfig};

const MAX_BYTES: usize = 12 << 10;

fn config(choice: u8) -> SessionConfig {
    use SampleFormat::{Cf32, Cs8, Cs16, Cu8, Rf32, Rs8, Rs16, Ru8};
    let bit = |at: u8| choice >> at & 1 == 1;
    let mut user = UserConfig::new(Code::named("barker:7").unwrap());
    (user.paths, user.acquisition_symbols, user.acquire) = (2, Some(32), bit(3));
    user.modulation = if bit(4) { Modulation::Bpsk } else { Modulation::Dqpsk };
    let mut config = SessionConfig::new(vec![user]);
    config.format = [Cf32, Cs16, Cs8, Cu8, Rf32, Rs16, Rs8, Ru8][usize::from(choice % 8)];
    config.front_end = bit(5).then(|| FrontEndConfig::new(2.4e6, 1e6));
    (config.soft_symbols, config.llrs) = (true, true);
    config
}

fn chunks(mut bytes: &[u8], format: SampleFormat) -> Vec<Chunk> {
    let (mut chunks, mut total) = (Vec::new(), 0);
    while let (&[length, repeats, ref rest @ ..], ..MAX_BYTES) = (bytes, total) {
        let message;
        (message, bytes) = rest.split_at(rest.len().min(length.into()));
        if let Ok(pb::StreamRequest { payload: Some(Payload::Chunk(wire)) }) = decode(message.to_vec().into())
            && let Ok(Chunk { sample_index, data }) = Chunk::new(wire, format)
        {
            let data = data.repeat(usize::from(repeats % 32) + 1);
            total += data.len() + 256;
            chunks.push(Chunk { sample_index, data: data.into() });
        }
    }
    chunks
}

/// The bits, with the chunks cut into pieces of `piece_bytes`.
fn receive(config: SessionConfig, chunks: &[Chunk], piece_bytes: usize) -> Vec<u8> {
    let mut session = Session::new(config).unwrap();
    let (mut bits, mut next) = (Vec::new(), 0);
    let mut take = |output: Output| {
        for batch in output.batches {
            assert!(batch.first_index >= next, "a symbol was repeated");
            assert!(batch.soft.iter().all(|z| z.is_finite()) && batch.llrs.iter().all(|l| l.is_finite()));
            next = batch.first_index + batch.symbols() as u64;
            bits.extend(batch.bits);
        }
    };
    for chunk in chunks {
        if let Some(Ok(output)) = chunk.sample_index.map(|index| session.seek(index)) {
            take(output);
        }
        chunk.data.chunks(piece_bytes).for_each(|piece| take(session.push(piece)));
    }
    take(session.finish());
    bits
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, messages)) = bytes.split_first() else { return };
    let config = config(choice);
    let chunks = chunks(messages, config.format);
    assert_eq!(receive(config.clone(), &chunks, usize::MAX), receive(config, &chunks, 37));
});
