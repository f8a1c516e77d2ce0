#!/usr/bin/env bash
# deploy/envoy.yaml on loopback, before a full replica and an empty one. Every session must get in, and
# every call about one must find it.
source .ci/common.sh

barc generate "$scratch/signal.cs8" --code gold:31:0-3 --users 4 --symbols 200000 2>/dev/null
stream() {
    exec barc stream "$scratch/signal.cs8" --code gold:31:0 --sample-rate 10k --realtime "$@" &>"$scratch/$2.log"
}

endpoints=()
for limit in 1 100; do
    port=$(free_port)
    barc serve --listen "127.0.0.1:$port" --metrics-listen 127.0.0.1:0 --max-sessions $limit --log-level error &
    wait_for barc sessions --server "127.0.0.1:$port"
    endpoints+=("$port")
done
stream --session-id hog --server "127.0.0.1:${endpoints[0]}" &
wait_for barc sessions hog --server "127.0.0.1:${endpoints[0]}"

port=$(free_port)
python3 - "$port" "${endpoints[@]}" >"$scratch/envoy.json" <<'END'
import json, sys, yaml
config = yaml.safe_load(open("deploy/envoy.yaml"))
listener, *replicas = ({"socket_address": {"address": "127.0.0.1", "port_value": int(it)}} for it in sys.argv[1:])
config["static_resources"]["listeners"][0]["address"] = listener
cluster = config["static_resources"]["clusters"][0]
del cluster["cluster_type"]
cluster["load_assignment"]["endpoints"] = [{"lb_endpoints": [{"endpoint": {"address": it}} for it in replicas]}]
print(json.dumps(config))
END
"$(python3 -c 'import envoy; print(envoy.__path__[0])')/_bin/envoy" --config-path "$scratch/envoy.json" \
    --disable-hot-restart --concurrency 1 --log-level error &
export BARC_SERVER=127.0.0.1:$port
wait_for barc sessions hog

for id in roof-{1..12}; do
    stream --session-id "$id" &
    wait_for barc sessions "$id"
    barc add-user "$id" --code gold:31:1 >/dev/null || fail "a change to $id did not reach its replica"
    barc end-session "$id" >/dev/null || fail "$id could not be ended"
done
echo "ok: Envoy beside a full replica"
