"""The embedded Prefect server's own process. It listens on loopback, and ends when unused."""

import gc
import os
import socket
import sys
import threading
import time

from nsca.collector import collector_paused
from nsca.flows.runtime import home
from nsca.flows.runtime.login import with_login
from nsca.flows.runtime.retrying import retrying_when_busy
from nsca.guard import for_own_pages

PORT = 4200
SHUTDOWN_S = 10.0
EVENT_DAYS = 7  # Prefect's own retention

# With its defaults, a server records about six task runs a second and drops the rest.
SETTINGS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
    # Prefect rounds this down to whole seconds, and with 0 it keeps a core busy.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_READ_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_TRIGGERS_READ_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    # These look after work pools, pauses and concurrency limits, which nsca doesn't use.
    "PREFECT_SERVER_SERVICES_FOREMAN_LOOP_SECONDS": "60",
    "PREFECT_SERVER_SERVICES_CLEANUP_RECONCILER_LOOP_SECONDS": "300",
    "PREFECT_SERVER_SERVICES_PAUSE_EXPIRATIONS_LOOP_SECONDS": "300",
    "PREFECT_SERVER_SERVICES_REPOSSESSOR_LOOP_SECONDS": "300",
    "PREFECT_SERVER_SERVICES_LATE_RUNS_LOOP_SECONDS": "15",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
}


def main(wanted_port: int) -> None:
    folder = home.folder()
    os.umask(0o077)
    with home.locked(folder / home.ALIVE), _listener(wanted_port) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        days = home.history_days()
        os.environ.update(
            SETTINGS,
            PREFECT_HOME=str(folder / home.HISTORY),
            PREFECT_SERVER_API_AUTH_STRING=home.secret(),
            PREFECT_API_URL=f"{url}/api",
            PREFECT_SERVER_UI_API_URL="/api",
            PREFECT_SERVER_UI_STATIC_DIRECTORY=str(folder / "ui"),
            PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD=f"P{days}D",
            PREFECT_SERVER_EVENTS_RETENTION_PERIOD=f"P{min(days, EVENT_DAYS)}D",
        )
        (folder / home.HISTORY).mkdir(exist_ok=True)
        (folder / home.HISTORY).chmod(0o700)  # an earlier release may have made it
        (folder / home.ADDRESS).write_text(url)
        unused, serving = threading.Event(), threading.Event()
        threading.Thread(target=_end_when_unused, args=[unused, serving], daemon=True).start()
        _serve(listener, unused, serving)
        os._exit(0)  # with the locks still held, so that no command joins a stopped server


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError:
        return socket.create_server(("127.0.0.1", 0))


def _end_when_unused(unused: threading.Event, serving: threading.Event) -> None:
    with home.locked(home.folder() / home.USERS):
        unused.set()
        time.sleep(SHUTDOWN_S if serving.is_set() else 0)
        os._exit(0)


def _serve(listener: socket.socket, unused: threading.Event, serving: threading.Event) -> None:
    with collector_paused():
        import uvicorn
        from prefect.server.api.server import create_app

        serving.set()  # from here on it writes files, and needs a clean shutdown
        if unused.is_set():
            return
        gc.freeze()  # Prefect's own objects live for ever, so the collector needn't walk them
        prefect = retrying_when_busy(create_app(final=True))
        app = for_own_pages(with_login(prefect, home.read(home.TOKEN), home.secret()))
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2))

    def stop() -> None:
        unused.wait()
        server.should_exit = True

    threading.Thread(target=stop, daemon=True).start()
    gc.set_threshold(20_000)
    server.run(sockets=[listener])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else PORT)
