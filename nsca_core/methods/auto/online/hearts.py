"""Track both hearts in real time: when to search for them, and what to do with the result.

A search runs the offline method on the last few seconds. Its `Outcome` moves the monitor between
two states, following a fetus and searching for one:

                same as followed        confirmed      unconfirmed   no fetus
    following   stay, and maybe refit   stay, refit    searching     count a miss, or searching
    searching   following               following      stay          stay
"""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.measures.scoring import f1_of
from nsca_core.methods.auto.classifier import Origin
from nsca_core.methods.auto.fetal_trains import Trains
from nsca_core.methods.auto.judgement import FEWEST_BEATS
from nsca_core.methods.auto.online.followers import FetalFollower, MaternalFollower, Subtraction
from nsca_core.methods.auto.online.window import Excerpt, Window
from nsca_core.methods.auto.parameters import DOUBT
from nsca_core.methods.auto.trains import ARTEFACTS
from nsca_core.pipeline.record import excerpt
from nsca_core.pipeline.run import Run
from nsca_core.pipeline.stage import Pipeline
from nsca_core.signals.limits import MIN_DURATION_S
from nsca_core.stages.beats import Beats
from nsca_core.stages.inputs import Filtered, Leads
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE
from nsca_core.tracking.tracker import NO_TRACK, Track

TICKS, WAIT_S = 6, 0.07  # a search gets this many ticks, and each waits this long for it
OTHER_SOURCES = (*ARTEFACTS, Origin.MOTHER)

TRACKED_S = 9.0  # covers the 21 beats that the test for phase locking needs
LEARN_EVERY_S, SETTLED_S = 2.0, 0.8  # a beat enters a template once its T wave has passed
# After tracking fails, search back to back for CONTINUOUS_S, and then every RETRY_S. While tracking
# works, search every CHECK_S.
CONTINUOUS_S, RETRY_S, CHECK_S = 15.0, 3.0, 15.0
LOST_FETUS_S, LOST_MOTHER_S = 1.5, 2.5  # without a beat
NO_SIGNAL_S = 1.0  # don't search while every lead has been missing for this long
CUT_OFF_S = 0.1  # a more recent maternal beat is too incomplete for a template
SAME_BEAT_S, SAME_TRAIN_F1 = 0.015, 70.0
LEAST_TRACKED = 0.7  # keep the filters if they track this many beats per beat that a search finds
SURE = 0.98  # a less probable fetus has to be found by two searches
LIKELY = 0.9  # and the second must reach this, since searching again and again invites chance
MOST_MISSES = 3  # searches in a row that miss a fetus that is being followed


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
        return self.fetal_s.size >= FEWEST_BEATS


class BackgroundSearch:
    """A search of the current window, run in a thread because it can take longer than a block.

    Its result is always collected at the same tick, however soon it is ready, which keeps the
    monitor's results independent of the computer's speed.
    """

    def __init__(self, window: Window, start_s: float, pipeline: Pipeline) -> None:
        worker = ThreadPoolExecutor(1)
        start_s, leads = window.as_recorded(start_s)
        self._future = worker.submit(_search, start_s, leads, pipeline)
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
        first = max(round(min(changed_s, duration_s - MIN_DURATION_S) * leads.fs_hz), 0)
        rest = replace(leads, signal=leads.signal[:, first:], chest=leads.chest[:, first:])
        return _search(start_s + first / leads.fs_hz, rest, pipeline, has_changed=True)
    trains, beats = run.result(Trains), run.result(Beats)
    maternal, fetal = beats.maternal_beats, beats.fetuses[0].beats
    return SearchResult(
        start_s=start_s + changed_s,
        end_s=start_s + duration_s,
        has_changed=has_changed,
        maternal_s=start_s + maternal[maternal >= changed_s],
        fetal_s=start_s + fetal[fetal >= changed_s],
        probability=float(trains.fetuses[0].probability[-1]),
        is_doubtful=bool(trains.fetuses[0].is_doubtful[-1]),
        has_other_source=bool(np.isin(trains.source, OTHER_SOURCES).any()),
        lead_faults=beats.lead_faults,
        reason=beats.reason,
    )


class Outcome(Enum):
    NO_FETUS = auto()
    SAME_AS_FOLLOWED = auto()
    CONFIRMED = auto()  # above SURE, or above LIKELY and found by the last search too
    UNCONFIRMED = auto()  # the next search has to find the same beats again


class Hearts:
    """The followers of both hearts in a `Window`, and the searches that start and check them."""

    def __init__(self, window: Window, pipeline: Pipeline) -> None:
        self._window, self._pipeline = window, pipeline
        self._mother: MaternalFollower | None = None
        self._fetus: FetalFollower | None = None
        self._fetal = NO_TRACK
        self._fitted_from_s = self._learnt_to_s = self._searched_at_s = 0.0
        self._failed_at_s: float | None = 0.0
        self._search: BackgroundSearch | None = None
        self._unconfirmed_s: Floats = np.empty(0)
        self._misses, self._mother_fits, self.is_doubtful = 0, False, False
        self.lead_faults: tuple[str, ...] = window.faults
        self.reason = ""

    def poll_search(self) -> None:
        """Start a search if one is due, and act on one that has ended."""
        if self._search is None:
            now_s = self._window.now_s
            start_s = self._due_search(now_s)
            if start_s is None:
                return
            self._search = BackgroundSearch(self._window, start_s, self._pipeline)
            self._searched_at_s = now_s
        result = self._search.tick()
        if result:
            self._search = None
            self.lead_faults, self.reason = result.lead_faults, result.reason
            self._act_on(result)
            if result.has_fetus:
                self.is_doubtful = result.is_doubtful

    def follow(self) -> tuple[Track, Track]:
        """The recent beats of the mother and of the fetus, in seconds. The newest may change."""
        if self._mother is None and self._fetus is None:
            return NO_TRACK, NO_TRACK
        now_s = self._window.now_s
        recent = self._window.since(max(self._fitted_from_s, now_s - TRACKED_S))
        mother = self._subtraction(recent)
        maternal_s = recent.start_s + mother.peaks / WORKING_HZ
        maternal = Track(maternal_s, np.zeros(maternal_s.size), mother.confidence)
        self._fetal = self._fetus.follow(recent, mother) if self._fetus else NO_TRACK
        self._note_failure(now_s, maternal, maternal_s[mother.misfits])
        if now_s - SETTLED_S - self._learnt_to_s >= LEARN_EVERY_S:
            for heart in (self._fetus, self._mother):
                if heart:
                    heart.learn(recent, mother, self._learnt_to_s, now_s - SETTLED_S)
            self._learnt_to_s = now_s - SETTLED_S
        if self.is_doubtful:
            return maternal, replace(self._fetal, confidence=self._fetal.confidence * (1 - DOUBT))
        return maternal, self._fetal

    def _subtraction(self, recent: Excerpt) -> Subtraction:
        if self._mother is None:
            return Subtraction(np.empty(0), np.empty(0), np.empty(0, dtype=bool), recent.signal)
        return self._mother.subtract(recent)

    def _note_failure(self, now_s: float, maternal: Track, misfits_s: Floats) -> None:
        """Record when tracking failed: a heart was lost, or the maternal model stopped fitting."""
        earliest_s = max(now_s - TRACKED_S, self._fitted_from_s)
        last_fetal_s = float(np.max(self._fetal.beats, initial=earliest_s))
        last_maternal_s = float(np.max(maternal.beats, initial=earliest_s))
        last_misfits_s = misfits_s[misfits_s > now_s - LOST_MOTHER_S]
        starts_s = [last_misfits_s[0]] if last_misfits_s.size > 1 else []
        if self._mother and now_s - last_maternal_s > LOST_MOTHER_S:
            starts_s.append(last_maternal_s)
        self._mother_fits = not starts_s
        if now_s - last_fetal_s > LOST_FETUS_S:
            starts_s.append(last_fetal_s)
        if not starts_s:
            self._failed_at_s = None
        elif self._failed_at_s is None:
            self._failed_at_s = min(starts_s)

    def _due_search(self, now_s: float) -> float | None:
        """Where a search should start, or None if none is due. It skips what precedes a failure."""
        waited_s, since_s = now_s - self._searched_at_s, self._failed_at_s
        if since_s is None:
            return self._fitted_from_s if waited_s >= CHECK_S else None
        if self._window.since(now_s - NO_SIGNAL_S).missing.all():
            self._failed_at_s = now_s
            return None
        is_urgent = now_s - since_s < CONTINUOUS_S or self._unconfirmed_s.size
        is_due = now_s - since_s >= MIN_DURATION_S and (is_urgent or waited_s >= RETRY_S)
        return since_s if is_due else None

    def _act_on(self, found: SearchResult) -> None:
        """Make the transition that the table at the top of this module shows."""
        outcome = self._outcome(found)
        if self._fetus and outcome is Outcome.SAME_AS_FOLLOWED and self._can_keep_filters(found):
            self._fetus.probability, self._misses = found.probability, 0
            return
        mixture_holds = self._mother_fits or not found.has_changed
        if self._fetus and outcome is Outcome.NO_FETUS and mixture_holds:
            self._misses += 1
            is_replaced = found.has_other_source and self._is_stable
            if self._misses < MOST_MISSES and not is_replaced:
                return
            self._fetus = None
        self._start_over(found)
        if outcome in (Outcome.SAME_AS_FOLLOWED, Outcome.CONFIRMED):
            recent = self._window.since(found.start_s)
            mother = self._subtraction(recent)
            self._fetus = FetalFollower(recent, mother, found.fetal_s, found.probability)
            self._unconfirmed_s = np.empty(0)

    def _outcome(self, found: SearchResult) -> Outcome:
        if not found.has_fetus:
            return Outcome.NO_FETUS
        if _agree(found.fetal_s, self._fetal.beats):
            return Outcome.SAME_AS_FOLLOWED
        least = LIKELY if _agree(found.fetal_s, self._unconfirmed_s) else SURE
        return Outcome.CONFIRMED if found.probability > least else Outcome.UNCONFIRMED

    @property
    def _is_stable(self) -> bool:
        return self._failed_at_s is None

    def _can_keep_filters(self, found: SearchResult) -> bool:
        """Whether to keep the current filters, which are fitted to more beats than a search has."""
        has_signal = ~self._window.since(found.start_s).missing.all(axis=1)
        keeps_up = np.sum(self._fetal.beats > found.start_s) >= LEAST_TRACKED * found.fetal_s.size
        has_new_leads = self._fetus and np.any(has_signal & ~self._fetus.uses)
        return bool(self._is_stable or (keeps_up and self._mother_fits)) and not has_new_leads

    def _start_over(self, found: SearchResult) -> None:
        """Refit the maternal model, and keep the search's fetal beats as unconfirmed."""
        recent, self._unconfirmed_s = self._window.since(found.start_s), found.fetal_s
        maternal_s = found.maternal_s[found.maternal_s < recent.end_s - CUT_OFF_S]
        has_mother = recent.positions(maternal_s).size >= FEWEST_FOR_TEMPLATE
        if found.has_changed and not (has_mother or found.has_fetus):
            return  # too soon after a change of the mixture to replace anything
        self._mother = MaternalFollower(recent, maternal_s) if has_mother else None
        self._fitted_from_s, self._learnt_to_s = recent.start_s, found.end_s
        self._fetus, self._misses = None, 0
        if self._failed_at_s is not None:
            self._failed_at_s = max(self._failed_at_s, found.start_s)


def _agree(ours: Floats, theirs: Floats) -> bool:
    """Whether two trains match, over the time that both cover."""
    if ours.size == 0 or theirs.size == 0:
        return False
    start_s, end_s = max(ours[0], theirs[0]) - SAME_BEAT_S, min(ours[-1], theirs[-1]) + SAME_BEAT_S
    ours, theirs = (each[(each > start_s) & (each < end_s)] for each in (ours, theirs))
    return ours.size >= FEWEST_BEATS and f1_of(ours, theirs, SAME_BEAT_S) > SAME_TRAIN_F1
