"""Extracting and scoring, with the same variable names as in a store."""

import json
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nsca.config import Config
from nsca.library.datasets import as_dataset
from nsca.library.extraction import run_on
from nsca.library.recording import as_bad_record
from nsca.library.scoring import checked_tolerance
from nsca.readers.contents import POSSIBLE_WEEKS
from nsca.readers.reference import SAMPLES_ABOVE
from nsca.storage.store.records import results_of
from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.measures import scoring
from nsca_core.measures.episodes import acceleration_limit
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.methods.own.loading import name_of
from nsca_core.pipeline.run import MemoryCache
from nsca_core.stages.beats import Beats
from nsca_core.stages.waveform import Waveform
from nsca_core.validation import as_tables, merged

# Attributes that only make sense in a store, which `extract` leaves out.
STORE_KEYS = (
    "key",
    "failure_key",
    "content_key",
    "samples_key",
    "settings_key",
    "code_key",
    "reference_key",
    "corrections_key",
)
STORE_ONLY = (*STORE_KEYS, "outdated", "processed_at", "corrections", "reviewed_at")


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
    limit = None if gestational_age is None else limit_for(gestational_age)
    opening = run_on(recording, method, config, MemoryCache(Beats, Waveform), limit, **arguments)
    with as_bad_record(), opening as (run, origin):
        results = list(results_of(run, name_of(method) if callable(method) else method, origin))
        if len(results) < fetus:
            raise BadRecord(f"There is no second fetus. {results[0].row.message}")
        result, used = results[fetus - 1], cast(Config, run.pipeline.settings)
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


def limit_for(gestational_age: float | None) -> float:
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
