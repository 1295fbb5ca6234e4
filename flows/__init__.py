"""The Prefect flows, their planning and their runtime. Importing this configures Prefect."""

import logging
import os

# No telemetry, since this is patient data. Prefect reads these on import, so they are set first.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
# Prefect's ephemeral server would start once for each worker, and it drops most task runs.
os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "false"

for name, value in {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",  # logs go to the UI
    "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",  # or a lost server logs a line for each event
    "PREFECT_LOGGING_TO_API_BATCH_INTERVAL": "0.5",
    "PREFECT_CLIENT_MAX_RETRIES": "3",  # about 15 s, after which a lost server is reported
    # With this check, a worker that starts while the server is down fails each of its batches.
    "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
    # The matrices are small, so more threads would only compete with the workers for the cores.
    "OPENBLAS_NUM_THREADS": "1",
}.items():
    os.environ.setdefault(name, value)

logging.raiseExceptions = False  # a lost server is reported once, and not for each line of the log
