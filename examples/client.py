#!/usr/bin/env python3
"""Streams a raw recording to a barc server and prints one user's bits.

pip install grpcio grpcio-tools
python examples/client.py signal.cf32 gold:31:0 > bits.txt
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc

# grpcio-tools compiles the protocol as it is loaded, so nothing has to be generated first.
sys.path.append(str(Path(__file__).resolve().parent.parent / "proto"))
messages, services = grpc.protos_and_services("barc/v1/receiver.proto")


def requests(args: argparse.Namespace) -> Iterator[Any]:
    """The configuration, then the samples in chunks of any size."""
    user = {"code": {"name": args.code}, "modulation": f"MODULATION_{args.modulation.upper()}"}
    yield messages.StreamRequest(config={"users": [user], "format": f"SAMPLE_FORMAT_{args.format.upper()}"})
    while data := args.input.read(256 << 10):
        yield messages.StreamRequest(chunk={"data": data})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("input", type=argparse.FileType("rb"), help="one sample per chip; - for a pipe")
    parser.add_argument("code", help="a named code, such as gold:31:0")
    parser.add_argument("--format", default="cf32", choices=["cf32", "cs16", "cs8", "cu8"])
    parser.add_argument("--modulation", default="dqpsk", choices=["dqpsk", "dbpsk", "qpsk", "bpsk"])
    parser.add_argument("--server", default="127.0.0.1:50051", help="HOST:PORT")
    args = parser.parse_args()

    with grpc.insecure_channel(args.server) as channel:
        try:
            for reply in services.ReceiverServiceStub(channel).Stream(requests(args)):
                for batch in reply.batches:
                    print(batch.bits)
                for user in reply.summary.stats.users:
                    print(
                        f"{user.symbols} symbols, {user.locked_symbols} locked, "
                        f"{user.avg_branches:.1f} branches, CM error {user.cm_error:.3f}",
                        file=sys.stderr,
                    )
        except grpc.RpcError as error:
            sys.exit(f"error: {error.code().name}: {error.details()}")


if __name__ == "__main__":
    main()
