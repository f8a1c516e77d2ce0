# Runs the Compose file $compose_file under a name and on ports of its own, and takes it down at the end.
# shellcheck shell=bash
source .ci/common.sh

export GRPC_PORT=0 PROMETHEUS_PORT=0 COMPOSE_HTTP_TIMEOUT=300 BARC_IMAGE=${BARC_IMAGE:-barc:ci}
compose_tool=(docker compose)
docker compose version &>/dev/null || compose_tool=(docker-compose)

compose() {
    "${compose_tool[@]}" --file "${compose_file:?}" --project-name "barc-ci-$$" "$@"
}

take_down() {
    (($? == 0)) || compose logs --no-color --tail 30
    compose down --volumes --timeout 30 &>/dev/null || true
    clean_up
}

if ! docker info &>/dev/null; then
    echo "no container engine is running"
    exit "${SKIPPED:-1}"
fi
trap take_down EXIT
base_images=$(deploy/local-images)
eval "$base_images"
