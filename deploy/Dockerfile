# One image for Flink's job manager, its task managers with their Python workers, and the rackloc command.
# From the top of the checkout: docker build -f deploy/Dockerfile -t rackloc:0.1.0 .

FROM flink:1.20.3-scala_2.12-java17 AS flink

# Numba takes kernels only if they were compiled for the processor that it is told of, so name one that all machines have.
FROM python:3.11-slim-bookworm AS python-amd64
ENV NUMBA_CPU_NAME=x86-64-v2 NUMBA_CPU_FEATURES=""
FROM python:3.11-slim-bookworm AS python-arm64
ENV NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=""

FROM python-${TARGETARCH} AS base
# Flink's entry point needs envsubst, from gettext-base.
RUN apt-get update \
    && apt-get install -y --no-install-recommends gettext-base openjdk-17-jre-headless \
    && rm -rf /var/lib/apt/lists/*
ENV FLINK_HOME=/opt/flink \
    PATH=/opt/rackloc/venv/bin:/opt/flink/bin:$PATH \
    RACKLOC_CACHE=/opt/rackloc/cache \
    NUMBA_CACHE_DIR=/opt/rackloc/numba \
    NO_GCE_CHECK=true \
    DISABLE_JEMALLOC=true

FROM base AS build
RUN apt-get update && apt-get install -y --no-install-recommends maven
COPY . /src
RUN python -m venv /opt/rackloc/venv && /opt/rackloc/venv/bin/pip install --no-cache-dir '/src[postgresql]'
# Fetch Beam's jars and compile the kernels now, so that a container needs no Maven and starts quickly.
RUN python -c "from rackloc.pipelines.services import jars; jars.fetch('flink')"
RUN rackloc compile

FROM base
RUN groupadd --gid 9999 flink \
    && useradd --uid 9999 --gid flink --home-dir /opt/flink flink \
    && install -d -o flink -g flink /data
COPY --from=flink --chown=flink:flink /opt/flink /opt/flink
COPY --from=flink /docker-entrypoint.sh /docker-entrypoint.sh
COPY --from=build --chown=flink:flink /opt/rackloc /opt/rackloc
USER 9999:9999
WORKDIR /opt/flink
ENTRYPOINT ["/docker-entrypoint.sh"]
CMD ["rackloc", "--help"]
