"""Frames cross between barc and two other implementations, each way and with errors to correct.

Usage: interop.py, with `barc` on the PATH and in the Python that has GNU Radio
"""

import ctypes
import json
import os
import subprocess
import sys

import numpy as np
from gnuradio import blocks, digital, fec, gr  # type: ignore[import-not-found]

BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1])
SYNC_WORD = bytes.fromhex("034776C7272895B0")
LINK = f"--code barker:13 --modulation bpsk --sync-word 0x{SYNC_WORD.hex()}"
FRAMES = 6
# About one symbol in 80 is then wrong.
NOISY_SNR_DB = 4
CLEAN_SNR_DB = 20
CORRECTABLE_BYTES = 16
RS_DATA_BYTES, RS_PARITY_BYTES = 223, 32

rng = np.random.default_rng(1)


def bits_of(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def noise(size: int, snr_db: float) -> np.ndarray:
    return np.asarray(rng.normal(size=(size, 2)) @ np.array([1, 1j]) * np.sqrt(10 ** (-snr_db / 10) / 2))


def barc(line: str, given: bytes) -> bytes:
    return subprocess.run(["barc", *line.split()], input=given, stdout=subprocess.PIPE, check=True).stdout


def receive(flags: str, frames: list[np.ndarray], snr_db: float) -> list[bytes]:
    """Spreads the bits that follow each sync word, and gives the payloads that barc finds."""
    pause = np.zeros(100)
    symbols = [np.r_[pause, 1.0 - 2 * np.r_[bits_of(SYNC_WORD), bits], pause] for bits in frames]
    chips = np.kron(np.concatenate(symbols), BARKER / np.sqrt(len(BARKER)))
    samples = (chips + noise(len(chips), snr_db)).astype("<c8").tobytes()
    lines = barc(f"decode - --format cf32 {LINK} {flags} --frames-out -", samples).splitlines()
    return [bytes.fromhex(json.loads(line)["payload"]) for line in lines]


def transmit(flags: str, payloads: list[bytes]) -> np.ndarray:
    """A row for each of barc's frames: the symbols after its sync word."""
    text = "\n".join(payload.hex() for payload in payloads).encode()
    chips = np.frombuffer(barc(f"transmit - --payloads - {LINK} {flags}", text), "<c8")
    symbols = chips.real.reshape(len(payloads), -1, len(BARKER)) @ BARKER / len(BARKER)
    sync, rest = np.hsplit(symbols, [8 * len(SYNC_WORD)])
    check("barc sends the sync word", bool((sync == 1.0 - 2 * bits_of(SYNC_WORD)).all()))
    return rest


def check(what: str, holds: bool) -> None:
    if not holds:
        sys.exit(f"FAILED: {what}")
    print(f"ok: {what}")


def through(block: object, data: np.ndarray) -> np.ndarray:
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_b(data.tolist()), block, sink)
    graph.run()
    return np.array(sink.data(), np.uint8)


def convolutional(taps: list[int], decodes: bool) -> None:
    payloads, length = [rng.bytes(30) for _ in range(FRAMES)], max(taps).bit_length()
    flags = "--payload-bytes 30 --crc crc-16/ibm-3740 --fec conv:" + ",".join(f"{tap:o}" for tap in taps)
    # GNU Radio has the newest bit lowest.
    polynomials = [int(np.sign(tap)) * int(f"{abs(tap):0{length}b}"[::-1], 2) for tap in taps]
    crc = digital.crc(16, 0x1021, 0xFFFF, 0, False, False)
    messages = np.concatenate([bits_of(it + crc.compute(list(it)).to_bytes(2, "big")) for it in payloads])
    code = (len(messages) // FRAMES, length, len(taps), polynomials)

    encoder = fec.cc_encoder_make(*code, 0, fec.CC_TERMINATED, False)
    frames = np.split(through(fec.encoder(encoder, 1, 1), messages), FRAMES)
    check(f"barc decodes GNU Radio's {flags}", receive(flags, frames, NOISY_SNR_DB) == payloads)

    sent = transmit(flags, payloads).ravel()
    check("barc sends the same bits", bool(((sent < 0) == np.concatenate(frames)).all()))
    if decodes:
        soft = (128 - 48 * (sent + noise(len(sent), NOISY_SNR_DB).real)).clip(0, 255).astype(np.uint8)
        decoder = fec.cc_decoder.make(*code, 0, -1, fec.CC_TERMINATED, False)
        got = through(fec.decoder(decoder, 1, 1), soft)
        had_errors = ((soft >= 128) != (sent < 0)).any()
        check("GNU Radio decodes barc's", bool(had_errors) and np.array_equal(got, messages))


def damaged(word: bytes) -> bytes:
    errors, places = np.zeros(len(word), np.uint8), rng.choice(len(word), CORRECTABLE_BYTES, replace=False)
    errors[places] = rng.integers(1, 256, CORRECTABLE_BYTES)
    return bytes(np.frombuffer(word, np.uint8) ^ errors)


def reed_solomon(basis: str, suffix: str, size: int) -> None:
    # The library leaves a symbol of libm unresolved.
    libfec = ctypes.CDLL("libfec.so.0", mode=os.RTLD_LAZY)
    payloads, padding = [rng.bytes(size) for _ in range(FRAMES)], RS_DATA_BYTES - size
    flags, frames = f"--payload-bytes {size} --reed-solomon {basis}", []
    for payload in payloads:
        parity = ctypes.create_string_buffer(RS_PARITY_BYTES)
        libfec[f"encode_rs_{suffix}"](payload, parity, padding)
        frames.append(bits_of(damaged(payload + parity.raw)))
    check(f"barc corrects libfec's {flags}", receive(flags, frames, CLEAN_SNR_DB) == payloads)

    got = []
    for symbols in transmit(flags, payloads):
        word = ctypes.create_string_buffer(damaged(bytes(np.packbits(symbols < 0))))
        got.append((libfec[f"decode_rs_{suffix}"](word, None, 0, padding), word.raw[:size]))
    check("libfec corrects barc's", got == [(CORRECTABLE_BYTES, payload) for payload in payloads])


def main() -> None:
    convolutional([0o171, 0o133], decodes=True)
    convolutional([0o171, -0o133], decodes=True)
    # GNU Radio's decoder takes only K = 7 at rate 1/2.
    convolutional([0o557, 0o663, 0o711], decodes=False)
    reed_solomon("dual", "ccsds", RS_DATA_BYTES)
    reed_solomon("conventional", "8", 100)


if __name__ == "__main__":
    main()
