# From the repository's root: docker build -f deploy/Dockerfile -t tightwave .

FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY planner planner
COPY drivers drivers
COPY emulator emulator
COPY controller controller
COPY yang yang
RUN python -m venv /opt/tightwave && /opt/tightwave/bin/pip install --no-cache-dir .

FROM python:3.11-slim
COPY --from=build /opt/tightwave /opt/tightwave
RUN useradd --uid 10001 tightwave \
    && install -d -o tightwave -m 0700 /var/lib/tightwave /var/cache/tightwave /run/tightwave
USER tightwave
ENV PATH=/opt/tightwave/bin:$PATH TIGHTWAVE_STATE=/var/lib/tightwave NUMBA_CACHE_DIR=/var/cache/tightwave
# Compiles the planner's kernel now, and not in the first job.
RUN tightwave plan testbed5 --iterations 1000 --time-limit 600
VOLUME /var/lib/tightwave
EXPOSE 8470
HEALTHCHECK CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8470/healthz', timeout=5)"]
ENTRYPOINT ["tightwave"]
CMD ["serve", "--inventory", "/etc/tightwave/inventory.yaml", "--host", "0.0.0.0"]
