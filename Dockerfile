# Any Debian image, 12 or later, with Python 3.11 or later and venv.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# Debian drops a version when it patches it, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends binutils \
    && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/volcast/bin:$PATH PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source

# The dependencies come first, so that a change to the code does not fetch them again.
COPY pyproject.toml constraints.txt ./
RUN python3 -m venv /opt/volcast \
    && python3 -c "import tomllib; \
print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        > requirements.txt \
    && pip install --no-cache-dir --no-compile -c constraints.txt -r requirements.txt

COPY README.md scripts/prebuild_kernels.py deploy/trim.sh ./
COPY service service
COPY clients/python clients/python
RUN pip install --no-cache-dir --no-deps . \
    && sh trim.sh environment /opt/volcast \
    && python prebuild_kernels.py

FROM ${BASE} AS system
COPY deploy/trim.sh /
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends redis-server \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /tmp --no-create-home volcast \
    && install -d -o volcast -g volcast -m 700 /data \
    && sh /trim.sh system \
    && rm /trim.sh

# A later layer cannot make the base's smaller, so what is left of it is copied.
FROM scratch
# hadolint ignore=DL3067
COPY --from=system / /
COPY --from=build /opt/volcast /opt/volcast

ENV PATH=/opt/volcast/bin:/usr/local/bin:/usr/bin:/bin \
    LANG=C.UTF-8 \
    NUMBA_CACHE_DIR=/tmp/kernels \
    VOLCAST_LISTEN=0.0.0.0:50051 \
    VOLCAST_METRICS_LISTEN=0.0.0.0:9464 \
    VOLCAST_DATA_DIR=/data
USER 10001:10001
WORKDIR /tmp
VOLUME /data
EXPOSE 50051 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["python", "-c", \
    "import http.client, os, sys; \
port = int(os.environ['VOLCAST_METRICS_LISTEN'].rpartition(':')[2]); \
probe = http.client.HTTPConnection('127.0.0.1', port, timeout=4); \
probe.request('GET', '/readyz'); \
sys.exit(probe.getresponse().status != 200)"]
ENTRYPOINT ["/opt/volcast/bin/volcast"]
CMD ["serve"]
