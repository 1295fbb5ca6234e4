"""Twins made of real parts: a real singleton, plus another record's fetal beat and rhythm."""

from functools import cache

import numpy as np
from scipy.signal import windows

from nsca_core import extract
from nsca_core.measures.scoring import score
from nsca_core.signals.windows import overlap_add, stack
from tests.support.public_data import load

TWO = {"beats": {"fetuses": 2}}
REACH = 90  # samples at 500 Hz


@cache
def fetal_beat(name):
    """A record's average fetal beat at 1 kHz, without the mother."""
    record = load(name)
    leads = np.nan_to_num(extract(record.signal[:, :60_000], 1000).leads_without_mother)
    beats = 500 * record.reference[record.reference < 60]
    shape = stack(leads, beats, REACH, REACH).mean(axis=1) * windows.tukey(2 * REACH + 1, 0.4)
    fine = np.arange(4 * REACH + 1) / 2
    return np.array([np.interp(fine, np.arange(2 * REACH + 1), lead) for lead in shape])


def with_a_twin(host, donor, size, duration_s=120):
    """The signal and the beats of both hearts. The donor's leads are taken in turn."""
    record, beat = load(host), np.roll(fetal_beat(donor), 1, axis=0)
    duration_s = min(duration_s, record.signal.shape[1] / 1000, load(donor).reference[-1])
    length = round(1000 * duration_s)
    own, added = (each[each < duration_s] for each in (record.reference, load(donor).reference))
    beat = beat * size * np.ptp(fetal_beat(host), axis=1).max() / np.ptp(beat, axis=1).max()
    twin = overlap_add(beat[:, None].repeat(added.size, axis=1), 1000 * added, 2 * REACH, length)
    return record.signal[:, :length] + twin, (own, added)


def f1_of_each(found, truths):
    """With one pairing of found and true hearts for the whole record, so that a swap counts."""
    beats = [*(fetus.beats for fetus in found.fetuses), np.empty(0), np.empty(0)][:2]
    pairings = (
        [score(b, t).f1 for b, t in zip(o, truths, strict=True)] for o in (beats, beats[::-1])
    )
    return max(pairings, key=sum)


def notices_a_twin(found):
    return any("beats.fetuses" in note for note in found.notes)
