#!/usr/bin/python3
"""A GNU Radio flowgraph that sends several DS-CDMA users to a ZeroMQ sink until it is stopped.

It writes each user's code and bits to a folder and prints the command that receives them.
Each user repeats its bits, in DQPSK, through a multipath channel with its own delay, carrier
offset and clock error. Run it with the Python that GNU Radio is installed for.
"""

import argparse
import signal
from pathlib import Path

import numpy as np
from gnuradio import analog, blocks, channels, digital, gr, zeromq  # type: ignore[import-not-found]
from gnuradio import filter as filters

CHIP_RATE = 250_000
SAMPLES_PER_CHIP = 4
SAMPLE_RATE = CHIP_RATE * SAMPLES_PER_CHIP
CHIPS = 32
ROLLOFF = 0.35
EBN0_DB = 16
MESSAGE_BITS = 8192


def transmitter(bits: list[int], code: list[float]) -> list[gr.basic_block]:
    """Bits to spread and shaped samples of unit power."""
    pulse = filters.firdes.root_raised_cosine(SAMPLES_PER_CHIP, SAMPLES_PER_CHIP, 1, ROLLOFF, 65)
    return [
        blocks.vector_source_b(bits, repeat=True),
        blocks.pack_k_bits_bb(2),
        digital.map_bb([0, 1, 3, 2]),  # 00, 01, 11, 10 are 0 to 3 quarter turns
        digital.diff_encoder_bb(4),
        digital.chunks_to_symbols_bc([1, 1j, -1, -1j]),
        filters.interp_fir_filter_ccf(CHIPS, code),
        filters.interp_fir_filter_ccf(SAMPLES_PER_CHIP, pulse),
    ]


def propagation(random: np.random.Generator) -> list[gr.basic_block]:
    """A delay, three paths, and the errors of a cheap oscillator."""
    taps = np.zeros(4 * SAMPLES_PER_CHIP, complex)
    taps[[0, 6, 13]] = np.array([0.8, 0.5, 0.33]) * np.exp(2j * np.pi * random.random(3))
    return [
        blocks.delay(gr.sizeof_gr_complex, int(random.integers(CHIPS * SAMPLES_PER_CHIP))),
        channels.channel_model(
            noise_voltage=0,
            frequency_offset=random.uniform(-1500, 1500) / SAMPLE_RATE,
            epsilon=1 + random.uniform(-20e-6, 20e-6),
            taps=taps.tolist(),
        ),
    ]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where each user's code and bits go")
    parser.add_argument("--users", type=int, default=4, choices=range(1, 17), metavar="1..16")
    parser.add_argument("--bind", default="tcp://127.0.0.1:5555", help="default: %(default)s")
    parser.add_argument("--sink", choices=["pub", "push"], default="pub")
    parser.add_argument("--pass-tags", action="store_true", help="lets barc see lost messages")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(1)
    graph, air, code_flags = gr.top_block(), blocks.add_cc(), ""

    for user in range(arguments.users):
        code = random.choice([1, -1], CHIPS).tolist()
        bits = random.integers(2, size=MESSAGE_BITS).tolist()
        code_file = arguments.folder / f"user{user}.txt"
        code_file.write_text(" ".join(map(str, code)) + "\n")
        code_file.with_suffix(".bits").write_bytes(bytes(bits))
        code_flags += f" --code-file {code_file}"
        graph.connect(*transmitter(bits, code), *propagation(random), (air, user))

    noise_power = CHIPS * SAMPLES_PER_CHIP / 2 / 10 ** (EBN0_DB / 10)
    graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, noise_power**0.5, 1), (air, arguments.users))

    make_sink, scheme = (
        (zeromq.pub_sink, "zmq-sub") if arguments.sink == "pub" else (zeromq.push_sink, "zmq-pull")
    )
    sink = make_sink(gr.sizeof_gr_complex, 1, arguments.bind, 100, arguments.pass_tags)
    tagger = blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, 10_000, "block_length")
    graph.connect(air, tagger, blocks.throttle(gr.sizeof_gr_complex, SAMPLE_RATE), sink)

    address = sink.last_endpoint().removeprefix("tcp://")
    print(
        f"barc stream {scheme}://{address} --sample-rate {SAMPLE_RATE} --chip-rate {CHIP_RATE}"
        f" --acquire --max-carrier-offset 2k{code_flags}",
        flush=True,
    )
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    graph.run()


if __name__ == "__main__":
    main()
