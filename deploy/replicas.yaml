# Two receivers behind Envoy:
#   docker compose --file deploy/replicas.yaml --project-name barc-replicas up
services:
  receiver:
    extends: { file: receiver.yaml, service: receiver }
    deploy: { replicas: 2 }

  envoy:
    image: ${ENVOY_IMAGE:-envoyproxy/envoy:distroless-v1.40.0}
    command: [--config-path, /etc/envoy/envoy.yaml, --disable-hot-restart, --log-level, warn]
    user: "65532:65532"
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes: ["./envoy.yaml:/etc/envoy/envoy.yaml:ro"]
    ports: ["127.0.0.1:${GRPC_PORT:-50051}:50051"]
    depends_on:
      receiver: { condition: service_healthy }
