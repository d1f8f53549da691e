# The daemon, as a user with no privilege. docs/containers.md says how to build and run it.
ARG BASE=debian:trixie-slim

FROM ${BASE} AS builder
COPY . /source
RUN cp "$(/source/scripts/package)" /egang.deb

FROM ${BASE}
# The ids are fixed, so that a volume and a manifest can name them.
RUN --mount=type=bind,from=builder,source=/egang.deb,target=/tmp/egang.deb \
    groupadd --gid 11434 egang && \
    useradd --uid 11434 --gid egang --no-create-home --shell /usr/sbin/nologin egang && \
    apt-get update && \
    apt-get install -y --no-install-recommends systemd-standalone-sysusers /tmp/egang.deb && \
    rm -rf /var/lib/apt/lists/* && \
    install -d -o egang -g egang /models

USER 11434:11434
ENV EGANG_CACHE=/models EGANG_SOCKET=/tmp/egang.sock
VOLUME /models
EXPOSE 11434
ENTRYPOINT ["egangd"]
CMD ["--listen", "0.0.0.0:11434"]
