"""Finding the sampling rate and the lost rows from a column of time stamps or row numbers.

The model is ``stamp = place * step + delay``, where a row's place is its sample number, lost rows
included. Rounding, packets and a busy computer delay a few stamps, whereas a loss delays all later
ones. So a gap is detected as a rise in the running minimum of the delay.

Rows are ``(row, column)`` with their places in the last column. They pass through a `Clock` in
chunks, and the result doesn't depend on the chunk boundaries, so files and streams read alike.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from nsca_core.arrays import Floats, Integers
from nsca_core.errors import BadRecord

CATCH_UP_S = 1.25  # a delay that lasts this long is a loss
OUTLIER_S = 0.4  # a stamp that goes back by more than this is an outlier, and is ignored
FEWEST_STAMPS, FEWEST_PACKETS = 8, 5  # in a window; a counter's has just the 8 stamps
LONGEST_BURST = 50  # times CATCH_UP_S: rows that were held up, and then all arrive at once
USUAL_HZ = 500.0  # assumed only to size the windows, if the stamps' unit is unknown
LOW_JITTER = 0.15  # median relative deviation of the steps at a jitter of half a step
LONGEST_LAG = 32  # in stamps: enough for the jitter to average out
BLOCK = 2**18  # stamps that are fitted at a time
MOST_SET_BACK = 3  # backward jumps of the clock that are allowed in a block
MOST_LOST = 1e12  # rows in a gap: above any duration limit, but too few to overflow


@dataclass(frozen=True)
class Fit:
    """The fit of a block of stamps, in their own unit. Fits of successive blocks add up."""

    places: float = 0.0  # the number of sample intervals in ``span``
    span: float = 0.0
    error: float = 0.0  # of the span
    set_back: int = 0  # the number of backward jumps

    def __add__(self, other: "Fit") -> "Fit":
        places, span = self.places + other.places, self.span + other.span
        return Fit(places, span, self.error + other.error, self.set_back + other.set_back)


@dataclass
class Clock:
    """The clock in one column. Times are in the unit of its stamps. Make one with `fit_clock`."""

    column: int
    step: float
    packet: float  # rows that share a stamp, or nearly
    stamps_per_row: float  # less than 1 if most rows have none
    is_nominal: bool  # the step is given, and isn't fitted
    unit_s: float | None = None
    jitter: float = 0.0  # the upper quartile of the packets' delays
    fit: Fit = Fit()
    is_erratic: bool = False

    @property
    def is_coarse(self) -> bool:
        return self.packet > 2

    @property
    def counts_rows(self) -> bool:
        return not self.unit_s and self.packet == 1 and self.jitter < 0.01 * self.step

    @property
    def rate(self) -> float | None:
        """In Hz; a whole number, or one over that, if it is within the error of the stamps."""
        if not self.unit_s:
            return None
        rate = self.fit.places / (self.fit.span * self.unit_s)
        whole = float(round(rate)) if rate > 1 else 1 / round(1 / rate)
        return whole if abs(rate - whole) <= rate * self.fit.error / self.fit.span else rate

    @property
    def smallest_gap(self) -> float:
        """The smallest rise in delay that jitter, rounding or the step's error can't explain."""
        noise = self.jitter + self.step if self.is_coarse else self.jitter
        drift = noise * self.stamps_in(CATCH_UP_S) / max(self.fit.places, 1)
        return max(0.5 * self.step, 2 * noise) + drift

    def follow(self, chunks: Iterable[Floats]) -> Iterator[Floats]:
        """Yield the rows with places that allow for gaps. Only rows after a possible gap wait."""
        follower = _Follower(self)
        try:
            for chunk in chunks:
                yield from follower.take(chunk)
        except BadRecord:  # a stream has broken off, and what arrived before is still good
            yield from follower.finish()
            raise
        yield from follower.finish()

    def refit(self, places: Floats, stamps: Floats, earlier: Fit) -> None:
        """Fit the step and the jitter to a block of stamps, whose places allow for the gaps."""
        ends, delays = _packet_ends(places, stamps), stamps - self.step * places
        self.fit_jitter(delays, ends)
        large = max(self.smallest_gap, FEWEST_STAMPS * self.step * self.packet)
        set_back = int(np.sum(np.diff(_lowest_ahead(delays, self.stamps_in(CATCH_UP_S))) < -large))
        # A long gap's length in rows is itself estimated from the step, so it can't refine it.
        counts = np.diff(places[ends])
        breaks = (np.abs(np.diff(delays[ends])) > large) | (counts > 100 * np.median(counts))
        measured = float(counts[~breaks].sum())
        slope = _slope(places[ends], stamps[ends], np.append(0, np.cumsum(breaks)))
        self.is_erratic |= set_back > MOST_SET_BACK
        if self.is_nominal or 0 < slope < np.inf:
            span = measured * (self.step if self.is_nominal else slope)
            error = (1 + breaks.sum()) * max(self.step, 2 * self.jitter)
            self.fit = earlier + Fit(measured, span, float(error), set_back)
        if self.fit.span > 0:
            self.step = self.fit.span / self.fit.places
            if self.unit_s and self.rate and self.jitter > 0.1 * self.step:
                self.step = 1 / (self.rate * self.unit_s)  # prefer the rounded rate

    def fit_jitter(self, delays: Floats, ends: Integers) -> None:
        """Measure delays against the minima on both sides, so that gaps don't count as jitter."""
        reach = self.stamps_in(CATCH_UP_S)
        floor = np.maximum(_lowest_ahead(delays, reach), _lowest_behind(delays, reach))
        self.jitter = float(np.quantile((delays - floor)[ends], 0.75))

    def stamps_in(self, duration_s: float, fewest: int = FEWEST_STAMPS) -> int:
        """The number of stamps in a window of that duration, lengthened to hold several packets."""
        rows = duration_s / (self.step * self.unit_s) if self.unit_s else duration_s * USUAL_HZ
        rows = max(rows, FEWEST_PACKETS * self.packet * duration_s / CATCH_UP_S)
        return round(np.clip(0 if self.counts_rows else rows * self.stamps_per_row, fewest, BLOCK))


class _Follower:
    """One pass of a clock over the rows. It refits the clock at fixed counts of stamps."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.earlier = clock, Fit()
        self.held: list[Floats] = []  # rows that wait until a gap is confirmed
        self.past: Floats = np.empty((2, 0))  # the latest places and stamps that were yielded
        self.block: list[Floats] = []  # those not yet in `earlier`, with corrected places
        self.count = 0  # of the stamps in the block
        self.refit_at = min(max(round(2 * clock.fit.places), 1000), BLOCK)
        self.lost, self.since_gap = 0.0, 0  # the rows lost so far, and the stamps since the last

    def take(self, chunk: Floats, is_last: bool = False) -> Iterator[Floats]:
        rows = np.vstack([*self.held, chunk])
        while len(rows):
            decided = self._decided(rows, is_last)
            if not len(decided):
                break
            rows = rows[len(decided) :]
            if self.count >= self.refit_at:
                self._refit()
            yield decided
        self.held = [rows]

    def finish(self) -> Iterator[Floats]:
        if self.held:
            yield from self.take(self.held.pop(), is_last=True)
        self._refit()

    @np.errstate(all="ignore")  # cells may hold huge values
    def _decided(self, rows: Floats, is_last: bool) -> Floats:
        """The first rows with corrected places, up to the next refit or an unconfirmed gap."""
        clock, first = self.clock, self.past.shape[1]
        stamped = np.flatnonzero(np.isfinite(rows[:, clock.column]))
        places, stamps = np.hstack([self.past, rows[stamped][:, [-1, clock.column]].T])
        reach, outlier_reach = clock.stamps_in(CATCH_UP_S), clock.stamps_in(OUTLIER_S, 2)
        # The latest time so far needs two consecutive stamps, since a single one may be an outlier.
        latest = -_lowest_behind(-_lowest_behind(stamps, 2), outlier_reach + 1)
        is_good = stamps >= latest - clock.smallest_gap
        delays = np.where(is_good, stamps - clock.step * places, np.inf)
        stop = min(stamps.size, first + self.refit_at - self.count)
        gaps, stop = self._gaps(delays, stamps, range(first, stop), reach, is_last)

        decided = rows[: np.append(stamped, len(rows))[stop - first]].copy()
        lost = np.zeros(len(decided))
        for at, count in gaps.items():
            lost[stamped[at - first]] = count
        decided[:, -1] += self.lost + np.cumsum(lost)
        self.lost += lost.sum()
        self.count += stop - first
        self.since_gap = stop - max(gaps, default=first - self.since_gap)
        self.past = np.array([places, stamps])[:, max(stop - 2 * (reach + outlier_reach), 0) : stop]
        good = stamped[: stop - first][is_good[first:stop]]
        self.block.append(decided[good][:, [-1, clock.column]].T)
        return decided

    def _gaps(
        self, delays: Floats, stamps: Floats, new: range, reach: int, is_last: bool
    ) -> tuple[dict[int, float], int]:
        """The number of rows lost before each ``new`` stamp, and the first undecided stamp."""
        step, smallest = self.clock.step, self.clock.smallest_gap
        good = np.flatnonzero(np.isfinite(delays))
        rises = good[1:][_lowest_ahead(delays, reach)[good[1:]] - delays[good[:-1]] > step / 2]
        gaps, last_gap = dict[int, float](), new.start - self.since_gap
        for at in rises[(rises >= new.start) & (rises < new.stop)].tolist():
            before = delays[max(at - reach, last_gap, 0) : at].min(initial=np.inf)
            end = at + reach  # and beyond any burst of rows that were held up
            while end <= min(stamps.size, at + LONGEST_BURST * reach) and (
                0 <= stamps[end - 1] - stamps[at] < step * reach / 2
            ):
                end += reach
            rise = delays[at:end].min() - before
            if rise > smallest and end > stamps.size:
                if not is_last:
                    return gaps, at
                # The last packet may be incomplete, and the very last stamp wrong.
                if rise <= smallest + step * (self.clock.packet - 1) or at == stamps.size - 1:
                    continue
            if rise > smallest:
                gaps[at] = min(float(np.rint(rise / step)), MOST_LOST)
                last_gap = at
        return gaps, new.stop

    @np.errstate(all="ignore")
    def _refit(self) -> None:
        self.block = [np.hstack([np.empty((2, 0)), *self.block])]
        places, stamps = self.block[0]
        self.clock.is_erratic |= stamps.size < self.count / 5  # most were out of order
        if stamps.size > 1:
            self.clock.refit(places, stamps, self.earlier)
        self.refit_at = min(2 * self.refit_at, BLOCK)
        if self.count >= BLOCK:
            self.earlier, self.block, self.count = self.clock.fit, [], 0


@np.errstate(all="ignore")
def fit_clock(
    rows: Floats, column: int, unit_of: Callable[[Clock], float | None], step: float | None = None
) -> Clock | None:
    """Fit a clock to the first rows of a table; None if their stamps don't rise.

    ``unit_of`` gives the stamps' unit in seconds. If ``step`` is given, it is not fitted.
    """
    places, stamps = rows[np.isfinite(rows[:, column])][:, [-1, column]].T
    if stamps.size < 2:
        return None
    ends = _packet_ends(places, stamps)
    usual = step or _usual_step(places[ends], stamps[ends])
    if not 1e-12 < usual < 1e15:
        return None
    packet = _packet_size(ends, stamps.size)
    clock = Clock(column, usual, packet, stamps.size / len(rows), is_nominal=bool(step))
    clock.fit = Fit(len(rows) / 4, len(rows) / 4 * usual)  # a first guess, with a low weight
    clock.fit_jitter(stamps - usual * places, ends)
    for _ in range(2):  # alternate between finding the gaps and fitting the step
        clock = replace(clock, unit_s=unit_of(clock), is_erratic=False)
        for _ in clock.follow([rows]):
            pass
    clock.unit_s = unit_of(clock)
    is_steady = step or (clock.jitter < clock.fit.span / 8 and not clock.is_erratic)
    return clock if is_steady and clock.fit.span > 0 else None


def _usual_step(places: Floats, stamps: Floats) -> float:
    """A first estimate of the step: the mean of those near the median, which alone is biased.

    Steps are taken between neighbours, so that few span a gap, unless jitter needs a longer lag.
    """
    steps = np.diff(stamps) / np.diff(places)
    deviation = np.median(np.abs(steps / np.median(steps) - 1))
    lag = int(np.fmin(50 * deviation, LONGEST_LAG)) if deviation > LOW_JITTER else 1
    lag = max(min(lag, stamps.size // 8), 1)
    counts, spans = places[lag:] - places[:-lag], stamps[lag:] - stamps[:-lag]
    usual = float(np.median(spans / counts))
    if not usual > 0:
        return 0.0
    ratios = spans / counts / usual
    values, shares = np.unique(np.round(ratios, 3), return_counts=True)
    common = values[shares > 0.15 * ratios.size]  # several, if stamps are rounded to about a step
    ordinary = np.abs(ratios - 1) < max(0.5, 1.02 * np.ptp(common) if common.size else 0)
    return float(spans[ordinary].sum() / counts[ordinary].sum())


def _slope(places: Floats, stamps: Floats, stretch: Integers) -> float:
    """The least-squares step, with a separate intercept for each numbered stretch."""

    def centred(values: Floats) -> Floats:
        means = np.bincount(stretch, values) / np.bincount(stretch)
        return values - means[stretch]

    x, y = centred(places - places[0]), centred(stamps - stamps[0])
    return float(x @ y / (x @ x))


def _lowest_ahead(values: Floats, count: int) -> Floats:
    """The running minimum over each value and the ``count - 1`` after it."""
    return np.asarray(minimum_filter1d(values, count, mode="nearest", origin=-(count // 2)))


def _lowest_behind(values: Floats, count: int) -> Floats:
    return _lowest_ahead(values[::-1], count)[::-1]


def _packet_ends(places: Floats, stamps: Floats) -> Integers:
    """The index of the last stamp of each packet or clock tick; all indices if there are none.

    Within a packet, stamps differ only by the time that it took to write a row.
    """
    steps = np.diff(stamps) / np.diff(places)
    usual = max(float(np.median(steps)), 0.0)
    ends = np.flatnonzero(steps > 3 * usual)
    if ends.size <= 2:
        return np.arange(stamps.size)
    # Pauses this long and this frequent are waits between packets, not gaps in the recording.
    are_waits = usual * _packet_size(ends, stamps.size) < min(2 * np.median(steps[ends]), 1)
    return ends if are_waits else np.arange(stamps.size)


def _packet_size(ends: Integers, count: int) -> float:
    """The median packet size, weighted by rows, so that a cluster of gaps doesn't bias it."""
    sizes = np.diff(ends, prepend=-1, append=count - 1)
    return float(np.median(np.repeat(sizes, sizes)))
