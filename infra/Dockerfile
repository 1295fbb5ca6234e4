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

# Dask runs the code that it is sent, and the host's users can reach a container's ports. So an
# address without a scheme means TLS, with a key that only this image has. Don't publish the image.
RUN openssl req -x509 -newkey rsa:2048 -nodes -days 36500 -subj /CN=nsca -keyout dask.pem -out dask.pem
ENV DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME=tls \
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE=/home/nsca/dask.pem \
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT=/home/nsca/dask.pem \
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT=/home/nsca/dask.pem \
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT=/home/nsca/dask.pem

# Compile the numerical kernels now, so that no new container has to.
RUN nsca simulate /tmp/warm --count 1 --duration 10 \
    && nsca extract /tmp/warm/normal-000 >/dev/null \
    && rm -r /tmp/warm

CMD ["nsca", "--help"]
