"""The speed of the core and of the command's start: python -m tests.benchmarks.speed"""

import subprocess
import sys
import timeit
from functools import partial

import numpy as np
from scipy.signal import butter, sosfiltfilt

from nsca_core import extract
from nsca_core.methods import METHODS
from nsca_core.simulation.recording import simulate
from tests.benchmarks.tables import row, table
from tests.support.commands import BIN
from tests.support.public_data import DATA, TRUSTED, load

FLOOR = """
import numpy, scipy.signal, wfdb
from nsca_core.signals.windows import moving_mean
moving_mean(numpy.ones(9), 3)
"""


def seconds(function, repeats=3):
    """The quickest of a few calls, after one to warm up."""
    function()
    return min(timeit.repeat(function, number=1, repeat=repeats))


def in_memory():
    signals = [load(name).signal for name in TRUSTED[::4]]
    sections = butter(4, [3, 100], "bandpass", fs=1000, output="sos")
    extract(simulate(duration_s=400).signal, 1000)  # large arrays warm the allocator for both
    yardstick = seconds(partial(sosfiltfilt, sections, np.nan_to_num(signals[0])), 100)
    print(f"The yardstick takes {1000 * yardstick:.1f} ms.")
    table("One minute of four leads", "Mean (ms)", "Yardsticks", "Slowest record")
    for method in METHODS:
        times = np.array([seconds(partial(extract, x, 1000, method=method), 2) for x in signals])
        row(
            f"`{method}`",
            f"{1000 * times.mean():.0f}",
            f"{times.mean() / yardstick:.1f}",
            f"{times.max() / yardstick:.1f}",
        )


def growth():
    table("Time, against one minute of four leads", "`auto`", "`gevd-union`")
    cases = {"": {}, "Ten minutes": {"duration_s": 600}, "32 leads": {"leads": 32}}
    times = {
        title: np.array(
            [
                seconds(partial(extract, simulate(**case).signal, 1000, method=m))
                for m in ("auto", "gevd-union")
            ]
        )
        for title, case in cases.items()
    }
    for title in list(cases)[1:]:
        row(title, *(f"{ratio:.1f}" for ratio in times[title] / times[""]))


def start_up():
    table("Whole process", "Seconds")
    for title, command in {
        "Import scipy.signal and wfdb, load one kernel": [sys.executable, "-c", FLOOR],
        "`nsca extract` of one minute": [BIN / "nsca", "extract", DATA / TRUSTED[0]],
        "`nsca --help`": [BIN / "nsca", "--help"],
    }.items():
        row(title, seconds(partial(subprocess.run, command, check=True, capture_output=True)))


if __name__ == "__main__":
    for part in (in_memory, growth, start_up):
        part()
