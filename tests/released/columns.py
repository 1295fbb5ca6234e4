"""The title row of every CSV that nsca writes: python -m tests.released.columns"""

import io
import shutil
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from nsca.cli import main
from nsca.live.session import Saver
from nsca.reports.study_tables import TITLES, table_csv
from nsca.storage.store.studies import Grid
from tests.support.files import unpack, write_fhr
from tests.support.labours import hump, time_of
from tests.support.plain_runs import update


def printed(*arguments):
    with redirect_stdout(io.StringIO()) as text:
        assert main([str(argument) for argument in arguments]) == 0
    return text.getvalue()


def of_the_cohort(folder):
    """From the sample of release 1.1, which has corrections, twins and a sheet with a `site`."""
    unpack(Path(__file__).with_name("release-1.1.tar.xz"), folder)
    store, recordings, out = folder / "store", folder / "recordings", folder / "export"
    printed("export", store, "--out", out)
    shutil.copytree(store / "results/auto", store / "results/other")
    printed("compare", store, "--out", folder / "compare")
    for path in sorted(set(folder.glob("*/*.csv")) - set(out.glob("two*"))):
        yield f"{path.parent.name} {path.name}", path.read_text()

    files = out / "one.beats.csv", recordings / "one.fqrs"
    yield "score", printed("score", *files)
    yield "score --agreement", printed("score", *files, "--agreement")
    yield "score, folders", printed("score", out, recordings)
    yield "extract", printed("extract", recordings / "one")
    yield "extract, twins", printed("extract", recordings / "two", "--fetuses", 2)


def of_a_trace(folder):
    time = time_of(4)
    (folder / "in").mkdir(parents=True)
    bpm, toco = 140 + 3 * np.sin(time / 9), 10 + 50 * hump(time, 120, 40)
    path = write_fhr(folder / "in/trace.fhr", bpm, toco, second_bpm=120 + 3 * np.cos(time / 7))
    update(folder / "in", folder / "store")
    printed("export", folder / "store", "--out", folder / "export")
    yield "export trace.heart_rate.csv", (folder / "export/trace.heart_rate.csv").read_text()
    yield "extract, twins' traces", printed("extract", path, "--fetuses", 2)


def of_the_rest(folder):
    grid = Grid(["one"], ["jade"], ["wgn"], [0.0], [0])
    yield "study table.csv", table_csv(grid, dict.fromkeys(TITLES, np.zeros((1,) * 5)))
    Saver(folder / "session.csv", 500, leads=2).close()
    yield "live --save", (folder / "session.csv").read_text()


def columns(folder):
    parts = (of_the_cohort, of_a_trace, of_the_rest)
    texts = (pair for part in parts for pair in part(folder / part.__name__))
    return {name: text.partition("\n")[0] for name, text in texts}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name, titles in columns(Path(scratch)).items():
            print(f"{name}: {titles}")
