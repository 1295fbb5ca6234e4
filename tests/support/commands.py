"""Running `nsca`, and other programs, as real processes."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[2]
IMPATIENT = {"PREFECT_CLIENT_MAX_RETRIES": "1"}  # or each request to a lost server takes 15 s
PACKAGES = ("nsca_core", "nsca", "flows", "tasks", "storage")


def source_files(pattern="*.py"):
    """Each file of the source once, in the folder where it really lies."""
    return sorted(path for top in PACKAGES for path in (ROOT / top).rglob(pattern))


def copy_source(target, compiled=False):
    """With ``compiled``, the copy has the machine code of the kernels too."""
    for name in PACKAGES:
        ignore = shutil.ignore_patterns("*.pyc" if compiled else "__pycache__")
        shutil.copytree(ROOT / name, target / name, symlinks=True, ignore=ignore)
    return target


class Ended(NamedTuple):
    status: int
    out: str
    err: str


def _environment(changes):
    """Without the address of the server that the tests of flows may have left running."""
    return {
        name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"
    } | changes


def nsca(*arguments, timeout=600, **environment):
    command = [BIN / "nsca", *map(str, arguments)]
    environment = _environment(environment)
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=timeout)
    return Ended(done.returncode, done.stdout, done.stderr)


@contextmanager
def running(*command, log, user=None, **environment):
    """A process in its own group, which is gone when the block ends."""
    with open(log, "w") as file:
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=file,
            stderr=subprocess.STDOUT,
            env=_environment(environment),
            start_new_session=True,
            user=user,
            cwd=Path(log).parent,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def until(condition, timeout=180):
    """Wait for a true value, and give it."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came about"
        time.sleep(0.1)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def processes_of(home):
    """The live processes that were started with this NSCA_HOME."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            ours = process.environ().get("NSCA_HOME") == str(home)
            if ours and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def kill_server(home):
    for process in processes_of(home):
        with suppress(psutil.Error):
            if "nsca.flows.runtime.embedded" in process.cmdline():
                process.kill()
