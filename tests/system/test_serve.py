import re
import shutil
from itertools import pairwise
from urllib.parse import urlsplit

import pytest

from tests.support.api import Api
from tests.support.browser import browser_page
from tests.support.commands import (
    BIN,
    IMPATIENT,
    kill_server,
    listening,
    processes_of,
    running,
    until,
)
from tests.support.files import database, truncate
from tests.support.stores import statuses

pytestmark = pytest.mark.slow
EVERY_20_S = "* * * * * */20"


def test_a_served_folder_grows_and_the_ui_shows_it(api, tmp_path, chromium):
    folder, store = database(tmp_path / "in", ["first"]), tmp_path / "store"
    (tmp_path / "nsca.toml").write_text("[run]\nsettle_s = 1\n")
    options = ("--store", store, "--workers", 1, "--config", tmp_path / "nsca.toml")
    schedule = ("--cron", EVERY_20_S, "--timezone", "Asia/Tehran")
    command = (BIN / "nsca", "serve", folder, *options, *schedule)

    def ended_with(message):
        runs = api.flow_runs(store, "COMPLETED", "FAILED")
        return next((run for run in runs if run["state"]["message"] == message), None)

    with running(*command, log=tmp_path / "log"):
        first = until(lambda: ended_with("1 new, 0 cached, 0 failed."))
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert api.deployment(first["deployment_id"])["paused"]  # or late runs would pile up

    arrivals = database(tmp_path / "arrivals", ["second", "broken"], first_seed=1)
    truncate(arrivals / "broken.dat")
    with running(*command, log=tmp_path / "log"):  # a restart
        shutil.copytree(arrivals, folder, dirs_exist_ok=True)
        tick = until(lambda: ended_with("1 new, 1 cached, 1 failed."))
        assert (tick["state_name"], tick["deployment_id"]) == ("Failed", first["deployment_id"])
        assert not [run for run in api.task_runs(tick) if "first" in run["name"]]
        quiet = until(lambda: ended_with("0 new, 2 cached, 1 failed (0 newly)."))
        assert (quiet["state_name"], api.task_runs(quiet)) == ("Completed", [])
        ran = sorted(api.flow_runs(store, "COMPLETED", "FAILED"), key=lambda run: run["start_time"])
        assert all(a["end_time"] <= b["start_time"] for a, b in pairwise(ran))

        # As the UI's buttons do: pause the schedule, start a custom run, and cancel it.
        deployment = f"deployments/{tick['deployment_id']}"
        api.post(f"{deployment}/pause_deployment")
        until(lambda: not api.flow_runs(store, "RUNNING", "PENDING", "SCHEDULED"))
        custom = api.post(
            f"{deployment}/create_flow_run",
            parameters={"method": "jade", "records": ["first"], "force": True},
        )
        until(lambda: (store / "results/jade/.behind").exists())
        api.post(f"flow_runs/{custom['id']}/set_state", state={"type": "CANCELLING"})
        until(lambda: custom["id"] in [run["id"] for run in api.flow_runs(store, "CANCELLED")])
    assert statuses(store) == {"broken": "failed", "first": "ok", "second": "ok"}

    served = api.deployment(tick["deployment_id"])
    assert [each["schedule"]["timezone"] for each in served["schedules"]] == ["Asia/Tehran"]
    parameters = served["parameter_openapi_schema"]["properties"]
    assert all(each["description"] for each in parameters.values())
    assert "jade" in parameters["method"]["enum"]

    with browser_page(chromium) as page:
        page.goto(f"{api.url}/runs/flow-run/{tick['id']}")
        page.get_by_text("broken failed. broken.hea: broken.dat is cut short").first.wait_for()
        page.get_by_text("Task Runs", exact=True).last.click()
        page.get_by_text("second · score").first.wait_for()
        page.get_by_text("Artifacts", exact=True).last.click()
        page.get_by_text("Failed records, and what to do").first.wait_for()
        for artifact in api.post("artifacts/filter", flow_runs={"id": {"any_": [tick["id"]]}}):
            page.goto(f"{api.url}/artifacts/artifact/{artifact['id']}")
            if artifact["key"] == "failures-auto":
                page.get_by_role("cell", name="broken.hea: broken.dat is cut short").wait_for()
            elif artifact["key"] == "summary-auto":
                page.get_by_alt_text("Heart rates and quality of the records").wait_for()


def test_runs_go_on_after_a_power_cut_and_after_the_server_alone_dies(tmp_path, own_home):
    folder, store, log = database(tmp_path / "in", ["first"]), tmp_path / "store", tmp_path / "log"
    (tmp_path / "nsca.toml").write_text("[run]\nsettle_s = 0\n")
    options = ("--store", store, "--workers", 1, "--config", tmp_path / "nsca.toml")
    command = (BIN / "nsca", "serve", folder, *options, "--cron", "0 0 29 2 *")

    def start_a_run():
        url = until(lambda: re.search(r"(\S+)/deployments/deployment/(\S+)\n", log.read_text()))
        api = Api(url[1])
        api.post(f"deployments/{url[2]}/create_flow_run")
        return api

    with running(*command, log=log, NSCA_HOME=str(own_home)):
        start_a_run()
        until((store / "results/auto/.behind").exists)  # it holds the deployment's one slot
        for process in processes_of(own_home):
            process.kill()
    until(lambda: not processes_of(own_home))

    for path in folder.iterdir():
        path.unlink()  # runs that have nothing to do take the slot too, and end sooner
    with running(*command, log=log, NSCA_HOME=str(own_home), **IMPATIENT):
        api = start_a_run()
        assert len(api.flow_runs(store, "CRASHED")) == 1
        until(lambda: api.flow_runs(store, "COMPLETED"))
        kill_server(own_home)
        until(lambda: "doesn't answer" in log.read_text() and listening(urlsplit(api.url).port))
        start_a_run()
        until(lambda: len(api.flow_runs(store, "COMPLETED")) == 2)
    assert "Traceback" not in log.read_text()
