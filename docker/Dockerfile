# From the repository's root: docker build -f docker/Dockerfile -t tokenvault .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked && strip target/release/tokenvault && mkdir /data

FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /src/target/release/tokenvault /usr/local/bin/tokenvault
COPY --from=build --chown=nonroot:nonroot /data /data
ENV TOKENVAULT_DATA_DIR=/data TOKENVAULT_LISTEN=0.0.0.0:8420
VOLUME /data
EXPOSE 8420
ENTRYPOINT ["/usr/local/bin/tokenvault"]
CMD ["serve"]
