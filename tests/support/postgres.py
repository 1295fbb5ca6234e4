"""A PostgreSQL server on loopback, with a user and a database named prefect."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.commands import running, until


@contextmanager
def postgres(programs, port, password):
    user = "postgres" if os.geteuid() == 0 else None  # it won't run as root
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if user:
            shutil.chown(folder, user)

        def call(program, options, **more):
            command = [programs / program, *options.split()]
            subprocess.run(command, user=user, cwd=folder, check=True, capture_output=True, **more)

        (folder / "password").write_text(password)
        call("initdb", "-D db -U prefect -A scram-sha-256 --pwfile password")
        call("postgres", "--single -D db postgres", input=b"CREATE DATABASE prefect\n")
        options = ("-D", "db", "-h", "127.0.0.1", "-p", port, "-k", folder)
        with running(programs / "postgres", *options, log=folder / "log", user=user):
            until(lambda: "ready to accept" in (folder / "log").read_text())
            yield
