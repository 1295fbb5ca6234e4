"""Adult beats that cardiologists have marked (LUDB), sped up and hidden under a mother."""

import numpy as np
import pyedflib
import wfdb
from scipy.signal import resample_poly

import nsca
from nsca_core.measures.delineation import delineate
from nsca_core.measures.fetal_beat import sum_beats
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.leads import conditioned
from nsca_core.signals.windows import overlap_add, stack
from nsca_core.stages.waveform import BAND_HZ
from tests.support.public_data import DATA, adult, load, mother_alone

MARKED = {"i": 0, "ii": 1, "v3": 8, "v5": 10}
NAMES = ("pr_interval", "qrs_duration", "qt_interval")


def marked_beats(number):
    """The R peaks of lead ii, and the median PR, QRS and QT over the marked leads, in samples."""
    intervals, peaks = [], None
    for lead in MARKED:
        marks = wfdb.rdann(str(DATA / "adults" / str(number)), lead)
        symbols, at = "".join(marks.symbol), marks.sample
        qrs = [n for n in range(len(at)) if symbols[n - 1 : n + 2] == "(N)" and n]
        peaks = at[qrs] if lead == "ii" else peaks
        for n in qrs:
            pr = at[n - 1] - at[n - 4] if symbols[max(n - 4, 0) : n - 1] == "(p)" else np.nan
            qt = at[n + 4] - at[n - 1] if symbols[n + 2 : n + 5] == "(t)" else np.nan
            intervals.append((pr, at[n + 1] - at[n - 1], qt))
    columns = (column[np.isfinite(column)] for column in np.array(intervals, float).T)
    return peaks, np.array(
        [np.median(c) if c.size > len(intervals) / 2 else np.nan for c in columns]
    )


def hidden_fetus(number, duration_s=180, size_uv=30):
    """A signal at 1 kHz and its true intervals in ms; None unless the rhythm is a regular one."""
    peaks, intervals = marked_beats(number)
    steps = np.diff(peaks)
    if np.isnan(intervals).any() or steps.size < 3 or np.ptp(steps) > 0.2 * steps.mean():
        return None
    cycle, before = round(steps.mean()), round(0.36 * steps.mean())
    leads = band_pass(adult(number).signal[list(MARKED.values())], 500, 0.3)
    beat = stack(leads, peaks[1:-1], before, cycle - before).mean(axis=1)
    beat -= np.linspace(beat[:, :5].mean(axis=1), beat[:, -5:].mean(axis=1), beat.shape[1]).T
    # Played at 1 kHz, the samples are twice as fast. A slow heart is sped up more, to 120 bpm.
    scale = min(1, 500 / cycle)
    beat = resample_poly(beat, round(100 * scale), 100, axis=1)
    beat *= size_uv / np.ptp(beat, axis=1).max()
    time = np.arange(4 * duration_s)
    times = np.cumsum(cycle * scale * (1 + 0.015 * np.sin(time / 5) + 0.02 * np.sin(time / 23)))
    mother = np.hstack(
        [mother_alone(2 * number + 10 * n + 1).signal for n in range(duration_s // 60)]
    )
    times = times[times < mother.shape[1]]
    fetal = overlap_add(
        beat[:, None].repeat(times.size, 1), times, round(before * scale), mother.shape[1]
    )
    return mother + fetal, intervals * round(100 * scale) / 100


def errors_ms(number):
    """Measured less true PR, QRS and QT, and their stated uncertainties; None if unsuited."""
    if (made := hidden_fetus(number)) is None:
        return None
    found = nsca.extract(made[0], fs=1000).attrs
    measured = np.array([[found.get(n + end, np.nan) for n in NAMES] for end in ("", "_sd")])
    return measured[0] - made[1], measured[1]


def scalp_intervals(name):
    """PR, QRS and QT of the scalp lead of an ADFECGDB record, at its reference beats."""
    with pyedflib.EdfReader(str(DATA / name)) as file:
        scalp = file.readSignal(file.getSignalLabels().index("Direct_1"))
    beats, lead = (
        load(name).reference,
        conditioned(scalp[None], 1000, *BAND_HZ, is_intact=True).signal,
    )
    found = delineate(sum_beats(lead, 500 * beats), np.median(np.diff(beats)))
    return np.array([found.values.get(each, [np.nan])[0] for each in NAMES])
