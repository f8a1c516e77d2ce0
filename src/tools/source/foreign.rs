//! Files that are known by their first bytes, and are not read.

use anyhow::{Result, bail};

const TO_WAV: &str = "convert it to WAV, with sox or ffmpeg";
const UNPACK: &str = "unpack it first";
const TO_NPY: &str = "save its samples with numpy.save";
const EXPORT: &str = "export it as CSV or as a MAT-file";
const WRONG_FILE: &str = "check that this is the right file";

/// How each starts, what it is, and what to do.
const KINDS: &[(&[u8], &str, &str)] = &[
    (b"MATLAB 7.3", "a MATLAB MAT-file of version 7.3, which is HDF5", "save it again with -v7"),
    (b"MATLAB ", "a MATLAB MAT-file with a damaged header", "save it again with -v7"),
    (b"Octave-1-", "in Octave's own format", "save it again with -v7"),
    (b"\x89HDF\r\n", "an HDF5 file", TO_NPY),
    (b"PAR1\x15", "a Parquet table", TO_NPY),
    (b"\x80\x04\x95", "a Python pickle", TO_NPY),
    (b"\x80\x05\x95", "a Python pickle", TO_NPY),
    (b"TDSm", "a LabVIEW TDMS file", TO_NPY),
    (b"BLUEEEEI", "a Midas BLUE file", "convert it to SigMF, with sigmf_convert"),
    (b"BLUEIEEE", "a Midas BLUE file", "convert it to SigMF, with sigmf_convert"),
    (b"fLaC", "FLAC audio", TO_WAV),
    (b"OggS\0", "Ogg audio", TO_WAV),
    (b"riff\x2E\x91\xCF\x11", "a Wave64 file", TO_WAV),
    (b".snd\0", "Sun audio", TO_WAV),
    (b"caff\0\x01", "Core Audio", TO_WAV),
    (b"wvpk", "WavPack audio", TO_WAV),
    (b"ID3\x03\0", "tagged audio, such as MP3", TO_WAV),
    (b"ID3\x04\0", "tagged audio, such as MP3", TO_WAV),
    (b"ZIQ_", "a SatDump ZIQ recording", "convert it to cs16 or cf32 with SatDump"),
    (b"<DataFile", "a Tektronix TIQ recording", EXPORT),
    (b"Tektronix RSA", "a Tektronix R3F recording", EXPORT),
    (b"RSASIQHT", "a Tektronix SIQ recording", EXPORT),
    (b"\x0F\x0F:WFM#", "a Tektronix waveform", EXPORT),
    (b":WFMP", "a Tektronix waveform", EXPORT),
    (b"AG10", "a Keysight oscilloscope's waveform", EXPORT),
    (b"WAVEDESC", "a LeCroy waveform", EXPORT),
    (b"SIMPLE  =", "a FITS file", TO_NPY),
    (b"\xD0\xCF\x11\xE0", "an Office document", "save it as CSV"),
    (b"LZIP\x01", "compressed with lzip", UNPACK),
    (b"\x89LZO\0", "compressed with lzop", UNPACK),
    (b"\x4D\x3C\xB2\xA1\x02\0", "a packet capture", "extract the packets' payloads"),
    (b"7z\xBC\xAF\x27\x1C", "a 7-Zip archive", UNPACK),
    (b"Rar!\x1A\x07", "a RAR archive", UNPACK),
    (b"\x04\x22\x4D\x18", "compressed with LZ4", UNPACK),
    (b"\xD4\xC3\xB2\xA1\x02\0", "a packet capture", "extract the packets' payloads"),
    (b"\x0A\x0D\x0D\x0A", "a packet capture", "extract the packets' payloads"),
    (b"\x89PNG\r\n", "a PNG picture", WRONG_FILE),
    (b"%PDF-", "a PDF document", WRONG_FILE),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the recording with git lfs pull"),
];

pub(super) fn refuse(start: &[u8]) -> Result<()> {
    // Samples would start with three given bytes too often, so a pickle's length must be small too.
    let is = |signature: &[u8]| {
        start.starts_with(signature) && (signature.len() > 3 || start.get(7..11) == Some(&[0; 4]))
    };
    if start.starts_with(b"FORM") && start.get(8..11) == Some(b"AIF") {
        bail!("it is AIFF audio; {TO_WAV}");
    }
    if start.starts_with(b"]\0\0") && start.get(5..13) == Some(&[0xFF; 8]) {
        bail!("it is compressed with lzma; {UNPACK}");
    }
    if let Some((_, kind, fix)) = KINDS.iter().find(|(signature, ..)| is(signature)) {
        bail!("it is {kind}; {fix}");
    }
    Ok(())
}
