# From the repository's root: docker build --file deploy/Dockerfile --tag reachd:0.1.0 .
FROM rust:1.95-slim-trixie AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked
# The image is the binary, the libraries that it loads, and the authorities that sinks trust.
RUN mkdir -p /image/usr/local/bin /empty \
    && install -d -m 1777 /image/tmp \
    && install -s target/release/reachd /image/usr/local/bin/ \
    && cp --parents --dereference $(ldd target/release/reachd | grep -o '/[^ ]*') \
        /etc/ssl/certs/ca-certificates.crt /image

FROM scratch
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /empty /var/lib/reachd
USER 65532:65532
WORKDIR /var/lib/reachd
VOLUME /var/lib/reachd
EXPOSE 7447
ENTRYPOINT ["/usr/local/bin/reachd"]
CMD ["serve", "--config", "/etc/reachd/reachd.toml"]
