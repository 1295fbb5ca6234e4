"""An operator at Prefect's V2 UI, in a real browser, beside a real `nsca serve`."""

import json
import re
import shutil
from itertools import pairwise

import pytest

from nsca.flows.ui import Owner
from nsca.storage.exports.simulated import write_simulation
from nsca_core.simulation.recording import simulate
from tests.support.browser import browser_page
from tests.support.commands import BIN, running, until
from tests.support.files import database, truncate
from tests.support.stores import statuses

pytestmark = pytest.mark.slow

# Loaded by every Python process of a run: a worker waits for as long as the file `hold` exists.
HOLD = """
import pathlib, sys, time
if "forkserver" in sys.orig_argv[-1]:
    from nsca.readers.inputs import OpenSource
    real, hold = OpenSource.leads, pathlib.Path(__file__).with_name("hold")
    def leads(self, segment):
        while hold.exists():
            hold.with_name("held").touch()
            time.sleep(0.1)
        return real(self, segment)
    OpenSource.leads = leads
"""


class Operator:
    def __init__(self, page, api, store):
        self.page, self.api, self.store = page, api, store
        page.set_default_timeout(60_000)

    def open(self, path):
        self.page.goto(f"{self.api.ui}{path}")

    def sees(self, text):
        self.page.get_by_text(text).first.wait_for()

    def run_in(self, *kinds, name=None):
        def found():
            runs = self.api.flow_runs(self.store, *kinds)
            return next((run for run in runs if name in (None, run["name"])), None)

        return until(found)

    def log_of(self, run):
        def lines():
            found = self.api.post("logs/filter", logs={"flow_run_id": {"any_": [run["id"]]}})
            text = "\n".join(line["message"] for line in found)
            return "Finished in state" in text and text

        return until(lines)

    def press(self, run, action):
        self.open(f"runs/flow-run/{run['id']}")
        self.page.get_by_role("button", name="Open menu").first.click()
        self.page.get_by_role("menuitem", name=action, exact=True).click()
        dialog = self.page.get_by_role("alertdialog").or_(self.page.get_by_role("dialog"))
        dialog.get_by_role("button", name=re.compile("Flow Run|Retry")).click()
        dialog.wait_for(state="hidden")

    def open_latest(self, kind):
        artifacts = {"key": {"any_": [Owner(str(self.store), "ui").key(kind)]}}
        (latest,) = self.api.post("artifacts/latest/filter", artifacts=artifacts)
        self.open(f"artifacts/artifact/{latest['latest_id']}")


@pytest.fixture
def operator(api, chromium, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(HOLD)
    (tmp_path / "hold").touch()
    with browser_page(chromium) as page:
        yield Operator(page, api, tmp_path / "store")


def test_a_served_folder_through_the_ui(operator, api, tmp_path):
    folder, page = database(tmp_path / "in", ["broken", "good"]), operator.page
    write_simulation(folder, "alone", simulate("mother-alone", duration_s=12))
    whole = shutil.copy(folder / "broken.dat", tmp_path)
    truncate(folder / "broken.dat")
    (tmp_path / "nsca.toml").write_text("[run]\nsettle_s = 0\n")
    options = ("--store", operator.store, "--workers", 1, "--config", tmp_path / "nsca.toml")
    schedule = ("--label", "ui", "--cron", "* * * * * */10", "--timezone", "Asia/Tehran")
    command = (BIN / "nsca", "serve", folder, *options, *schedule)

    with running(*command, log=tmp_path / "log", PYTHONPATH=str(tmp_path)):
        until((tmp_path / "held").exists)
        tick = operator.run_in("RUNNING")
        deployment = tick["deployment_id"]

        # The form refuses a wrong value. A custom run then waits its turn, and ticks are dropped.
        operator.open(f"deployments/deployment/{deployment}/run")
        page.get_by_role("textbox", name="Run Name").fill("my run")
        page.get_by_role("spinbutton").fill("-1")
        page.get_by_role("button", name="Submit").click()
        assert page.get_by_role("spinbutton").evaluate("field => field.validity.rangeUnderflow")
        page.get_by_role("spinbutton").fill("1")
        settings = {"run": {"settle_s": 0, "time_limit_s": 800}}
        page.locator(".cm-content", has_text="settle_s").click()
        page.keyboard.press("ControlOrMeta+a")
        page.keyboard.insert_text(json.dumps(settings))
        page.get_by_role("button", name="Submit").click()
        assert operator.run_in("SCHEDULED", name="my run")["parameters"]["settings"] == settings
        assert operator.run_in("CANCELLED")["state_name"] == "Skipped"
        api.post(f"deployments/{deployment}/pause_deployment")
        (tmp_path / "hold").unlink()
        custom = operator.run_in("FAILED", name="my run")
        assert [run["name"] for run in api.task_runs(custom)] == ["broken"]
        ran = sorted(api.flow_runs(operator.store, "FAILED"), key=lambda run: run["start_time"])
        assert all(a["end_time"] <= b["start_time"] for a, b in pairwise(ran))

        # Each record has a bar and a state of its own, and the log is plain.
        nodes = dict(api.get(f"flow_runs/{tick['id']}/graph-v2")["nodes"]).values()
        bars = {node["label"]: node["state_type"] for node in nodes if not node["encapsulating"]}
        assert bars == {"alone": "COMPLETED", "broken": "FAILED", "good": "COMPLETED"}
        assert "RolledBack" not in {run["state_name"] for run in api.task_runs(tick)}
        operator.open(f"runs/flow-run/{tick['id']}")
        operator.sees("broken failed. broken.hea: broken.dat is cut short")
        assert not re.search("Traceback|unexpected", operator.log_of(tick))
        page.get_by_role("tab", name="Task Runs").click()
        page.get_by_placeholder("Search by run name").fill("alone")
        operator.sees("NoFetalSignal")

        operator.press(tick, "Retry")
        until(lambda: sum(run["name"] == "broken" for run in api.task_runs(tick)) == 2)
        until(lambda: tick["id"] in [run["id"] for run in api.flow_runs(operator.store, "FAILED")])

        # A cancelled run says so, and so do its tasks.
        (tmp_path / "held").unlink()
        (tmp_path / "hold").touch()
        forced = api.post(f"deployments/{deployment}/create_flow_run", parameters={"force": True})
        until((tmp_path / "held").exists)
        operator.press(forced, "Cancel")
        operator.run_in("CANCELLED", name=forced["name"])
        until(lambda: {run["state_name"] for run in api.task_runs(forced)} == {"Cancelled"})
        log = operator.log_of(forced)
        assert not re.search("Traceback|Crash|Error|Running", log)
        assert re.search("The run stopped after [01] of 3 records.*in state Cancelled", log, re.S)
        (tmp_path / "hold").unlink()

        shutil.copy(whole, folder)
        api.post(f"deployments/{deployment}/create_flow_run", name="repaired")
        operator.run_in("COMPLETED", name="repaired")

    assert "Traceback" not in (tmp_path / "log").read_text()
    assert f"{api.ui}deployments/deployment/{deployment}\n" in (tmp_path / "log").read_text()
    assert statuses(operator.store, "ui") == {
        "alone": "no_fetal_signal",
        "broken": "ok",
        "good": "ok",
    }
    served = api.deployment(deployment)
    assert [each["schedule"]["timezone"] for each in served["schedules"]] == ["Asia/Tehran"]
    assert all(p["description"] for p in served["parameter_openapi_schema"]["properties"].values())

    operator.open_latest("failures")
    operator.sees("No record is failing now.")
    operator.open_latest("summary")
    page.get_by_role("row", name="alone no fetal signal").wait_for()
    picture = page.get_by_alt_text("Heart rates and quality of the records")
    assert until(lambda: picture.evaluate("image => image.naturalWidth")) > 600
    operator.open(f"deployments/deployment/{deployment}")
    page.get_by_role("tab", name="Description").click()
    page.get_by_role("link", name="Every record's present outcome").click()
    page.get_by_placeholder("Search", exact=True).fill("good")  # the last run didn't touch it
    page.get_by_role("row", name=re.compile(r"good ok 1\d\d")).wait_for()


def test_cancel_stops_a_run_of_the_command_line(operator, tmp_path):
    folder = database(tmp_path / "in", ["a"])
    command = (BIN / "nsca", "run", folder, "--store", operator.store, "--workers", 1)
    with running(*command, log=tmp_path / "log", PYTHONPATH=str(tmp_path)) as process:
        until((tmp_path / "held").exists)
        operator.press(operator.run_in("RUNNING"), "Cancel")
        assert process.wait(120) == 130
    assert "Traceback" not in operator.log_of(operator.run_in("CANCELLED"))
