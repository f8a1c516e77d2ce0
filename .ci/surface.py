"""Prints what programs can rely on in a barc binary, a line each: flags, their values, JSON keys and metrics.

surface.py BINARY
"""

import json
import re
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path

SIGNAL = "s.cf32 --code gold:31:0 --sample-rate 2.4M --chip-rate 1M"
PATIENCE_SECONDS = 120
# There are too many formats for --help to list, so these are tried.
FORMATS = ["cf32", "cs16", "cs8", "cu8", "rf32", "rs16", "rs8", "ru8"]


def run(binary: str, line: str, folder: str = ".") -> str:
    return subprocess.run(
        [binary, *line.split()], cwd=folder, check=True, capture_output=True, text=True
    ).stdout


def flags(binary: str) -> Iterator[str]:
    for command in re.findall(r"^  ([a-z][a-z-]+)  ", run(binary, "--help"), re.MULTILINE):
        if command == "help":
            continue
        entries = re.split(
            r"^ +(?:-\w, )?(?=--[a-z-]+(?: |$))", run(binary, f"{command} --help"), flags=re.MULTILINE
        )
        for entry in entries[1:]:
            flag, text = entry.split()[0].rstrip(".,;"), " ".join(entry.split())
            yield f"flag {command} {flag}"
            yield from (f"variable {command} {name}" for name in re.findall(r"\[env: (\w+)", text))
            for name in FORMATS if flag == "--format" else []:
                if (
                    subprocess.run(
                        [binary, command, flag, name, "--help"], check=False, capture_output=True
                    ).returncode
                    == 0
                ):
                    yield f"value {command} {flag} {name}"
            for values in re.findall(r"\[possible values: (.*?)\]", text):
                yield from (f"value {command} {flag} {value}" for value in values.split(", "))


def keys(value: object, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"key {path}.{key}"
            yield from keys(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, f"{path}[]")


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def scrape_when_locked(address: str) -> str:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            with urllib.request.urlopen(f"http://{address}/metrics", timeout=5) as reply:
                text: str = reply.read().decode()
            if "barc_user_sinr_db{" in text:
                return text
        except OSError:
            pass
        time.sleep(0.2)
    sys.exit("the demo never locked")


def outputs(binary: str, folder: str) -> Iterator[str]:
    server, metrics = free_address(), free_address()
    run(binary, f"generate {SIGNAL} --users 1 --symbols 2000", folder)
    live = [
        binary,
        "demo",
        "--live",
        "--joint",
        "--users",
        "8",
        "--listen",
        server,
        "--metrics-listen",
        metrics,
    ]
    with subprocess.Popen(live, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as demo:
        try:
            for name, labels in re.findall(r"^(\w+)(\{.*\})? ", scrape_when_locked(metrics), re.MULTILINE):
                yield f"metric {name}"
                yield from (f"label {name} {label}" for label in re.findall(r"(\w+)=", labels))
            for name, line in {
                "decode": f"decode {SIGNAL}",
                "stream": f"stream {SIGNAL} --server {server}",
                "scan": f"scan {SIGNAL}",
                "inspect": "inspect s.cf32 --sample-rate 2.4M",
                "demo": "demo --symbols 2000",
                "sessions": f"sessions --server {server}",
                "session": f"sessions demo --server {server}",
            }.items():
                yield from keys(json.loads(run(binary, f"{line} --json", folder)), name)
        finally:
            demo.kill()
    run(binary, f"generate {SIGNAL} --users 1 --symbols 2000 --burst-symbols 60 --burst-duty 0.3", folder)
    line = run(binary, f"decode {SIGNAL} --bursts-out - --bursts-soft --bursts-llr", folder).splitlines()[0]
    yield from keys(json.loads(line), "burst")


def main() -> None:
    binary = str(Path(sys.argv[1]).resolve())
    with tempfile.TemporaryDirectory() as folder:
        print(*sorted({*flags(binary), *outputs(binary, folder)}), sep="\n")


if __name__ == "__main__":
    main()
