# From the repository's root: docker build -f docker/Dockerfile -t tokenvault .
# The first needs Rust and a C compiler. The second needs glibc and libgcc, and no shell.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian12

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked && strip target/release/tokenvault && mkdir /data

FROM ${RUNTIME_IMAGE}
COPY --from=build /src/target/release/tokenvault /usr/local/bin/tokenvault
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
# A master key that the vault made would lie in the home folder, which is not kept.
ENV TOKENVAULT_DATA_DIR=/data TOKENVAULT_LISTEN=0.0.0.0:8420 TOKENVAULT_REQUIRE_MASTER_KEY=true
VOLUME /data
EXPOSE 8420
# A first start replays the log.
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["/usr/local/bin/tokenvault", "health"]
ENTRYPOINT ["/usr/local/bin/tokenvault"]
CMD ["serve"]
