"""The compose file: valid, closed to the outside, and working when run as native processes."""

import os
import re
import subprocess
from contextlib import ExitStack

import httpx
import pytest
import yaml
from distributed import Client

from nsca.flows.runtime.embedded import SETTINGS
from tests.support.api import Api
from tests.support.commands import BIN, ROOT, free_port, listening, running, until
from tests.support.files import database
from tests.support.postgres import postgres
from tests.support.stores import statuses

PASSWORDS = {"POSTGRES_PASSWORD": "for-postgres", "NSCA_UI_PASSWORD": "for-the-ui"}


def compose_config(compose, **environment):
    command = [compose, "--file", "infra/compose.yaml", "--env-file", "infra/env.example", "config"]
    environment = {**os.environ, **environment}
    return subprocess.run(command, capture_output=True, text=True, env=environment, cwd=ROOT)


@pytest.fixture
def services(compose):
    done = compose_config(
        compose, **PASSWORDS, NSCA_INPUT="/in", NSCA_STORE="/out", NSCA_CRON="* * * * * */30"
    )
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout)["services"]


def test_only_the_ui_is_published_and_only_with_passwords(services, compose):
    (published,) = [port for service in services.values() for port in service.get("ports", [])]
    assert "127.0.0.1" in str(published)
    without_passwords = compose_config(compose, NSCA_INPUT="/in", NSCA_STORE="/out")
    assert "set it in infra/.env" in without_passwords.stderr
    recorder = {name: value for name, value in SETTINGS.items() if "RECORDER" in name}
    assert recorder.items() <= services["prefect"]["environment"].items()


def test_the_image_is_built_once(services):
    ours = [service for service in services.values() if service["image"] == "nsca-pipeline"]
    assert (len(ours), sum("build" in service for service in ours)) == (4, 1)


@pytest.mark.slow
def test_the_same_topology_works_as_native_processes(services, postgres_bin, tmp_path):
    folder, store = database(tmp_path / "in", ["a", "b"]), tmp_path / "store"
    pg, ui, dask = free_port(), free_port(), free_port()
    places = {
        "postgres:5432": f"127.0.0.1:{pg}",
        "prefect:4200": f"127.0.0.1:{ui}",
        "scheduler:8786": f"127.0.0.1:{dask}",
    }
    places |= {"=/store": f"={store}", "/home/nsca": str(tmp_path)}
    words = {"0.0.0.0": "127.0.0.1", "4200": str(ui), "8786": str(dask), "/recordings": str(folder)}

    def native(text):
        for name, place in places.items():
            text = text.replace(name, place)
        return words.get(text, text)

    image = (ROOT / "infra/Dockerfile").read_text()
    subprocess.run(re.search("RUN (openssl .*)", image)[1].split(), cwd=tmp_path, check=True)
    of_image = dict(re.findall(r"(DASK_\w+)=(\S+)", image))

    def service(name, *more):
        program, *arguments = map(native, services[name]["command"])
        variables = of_image | services[name]["environment"]
        environment = {key: native(str(value)) for key, value in variables.items()}
        log = tmp_path / f"{name}.log"
        return running(
            BIN / program,
            *arguments,
            *more,
            log=log,
            PREFECT_HOME=str(tmp_path / name),
            **environment,
        )

    with ExitStack() as stack:
        stack.enter_context(postgres(postgres_bin, pg, PASSWORDS["POSTGRES_PASSWORD"]))
        stack.enter_context(service("prefect"))
        stack.enter_context(service("scheduler"))
        stack.enter_context(service("worker", "--host=127.0.0.1"))
        until(lambda: listening(ui))
        stack.enter_context(service("serve"))
        api = Api(f"http://127.0.0.1:{ui}", f"operator:{PASSWORDS['NSCA_UI_PASSWORD']}")

        def runs_that_did_both():
            """A tick can fall between the moments at which the two recordings have settled."""
            runs = api.flow_runs(store, "COMPLETED")
            return runs if sum(int(r["state"]["message"].split()[0]) for r in runs) == 2 else []

        tasks = [task for run in until(runs_that_did_both, 300) for task in api.task_runs(run)]
        assert statuses(store) == {"a": "ok", "b": "ok"}
        assert {"a · cancellation", "b · score"} <= {each["name"] for each in tasks}
        with pytest.raises(httpx.HTTPStatusError, match="401"):
            Api(api.url).post("flow_runs/filter")
        with pytest.raises(OSError, match=r"(?i)connect"):
            Client(f"tcp://127.0.0.1:{dask}", timeout=3, set_as_default=False)
