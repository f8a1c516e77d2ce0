# The receiver, a simulated signal, Prometheus and Grafana:
#   docker compose --file deploy/compose.yaml up
x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  receiver:
    extends: { file: receiver.yaml, service: receiver }
    ports: ["127.0.0.1:${GRPC_PORT:-50051}:50051"]

  feeder:
    <<: *confined
    image: ${BARC_IMAGE:-barc:local}
    pull_policy: never
    # In faster fading the filter is solved for, and the dashboard would have no branch count to show.
    command: [demo, --live, --joint, --users, "8", --server, "http://receiver:50051", --doppler, "3e-5"]
    read_only: true
    # The image's check is for a server.
    healthcheck: { disable: true }
    depends_on:
      receiver: { condition: service_healthy }

  prometheus:
    <<: *confined
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.55.1}
    command: [--config.file=/etc/prometheus/prometheus.yaml, --storage.tsdb.path=/prometheus]
    read_only: true
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    depends_on: [receiver]

  grafana:
    <<: *confined
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.6.0}
    # Anyone on this machine may look, and there is no account with a default password.
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/barc.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    depends_on: [prometheus]

volumes:
  prometheus:
