"""The ``beats`` stage: the fetal ECG of one segment, its beats, and how far to trust them."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, Variable, samples, single
from nsca_core.fetal.judgement import judge
from nsca_core.fetal.selection import choose_source
from nsca_core.fetal.verdict import no_beats
from nsca_core.settings import BeatSettings
from nsca_core.signals.windows import long_runs, runs
from nsca_core.stages.peaks import Filtered
from nsca_core.stages.separation import Separated

GAP_S = 0.1  # a shorter hole in every lead hides no whole beat, and is bridged


@dataclass(frozen=True)
class Beats:
    """Times are seconds from the segment's first sample."""

    fetal_ecg: Annotated[Floats, Variable("time", "uV", "Fetal ECG, scaled to its best lead")]
    beats: Annotated[Floats, Variable("fetal_beat", "s", "Fetal R peaks in the segment")]
    confidence: Annotated[Floats, Variable("fetal_beat", "1", "Confidence in each beat")]
    maternal_beats: Annotated[
        Floats, Variable("maternal_beat", "s", "Maternal R peaks in the segment")
    ]
    gaps: Annotated[Floats, Variable("gap edge", "s", "Start and end of stretches with no lead")]
    reason: str
    lead_faults: tuple[str, ...]
    notes: tuple[str, ...]


def find_beats(filtered: Filtered, separated: Separated, settings: BeatSettings) -> Beats:
    """Take the fetal source and its beats. Where every lead is missing, there is neither."""
    gaps = long_runs(np.all(filtered.missing, axis=0), samples(GAP_S))
    hers = filtered.maternal_peaks
    source: Floats
    if filtered.missing.all() or len(separated.sources) == 0:
        source, found = np.zeros(gaps.size), no_beats("Every lead is flat or missing.")
    elif separated.amplitude is not None and separated.guide is not None:
        source = separated.sources[0]
        leads, missing = filtered.signal, filtered.missing
        found = judge(separated.amplitude, separated.guide, leads, missing, hers, settings.abstain)
    else:
        reach = samples(settings.peak_window_s)
        source, found = choose_source(separated.sources, hers, reach)
    kept = _outside(gaps, found.peaks)
    return Beats(
        fetal_ecg=single(np.where(gaps, np.nan, _in_microvolts(source, filtered.signal))),
        beats=found.peaks[kept] / WORKING_HZ,
        confidence=single(found.confidence[kept]),
        maternal_beats=hers[_outside(gaps, hers)] / WORKING_HZ,
        gaps=runs(gaps) / WORKING_HZ,
        reason="" if kept.any() else found.reason,
        lead_faults=filtered.lead_faults,
        notes=filtered.notes + separated.notes + found.notes,
    )


def _in_microvolts(source: Floats, leads: Floats) -> Floats:
    """``source`` at the size that it has in the lead where it is largest."""
    return source * (np.abs(leads @ source).max() / (source @ source or 1))


def _outside(gaps: Mask, peaks: Floats) -> Mask:
    return ~gaps[np.clip(np.rint(peaks).astype(int), 0, gaps.size - 1)]
