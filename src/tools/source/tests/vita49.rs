use proptest::prelude::*;

use super::sockets::unwrapped;
use super::{Folder, damaged, floats, read};
use crate::tools::source::fuzz;

fn words(header: u32, rest: &[u32]) -> Vec<u8> {
    [&[header | (rest.len() as u32 + 1)], rest].concat().iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// Packet `n` of a stream at 1 Msps, with a class, UTC in picoseconds, two samples of (n, −n) and a trailer.
fn data(stream: u32, n: u32) -> Vec<u8> {
    let sample = n << 16 | n.wrapping_neg() & 0xFFFF;
    words(0x1C60_0000 | (n % 16) << 16, &[stream, 0, 0, 1_741_064_767, 0, 2_000_000 * n, sample, sample, 0])
}

/// The bandwidth, the rate and the format: complex, 16 bits.
fn context(stream: u32) -> Vec<u8> {
    let rate = 1_000_000u64 << 20;
    words(
        0x4000_0000,
        &[stream, 1 << 29 | 1 << 21 | 1 << 15, 9, 9, (rate >> 32) as u32, rate as u32, 0xA000_03CF, 0],
    )
}

fn shorts(all: impl IntoIterator<Item = i16>, bytes: fn(i16) -> [u8; 2]) -> Vec<u8> {
    all.into_iter().flat_map(|n| [n, -n, n, -n]).flat_map(bytes).collect()
}

#[test]
fn a_file_states_its_format_rate_and_date_and_its_stamps_show_a_long_loss() {
    let sent = (0..6).chain(38..40);
    let packets = sent.clone().flat_map(|n| [data(7, n), data(8, 99)].concat());
    let path = Folder::new();
    let path = path.write("a.bin", [context(7), packets.collect()].concat());
    let all = read(&path, "");
    assert_eq!((all.samples, all.gaps), (shorts(sent.map(|n| n as i16), i16::to_le_bytes), vec![(48, 64)]));
    assert_eq!((all.info.sample_rate_hz, &*all.info.stored_format), (Some(1e6), "cs16_be"));
    assert_eq!(all.info.dates.of(3, 1e6).unwrap(), "2025-03-04T05:06:07.000003000Z");
    assert!(all.warnings.contains("--vita-stream"));
    assert_eq!(read(&path, "--vita-stream 0x8").samples, shorts([99], i16::to_le_bytes));
}

#[test]
fn datagrams_are_put_in_order_with_or_without_stamps() {
    let bare =
        |n: u32| [&words((n % 16) << 16, &[0, 0])[..4], &shorts([n as i16], i16::to_be_bytes)].concat();
    let framed = |n| [&b"VRLP\0\0\0\x0d"[..], &data(1, n), b"VEND"].concat();
    let order = (0..14).chain([15, 16, 14, 16, 17, 27, 28]);
    for packet in [&bare as &dyn Fn(u32) -> Vec<u8>, &|n| data(1, n), &framed] {
        let (samples, gaps, _) = unwrapped(Some("cs16_be"), order.clone().map(packet));
        assert_eq!((samples, gaps), (shorts((0..18).chain(27..29), i16::to_be_bytes), vec![(144, 18)]));
    }
    let (samples, _, warnings) = unwrapped(None, [context(1), data(1, 0x400)]);
    assert!(samples == floats(&[0.03125, -0.03125].repeat(2)) && warnings.contains("--sample-rate 1000000"));
}

proptest! {
    #[test]
    fn damage_never_panics(edits: [(prop::sample::Index, u8); 6], cut: prop::sample::Index) {
        let bytes = damaged([context(1), (0..8).flat_map(|n| data(1, n)).collect()].concat(), &edits);
        fuzz::vita49(&bytes);
        fuzz::recording(&bytes[..cut.index(bytes.len())]);
    }
}
