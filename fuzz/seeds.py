"""Writes valid inputs for each fuzz target to start from: seeds.py CORPUS_FOLDER."""

import bz2
import gzip
import io
import json
import lzma
import random
import struct
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

SAMPLES = bytes(range(48))
Fields = dict[int, int | float | bytes]


def varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def message(fields: Fields) -> bytes:
    """A protobuf message whose floats are doubles."""
    encoded = b""
    for number, value in fields.items():
        if isinstance(value, bytes):
            encoded += varint(number << 3 | 2) + varint(len(value)) + value
        elif isinstance(value, float):
            encoded += varint(number << 3 | 1) + struct.pack("<d", value)
        else:
            encoded += varint(number << 3) + varint(value)
    return encoded


def config() -> Iterator[bytes]:
    front_end = message({1: 2.4e6, 2: 1e6, 3: 1, 4: 0.35, 5: 1e3, 6: 1})
    step_and_memory = b"\x65" + struct.pack("<f", 0.1) + b"\x6d" + struct.pack("<f", 0.99)
    for kind in range(1, 13):
        training = message({14: b"0110" * 16}) if kind > 8 else b""
        for settings in (b"", message({2: 2, 3: 2, 4: 2, 6: 2, 7: 3, 8: 2, 9: 1}) + step_and_memory):
            detector = message({1: kind}) + training + settings
            user = message({1: b"a", 2: message({1: b"gold:31:3"}), 4: 3, 5: detector, 9: 32})
            yield message({1: message({1: b"id", 2: user, 3: 1, 6: 1, 7: 1, 8: 4096})})
    code = message({2: struct.pack("<5f", 1, 1, 1, -1, 1), 3: struct.pack("<5f", 0, 1, 0, 1, 0)})
    user = message({2: code, 3: 4, 4: 2, 6: 1, 7: 3e3, 8: b"10110010", 10: message({1: 5, 2: 60})})
    for sample_format in range(1, 9):
        yield message({1: message({2: user, 3: sample_format, 4: 0, 5: front_end})})


def chunk() -> Iterator[bytes]:
    generator = random.Random(1)
    chips = [bit * chip for bit in generator.choices((1, -1), k=4) for chip in (1, 1, 1, -1, -1, 1, -1)]
    values = struct.pack("<56f", *(part for chip in chips for part in (chip, 0)))
    parts: list[Fields] = [
        {1: values},
        {2: values},
        {1: generator.randbytes(99), 3: 9000},
        {1: values, 3: 1 << 40},
    ]
    requests = [message({2: message(part)}) for part in parts]
    for choice in (0, 1, 3, 8, 16, 32, 35, 40, 44, 58):
        yield bytes([choice]) + b"".join(bytes([len(request), 20]) + request for request in requests)


def code_file() -> Iterator[bytes]:
    for text in ("# a code\r\n1 -1 +1 1\r\n", "[0, 1, 1, 0, 1]", "0110101", "1+1j; 1-1j; -0.5; 2e0j"):
        yield from (text.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16"))
    yield from (b"gold:31:3", b"kasami:63:1", b"m-sequence:15", b"walsh:8:3", b"barker:13", b"gps-ca:26")
    yield from (b"lfsr:x^5+x^2+1:10000:31", b"0xE26:11", b"a = [0 1 1 0; 1 1 0 1];", b"{0x1A, 0xCF}")
    yield from (b"array([[1, -1, 1, 1], [1, 1, 1, -1]], dtype=int8)", b"n,re,im\n1,1,0\n2,0,1\n3,1,1\n4,1,0")


def wav() -> Iterator[bytes]:
    def part(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body

    for tag, bits in ((1, 8), (1, 24), (3, 64), (0xFFFE, 16)):
        fields = struct.pack("<HHIIHH8xH14x", tag, 2, 8000, 2000 * bits, bits // 4, bits, 1)
        start = b"WAVE" + part(b"ds64", struct.pack("<3QI", 200, 48, 12, 0)) + part(b"fmt ", fields)
        yield part(b"RIFF", start + part(b"data", SAMPLES) + part(b"LIST", b"ab") + part(b"data", SAMPLES))
        yield part(b"RF64", start + b"data\xff\xff\xff\xff" + SAMPLES)


def core(**fields: object) -> dict[str, object]:
    return {f"core:{name}": value for name, value in fields.items()}


def sigmf() -> Iterator[bytes]:
    for datatype in ("cf64_be", "ru16_le", "ci8"):
        meta = {
            "global": core(datatype=datatype, num_channels=2, sample_rate=1e6, offset=0, trailing_bytes=1),
            "captures": [
                core(sample_start=n, global_index=9 * n, header_bytes=2, frequency=n) for n in (0, 1)
            ],
            "annotations": [core(sample_start=0, sample_count=1)],
        }
        yield json.dumps(meta).encode() + b"\0" + SAMPLES
    dates = [
        core(sample_start=n, datetime=f"2025-01-01T00:00:0{n}.5Z", frequency=float("nan")) for n in (0, 2)
    ]
    yield (
        json.dumps({"global": core(datatype="cu8", sample_rate=9), "captures": dates}).encode()
        + b"\0"
        + SAMPLES
    )


def archives() -> Iterator[bytes]:
    stored = io.BytesIO()
    with tarfile.open(fileobj=stored, mode="w") as archive:
        plain = json.dumps({"global": core(datatype="cu8", dataset="b", sha512="00", metadata_only=False)})
        for name, content in (("é/a.sigmf-meta", plain.encode()), ("é/b", SAMPLES)):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    yield stored.getvalue().rstrip(b"\0")
    stored = io.BytesIO()
    with zipfile.ZipFile(stored, "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("a.cs16", SAMPLES)
    yield stored.getvalue()


def npy() -> Iterator[bytes]:
    for kind, shape in (("'<c8'", "6,"), ("'>i2'", "2, 12"), ("[('i', '|u1'), ('q', '|u1')]", "8, 3")):
        header = f"{{'descr': {kind}, 'fortran_order': False, 'shape': ({shape})}}\n".encode()
        yield b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header + SAMPLES


def meta_sink() -> bytes:
    def header(own_bytes: int) -> bytes:
        values = {
            b"strt": struct.pack(">BQ", 11, own_bytes),
            b"bytes": struct.pack(">BQ", 11, len(SAMPLES)),
            b"rx_rate": struct.pack(">Bd", 4, 1e6),
            b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, 5, 4, 0.5),
            b"type": struct.pack(">Bi", 3, 1),
            b"cplx": b"\0",
        }
        return b"".join(bytes([9, 7, 2, 0, len(key)]) + key + value for key, value in values.items()) + b"\6"

    return (header(len(header(0))) + SAMPLES) * 2


def recording() -> Iterator[bytes]:
    yield from (*wav(), *archives(), *npy(), meta_sink(), SAMPLES * 80)
    sdrangel = struct.pack("<IQQII", 2400000, 433920000, 0, 24, 0)
    yield sdrangel + struct.pack("<I", zlib.crc32(sdrangel)) + SAMPLES
    for text in ("t,I,Q\n0,1.5,2\n1e-6,-1,0\n2e-6,1,1\n3e-6,0,1\n", "(1+2j)\r\n(3-4j)\r\n", '"0,5";1\n1;2\n'):
        yield from (text.encode(), text.encode("utf-16"))
    yield from (gzip.compress(next(npy())), bz2.compress(SAMPLES), lzma.compress(SAMPLES, preset=0))
    yield b"\x28\xb5\x2f\xfd\x20\x30\x81\x01\0" + SAMPLES


def mat() -> Iterator[bytes]:
    def element(kind: int, body: bytes) -> bytes:
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    def matrix(name: bytes, flags: int, rows: int, content: bytes) -> bytes:
        sides = element(6, struct.pack("<II", flags, 0)) + element(5, struct.pack("<II", rows, 1))
        return element(14, sides + element(1, name) + content)

    samples = matrix(b"x", 0x806, 6, element(9, SAMPLES) + element(3, SAMPLES[:12]))
    yield samples + matrix(b"fs", 6, 1, element(9, struct.pack("<d", 1e6)))
    yield matrix(b"s", 2, 1, element(5, b"\2\0\0\0") + element(1, b"x\0") + samples)
    yield struct.pack("<II", 15, len(zlib.compress(samples))) + zlib.compress(samples)


def rs_waveform() -> Iterator[bytes]:
    yield b"{CLOCK:1e6}{EMPTYTAG-3:#  }{WAVEFORM-49:#" + SAMPLES + b"}"


def tar() -> Iterator[bytes]:
    sparse = {"GNU.sparse.major": "1", "GNU.sparse.realsize": "600", "GNU.sparse.name": "b.cu8"}
    for form in (tarfile.GNU_FORMAT, tarfile.PAX_FORMAT):
        content = b"1\n100\n48\n".ljust(512, b"\0") + SAMPLES
        member = tarfile.TarInfo("n" * 120 + ".cu8")
        member.size, member.pax_headers = len(content), sparse
        yield member.tobuf(form) + content


def vita49() -> Iterator[bytes]:
    context = struct.pack(">IIIQII", 0x40000007, 1, 1 << 21 | 1 << 15, 10**6 << 20, 0xA00003CF, 0)
    for counts in ((0, 1, 2, 3, 4, 30), (0, 2, 1, 1, 3)):
        headers = [struct.pack(">IIIQ", 0x10600011 | n % 16 << 16, 1, 17 * 10**8, n * 10**7) for n in counts]
        yield context + b"".join(header + SAMPLES for header in headers)


def file_name() -> Iterator[bytes]:
    yield from (b"gqrx_1_2_433920000_2400000_fc.raw", b"g1_433.92M_250k.cu8", b"a-1_5MHz-2_4MSps_fs=2M.cs8")
    yield from (b"a_20250304_050607Z.cm2", b"2025-03-04T05:06:07.5+02:00")


def payloads() -> Iterator[bytes]:
    text = '48656c6c6f # hello\r\n[0x1, 0xFF]\n{"payload": "00"}\n'
    yield from (text.encode(), text.encode("utf-16"), b'sep=;\nid;payload\n"1;2";01-02-03\n')


def token_file() -> Iterator[bytes]:
    text = "# since May\r\nroof 6f1c0a11d2e94b7a sessions=2\nmast,9b3e57c1a04d8f26,operator\n"
    yield from (text.encode(), text.encode("utf-16"), b"6f1c0a11d2e94b7a\n")


def zmq_frames() -> Iterator[bytes]:
    yield b"\4\x09\4PING\0\0id" + b"\1\1k" + struct.pack(">BQ", 2, len(SAMPLES)) + SAMPLES
    yield b"\4\x09\5ERROR\2no"


def udp() -> Iterator[bytes]:
    yield b"".join(struct.pack("<BQ", 56, count) + SAMPLES for count in (1, 2, 5, 4)) + b"\0"


def zmq_tags() -> Iterator[bytes]:
    for value in (
        "0907020001610300000005 06",
        "0c00000002 0b0000000000000001 043fe0000000000000",
        "0a08000000010100 3f800000",
    ):
        tag = bytes(8) + b"\x02\x00\x07rx_time" + bytes.fromhex(value) + b"\x01"
        messages = [struct.pack("<HBQQ", 0x5FF0, 1, index, 1) + tag + SAMPLES for index in (0, 6, 20)]
        yield b"".join(bytes([len(each)]) + each for each in messages)


def main() -> None:
    files = (code_file, payloads, token_file, recording, file_name, sigmf, mat, rs_waveform, tar)
    for target in (config, chunk, *files, zmq_frames, zmq_tags, udp, vita49):
        folder = Path(sys.argv[1], target.__name__)
        folder.mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(target()):
            (folder / f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main()
