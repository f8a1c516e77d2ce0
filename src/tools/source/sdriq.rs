//! SDRangel's `.sdriq`: a header of 32 bytes, then I and Q.

use anyhow::{Result, bail, ensure};
use bytes::Buf;

use super::encoding::{Encoding, Number};
use super::input::Input;
use super::{Opened, dates};

const HEADER_BYTES: usize = 32;

/// The header has no signature, but it ends in its own CRC-32.
pub(super) fn is_sdriq(start: &[u8]) -> bool {
    let Some((fields, stated)) = start.get(..HEADER_BYTES).and_then(|it| it.split_last_chunk()) else {
        return false;
    };
    let mut checksum = flate2::Crc::new();
    checksum.update(fields);
    checksum.sum() == u32::from_le_bytes(*stated)
}

pub(super) fn open(mut input: Input) -> Result<Opened> {
    let mut header = input.stream.peek(HEADER_BYTES)?;
    ensure!(header.len() == HEADER_BYTES, "it ends inside SDRangel's header");
    let doubt =
        (!is_sdriq(header)).then(|| "its SDRangel header fails its checksum; check the sample rate".into());
    let (rate, frequency, start) = (header.get_u32_le(), header.get_u64_le(), header.get_u64_le());
    let number = match header.get_u32_le() {
        16 => Number::I16,
        24 => Number::I24In32,
        _ => bail!("it has no SDRangel header that states 16 or 24 bits; give --format and --sample-rate"),
    };
    input.stream.skip(HEADER_BYTES as u64)?;
    Ok(Opened {
        sample_rate_hz: (rate > 0).then_some(rate.into()),
        frequency_hz: (frequency > 0).then_some(frequency as f64),
        // Older versions count seconds, and newer ones milliseconds.
        start: dates::from_unix(start as f64, 0.0)
            .or(dates::from_unix((start / 1000) as f64, (start % 1000) as f64 / 1e3)),
        stored_bytes: input.length().map(|length| length.saturating_sub(HEADER_BYTES as u64)),
        warnings: doubt.into_iter().collect(),
        ..Opened::new("SDRangel recording", input.stream, Encoding::new(number, true))
    })
}
