"""Find and classify the hearts by running the offline method on the last few seconds."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.methods.auto.fetal_trains import Trains
from nsca_core.methods.auto.identity import Origin
from nsca_core.methods.auto.online.window import Window
from nsca_core.methods.auto.parameters import Judging
from nsca_core.methods.auto.trains import ARTEFACTS
from nsca_core.pipeline.record import excerpt
from nsca_core.pipeline.run import Run
from nsca_core.pipeline.stage import Pipeline
from nsca_core.signals.limits import MIN_DURATION_S
from nsca_core.stages.beats import Beats
from nsca_core.stages.leads import Filtered, Leads

SHORTEST_S = MIN_DURATION_S  # the shortest stretch that the offline method accepts
TICKS, WAIT_S = 6, 0.07  # a search gets this many ticks, and each waits this long for it
OTHER_SOURCES = (*ARTEFACTS, Origin.MOTHER)


@dataclass(frozen=True)
class SearchResult:
    """The beats, in seconds, from the last change of the mixture at ``start_s`` to ``end_s``.

    ``probability`` is that of the train being fetal, and ``is_doubtful`` marks an unfamiliar
    heart. ``has_other_source`` is true if any train was an artefact or the mother's. ``reason``
    says why there are no fetal beats.
    """

    start_s: float
    end_s: float
    has_changed: bool
    maternal_s: Floats
    fetal_s: Floats
    probability: float
    is_doubtful: bool
    has_other_source: bool
    lead_faults: tuple[str, ...]
    reason: str

    @property
    def has_fetus(self) -> bool:
        return self.fetal_s.size >= Judging.FEWEST_BEATS


class BackgroundSearch:
    """A search of the current window, run in a thread because it can take longer than a block.

    Its result is always collected at the same tick, however soon it is ready, which keeps the
    monitor's results independent of the computer's speed.
    """

    def __init__(self, window: Window, start_s: float, pipeline: Pipeline) -> None:
        worker = ThreadPoolExecutor(1)
        self._future = worker.submit(_search, *window.as_recorded(start_s), pipeline)
        worker.shutdown(wait=False)
        self._ticks_left = TICKS

    def tick(self) -> SearchResult | None:
        self._ticks_left -= 1
        if self._ticks_left == 0:
            return self._future.result()
        wait([self._future], WAIT_S)
        return None


def _search(
    start_s: float, leads: Leads, pipeline: Pipeline, has_changed: bool = False
) -> SearchResult:
    """Search the leads. If the mixture changes, search only the part after the last change."""
    run = Run(pipeline, excerpt(leads))
    duration_s = run.record.header.duration_s
    changed_s = float(np.max(run.result(Filtered).changes, initial=0)) / WORKING_HZ
    if changed_s and not has_changed:
        first = max(round(min(changed_s, duration_s - SHORTEST_S) * leads.fs_hz), 0)
        rest = replace(leads, signal=leads.signal[:, first:], chest=leads.chest[:, first:])
        return _search(start_s + first / leads.fs_hz, rest, pipeline, has_changed=True)
    trains, beats = run.result(Trains), run.result(Beats)
    maternal, fetal = beats.maternal_beats, beats.fetuses[0].beats
    return SearchResult(
        start_s + changed_s,
        start_s + duration_s,
        has_changed,
        start_s + maternal[maternal >= changed_s],
        start_s + fetal[fetal >= changed_s],
        float(trains.fetuses[0].probability[-1]),
        bool(trains.fetuses[0].is_doubtful[-1]),
        bool(np.isin(trains.source, OTHER_SOURCES).any()),
        beats.lead_faults,
        beats.reason,
    )
