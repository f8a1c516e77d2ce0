"""Takes 802.11b bursts at 1 and 2 Mbit/s to frames, and checks them.

    barc decode capture.cs8 --sample-rate 44M --chip-rate 11M --code barker:11:1 --bursts-out - |
        python3 wifi_frames.py

Receive with the default modulation, DQPSK: a DBPSK symbol then reads 00 or 11.
"""

import binascii
import json
import sys
import zlib
from collections.abc import Iterable, Iterator

START_OF_FRAME = f"{0xF3A0:016b}"[::-1]
HEADER_BITS = 48
BITS_PER_SYMBOL = {0x0A: 1, 0x14: 2}  # by the header's SIGNAL field, in 100 kbit/s


def whole_bursts(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Each burst's first sample and bits, with its parts joined."""
    start, bits = 0, ""
    for part in map(json.loads, lines):
        start, bits = (
            (start, bits + part["bits"]) if part["continued"] else (part["sample_index"], part["bits"])
        )
        if not part["unfinished"]:
            yield start, bits


def descramble(bits: str) -> str:
    """Multiplies by 1 + z⁻⁴ + z⁻⁷. The first seven bits are lost."""
    return "0" * 7 + "".join(
        str(int(a) ^ int(b) ^ int(c)) for a, b, c in zip(bits[7:], bits[3:], bits, strict=False)
    )


def octets(bits: str) -> bytes:
    """Each is sent from its lowest bit on."""
    return bytes(int(bits[at : at + 8][::-1], 2) for at in range(0, len(bits) - 7, 8))


def frame(pairs: str) -> tuple[int, bytes]:
    """The rate in Mbit/s and the frame, from a burst with the long preamble."""
    slow = pairs[::2]
    plain = descramble(slow)
    start = plain.find("1" * 8 + START_OF_FRAME) + 24
    header = plain[start : start + HEADER_BITS]
    if start < 24 or len(header) < HEADER_BITS:
        raise ValueError("no long preamble")
    if binascii.crc_hqx(int(header[:32], 2).to_bytes(4, "big"), 0xFFFF) ^ 0xFFFF != int(header[32:], 2):
        raise ValueError("bad header checksum")
    fields, end = octets(header), start + HEADER_BITS
    rate = BITS_PER_SYMBOL.get(fields[0])
    if rate is None:
        raise ValueError(f"{fields[0] / 10} Mbit/s does not use the Barker code")
    length = int.from_bytes(fields[2:4], "little") * rate
    data = octets(descramble(slow if rate == 1 else slow[:end] + pairs[2 * end :])[end : end + length])
    if len(data) < 4 or zlib.crc32(data[:-4]) != int.from_bytes(data[-4:], "little"):
        raise ValueError("bad frame checksum")
    return rate, data[:-4]


def main() -> None:
    for start, bits in whole_bursts(sys.stdin):
        try:
            rate, data = frame(bits)
            print(f"sample {start}: {rate} Mbit/s, {len(data)} bytes, checksum good: {data.hex()}")
        except ValueError as problem:
            print(f"sample {start}: {problem}", file=sys.stderr)


if __name__ == "__main__":
    main()
