# One image for the Prefect server, the Dask scheduler, the workers and `nsca serve`.
FROM python:3.11-slim

COPY . /source
RUN pip install --no-cache-dir --constraint /source/infra/constraints.txt /source \
    && rm -r /source \
    && useradd --create-home --uid 1000 nsca \
    && install -d -o nsca /store

USER nsca
WORKDIR /home/nsca
ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false

# Compile the numerical kernels now, so that no new container has to.
RUN nsca simulate /tmp/warm --count 1 --duration 10 \
    && nsca extract /tmp/warm/normal-000 >/dev/null \
    && rm -r /tmp/warm

CMD ["nsca", "--help"]
