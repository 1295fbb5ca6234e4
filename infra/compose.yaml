# docs/operations.md explains this file, and says which parts have been tested.
x-image: &image
  image: nsca-pipeline
  pull_policy: never  # the service `prefect` builds it for all
  init: true
  restart: unless-stopped

x-client: &client
  environment: &client-environment
    PREFECT_API_URL: http://prefect:4200/api
    PREFECT_API_AUTH_STRING: "operator:${NSCA_UI_PASSWORD:?set it in infra/.env}"
  volumes:
    - "${NSCA_INPUT:?set it in infra/.env}:/recordings:ro"
    - "${NSCA_STORE:?set it in infra/.env}:/store"

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:?set it in infra/.env}"
    volumes:
      - history:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *image
    build:
      context: ..
      dockerfile: infra/Dockerfile
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    ports:
      - "${NSCA_UI_ADDRESS:-127.0.0.1}:4200:4200"
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: "postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres:5432/prefect"
      PREFECT_SERVER_API_AUTH_STRING: "operator:${NSCA_UI_PASSWORD}"
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/nsca/ui
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      # With its defaults, the server records about six task runs a second and drops the rest.
      PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE: "500"
      PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE: "500"
      PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL: "1"
      PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE: "500"
      PREFECT_SERVER_SERVICES_EVENT_PERSISTER_READ_BATCH_SIZE: "500"
      PREFECT_SERVER_SERVICES_TRIGGERS_READ_BATCH_SIZE: "500"
      PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: events,flow_runs
      PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD: P30D
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      retries: 30

  scheduler:
    <<: *image
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    environment:
      # The flow itself retries a dead worker's jobs, to find the one that killed it.
      DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES: "0"
    depends_on: [prefect]

  worker:
    <<: [*image, *client]
    command:
      - dask
      - worker
      - scheduler:8786  # over TLS, which the image sets up
      - --nthreads=1
      - --memory-limit=${NSCA_WORKER_MEMORY:-3GB}
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    environment:
      <<: *client-environment
      # Workers hold no data to spill, so one that paused would never resume.
      DASK_DISTRIBUTED__WORKER__MEMORY__TARGET: "False"
      DASK_DISTRIBUTED__WORKER__MEMORY__SPILL: "False"
      DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
    deploy:
      replicas: ${NSCA_WORKERS:-2}
    depends_on: [scheduler]

  serve:
    <<: [*image, *client]
    command:
      - nsca
      - serve
      - /recordings
      - --store=/store
      - --cron=${NSCA_CRON:-*/15 * * * *}
      - --timezone=${NSCA_TIMEZONE:-UTC}
      - --scheduler=scheduler:8786
    stop_grace_period: 60s  # Prefect gives a running tick 30 s to end
    depends_on:
      prefect: { condition: service_healthy }
      worker: { condition: service_started }

volumes:
  history:
