"""Extracting, measuring and scoring, with the same variable names as in a store."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nsca.config import Config
from nsca.library.datasets import as_dataset
from nsca.library.extraction import run_on
from nsca.library.recording import as_bad_record
from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.conversion import columns_of
from nsca.storage.store.records import results_of
from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.measures import scoring
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.pipeline import measures
from nsca_core.pipeline.beats import Beats
from nsca_core.pipeline.run import MemoryCache
from nsca_core.pipeline.stitch import from_beats
from nsca_core.pipeline.waveform import Waveform
from nsca_core.pipeline.wording import sentences
from nsca_core.settings import MeasureSettings
from nsca_core.signals.limits import MAX_DURATION_S
from nsca_core.validation import as_tables, merged

# Attributes that only make sense in a store, which `extract` leaves out.
STORE_KEYS = (
    "key",
    "failure_key",
    "content_key",
    "samples_key",
    "settings_key",
    "code_key",
    "corrections_key",
)
STORE_ONLY = (*STORE_KEYS, "outdated", "processed_at", "corrections", "reviewed_at")
# Measures that can't be computed from beat times alone, which `measure` leaves out.
NEED_SIGNALS = (*measures.OF_THE_WAVEFORM, "signal_quality", "quality")
MANY_LONG = 0.03  # of the intervals


def extract(
    recording: Any,
    fs: float | None = None,
    channels: Sequence[str | int] | None = None,
    *,
    method: str = DEFAULT_METHOD,
    settings: Mapping[str, Any] | None = None,
    fetus: int = 1,
) -> xr.Dataset:
    """Find the fetal ECG, the beats of both hearts and their measures.

    Args:
        recording: A `Recording`, a path, an MNE ``Raw``, or an array as ``(channel, time)`` in µV.
        fs: The sampling rate in Hz. An array needs it; for a file it overrides the file's.
        channels: The abdominal leads, by label or by number from 1.
        method: ``auto``, or one of the paper's methods.
        settings: Changes to the method's settings, as the tables of a settings file. ``fs`` and
            ``channels`` override them.
        fetus: Which of twins to return. Both are separated if this is 2, or if the setting
            ``beats.fetuses`` is.

    Returns:
        A dataset with the variables and attributes of a stored record. Where there is no fetal
        signal, its ``status`` says so and its ``message`` says why.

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
    cache, arguments = MemoryCache(Beats, Waveform), {"fs_hz": fs, "channels": channels}
    with as_bad_record(), run_on(recording, method, config, cache, **arguments) as (run, origin):
        results = list(results_of(run, method, origin))
        if len(results) < fetus:
            raise BadRecord(f"There is no second fetus. {results[0].row.message}")
        result, used = results[fetus - 1], cast(Config, run.pipeline.settings)
        attrs = {n: value for n, value in result.row.attributes().items() if n not in STORE_ONLY}
        attrs |= {**result.attrs, "settings": json.dumps(used.of_label())}
        return as_dataset(result.columns, attrs)


def measure(beats: ArrayLike, duration_s: float | None = None) -> xr.Dataset:
    """The heart-rate trace and its measures, from any tool's fetal beats.

    Args:
        beats: Beat times in seconds, in rising order.
        duration_s: The length of the recording. By default it ends with the last beat.

    Returns:
        A dataset with the store's names: ``fetal_heart_rate`` and ``fetal_baseline`` at 4 Hz, the
        episodes, and scalars such as ``baseline`` and ``stv``. A scalar is NaN where there are too
        few beats for it. The attribute ``message`` counts any long intervals, each of which may be
        a pause or a missed beat.

    Warns:
        UserWarning: So many intervals are long that beats have probably been missed.

    Raises:
        BadRecord: The beats are not times in seconds, or are out of order or repeated.

    Example:
        >>> round(float(nsca.measure(np.arange(0, 60, 0.4)).fetal_rate))
        150
    """
    times = beat_times(beats, "beats")
    if np.any(np.diff(times) <= 0):
        at = times[np.argmax(np.diff(times) <= 0) + 1]
        raise BadRecord(f"The beat at {at:g} s is repeated or out of order. Use np.unique(beats).")
    if times.size and not 0 <= times[0] <= times[-1] <= MAX_DURATION_S:
        raise BadRecord("Give ", Argument("beats"), " in seconds from the start, within 14 days.")
    if times.size > 1 and np.median(np.diff(times)) > 10:
        raise BadRecord("The beats are too far apart to be in seconds. Divide them by their rate.")
    last_s = float(times[-1]) if times.size else 0.0
    if duration_s is not None and not last_s <= duration_s <= MAX_DURATION_S:
        limits = f" must lie between the last beat, {last_s:g} s, and 14 days."
        raise BadSettings(Argument("duration_s"), limits)
    whole = from_beats(times, max(last_s if duration_s is None else duration_s, 1.0))
    found = measures.measure(whole, [], [], settings=MeasureSettings())
    columns = {**columns_of(whole), **columns_of(found)}
    scalars = {n: v for n, v in found.numbers.items() if n not in measures.OF_THE_WAVEFORM}
    scalars |= {"duration": whole.duration_s, "fetal_beat_count": float(times.size)}
    for name, value in scalars.items():
        units, long_name = FIELDS[name].__metadata__
        columns[name] = replace(
            columns["rate_time"], dims=(), values=np.array(value), units=units, long_name=long_name
        )
    left_out = {n for n in columns if n in NEED_SIGNALS or "maternal" in n or "confidence" in n}
    kept = {name: column for name, column in columns.items() if name not in left_out}
    message = " ".join(sentences(whole.notes))
    if sum(note.values["count"] for note in whole.notes) > MANY_LONG * times.size:
        warnings.warn(message, stacklevel=2)
    attrs = {name: scalars[name] for name in scalars.keys() & kept.keys()}
    return as_dataset(kept, attrs | {"message": message})


def score(beats: ArrayLike, reference: ArrayLike) -> scoring.Score:
    """Score beats against a reference, over the whole record.

    Args:
        beats: The detected beats, in seconds.
        reference: The true beats, in seconds.

    Returns:
        ``f1``, ``se``, ``ppv`` and ``hrm`` in percent, and ``timing_error`` in ms.

    Raises:
        BadRecord: Either is not a list of times, or the reference is empty.

    Example:
        >>> nsca.score([0.41, 0.80], [0.4, 0.8]).f1
        100.0
    """
    found, true = beat_times(beats, "beats"), beat_times(reference, "reference")
    if true.size == 0:
        raise BadRecord(Argument("reference"), " holds no beats. Give the reference second.")
    return scoring.score(found, true)


def beat_times(values: ArrayLike, name: str) -> Floats:
    try:
        times = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise BadRecord(f"Give `{name}=` as one row of times in seconds, with none missing.")
    return times
