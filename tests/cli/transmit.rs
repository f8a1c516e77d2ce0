//! `transmit`: what it reads, what it writes, and that `decode` gets it back.

use std::io::{Read, Write};

use proptest::prelude::*;

use crate::bursts::lines;
use crate::frames::{FORMAT, payloads};
use crate::{Folder, RADIO, stderr, succeeded};

/// Its samples are the bits of the sync word, the length, the payload and the CRC, four times each.
const PLAIN: &str = "--code walsh:4:0 --modulation bpsk --sync-word 0x53 --length-field 8 --crc crc-8/smbus";
const PLAIN_BYTE_BYTES: usize = 8 * 4 * 8;

/// The bytes that `PLAIN` samples spell.
fn spelled(samples: &[u8]) -> Vec<u8> {
    let bit = |symbol: &[u8]| u8::from(f32::from_le_bytes(symbol[..4].try_into().unwrap()) == -1.0);
    samples.chunks(PLAIN_BYTE_BYTES).map(|it| it.chunks(32).fold(0, |byte, it| byte << 1 | bit(it))).collect()
}

#[test]
fn a_frame_is_sent_while_its_pipe_is_still_open_and_a_later_fault_leaves_it_whole() {
    let folder = Folder::new();
    let mut child = folder.spawn(&format!("transmit - --payloads - {PLAIN}"));
    let (mut input, mut samples) = (child.stdin.take().unwrap(), [0; 4 * PLAIN_BYTE_BYTES]);
    input.write_all(b"00\r").unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut samples).unwrap();
    assert_eq!(spelled(&samples), [0x53, 1, 0, 0x15]);
    input.write_all(b"\nHello\n").unwrap();
    let done = child.wait_with_output().unwrap();
    assert!(!done.status.success() && done.stdout.is_empty() && stderr(&done).contains("line 2"), "{done:?}");
}

#[test]
fn what_is_transmitted_is_decoded() {
    let folder = Folder::new();
    let sent = ["48656c6c6f2c2077", "0000000000000000", "ffffffffffffffff"];
    folder.write("p", sent.join("\n"));
    let real = "--sample-rate 5M --chip-rate 1M --center-frequency 1.25M --pulse rect";
    for (name, flags, sending) in [
        ("s.cf32", FORMAT.into(), ""),
        ("s.cs8", format!("{FORMAT} {RADIO} --repeats 2"), "--gap-symbols 50"),
        (
            "s.sigmf-meta",
            format!("--sync-word 0x1ACFFC1D --length-field 16 {real}"),
            "--format rs16 --gain-db -6",
        ),
        ("s.cu8", format!("--modulation qpsk --frame ccsds --payload-bytes 8 {RADIO}"), ""),
    ] {
        folder.run(&format!("transmit {name} --payloads p --code gold:31:3 {flags} {sending}"));
        let done = folder.run(&format!("decode {name} --code gold:31:3 {flags} --frames-out f"));
        assert_eq!(payloads(&lines(&folder, "f")), sent.map(|it| ["gold:31:3", it]), "{flags}");
        assert_eq!(stderr(&done), "");
    }
    assert!(folder.read("s.cs8").iter().all(|&byte| (byte as i8).unsigned_abs() < 120));

    let relayed = folder.run(&format!("transmit - --payloads f --code gold:31:3 {FORMAT}"));
    assert!(relayed.stdout == folder.read("s.cf32"));
}

#[test]
fn faults_are_named_and_harm_no_file() {
    let folder = Folder::new();
    folder.write("old.cf32", "precious");
    let transmit = format!("transmit old.cf32 --payloads p {PLAIN}");
    for (text, hint) in [
        ("0102\n\nHello", "line 3: 'h' in \"hello\" is no hexadecimal digit"),
        ("01\n123", "line 2: \"123\" has an odd number"),
        ("1.02E+10", "no hexadecimal digit"),
        ("10E-10", "no hexadecimal digit"),
        ("01\n#N/A", "spreadsheet"),
        ("10,48656c", "several columns"),
        ("{\"bits\": \"01\"}", "no \"payload\""),
        ("id,payload\n1,02,03", "3 cells"),
        ("# none\n", "there is none"),
        ("\0\0\0\0", "not text"),
        (&"00".repeat(256), "has 256 bytes; the frame takes 1 to 255"),
        (&"00".repeat(40_000), "over 64 KiB"),
    ] {
        folder.write("p", text);
        folder.refuses(&transmit, hint);
    }
    folder.write("p", "01");
    folder.refuses(&format!("{transmit} --code barker:13"), "one code");
    folder.refuses(&format!("{transmit} --gain-db 3"), "--gain-db");
    folder.refuses(&format!("{transmit} {RADIO} --center-frequency 2M"), "--center-frequency");
    folder.refuses(&format!("{transmit} --sync-coding coded --gap-symbols 9"), "--gap-symbols");
    folder.refuses(&transmit.replace("old.cf32", "p"), "is an input");
    assert_eq!(folder.read("old.cf32"), b"precious");
}

#[test]
fn a_table_gives_the_column_that_is_headed_payload() {
    let folder = Folder::new();
    folder.write("p", "sep=;\nId;Note;Payload\n10;\"a; b\";00\n;;\n");
    assert_eq!(spelled(&folder.run(&format!("transmit - --payloads p {PLAIN}")).stdout), [0x53, 1, 0, 0x15]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        failure_persistence: None,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn payloads_read_alike_however_they_are_saved(
        sent in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..20), 1..5),
        (prefix, separator) in prop::sample::select(&[("", ""), ("", " "), ("0x", ", "), ("", ":"), ("\\x", ""), ("", "\t")][..]),
        (before, after) in prop::sample::select(&[("", ""), ("\"", "\","), (" [", "] # é"), ("", ";;")][..]),
        head in prop::sample::select(&["", "\u{FEFF}", "Payload\n", "\u{FEFF}// sent\n\n"][..]),
        end in prop::sample::select(&["\n", "\r\n", "\r", "\n\n"][..]),
        (capitals, encoding) in (any::<bool>(), 0..3),
    ) {
        let line = |payload: &Vec<u8>| {
            let bytes = Vec::from_iter(payload.iter().map(|byte| format!("{prefix}{byte:02x}")));
            format!("{before}{}{after}", bytes.join(separator))
        };
        let text = head.to_owned() + &Vec::from_iter(sent.iter().map(line)).join(end);
        let text = if capitals { text.to_uppercase() } else { text };
        let folder = Folder::new();
        folder.write("p", match encoding {
            0 => text.into_bytes(),
            1 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        });
        let done = succeeded(folder.command(&format!("transmit - --payloads p {PLAIN}")).output().unwrap());
        let mut got = spelled(&done.stdout).into_iter();
        for payload in sent {
            let frame = Vec::from_iter(got.by_ref().take(payload.len() + 3));
            prop_assert_eq!(&frame[2..frame.len() - 1], &payload[..]);
        }
        prop_assert_eq!(got.len(), 0);
    }
}
