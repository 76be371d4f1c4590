# From the checkout, after `make deb`: docker build --file deploy/container/Dockerfile --tag rulmon .
FROM debian:bookworm-slim
ARG TARGETARCH
# The user's number is fixed, so that a later image can still write the volume.
RUN --mount=source=dist,target=/mnt \
    useradd --uid 8317 --user-group --home-dir /var/lib/rulmon --shell /usr/sbin/nologin rulmon \
    && apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates /mnt/rulmon_*_"$TARGETARCH".deb \
    && rm -rf /var/lib/apt/lists/*
USER rulmon
VOLUME /var/lib/rulmon
ENTRYPOINT ["rulmon"]
CMD ["run", "/etc/rulmon/rulmon.yaml"]
