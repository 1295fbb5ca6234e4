"""The examples of the fit: stretches of marked traces, altered at random.

An example is a `Marked` trace. Each alteration changes its series in place, and keeps its marks
true. Some add false signals. Others add the sick rhythms and the monitors that the marks lack.
"""

import numpy as np
import scipy
import wfdb

from nsca_core.arrays import RATE_HZ
from nsca_core.measures.heart_rate import possible, smoothed
from nsca_core.measures.monitor_faults import LONGEST_MISCOUNT_S, between_jumps
from nsca_core.signals.windows import runs
from nsca_core.traces.network import COARSEST, features
from tests.support import traces
from tests.support.false_signals import Marked, marked
from tests.support.labours import hump, wander

LENGTH = 9 * COARSEST  # 36 minutes
TIME = np.arange(LENGTH, dtype=np.float32) / RATE_HZ
SHORTEST_TACHYARRHYTHMIA_S = 25
EDGE_WEIGHT = 15  # in samples. Without it, a spike of one sample isn't worth learning


class Examples:
    """Draws examples from the named traces of FHRMA, and from scalp leads of CTU-UHB."""

    def __init__(self, names, rng):
        self.rng = rng
        self.marked = [marked(name) for name in names]
        self.scalp = [_scalp_labour(header) for header in traces.scalp_labours(kept_aside=False)]
        true, false, slow = np.array([_counts(each) for each in self.marked]).T
        self.any_shares = _shares(np.sqrt(true + 4 * false + 8 * slow))
        self.true_shares = _shares(np.sqrt(true) * (false < 0.02 * true))
        self.false_shares = _shares(np.sqrt(false))
        self.scatter = np.concatenate([_scatter_about_the_mother(each) for each in self.marked])

    def batch(self, count):
        """The network's inputs, the marks of its outputs, and their weights in the loss."""
        examples = [self.draw() for _ in range(count)]
        inputs = [features(each.fetal, each.maternal, each.uterine) for each in examples]
        marks = np.array([each.is_false for each in examples])
        return np.array(inputs), (marks == 1).astype(np.float32), _weights(marks)

    def draw(self):
        rng = self.rng
        sources = {self.as_marked: 0.6, self.with_another_fetus: 0.1, self.sick_fetus: 0.3}
        example = rng.choice(list(sources), p=list(sources.values()))()
        chances = {
            hide_the_mother: 0.65,
            hide_the_uterus: 0.35,
            self.follow_the_mother: 0.2,
            delay_the_mother: 0.3,
            miscount: 0.2,
            add_spikes: 0.25,
            self.add_losses: 0.25,
            change_the_monitor: 0.6,
            shorten: 0.12,
        }
        for alter, chance in chances.items():
            if rng.random() < chance:
                alter(example, rng)
        scale = np.exp(rng.normal(0, 0.08))
        example.fetal[:], example.maternal[:] = possible(scale * np.array(example[:2]))
        example.is_false[np.isnan(example.fetal)] = np.nan
        return example

    def as_marked(self, shares=None, about=None):
        """A stretch around a marked sample, or around one with the mark ``about``."""
        shares = self.any_shares if shares is None else shares
        trace = self.marked[self.rng.choice(len(self.marked), p=shares)]
        is_wanted = np.isfinite(trace.is_false) if about is None else trace.is_false == about
        return _cropped(trace, self.rng.choice(np.flatnonzero(is_wanted)), self.rng)

    def true_fetus(self):
        rng = self.rng
        kind = rng.choice(["marked", "scalp", "drawn"], p=[0.55, 0.17, 0.28])
        if kind == "marked":
            return self.as_marked(self.true_shares, about=0)
        if kind == "drawn":
            return _drawn(rng)
        trace = self.scalp[rng.integers(len(self.scalp))]
        known = np.flatnonzero(np.isfinite(trace.is_false))
        return _cropped(trace, rng.choice(known[-LENGTH:]), rng)  # the deep falls come last

    def with_another_fetus(self):
        """Real false signals, with their mother, amid the true rate of another trace."""
        example, other = self.as_marked(self.false_shares, about=1), self.true_fetus()
        is_replaced = np.isfinite(example.fetal) & (example.is_false == 0)
        is_kept = example.is_false == 1
        example.fetal[~is_kept] = np.where(is_replaced, other.fetal, np.nan)[~is_kept]
        example.is_false[is_replaced] = other.is_false[is_replaced]
        return example

    def sick_fetus(self):
        """A true rate, often with a rhythm that is easily taken for a false signal."""
        example, rng = self.true_fetus(), self.rng
        chances = {
            fall: 0.38,
            fall_between_losses: 0.1,
            self.accelerate: 0.2,
            shift_the_level: 0.12,
            block: 0.06,
            race: 0.1,
            move_the_mother: 0.35,
        }
        for alter, chance in chances.items():
            if rng.random() < chance:
                alter(example, rng)
        return example

    def accelerate(self, example, rng):
        """A rise with each contraction or push of another trace.

        The mother's rate does that too, but a monitor doesn't pass to it without a break.
        """
        uterine = self.as_marked(self.false_shares, about=1).uterine
        rest, top = np.nanpercentile(uterine, [35, 93])
        part, effort = _stretch(example, rng, 600, 4000), np.zeros(LENGTH)
        effort[part] = np.nan_to_num((uterine[part] - rest) / max(top - rest, 5)).clip(0, 1)
        rise = scipy.ndimage.gaussian_filter1d(effort, rng.uniform(3, 12) * RATE_HZ)
        rise = np.roll(rise, round(rng.uniform(0, 15) * RATE_HZ))
        _change_the_pace(example, rng.uniform(0.8, 1) * (1 + rng.uniform(0.15, 0.55) * rise))
        np.copyto(example.uterine, uterine, where=np.isfinite(example.uterine + uterine))

    def follow_the_mother(self, example, rng):
        """Stretches that follow the maternal channel, closely or as real false signals do.

        Without that channel, they would teach only to know a made-up rate by its texture.
        """
        start = rng.integers(self.scatter.size - LENGTH)
        false = example.maternal * self.scatter[start : start + LENGTH] ** rng.uniform(0.2, 1.2)
        false = _held(false, _beats(example.maternal))
        if rng.random() < 0.3:
            false = example.maternal + rng.choice([0, 0.5, 2]) * rng.normal(size=LENGTH)
        for _ in range(rng.integers(1, 4)):
            part = _stretch(example, rng, 6, 5000)
            if np.isfinite(false[part]).mean() > 0.5:
                is_doubled = rng.random() < 0.1 and np.nanmedian(false[part]) < 120
                _lose_the_edges(example, part, rng)
                example.fetal[part], example.is_false[part] = (1 + is_doubled) * false[part], 1

    def add_losses(self, example, rng):
        """Some brief losses, or those of another trace."""
        if rng.random() < 0.5:
            for _ in range(rng.integers(1, 30)):
                example.fetal[_stretch(example, rng, 1, 60)] = np.nan
            return
        losses = runs(np.isnan(self.as_marked().fetal))
        for start, stop in losses[np.diff(losses)[:, 0] < 300 * RATE_HZ]:
            example.fetal[start:stop] = np.nan


def fall(example, rng):
    """Deep falls of up to a quarter of an hour, whose flanks may be lost."""
    depth = np.zeros(LENGTH)
    for _ in range(rng.integers(1, 4)):
        part = _stretch(example, rng, 15, 900)
        down_s = _log_uniform(rng, 4, 90)
        up_s = down_s * _log_uniform(rng, 0.5, 2)
        shape = hump(TIME, part.start / RATE_HZ, down_s, up_s, (part.stop - part.start) / RATE_HZ)
        depth = np.maximum(depth, rng.uniform(0.25, 0.62) * shape)
    _change_the_pace(example, 1 - depth)
    if rng.random() < 0.35:
        slope = np.abs(np.gradient(depth)) * RATE_HZ
        example.fetal[slope > _log_uniform(rng, 0.0005, 0.03)] = np.nan


def fall_between_losses(example, rng):
    """A fall of which the monitor keeps only the bottom."""
    part, pace = _stretch(example, rng, 15, 120), np.ones(LENGTH)
    pace[part] = rng.uniform(0.4, 0.65)
    _change_the_pace(example, pace)
    before, after = (round(rng.uniform(4, 20) * RATE_HZ) for _ in range(2))
    example.fetal[max(part.start - before, 0) : part.start + 1] = np.nan
    example.fetal[part.stop - 1 : part.stop + after] = np.nan


def shift_the_level(example, rng):
    """A bradycardia or a tachycardia throughout."""
    level = rng.uniform(45, 105) if rng.random() < 0.6 else rng.uniform(165, 260)
    _change_the_pace(example, np.full(LENGTH, level / np.nanmedian(example.fetal)))


def block(example, rng):
    """A 2:1 block that lasts."""
    pace = np.ones(LENGTH)
    pace[_stretch(example, rng, 1.3 * LONGEST_MISCOUNT_S, 1500)] = 0.5
    _change_the_pace(example, pace)


def race(example, rng):
    """Paroxysms of a tachyarrhythmia, which is abrupt, unbroken and nearly fixed."""
    rate = rng.uniform(205, 280) + wander(TIME, rng.uniform(0, 2), rng, _log_uniform(rng, 0.2, 9))
    for _ in range(rng.integers(1, 4)):
        part = _stretch(example, rng, SHORTEST_TACHYARRHYTHMIA_S, 1500)
        example.fetal[part], example.is_false[part] = rate[part], 0


def move_the_mother(example, rng):
    """A maternal rate near the fetal one, or near its falls, which is still another heart's."""
    if np.isfinite(example.maternal).any() and np.isfinite(example.fetal).any():
        centile, offset = 50, rng.normal(0, 2)
        if rng.random() < 0.7:
            centile, offset = rng.uniform(0, 60), rng.normal(-3, 8)
        level = np.nanpercentile(example.fetal, centile) + offset
        example.maternal[:] *= np.clip(level, 55, 150) / np.nanmedian(example.maternal)


def miscount(example, rng):
    """The monitor counts each beat twice, or every second one."""
    for _ in range(rng.integers(1, 5)):
        part = _stretch(example, rng, 3, LONGEST_MISCOUNT_S)
        rate = example.fetal[part]
        is_plain = np.mean(example.is_false[part] == 0) > 0.7 and np.ptp(rate[rate > 0]) < 50
        if not is_plain or np.nanmedian(rate) > 190:
            continue
        can_double, can_halve = np.nanmedian(rate) < 145, np.nanmedian(rate) > 110
        factor = 2 if can_double and (not can_halve or rng.random() < 0.5) else 0.5
        # With both edges lost, a halved rate can't be told from a fall.
        if factor == 2:
            _lose_the_edges(example, part, rng)
        example.fetal[part], example.is_false[part] = factor * rate, 1


def add_spikes(example, rng):
    for _ in range(rng.integers(1, 8)):
        part = _stretch(example, rng, 0.25, 9)
        if np.all(example.fetal[part] > 110) and np.all(example.is_false[part] == 0):
            example.fetal[part] *= rng.uniform(1.25, 1.7) ** rng.choice([-1, 1])
            example.is_false[part] = 1


def change_the_monitor(example, rng):
    """Other monitors and files smooth, hold, round or jitter their rates."""
    count = rng.choice([2, 4, 4, 8, 15])
    is_new = np.arange(LENGTH) % count == 0
    kind = rng.choice(["smooth", "hold", "jitter", "beats"], p=[0.25, 0.35, 0.2, 0.2])
    is_rounded = rng.random() < 0.4
    for rate in (example.fetal, example.maternal):
        if kind == "smooth":
            rate[:] = np.where(np.abs(smoothed(rate) - rate) < 8, smoothed(rate), rate)
        if kind == "hold":
            rate[:] = _held(rate, is_new)
        if kind == "jitter":
            rate += _held(rng.normal(0, rng.uniform(0.2, 2.5), LENGTH), _beats(rate))
        if kind == "beats":
            rate[:] = np.where(np.isnan(rate), np.nan, _held(rate, _beats(rate)))
        if is_rounded:
            rate[:] = np.rint(rate)
    if kind == "hold":
        example.is_false[:] = _held(example.is_false, is_new)


def shorten(example, rng):
    is_cut = np.ones(LENGTH, bool)
    is_cut[_stretch(example, rng, 60, 1200)] = False
    for series in example:
        series[is_cut] = np.nan


def delay_the_mother(example, rng):
    """A pulse oximeter lags by up to some fifteen seconds, and not every file makes up for it."""
    example.maternal[:] = np.roll(example.maternal, round(rng.uniform(-8, 15) * RATE_HZ))


def hide_the_mother(example, rng):
    if rng.random() < 0.75:
        example.maternal[:] = np.nan
    for _ in range(rng.integers(1, 6)):
        example.maternal[_stretch(example, rng, 20, 1200)] = np.nan


def hide_the_uterus(example, rng):
    example.uterine[slice(None) if rng.random() < 0.8 else _stretch(example, rng, 60, 900)] = np.nan


def _weights(marks):
    """An unmarked sample has no weight, and one at the very edge of a false signal has much."""
    weights = np.isfinite(marks).astype(np.float32)
    is_edge = np.abs(np.diff(marks)) == 1
    weights[:, 1:] += EDGE_WEIGHT * is_edge
    weights[:, :-1] += EDGE_WEIGHT * is_edge
    return weights


def _drawn(rng):
    """A curve as people draw it to try a program, with a mother and contractions of its own."""

    def curve(level):
        noise = wander(TIME, _log_uniform(rng, 0.2, 6), rng, _log_uniform(rng, 0.05, 10))
        shape = rng.choice([np.sin, np.sin, scipy.signal.square, scipy.signal.sawtooth])
        wave = rng.uniform(0, 10) * shape(2 * np.pi * TIME / _log_uniform(rng, 2, 300))
        has_noise, has_wave = rng.choice([(1, 0), (1, 1), (0, 1)], p=[0.55, 0.2, 0.25])
        return level + has_noise * noise + has_wave * wave

    fetal, uterine = curve(rng.uniform(110, 170)), np.full(LENGTH, 10.0)
    has_episodes = rng.random() < 0.7
    for peak_s in np.arange(rng.uniform(0, 200), TIME[-1], _log_uniform(rng, 130, 1500)):
        uterine += rng.uniform(30, 70) * hump(TIME, peak_s, 45)
        lag_s, rise_s, level_s = rng.uniform(-30, 60), rng.uniform(3, 50), rng.uniform(0, 40)
        shape = hump(TIME, peak_s + lag_s, rise_s, level_s=level_s)
        fetal += has_episodes * rng.uniform(-65, 35) * shape
    series = [fetal, curve(rng.uniform(65, 105)), uterine, np.zeros(LENGTH)]
    return Marked(*np.array(series, np.float32))


def _scalp_labour(header):
    """A scalp lead's rate is true, but for brief pieces between jumps, which stay unmarked."""
    fetal, uterine = wfdb.rdrecord(header.with_suffix("")).p_signal.T
    fetal = possible(fetal)
    is_false = np.full(fetal.size, np.nan)
    for piece in between_jumps(fetal, across_s=np.inf):
        if piece.size > 15 * RATE_HZ:
            is_false[piece] = 0
    return Marked(*np.array([fetal, np.full(fetal.size, np.nan), uterine, is_false], np.float32))


def _counts(trace):
    is_true = trace.is_false == 0
    return is_true.sum(), np.sum(trace.is_false == 1), np.sum(is_true & (trace.fetal < 100))


def _shares(weights):
    return weights / weights.sum()


def _scatter_about_the_mother(trace):
    """The false rate over the maternal one, wherever it follows her, with its brief losses."""
    ratio = np.where(trace.is_false == 1, trace.fetal / trace.maternal, np.nan)
    ratio[np.abs(ratio - 1) > 0.2] = np.nan
    return ratio[scipy.ndimage.binary_closing(np.isfinite(ratio), np.ones(20))]


def _cropped(trace, centre, rng):
    """`LENGTH` samples that hold ``centre``, with as much of the trace as fits."""
    spare = trace.fetal.size - LENGTH
    start = np.clip(centre - rng.integers(LENGTH), min(spare, 0), max(spare, 0))
    start = rng.integers(spare, 1) if spare < 0 else start + rng.integers(-200, 200)
    series, first = np.full((4, LENGTH), np.nan, np.float32), max(start, 0)
    part = np.array([each[first : start + LENGTH] for each in trace])
    series[:, first - start :][:, : part.shape[1]] = part
    return Marked(*series)


def _stretch(example, rng, shortest_s, longest_s):
    """A random slice that is centred where there is a rate."""
    length = max(1, round(_log_uniform(rng, shortest_s, longest_s) * RATE_HZ))
    known = np.flatnonzero(np.isfinite(example.fetal))
    start = max(0, (known[rng.integers(known.size)] if known.size else 0) - length // 2)
    return slice(start, start + length)


def _lose_the_edges(example, part, rng):
    before, after = (round(_log_uniform(rng, 1, 30) * RATE_HZ) * rng.integers(2) for _ in range(2))
    example.fetal[max(part.start - before, 0) : part.start] = np.nan
    example.fetal[part.stop : part.stop + after] = np.nan


def _change_the_pace(example, pace):
    """The same beats at ``pace`` times their rate, so that a slower one is also held for longer."""
    is_absent = np.isnan(example.uterine)
    source = (np.argmin(is_absent) + np.cumsum(pace * ~is_absent)).astype(int)
    source = np.where(is_absent | (source >= LENGTH), -1, source)
    fetal = np.append(example.fetal, np.nan)[source]
    is_new = (np.diff(fetal, prepend=np.nan) != 0) | _beats(fetal * pace / 2)
    example.fetal[:] = _held(fetal * pace, is_new)
    example.is_false[:] = np.append(example.is_false, np.nan)[source]


def _beats(rate):
    """The samples in which a heart at this rate beats."""
    count = (np.cumsum(np.where(np.isnan(rate), 240, rate)) / (60 * RATE_HZ)).astype(int)
    return np.diff(count, prepend=-1) > 0


def _held(values, is_new):
    """Each value that is new, repeated until the next."""
    return values[np.maximum.accumulate(np.where(is_new, np.arange(values.size), 0))]


def _log_uniform(rng, lowest, highest):
    return lowest * (highest / lowest) ** rng.random()
