# What the jobs that run programs share. Source it from the repository's root.
# shellcheck shell=bash
set -euo pipefail

scratch=$(mktemp --directory)

clean_up() {
    local children
    mapfile -t children < <(jobs -p)
    ((${#children[@]} == 0)) || kill "${children[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
trap clean_up EXIT
trap 'exit 1' INT TERM

fail() {
    echo "error: $*" >&2
    exit 1
}

# Puts the binary that the tests built on the PATH.
use_barc() {
    cargo build --locked --quiet
    PATH=$PWD/target/debug:$PATH
}

# wait_for COMMAND...: tries for two minutes, and shows the last failure.
wait_for() {
    local deadline=$((SECONDS + 120))
    until "$@" &>"$scratch/attempt"; do
        ((SECONDS < deadline)) || fail "gave up on \`$*\`: $(cat "$scratch/attempt")"
        sleep 0.5
    done
}

free_port() {
    python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}
