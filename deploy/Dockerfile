# From the repository's root: docker build --file deploy/Dockerfile --tag barc .
ARG BUILD_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=scratch

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
# A static binary needs nothing from the runtime image. Naming the target keeps the flag
# away from procedural macros, which cannot be static.
RUN RUSTFLAGS="-C target-feature=+crt-static" \
    cargo install --locked --path . --target host-tuple --target-dir /tmp/target --root /out \
    && rm -r /tmp/target

FROM ${RUNTIME_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/bin/barc /usr/local/bin/barc
USER 65532:65532
ENV BARC_LISTEN=0.0.0.0:50051 \
    BARC_METRICS_LISTEN=0.0.0.0:9464 \
    BARC_LOG_FORMAT=json
EXPOSE 50051 9464
HEALTHCHECK --interval=5s --timeout=5s --start-period=10s CMD ["/usr/local/bin/barc", "health"]
ENTRYPOINT ["/usr/local/bin/barc"]
CMD ["serve"]
