"""The pipeline at size: python -m tests.benchmarks.scale FOLDER [PART ...]

The parts are thousand, unchanged, day and workers. FOLDER needs about 12 GB.
"""

import os
import shutil
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

import nsca
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.exports.wfdb_files import write_annotations, write_signals
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.simulation.recording import simulate
from tests.benchmarks.tables import row, table
from tests.support.api import Api
from tests.support.commands import BIN, running, until
from tests.support.files import LABELS
from tests.support.stores import catalog

IDLE_S = 60


def measured(folder, *arguments):
    """A command's seconds, the largest memory of its processes in GB, and their CPU seconds."""
    start, peak, cpu = time.monotonic(), 0, {}
    with running(BIN / "nsca", *arguments, log=folder / "command.log") as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                for each in (me := psutil.Process(process.pid), *me.children(recursive=True)):
                    peak = max(peak, each.memory_info().rss)
                    cpu[each.pid] = sum(each.cpu_times()[:2])
            time.sleep(0.25)
        assert process.returncode == 0, (folder / "command.log").read_text()
    return time.monotonic() - start, peak / 1e9, sum(cpu.values())


def minutes(folder, count):
    """Distinct one-minute records: twenty hearts, each under other noise every time."""
    hearts = [simulate(seed=seed, noise_uv=1) for seed in range(20)]
    random = np.random.default_rng(0)
    for number in range(count):
        if not (folder / f"r{number:05}.hea").exists():
            truth = hearts[number % len(hearts)]
            signal = truth.signal + 4 * random.standard_normal(truth.signal.shape)
            write_simulation(folder, f"r{number:05}", replace(truth, signal=signal))
    return folder


def megabytes(path):
    return sum(file.stat().st_blocks for file in path.rglob("*")) * 512 / 1e6


def bare_loop(records, count=200):
    """The seconds that reading and `nsca_core.extract` take for a record, on one core."""
    start = time.monotonic()
    for number in range(count):
        extract(nsca.read(records / f"r{number:05}").samples(), 1000)
    return (time.monotonic() - start) / count


def thousand(folder, api):
    """A run of 100 is taken off one of 1,000, which leaves the cost of one more record."""
    store, records = folder / "thousand-store", minutes(folder / "thousand", 1000)
    server = next(p for p in api.process.children() if "nsca.flows.runtime.embedded" in p.cmdline())
    few = measured(folder, "run", minutes(folder / "hundred", 100), "--store", folder / "few")[0]
    bare_s, before = bare_loop(records), sum(server.cpu_times()[:2])
    seconds, peak, cpu = measured(folder, "run", records, "--store", store)
    (run,) = api.flow_runs(store, "COMPLETED")
    done = api.post("task_runs/count", flow_runs={"id": {"any_": [run["id"]]}})
    notes = f"{done} task runs; F1 {catalog(store).f1.mean():.2f}"
    row("1,000 one-minute records", seconds, peak, notes)
    more_s = (seconds - few) / 900
    row("One more record", f"{more_s:.3f}", "", f"{more_s / bare_s:.2f} times {bare_s:.3f} s")
    server_s = sum(server.cpu_times()[:2]) - before
    row("CPU of the command and its workers", cpu, "", "")
    time.sleep(IDLE_S)
    idle = (sum(server.cpu_times()[:2]) - before - server_s) / IDLE_S
    more = f"{server_s - idle * seconds:.1f} ms more than idle, which is {idle:.1%} of a core"
    row("CPU of the server", server_s, "", f"{server_s:.1f} ms a record; {more}")
    sizes = [60 * megabytes(store / part) / 1000 for part in ("results", "stages")]
    row(
        "Disk for an hour of those",
        "",
        "",
        f"{sizes[0]:.0f} MB of results, {sizes[1]:.0f} MB of intermediates",
    )


def unchanged(folder, api):
    """A hundred linked copies of the thousand. Their results are linked too, which spares hours."""
    records, store = folder / "many", folder / "many-store"
    source = open_store(str(folder / "thousand-store"))
    label, rows = Label(open_store(str(store), create=True), "auto"), {}
    originals = Label(source, "auto").rows()
    (store / "results/auto/records").mkdir(parents=True)
    for copy in range(100_000 // len(originals)):
        if not (records / str(copy)).exists():
            shutil.copytree(folder / "thousand", records / str(copy), copy_function=os.link)
        rows |= {
            f"{copy}/{n}": replace(each, record=f"{copy}/{n}") for n, each in originals.items()
        }
        (store / f"results/auto/records/{copy}").symlink_to(f"{source.url}/results/auto/records")
    label.write_catalog(rows, {}, final=True)
    for name in ("label", "last-run"):
        label.write_document(name, Label(source, "auto").document(name))
    time.sleep(3)  # a file that has just changed is not remembered
    for title in ("100,000 current records, all files hashed", "100,000 unchanged records"):
        row(title, *measured(folder, "run", records, "--store", store)[:2], "")
        assert "0 new, 100000 cached" in (folder / "command.log").read_text()
    # From 32 weeks on, an age changes no key, so the results stay current.
    lines = (f"{name},S{number // 4},{32 + number % 9}\n" for number, name in enumerate(rows))
    (folder / "subjects.csv").write_text("record,subject,gestational_age\n" + "".join(lines))
    run = "run", records, "--store", store, "--subjects", folder / "subjects.csv"
    for title in ("The same, with a new sheet of subjects", "The same, with that sheet again"):
        row(title, *measured(folder, *run)[:2], "")
        assert "0 new, 100000 cached" in (folder / "command.log").read_text()
    for seed in range(10):
        write_simulation(records / "new", f"n{seed}", simulate(seed=50 + seed))
    row("The same and ten new ones", *measured(folder, *run)[:2], "")


def day(folder, api):
    """One fetus and one set of electrodes, with new noise in every five minutes."""
    part, random = simulate(duration_s=300, seed=1, noise_uv=1), np.random.default_rng(0)
    records, store = folder / "day", folder / "day-store"
    records.mkdir()
    pieces = (part.signal + 4 * random.standard_normal(part.signal.shape) for _ in range(288))
    write_signals(records / "day", pieces, 1000, LABELS, 1.2 * np.abs(part.signal).max(), "uV")
    write_annotations(
        records / "day.fqrs", (300 * np.arange(288)[:, None] + part.fetal_beats).ravel(), 1000
    )
    alone = score(
        extract(part.signal + 4 * random.standard_normal(part.signal.shape), 1000).fetal_beats,
        part.fetal_beats,
    )
    cost = measured(folder, "run", records, "--store", store)[:2]
    row(
        "24 hours: `run`",
        *cost,
        f"F1 {catalog(store).f1.item():.2f}; five minutes of it {alone.f1:.2f}",
    )
    row("24 hours: `report`", *measured(folder, "report", store)[:2], "")
    row(
        "24 hours: `export`",
        *measured(folder, "export", store, "--format", "edf", "--format", "wfdb")[:2],
        "",
    )
    sizes = [megabytes(store / name) / 24 for name in ("results", "stages")]
    row(
        "Disk for an hour of it",
        "",
        "",
        f"{sizes[0]:.0f} MB of results, {sizes[1]:.0f} MB of intermediates",
    )


def workers(folder, api):
    """The cost of one more record again, from runs of 100 and of 400."""
    for count in (1, 2):
        seconds = [
            measured(
                folder,
                "run",
                minutes(folder / name, size),
                "--store",
                folder / f"{name}-{count}",
                "--workers",
                count,
            )[0]
            for name, size in (("hundred", 100), ("four-hundred", 400))
        ]
        row(
            f"400 records, workers: {count}",
            seconds[1],
            "",
            f"{300 / np.ptp(seconds):.1f} more a second",
        )


def main(folder, *parts):
    folder = Path(folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    os.environ["NSCA_HOME"] = str(folder / "home")
    extract(simulate(duration_s=10).signal, 1000)  # the first run ever compiles the kernels
    with running(BIN / "nsca", "ui", log=folder / "ui.log") as process:
        until(lambda: "Ctrl-C" in (folder / "ui.log").read_text())
        api = Api((folder / "ui.log").read_text().split()[0])
        api.process = psutil.Process(process.pid)
        table("Work", "Seconds", "Largest process (GB)", "Notes")
        for part in (thousand, unchanged, day, workers):
            if part.__name__ in parts or not parts:
                part(folder, api)


if __name__ == "__main__":
    main(*sys.argv[1:])
