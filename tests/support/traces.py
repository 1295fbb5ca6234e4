"""Monitors' traces of real labours, as beats."""

import numpy as np
import wfdb

from nsca_core.measures.heart_rate import RATE_HZ
from nsca_core.signals.windows import runs
from tests.support import ctg
from tests.support.public_data import DATA


def cleaned():
    """The rate at 4 Hz of each FHRMA trace, with the monitor's artefacts taken out."""
    return {name: ctg.trace(name)[0] for name in ctg.names()}


def as_published():
    """The same traces with their artefacts, and those of CTU-UHB. A rate of 0 is lost signal."""
    sample = np.dtype([("first", "<u2"), ("second", "<u2"), ("rest", "<u2")])
    files = sorted((DATA / "traces").glob("*.fhr"))
    read = {file.stem: np.fromfile(file, sample, offset=4) for file in files}
    rates = {name: np.maximum(each["first"], each["second"]) / 4 for name, each in read.items()}
    for header in sorted((DATA / "traces").glob("*.hea")):
        rates[header.stem] = wfdb.rdsamp(str(header.with_suffix("")))[0][:, 0]
    return rates


def beats_of_trace(bpm):
    """Beats that follow the rate, wherever it is known."""
    beats = [np.empty(0)]
    for start, stop in runs(np.nan_to_num(bpm) > 0):
        count = np.append(0, np.cumsum(bpm[start:stop])) / 60 / RATE_HZ
        time = np.arange(start, stop + 1) / RATE_HZ
        beats.append(np.interp(np.arange(0, count[-1]), count, time))
    return np.concatenate(beats)
