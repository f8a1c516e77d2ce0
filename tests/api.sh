#!/usr/bin/env bash
# Checks a barc binary's service with outside tools: buf, grpcurl, promtool and Python's gRPC.
#
#     tests/api.sh target/release/barc
#
# It runs every `sh` block of README.md and docs/api.md that starts a line with grpcurl. A comment
# `# prints TEXT` in such a block must be borne out.
set -euo pipefail
barc=$(realpath "$1")
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
ln -s "$barc" "$scratch/barc"
PATH=$scratch:$PATH
# shellcheck disable=SC2046
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -r "$scratch"' EXIT

fail() { echo "FAILED: $*" >&2; exit 1; }
await() {
    for _ in {1..600}; do "$@" && return; sleep 0.1; done
    fail "gave up waiting for: $*"
}

buf lint proto
buf format --diff --exit-code proto

"$barc" serve --listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0 2>"$scratch/log" &
await grep -q ' listening ' "$scratch/log"
read -r grpc admin < <(sed -En 's/.* listening grpc=(\S+) metrics=(\S+).*/\1 \2/p' "$scratch/log")

# A session for the examples to look at.
"$barc" demo --live --joint --users 8 --server "$grpc" --session-id demo >/dev/null &
scrape() { curl --silent --fail --noproxy '*' "http://$admin/metrics" >"$scratch/metrics"; }
locked() { scrape && grep -q '^barc_user_cm_error{session="demo"' "$scratch/metrics"; }
await locked

for version in v1 v1alpha; do
    buf curl --protocol grpc --http2-prior-knowledge --reflect-protocol "grpc-$version" \
        "http://$grpc/barc.v1.ReceiverService/ListSessions" | grep '"demo"' >/dev/null || fail "reflection $version"
    echo "ok: reflection $version"
done

scrape
promtool check metrics <"$scratch/metrics"
diff <(sed -n 's/^# TYPE \(\S*\) .*/\1/p' "$scratch/metrics" | sort) \
    <(sed -En 's/^\| `((barc|process)_\w+).*/\1/p' docs/metrics.md | sort) || fail "docs/metrics.md lists other metrics"
echo "ok: metrics"

# The last example ends the session.
for page in README.md docs/api.md; do
    rm -f "$scratch"/block-*
    awk -v to="$scratch/block-" '/^```/ { file = /^```(sh|bash)$/ ? sprintf("%s%04d", to, NR) : ""; next } file { print > file }' "$page"
    blocks=$(grep -ls '^grpcurl' "$scratch"/block-*) || fail "$page has no grpcurl example"
    for block in $blocks; do
        place="$page:${block##*-}"
        # The server and the demo are running already.
        script=$(sed -E "/^(cargo|barc) .*(serve|demo)/d; s/(127.0.0.1|localhost):50051/$grpc/
            s/(127.0.0.1|localhost):9464/$admin/" "$block")
        output=$(timeout 60 bash -euo pipefail -c "$script") || fail "$place"
        while read -r text; do
            [[ $output == *"$text"* ]] || fail "$place does not print $text, but $output"
        done < <(sed -n 's/.*# prints //p' "$block")
        echo "ok: $place"
    done
done

"$barc" generate "$scratch/signal.cf32" --code gold:31:0-3 --users 4 >/dev/null 2>&1
"$barc" decode "$scratch/signal.cf32" --code gold:31:0 --bits-out "$scratch/decoded" >/dev/null
python3 examples/client.py "$scratch/signal.cf32" gold:31:0 --server "$grpc" | tr -d '\n' | tr 01 '\0\1' |
    cmp - "$scratch/decoded" || fail "examples/client.py and barc decode disagree"
echo "ok: examples/client.py"
