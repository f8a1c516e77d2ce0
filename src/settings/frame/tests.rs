use proptest::prelude::*;

use super::*;
use crate::settings::config::{ConfigError, Modulation};

/// Reads `name value name value …`.
pub(crate) fn parse(text: &str) -> Result<FrameFormat, ConfigError> {
    let words = Vec::from_iter(text.split_whitespace());
    FrameFormat::from_parts(words.chunks(2).map(|pair| (pair[0], pair[1])))
}

fn plain(more: &str) -> Result<FrameFormat, ConfigError> {
    parse(&format!("sync-word 0x1ACFFC1D payload-bytes 32 {more}"))
}

#[test]
fn named_formats_stand_for_their_parts_which_others_override() {
    let spelled = "sync-word 0x1ACFFC1D sync-coding coded payload-bytes 223 crc none reed-solomon dual \
                   whitening ccsds fec conv:171,-133";
    assert_eq!(parse("frame ccsds"), Ok(parse(spelled).unwrap()));
    assert_eq!(parse("interleaving 5 frame ccsds crc crc-16/ibm-3740").unwrap().payload_bytes(), 1113);
    assert_eq!(parse("fec conv:-133,171 frame ccsds").unwrap().fec.to_string(), "conv:-133,171");
    assert!(!parse("frame ccsds fec ldpc:512,256").unwrap().is_endless());
    let sbas = parse("frame sbas").unwrap();
    assert_eq!((sbas.sync_bits() + sbas.message_bits(28), sbas.payload_bytes()), (250, 28));
    assert_eq!(parse("frame sbas payload-bytes 4").unwrap().payload_bits, 32);
}

#[test]
fn spelling_does_not_matter() {
    let loose = [
        ("Sync_Word", "0001 1010 1100 1111 1111 1100 0001 1101"),
        ("payload_bytes", " 32"),
        ("CRC", "CRC16_CCITT_FALSE"),
        ("fec", "Conv: 0o171, −0133 : 11, 11"),
        ("whitening", ""),
    ];
    assert_eq!(FrameFormat::from_parts(loose), Ok(plain("fec conv:171,-133").unwrap()));
    let signs = FrameFormat::from_parts([("frame", "sbas"), ("sync-word", "1 -1 1 -1 1 1 -1 -1")]);
    assert_eq!(signs, Ok(parse("frame sbas sync-word 0x53").unwrap()));
}

#[test]
fn every_crc_reads_back_by_its_name() {
    for crc in Crc::all() {
        assert_eq!(crc.to_string().parse(), Ok(crc));
    }
    assert_eq!("crc-32:be".parse::<Crc>().unwrap().to_string(), "crc-32/iso-hdlc:be");
}

#[test]
fn the_usual_codes_are_not_catastrophic() {
    for taps in ["7,5", "3,1", "753,561", "557,663,711", "765,671,513,473"] {
        plain(&format!("fec conv:{taps}")).unwrap();
    }
    for pattern in ["10,11", "101,110", "10101,11010", "1000101,1111010"] {
        plain(&format!("fec conv:171,133:{pattern}")).unwrap();
    }
}

#[test]
fn what_cannot_work_is_refused_by_name() {
    let cases = [
        (parse("payload-bytes 8"), "sync_word: a frame needs one"),
        (parse("sync-word 0x1ACF"), "payload_bytes: a frame needs a length"),
        (parse("sync-word 1011 payload-bytes 8"), "sync_word: has 4 bits"),
        (parse("sync-word 0x53/0x9A payload-bytes 8"), "sync_word: only coded"),
        (parse("frame sbas sync-word 0x53/0x9A9A"), "all of one length"),
        (parse("frame ccsds payload-bytes 224"), "payload_bytes: 224 do not fit; use at most 223"),
        (parse("frame ccsds payload-bits 9"), "payload_bits: a length field and"),
        (parse("frame sbas crc crc-32"), "crc: crc-32/iso-hdlc needs whole bytes"),
        (parse("frame sbas payload-bytes 256 length-field 8"), "at most 255"),
        (parse("frame sbas payload-bytes 2049"), "from 1 to 2048"),
        (
            parse("frame sbas payload-bytes 2048 fec ldpc:128,64 sync-word 0x53 whitening lfsr:23,18"),
            "covers",
        ),
        (parse("frame gps"), "frame: \"gps\" is no named format"),
        (plain("code 1"), "has no part \"code\""),
        (plain("payload-bytes 8"), "given twice"),
        (plain("crc crc-16/ibm-3470"), "the nearest name is crc-16/ibm-3740"),
        (plain("crc crc-12/umts:le"), "no byte order"),
        (plain("crc none"), "crc: nothing would tell"),
        (plain("interleaving 2"), "interleaving: needs Reed"),
        (plain("list-size 257"), "list_size: \"257\" is out of range"),
        (plain("fec conv:6,5"), "fec: conv:6,5 is catastrophic"),
        (plain("fec conv:171,171"), "catastrophic"),
        (plain("fec conv:7,5:01,11 precoding nrzi"), "use none or nrzm"),
        (plain("fec conv:3,2:11,10 whitening pn7"), "whitening: \"pn7\""),
        (plain("fec conv:5,7,5:11,00,10"), "catastrophic"),
        (plain("fec conv:171,133:10,01"), "leaves too little"),
        (plain("fec conv:171,133:101,11"), "all of one length"),
        (plain("fec conv:109,79"), "write it in octal"),
        (plain("fec conv:1171,133"), "constraint length is 10"),
        (plain("fec conv:171"), "2 to 4 branches"),
        (plain("fec ldpc:512,256 sync-coding coded"), "sync_coding: an LDPC code ends"),
    ];
    for (result, expected) in cases {
        let message = result.expect_err(expected).to_string();
        assert!(message.contains(expected), "{message}");
    }
    let odd = parse("sync-word 11100010010 payload-bytes 8").unwrap();
    assert!(
        odd.check_modulation(Modulation::Bpsk).is_ok() && odd.check_modulation(Modulation::Qpsk).is_err()
    );
}

proptest! {
    #[test]
    fn any_part_is_refused_or_prints_as_it_reads(
        base in prop::sample::select(&["ccsds", "sbas"]),
        part in prop::sample::select(&FrameFormat::PARTS[1..]),
        value in "\\PC{0,12}|[0-9]{1,4}|[01]{8,13}|0x[0-9a-f]{1,17}|none|lfsr:[0-9]{1,2},[0-9]",
        fec in "conv:-?[0-7]{1,3}(,-?[0-7]{1,3}){1,3}|conv:171,133:[01]{3},[01]{3}|none|ldpc:256,128",
    ) {
        for part in [(part, &*value), ("fec", &*fec)] {
            if let Ok(format) = FrameFormat::from_parts([("frame", base), part]) {
                prop_assert_eq!(FrameFormat::from_parts(format.parts()), Ok(format));
            }
        }
    }
}
