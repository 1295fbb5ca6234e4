"""Extracting, measuring and scoring in memory, with the same variable names as in a store."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nsca.config import Config
from nsca.library.recording import as_bad_record, run_on
from nsca.library.results import as_dataset
from nsca.library.scoring import checked_tolerance
from nsca.readers.contents import POSSIBLE_WEEKS
from nsca.readers.reference import SAMPLES_ABOVE
from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.conversion import columns_of
from nsca.storage.store.datasets import Column
from nsca.storage.store.records import results_of
from nsca_core.arrays import RATE_HZ, Floats
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.findings.wording import sentences
from nsca_core.measures import scoring
from nsca_core.measures.declaration import Basis
from nsca_core.measures.episodes import acceleration_limit
from nsca_core.measures.heart import FetalHeart, from_beats
from nsca_core.measures.table import MEASURES
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.methods.own.loading import name_of
from nsca_core.pipeline.run import MemoryCache
from nsca_core.settings import BeatSettings, Settings
from nsca_core.signals.filtering import averaged_at_4_hz, held_at_4_hz
from nsca_core.signals.limits import MAX_DURATION_S, check_trace
from nsca_core.stages import measures
from nsca_core.stages.beats import Beats
from nsca_core.stages.inputs import Traces, as_traces, in_bpm
from nsca_core.stages.traces import screen
from nsca_core.stages.uterus import of_channel
from nsca_core.stages.waveform import Waveform
from nsca_core.validation import as_tables, merged, validated

# Attributes that only make sense in a store, which `extract` leaves out.
STORE_KEYS = [name for name in FIELDS if name == "key" or name.endswith("_key")]
STORE_ONLY = (*STORE_KEYS, "outdated", "processed_at", "corrections", "reviewed_at")
# Measures that need the signals, which `measure` leaves out.
NEED_SIGNALS = (*measures.OF_THE_WAVEFORM, "signal_quality", "quality")
OF_AN_ECG = {"maternal_beat_time", "maternal_interval", "fetal_beat_confidence"}
# It also leaves out what would describe a series that it wasn't given.
OF_THE_MOTHER = {"maternal_heart_rate", "monitor_maternal_rate"}
OF_THE_MOTHER |= {name for name, each in MEASURES.items() if Basis.MOTHER in each.basis}
OF_A_MONITOR = {name for name, each in MEASURES.items() if Basis.MONITOR in each.basis}
MANY_LONG = 0.03  # of the intervals
MOSTLY_RISING = 0.8  # of the steps between beat times, even if some are repeated or out of order


def extract(
    recording: Any,
    fs: float | None = None,
    channels: Sequence[str | int] | None = None,
    *,
    method: str | Callable[..., Any] = DEFAULT_METHOD,
    settings: Mapping[str, Any] | None = None,
    fetus: int = 1,
    gestational_age: float | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> xr.Dataset:
    """Find the fetal ECG, the beats of both hearts and their measures.

    Args:
        recording: A `Recording`, a path, an MNE ``Raw``, or an array as ``(channel, time)`` in µV.
            A file may also hold a monitor's traces, or leads that are too slow for an ECG.
        fs: The sampling rate in Hz. An array needs it; for a file it overrides the file's.
        channels: The abdominal leads, by label or by number from 1.
        method: ``auto``, one of the paper's methods, or a function of ``(signal, fs)`` that
            returns the fetal beats in seconds.
        settings: Changes to the method's settings, as the tables of a settings file. ``fs`` and
            ``channels`` override them.
        fetus: Which of twins to return. Both are separated if this is 2, or if the setting
            ``beats.fetuses`` is.
        gestational_age: In weeks. Under 32, an acceleration needs only 10 bpm for 10 s.
        start_s: Use only the recording from this time on. The result's times then count from here.
        stop_s: Use only the recording up to this time.

    Returns:
        A dataset with the variables and attributes of a stored record. Where there is no fetal
        signal, its ``status`` says so and its ``message`` says why. A measure that can't be given
        is absent, so in a loop over recordings use ``result.attrs.get("fetal_rate")``.

    Raises:
        BadRecord: The recording can't be processed. The message gives the cause and the remedy.
        BadSettings: A method, setting or argument is wrong.

    Example:
        >>> result = nsca.extract("recordings/a01")
        >>> result.status, result.fetal_beat_time.units
        ('ok', 's')
    """
    if fetus not in (1, 2):
        raise BadSettings(Argument("fetus"), " must be 1, or 2 for the second of twins.")
    twins = {"beats": {"fetuses": 2}} if fetus == 2 else {}
    config = Config.of(method, merged(as_tables(settings), twins))
    arguments = {"fs_hz": fs, "channels": channels, "start_s": start_s, "stop_s": stop_s}
    limit = None if gestational_age is None else _acceleration_limit(gestational_age)
    opening = run_on(recording, method, config, MemoryCache(Beats, Waveform), limit, **arguments)
    with as_bad_record(), opening as (run, origin):
        results = list(results_of(run, name_of(method) if callable(method) else method, origin))
        if len(results) < fetus:
            raise BadRecord(f"There is no second fetus. {results[0].row.message}")
        result = results[fetus - 1]
        used = cast(Config, run.pipeline.settings)
        attrs = {n: value for n, value in result.row.attributes().items() if n not in STORE_ONLY}
        attrs |= {**result.attrs, "settings": json.dumps(used.label_settings())}
        return as_dataset(result.columns, attrs)


def score(
    beats: ArrayLike, reference: ArrayLike, tolerance_s: float = scoring.TOLERANCE_S
) -> scoring.Score:
    """Score beats against a reference, over the whole record.

    Args:
        beats: The detected beats, in seconds.
        reference: The true beats, in seconds.
        tolerance_s: The distance below which two beats match, up to 0.15 s.

    Returns:
        ``f1``, ``se``, ``ppv``, ``hrm``, ``success_rate`` and ``ppa`` in percent, and
        ``timing_error`` in ms.

    Raises:
        BadRecord: Either is not a list of times in seconds, or the reference is empty.

    Example:
        >>> nsca.score([0.41, 0.80], [0.4, 0.8]).f1
        100.0
    """
    found, true = beat_times(beats, "beats"), beat_times(reference, "reference")
    for name, times in (("beats", found), ("reference", true)):
        # A poor detector's few beats are far apart too, but they aren't whole numbers.
        if times.size > 2 and not np.any(times % 1) and np.median(np.diff(times)) > SAMPLES_ABOVE:
            raise BadRecord(Argument(name), " holds sample numbers. Divide them by their rate.")
    if true.size == 0:
        raise BadRecord(Argument("reference"), " holds no beats. Give the reference second.")
    return scoring.score(found, true, checked_tolerance(tolerance_s))


def _acceleration_limit(gestational_age: float | None) -> float:
    """The limit of accelerations, for a caller's age in weeks."""
    weeks = np.nan if gestational_age is None else gestational_age
    if not isinstance(weeks, Real) or weeks < POSSIBLE_WEEKS[0] or weeks > POSSIBLE_WEEKS[1]:
        limits = " in weeks, as a number from {:g} to {:g}.".format(*POSSIBLE_WEEKS)
        raise BadSettings("Give ", Argument("gestational_age"), limits)
    return acceleration_limit(float(weeks))


def beat_times(values: ArrayLike, name: str) -> Floats:
    try:
        times = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise BadRecord(f"Give `{name}=` as one row of times in seconds, with none missing.")
    return times


def measure(
    beats: ArrayLike | None = None,
    duration_s: float | None = None,
    *,
    heart_rate: ArrayLike | None = None,
    fs: float | None = None,
    maternal_rate: ArrayLike | None = None,
    uterine_activity: ArrayLike | None = None,
    gestational_age: float | None = None,
    settings: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The heart-rate trace and its measures, from any tool's fetal beats or from a monitor's trace.

    Args:
        beats: Beat times in seconds, in rising order.
        duration_s: The length of a recording of beats. By default it ends with the last one.
        heart_rate: In place of beats, the fetal heart rate in bpm, with 0 or NaN for lost signal.
        fs: The sampling rate of ``heart_rate``, ``maternal_rate`` and ``uterine_activity``, in Hz.
        maternal_rate: The maternal heart rate beside ``heart_rate``, in the same form. It helps to
            find where the monitor followed the mother.
        uterine_activity: A TOCO or pressure channel that starts with the recording.
        gestational_age: In weeks. Under 32, an acceleration needs only 10 bpm for 10 s.
        settings: Changes to the settings, as in ``{"measures": {"window_s": 120}}``.

    Returns:
        A dataset with the store's names: ``fetal_heart_rate`` and ``fetal_baseline`` at 4 Hz, the
        episodes, the contractions, and scalars such as ``baseline`` and ``stv``. For each scalar
        that is NaN, the attribute ``missing_measures`` gives the reason. The attribute ``message``
        names a monitor's faults, or counts the long intervals between beats.

    Warns:
        UserWarning: So many intervals are long that beats have probably been missed.

    Raises:
        BadRecord: The beats are not times in seconds, or the heart rate is not in bpm.
        BadSettings: An argument is missing, or doesn't go with the others.

    Example:
        >>> round(float(nsca.measure(np.arange(0, 60, 0.4)).fetal_rate))
        150
        >>> bpm = 152 + 5 * np.sin(np.arange(2400) / 10)
        >>> round(float(nsca.measure(heart_rate=bpm, fs=4).baseline))
        152
    """
    has_one_input = (beats is None) != (heart_rate is None)
    if not has_one_input or (heart_rate is not None and duration_s is not None):
        beats_and_length = Argument("beats"), ", with any ", Argument("duration_s")
        raise BadSettings("Give either ", *beats_and_length, ", or ", Argument("heart_rate"), ".")
    if beats is not None and maternal_rate is not None:
        remedy = Argument("heart_rate"), ". Leave it out with ", Argument("beats"), "."
        raise BadSettings(Argument("maternal_rate"), " goes with a monitor's ", *remedy)
    limit = _acceleration_limit(gestational_age)
    chosen = validated(Settings, as_tables(settings))
    if beats is None:
        traces = _traces(heart_rate, maternal_rate, uterine_activity, fs)
        heart, toco = screen(traces, BeatSettings()), traces.uterine_activity
    else:
        heart = _heart_from_beats(beats, duration_s)
        toco = _at_4_hz(uterine_activity, "uterine_activity", fs, heart.duration_s)
    uterus = of_channel(toco)
    found = measures.measure(heart, uterus, limit, settings=chosen.measures)

    scalars = found.numbers
    columns = columns_of(heart) | columns_of(found) | columns_of(uterus)
    for name, value in scalars.items():
        columns[name] = Column((), np.array(value), MEASURES[name].units, MEASURES[name].title)
    # A trace's waveform measures stay, to say why they are missing.
    absent = OF_AN_ECG | set(NEED_SIGNALS).difference(found.missing if heart.is_trace else ())
    if maternal_rate is None:
        absent |= OF_THE_MOTHER
    if not heart.is_trace:
        absent |= OF_A_MONITOR
    kept = {name: column for name, column in columns.items() if name not in absent}
    message = " ".join([heart.reason, *sentences(heart.notes)]).strip()
    long = sum(note.values["count"] for note in heart.notes if note.code == "long_intervals")
    if long > MANY_LONG * heart.fetal_beat_time.size:
        warnings.warn(message, stacklevel=2)
    attrs = {
        "message": message,
        "contraction_source": uterus.source,
        "missing_measures": json.dumps({n: why for n, why in found.missing.items() if n in kept}),
    }
    return as_dataset(kept, {name: scalars[name] for name in scalars if name in kept} | attrs)


def _heart_from_beats(beats: ArrayLike, duration_s: float | None) -> FetalHeart:
    if isinstance(beats, xr.Dataset):
        raise BadRecord("This is a result, which has its measures. Give its `fetal_beat_time`.")
    if _is_a_trace(beats):
        cause = "These values don't rise, so they look like a heart-rate trace and not like beats."
        raise BadRecord(
            f"{cause} Give it as ", Argument("heart_rate"), ", with ", Argument("fs"), "."
        )
    times = beat_times(beats, "beats")
    if np.any(np.diff(times) <= 0):
        at = times[np.argmax(np.diff(times) <= 0) + 1]
        raise BadRecord(f"The beat at {at:g} s is repeated or out of order. Use np.unique(beats).")
    if times.size and not 0 <= times[0] <= times[-1] <= MAX_DURATION_S:
        raise BadRecord("Give ", Argument("beats"), " in seconds from the start, within 14 days.")
    if times.size > 1 and np.median(np.diff(times)) > SAMPLES_ABOVE:
        raise BadRecord("The beats are too far apart to be in seconds. Divide them by their rate.")
    last_s = float(times[-1]) if times.size else 0.0
    if duration_s is not None and not last_s <= duration_s <= MAX_DURATION_S:
        limits = f" must lie between the last beat, {last_s:g} s, and 14 days."
        raise BadSettings(Argument("duration_s"), limits)
    return from_beats(times, max(last_s if duration_s is None else duration_s, 1.0))


def _is_a_trace(values: ArrayLike) -> bool:
    """Rates rise and fall. Shuffled beat times do too, but seldom lie in the range of a rate."""
    row = np.asarray(values)
    if row.ndim != 1 or row.dtype.kind not in "fiu" or row.size < 8:
        return False
    rising = np.mean(row[1:] > row[:-1]) > MOSTLY_RISING
    return bool(not rising and np.sum((row >= 50) & (row <= 240)) > np.sum(row > 0) / 2)


def _checked_trace(values: ArrayLike | None, name: str, fs: float | None) -> tuple[Floats, float]:
    if fs is None:
        cause = " needs its sampling rate. Give it with "
        raise BadSettings(Argument(name), cause, Argument("fs"), ".")
    try:
        row: Floats = np.squeeze(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError):
        row = np.array(np.nan)
    if row.ndim != 1:
        raise BadRecord("Give ", Argument(name), " as one row of numbers.")
    check_trace(fs, row.size / fs if fs else 0.0)
    return row, fs


def _traces(
    fetal: ArrayLike | None, maternal: ArrayLike | None, uterine: ArrayLike | None, fs: float | None
) -> Traces:
    """A monitor's channels at 4 Hz. They must be equally long."""
    bpm, fs = _checked_trace(fetal, "heart_rate", fs)
    duration_s = bpm.size / fs
    for name, values in {"maternal_rate": maternal, "uterine_activity": uterine}.items():
        own_s = duration_s if values is None else _checked_trace(values, name, fs)[0].size / fs
        if abs(own_s - duration_s) > 1:
            lengths = f" lasts {own_s:g} s, and the heart rate {duration_s:g} s."
            raise BadRecord(Argument(name), f"{lengths} Give both at the same rate.")
    rate = held_at_4_hz(bpm, fs, np.arange(round(duration_s * RATE_HZ)) / RATE_HZ)
    mother = _at_4_hz(maternal, "maternal_rate", fs, duration_s, held_at_4_hz)
    toco = _at_4_hz(uterine, "uterine_activity", fs, duration_s)
    return as_traces(rate[None], None if mother is None else in_bpm(mother, "maternal"), toco)


def _at_4_hz(
    values: ArrayLike | None,
    name: str,
    fs: float | None,
    duration_s: float,
    resample: Callable[[Floats, float, Floats], Floats] = averaged_at_4_hz,
) -> Floats | None:
    """A channel over the time of the heart rate, if it is given."""
    if values is None:
        return None
    row, fs = _checked_trace(values, name, fs)
    time = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    return np.where(time < row.size / fs, resample(row, fs, time), np.nan)
