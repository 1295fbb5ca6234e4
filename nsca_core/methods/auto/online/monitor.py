"""`Monitor`, the streaming interface: it takes blocks of samples and returns confirmed beats."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.findings.wording import LEAD_FAULTS
from nsca_core.maternal.detection import MOTHER
from nsca_core.measures.heart_rate import NEARLY_AS_LONG
from nsca_core.methods.auto import DEFAULTS
from nsca_core.methods.auto.online.hearts import Hearts
from nsca_core.methods.auto.online.window import Window
from nsca_core.methods.auto.parameters import FETUS
from nsca_core.methods.auto.stages import stages
from nsca_core.pipeline.declaration import declare
from nsca_core.settings import Settings
from nsca_core.signals.limits import MIN_DURATION_S, as_leads, check_limits
from nsca_core.simulation.recording import simulate
from nsca_core.tracking.tracker import Prior, Track

# Work happens at fixed ticks, whatever the block size. Every third tick tracks the hearts; the
# others run the search. A beat is final once it is LAG_S old, so it is reported within 0.5 s.
TICK_S, TICKS_PER_STEP, LAG_S = 0.1, 3, 0.19
STEP_S = TICK_S * TICKS_PER_STEP
LATEST_S = 1.5  # the longest that a faint beat can wait for confirmation by the next one
RATE_BEATS = 5  # beats in the median that gives the reported rate
SILENT_S = 0.2  # the rate becomes NaN after the longest interval plus this without a beat


@dataclass(frozen=True, kw_only=True, eq=False)
class Update:
    """What is new since the last update, and the present state.

    Attributes:
        time_s: The seconds of signal that have been pushed so far.
        fetal_beats: The fetal R peaks that have just become final, in seconds from the first
            sample.
        confidence: For each of them, the probability that it is true and the fetus's.
        maternal_beats: The mother's R peaks that have just become final.
        maternal_confidence: For each of them, the probability that it is true.
        fetal_rate: The median rate of the last few beats in bpm; NaN if there are none just now.
        maternal_rate: The same for the mother.
        lead_states: For each lead, ``"ok"`` or its fault.
        fetus_present: Whether a fetal heart is being followed.
        lead_faults: For each lead the code of its fault, such as ``"dead_lead"``, or ``""``.
        fetus_doubtful: Whether the tracked heart may not be fetal, because it is unlike known
            fetuses. Its confidence is then at most 0.5.
        reason: While no fetal heart is followed, why the last search found none.
    """

    time_s: float
    fetal_beats: Floats
    confidence: Floats
    maternal_beats: Floats
    maternal_confidence: Floats
    fetal_rate: float
    maternal_rate: float
    lead_states: tuple[str, ...]
    fetus_present: bool
    lead_faults: tuple[str, ...] = ()
    fetus_doubtful: bool = False
    reason: str = ""


class Monitor:
    """Follows both hearts while a recording is made. This is not a medical monitor.

    It is causal, and its memory is bounded. A beat is never retracted, and the result doesn't
    depend on how the input is cut into blocks.

    Args:
        fs: The sampling rate, in Hz.
        leads: The number of abdominal leads.
        has_mother: False if the recording has no maternal ECG, as with a scalp lead. Otherwise a
            lone heart is taken as maternal.

    Raises:
        BadRecord: The rate or the number of leads is out of bounds.

    Example:
        >>> monitor = nsca_core.Monitor(1000, 4)
        >>> for block in np.array_split(leads, 100, axis=1):
        ...     update = monitor.push(block)
        >>> update.fetus_present
        True
    """

    _has_warmed_up = False

    def __init__(self, fs: float, leads: int, *, has_mother: bool = True) -> None:
        _check_types(fs, leads)
        check_limits(leads, fs, MIN_DURATION_S)
        if not Monitor._has_warmed_up:
            # A few simulated seconds load the Numba kernels, so that no real block waits for them.
            Monitor._has_warmed_up = True
            Monitor(500, 2).push(simulate(duration_s=8, leads=2, fs=500).signal)
        peaks = DEFAULTS["peaks"] | {"has_mother": bool(has_mother)}
        settings = Settings.model_validate(DEFAULTS | {"peaks": peaks})
        self._window = Window(float(fs), int(leads), settings.peaks)
        self._hearts = Hearts(self._window, declare(stages, settings))
        self._maternal, self._fetal = _Reporter(MOTHER), _Reporter(FETUS)
        self._waiting: Floats = np.empty((leads, 0))
        self._ticks, self._has_ended = 0, False

    def push(self, block: ArrayLike) -> Update:
        """Take in the next samples.

        Args:
            block: The leads as ``(channel, time)``, of any length. NaN marks a lost sample.

        Returns:
            The beats that have become final, and the present state.

        Raises:
            BadRecord: The block has the wrong shape. The monitor is then as it was.

        Example:
            >>> nsca_core.Monitor(1000, 4).push(leads[:, :500]).time_s
            0.5
        """
        rest = as_leads(block, "block")
        if self._has_ended:
            raise BadRecord("This monitor has finished. Make a new one for the next recording.")
        if len(rest) != len(self._waiting):
            raise BadRecord(
                f"The block has the shape {rest.shape}, and the monitor {len(self._waiting)} "
                "leads. Give it as (channel, time)."
            )
        window = self._window
        while True:
            wanted = round((self._ticks + 1) * TICK_S * window.fs) - window.received
            taken = wanted - self._waiting.shape[1]
            self._waiting = np.hstack([self._waiting, rest[:, :taken]])
            rest = rest[:, taken:]
            if self._waiting.shape[1] < wanted:
                return self._update()
            self._ticks += 1
            if self._ticks % TICKS_PER_STEP:
                self._hearts.poll_search()
            else:
                self._step(LAG_S)

    def finish(self) -> Update:
        """End the recording.

        Returns:
            The beats that were still waiting to become final.

        Example:
            >>> monitor = nsca_core.Monitor(1000, 4)
            >>> beats = np.append(monitor.push(leads).fetal_beats, monitor.finish().fetal_beats)
        """
        if self._window.received and not self._has_ended:
            self._step(0.0)
        self._has_ended = True
        return self._update()

    def _step(self, lag_s: float) -> None:
        self._window.extend(self._waiting)
        self._waiting = self._waiting[:, :0]
        maternal, fetal = self._hearts.follow()
        self._maternal.offer(maternal, self._window.now_s, lag_s)
        self._fetal.offer(fetal, self._window.now_s, lag_s)

    def _update(self) -> Update:
        window = self._window
        maternal, maternal_confidence = self._maternal.take()
        fetal, confidence = self._fetal.take()
        # Only a search spans enough beats to detect a noise-only lead.
        noisy = (fault if fault == "noise_only" else "" for fault in self._hearts.lead_faults)
        faults = tuple(now or searched for now, searched in zip(window.faults, noisy, strict=True))
        is_present = not np.isnan(self._fetal.rate)
        return Update(
            time_s=(window.received + self._waiting.shape[1]) / window.fs,
            fetal_beats=fetal,
            confidence=confidence,
            maternal_beats=maternal,
            maternal_confidence=maternal_confidence,
            fetal_rate=self._fetal.rate,
            maternal_rate=self._maternal.rate,
            lead_states=tuple(LEAD_FAULTS.get(code, "ok") for code in faults),
            lead_faults=faults,
            fetus_present=is_present,
            fetus_doubtful=self._hearts.is_doubtful and is_present,
            reason="" if is_present else self._hearts.reason,
        )


def _check_types(fs: object, leads: object) -> None:
    if not (isinstance(fs, Real) and isinstance(leads, Integral)):
        rate, count = Argument("fs"), Argument("leads")
        raise BadSettings("Give ", rate, " in Hz, and ", count, " as the number of leads.")


class _Reporter:
    """Reports each beat of one heart exactly once, in order."""

    def __init__(self, prior: Prior) -> None:
        self._prior, self._last_s, self.rate = prior, -np.inf, np.nan
        self._final: list[tuple[float, float]] = []

    def offer(self, found: Track, now_s: float, lag_s: float) -> None:
        # Skip the older beats of a newly found heart: they would exceed the latency limit.
        oldest_s = now_s - (STEP_S + LAG_S if np.isnan(self.rate) else LATEST_S)
        found = found.only(found.beats <= now_s - lag_s)
        for time_s, confidence in zip(found.beats, found.confidence, strict=True):
            if time_s > max(oldest_s, self._last_s + self._prior.shortest_s):
                self._final.append((time_s, confidence))
                self._last_s = time_s
        intervals = np.diff(found.beats[-RATE_BEATS:])
        intervals = intervals[intervals <= self._prior.longest_s]
        # Use the prior's full timeout only for a heart that is already very slow.
        longest_s = min(self._prior.longest_s, self._prior.slow_s)
        if NEARLY_AS_LONG * 60 / self.rate > longest_s:
            longest_s = self._prior.longest_s
        if now_s - self._last_s > longest_s + SILENT_S:
            self.rate = np.nan
        elif intervals.size:
            self.rate = 60 / float(np.median(intervals))

    def take(self) -> Floats:
        """The times and the confidence of the beats that have become final since the last call."""
        final = np.reshape(self._final, (-1, 2)).T
        self._final = []
        return final
