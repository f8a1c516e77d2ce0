# The receiver as both Compose files run it.
services:
  receiver:
    image: ${BARC_IMAGE:-barc:local}
    pull_policy: build
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args:
        BUILD_IMAGE: ${BUILD_IMAGE:-rust:1.95-slim-bookworm}
        RUNTIME_IMAGE: ${RUNTIME_IMAGE:-scratch}
    environment:
      BARC_MAX_MEMORY: 384MiB
    mem_limit: 512m
    # Longer than the server's 20 s drain.
    stop_grace_period: 25s
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
