"""What it takes to declare a measure. The measures themselves are in `table`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from math import nan
from typing import Any

from nsca_core.measures.analysis import Analysis
from nsca_core.measures.episodes import IRREGULAR_S
from nsca_core.measures.heart import OK

NO_BEATS = "a monitor's trace has no beats and no waveform"
NO_MONITOR = "only a monitor's trace has false signals"


class Basis(Flag):
    """What a measure is taken from. A record that lacks it has NaN, with that as the reason."""

    RATE = auto()  # the fetal rate, from beats or from a monitor
    BEATS = auto()
    WAVEFORM = auto()
    MONITOR = auto()  # a monitor's trace, with its faults
    MOTHER = auto()
    UTERUS = auto()
    RHYTHM = auto()  # enough of the beats, or else of the rate, to judge the rhythm


@dataclass(frozen=True)
class Quantity:
    """A number of the catalogue. Pages show ``decimals``, by default as suits the ``units``."""

    name: str
    units: str
    title: str
    decimals: int | None = None


@dataclass(frozen=True, kw_only=True)
class Measure(Quantity):
    """A number that describes a record.

    Attributes:
        compute: Gives it from an `Analysis`, or NaN. For windows it must need only a `Stretch`.
        group: The heading under which pages list it. Without one, they don't.
        basis: What it is taken from.
        needs: Why it is NaN in a record that has its basis.
        in_windows: Whether each window has it too.
        is_slow: Whether the review page puts it off, to show an edit of a long record at once.
        method: A sentence for the methods of a paper. It may hold fields of the settings.
    """

    compute: Callable[[Any], float]
    group: str
    basis: Basis = Basis.RATE
    needs: str = "it could not be measured in this record"
    in_windows: bool = False
    is_slow: bool = False
    method: str = ""

    def of_record(self, record: Analysis) -> float:
        if self._needs_another_kind(record) or self._lacks_the_uterus(record):
            return nan
        rhythm_known_s = record.rate_known_s if record.heart.is_trace else record.rhythm.known_s
        if Basis.RHYTHM in self.basis and rhythm_known_s < IRREGULAR_S:
            return nan
        return float(self.compute(record))

    def why_missing(self, record: Analysis) -> str:
        """The reason for a NaN."""
        heart = record.heart
        if self._lacks_the_uterus(record):
            return record.uterus.reason
        if self._needs_another_kind(record):
            return NO_BEATS if heart.is_trace else NO_MONITOR
        if self.basis == Basis.MOTHER and heart.is_trace:
            return "the monitor's traces have no maternal rate"
        if self.basis not in (Basis.MOTHER, Basis.UTERUS) and heart.status != OK:
            return "there is no fetal heart rate" if heart.is_trace else "there are no fetal beats"
        return record.morphology.delineation.missing.get(self.name, self.needs)

    def _needs_another_kind(self, record: Analysis) -> bool:
        lacking = Basis.BEATS | Basis.WAVEFORM if record.heart.is_trace else Basis.MONITOR
        return bool(self.basis & lacking)

    def _lacks_the_uterus(self, record: Analysis) -> bool:
        return Basis.UTERUS in self.basis and not record.uterus.source
