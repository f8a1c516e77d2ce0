//! A stream's first message, through to a session that takes samples.
#![no_main]

use barc::wire::pb::stream_request::Payload;
use barc::wire::{Setup, decode, pb};
use barc::{Session, SessionConfig};

/// Costlier sessions would only slow the search; a server has such limits too.
const MAX_MEMORY_BYTES: usize = 16 << 20;
const MAX_SAMPLES: u64 = 6000;

/// Noise that is finite in every format, and long enough for a short code to try acquiring.
fn samples(config: &SessionConfig) -> Vec<u8> {
    let count = MAX_SAMPLES.min(2 * config.acquisition_samples()) as usize / config.users.len();
    let byte = |index: usize| 0x3C + (index.wrapping_pow(3).wrapping_mul(0x9E37_79B9) >> 29) as u8 % 4;
    (0..count * config.format.bytes_per_sample()).map(|i| byte(i) | (byte(i + 7) << 7)).collect()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(pb::StreamRequest { payload: Some(Payload::Config(wire)) }) = decode(bytes.to_vec().into()) else {
        return;
    };
    let Ok(setup) = Setup::try_from(wire) else { return };
    assert_eq!(Setup::try_from(pb::Config::from(&setup)).as_ref(), Ok(&setup));
    if setup.config.memory_bytes() <= MAX_MEMORY_BYTES {
        let samples = samples(&setup.config);
        let mut session = Session::new(setup.config).expect("the configuration was found valid");
        session.push(&samples);
        session.finish();
        for stats in session.user_stats() {
            assert!(stats.cm_error.is_finite() && stats.avg_branches.is_finite(), "{stats:?}");
        }
    }
});
