"""Fails unless the received DQPSK bits are the sent ones, in number and nearly all in value."""

import argparse
import sys

import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sent")
    parser.add_argument("received")
    parser.add_argument("--max-ber", type=float, default=1e-3)
    parser.add_argument(
        "--repeated-to",
        type=int,
        metavar="BITS",
        help="the sender repeats its bits, and about this many were received from an unknown start",
    )
    arguments = parser.parse_args()
    sent, received = (np.fromfile(path, np.uint8) for path in (arguments.sent, arguments.received))

    expected, slack = (arguments.repeated_to, 4) if arguments.repeated_to else (len(sent), 0)
    if abs(len(received) - expected) > slack:
        sys.exit(f"{arguments.received} has {len(received)} bits, not {expected}")
    if arguments.repeated_to:
        sent_spectrum, received_spectrum = (np.fft.rfft(bits[: len(sent)] - 0.5) for bits in (sent, received))
        start = np.fft.irfft(sent_spectrum * received_spectrum.conj()).argmax()
        sent = np.resize(np.roll(sent, -start), len(received))

    # The first symbol has no phase to differ from.
    errors = int(np.count_nonzero(sent[2:] != received[2:]))
    print(f"{errors} of {len(received) - 2} bits are wrong")
    if errors > arguments.max_ber * len(received):
        sys.exit(f"{arguments.received} has a BER above {arguments.max_ber}")


if __name__ == "__main__":
    main()
