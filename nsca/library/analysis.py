"""Extracting, measuring and scoring, with results under the store's names."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nsca.config import Config
from nsca.library.datasets import as_dataset
from nsca.library.recording import Recording, reading
from nsca.library.running import in_memory
from nsca.readers.in_memory import array_contents, is_mne_raw, mne_contents
from nsca.readers.inputs import (
    Header,
    OpenSource,
    header_of,
)
from nsca.readers.recording import with_roles
from nsca.storage.store.catalog import FIELDS
from nsca.storage.store.conversion import columns_of
from nsca.storage.store.records import results_of
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord, BadSettings
from nsca_core.measures import scoring
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.pipeline.run import stages_by_fetus
from nsca_core.settings import MeasureSettings
from nsca_core.signals.limits import MAX_DURATION_S
from nsca_core.signals.segments import Segment
from nsca_core.stages import measures
from nsca_core.stages.ingest import Leads
from nsca_core.stages.stitch import from_beats
from nsca_core.validation import as_tables, merged

# What a stored record says of its place in a store, and what only signals can give.
OF_THE_STORE = (
    "outdated",
    "processed_at",
    "key",
    "failure_key",
    "content_key",
    "settings_key",
    "code_key",
    "corrections",
    "reviewed_at",
    "corrections_key",
)
OF_SIGNALS = (*measures.OF_THE_WAVEFORM, "signal_quality", "quality")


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
        settings: Changes to the method's settings, as the tables of a settings file.
        fetus: Which of twins to return. Both are separated if this is 2, or if the setting
            ``beats.fetuses`` is.

    Returns:
        A dataset with the variables and attributes of a stored record. Where there is no fetal
        signal, its ``status`` says so and its ``message`` says why.

    Raises:
        BadRecord: The recording can't be processed. The message gives the cause and the remedy.
        BadSettings: A method, setting or argument is wrong.

    Example:
        >>> nsca.extract("recordings/a01").fetal_beat_time.values  # doctest: +SKIP
    """
    if fetus not in (1, 2):
        raise BadSettings("`fetus=` must be 1, or 2 for the second of twins.")
    twins = {"beats": {"fetuses": 2}} if fetus == 2 else {}
    config = Config.of(method, merged(as_tables(settings), twins))
    if isinstance(recording, Recording):
        how = reading(recording._file.settings, **config.ingest.model_dump(exclude_unset=True))
        how = reading(how, fs_hz=fs, channels=channels)
        if how != recording._file.settings:
            recording = Recording(recording.path, how)
    else:
        how = reading(config.ingest, fs_hz=fs, channels=channels)
        if isinstance(recording, str | os.PathLike):
            recording = Recording(os.fspath(recording), how)
    config = config.model_copy(update={"ingest": how})
    if isinstance(recording, Recording):
        with recording._open() as file:
            return _result(config, method, fetus, file.header(), file.leads, file)
    if is_mne_raw(recording):
        contents = mne_contents(recording)
    elif how.fs_hz is None:
        raise BadRecord("An array has no sampling rate of its own. Give it with `fs=`.")
    else:
        contents = array_contents(recording)
    held = with_roles(contents, how)
    return _result(config, method, fetus, header_of(held), held.ingested)


def _result(
    config: Config,
    method: str,
    fetus: int,
    header: Header,
    read: Callable[[Segment], Leads],
    file: OpenSource | None = None,
) -> xr.Dataset:
    run = in_memory(config, header, read, file)
    origin = {"record": file.source.name, "source": file.source.printable_url} if file else {}
    stages = stages_by_fetus(config, header.has_reference)
    keep_leads, identity = config.measures.keep_leads, {"record": "", **origin}
    results = results_of(header, keep_leads, stages, run.__getitem__, identity, method)
    if len(results) < fetus:
        raise BadRecord(f"There is no second fetus. {results[0].row.message}")
    result = results[fetus - 1]
    attrs = {n: value for n, value in result.row.attributes().items() if n not in OF_THE_STORE}
    attrs |= {**result.attrs, "settings": json.dumps(config.of_label())}
    return as_dataset(result.columns, attrs)


def measure(beats: ArrayLike, duration_s: float | None = None) -> xr.Dataset:
    """The heart-rate trace and its measures, from any tool's fetal beats.

    Args:
        beats: Beat times in seconds, in rising order.
        duration_s: The length of the recording. By default it ends with the last beat.

    Returns:
        A dataset with the store's names: ``fetal_heart_rate`` and ``fetal_baseline`` at 4 Hz, the
        episodes, and scalars such as ``baseline`` and ``stv``. A scalar is NaN where there are too
        few beats for it.

    Raises:
        BadRecord: The beats are not times in seconds, or are out of order or repeated.

    Example:
        >>> float(nsca.measure(np.arange(0, 60, 0.4)).fetal_rate)  # doctest: +SKIP
        150.0
    """
    times = beat_times(beats, "beats")
    if np.any(np.diff(times) <= 0):
        at = times[np.argmax(np.diff(times) <= 0) + 1]
        raise BadRecord(f"The beat at {at:g} s is repeated or out of order. Use np.unique(beats).")
    if times.size and not 0 <= times[0] <= times[-1] <= MAX_DURATION_S:
        raise BadRecord("Give `beats=` in seconds from the start, within 14 days.")
    if times.size > 1 and np.median(np.diff(times)) > 10:
        raise BadRecord("The beats are too far apart to be in seconds. Divide them by their rate.")
    last_s = float(times[-1]) if times.size else 0.0
    if duration_s is not None and not last_s <= duration_s <= MAX_DURATION_S:
        raise BadSettings(
            f"`duration_s=` must lie between the last beat, {last_s:g} s, and 14 days."
        )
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
    kept = {
        n: c
        for n, c in columns.items()
        if not (n in OF_SIGNALS or "maternal" in n or "confidence" in n)
    }
    return as_dataset(kept, {name: scalars[name] for name in scalars.keys() & kept.keys()})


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
        >>> nsca.score([0.41, 0.80], [0.4, 0.8]).f1  # doctest: +SKIP
        100.0
    """
    found, true = beat_times(beats, "beats"), beat_times(reference, "reference")
    if true.size == 0:
        raise BadRecord("`reference=` holds no beats. Give the reference second.")
    return scoring.score(found, true)


def beat_times(values: ArrayLike, name: str) -> Floats:
    try:
        times = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise BadRecord(f"Give `{name}=` as one row of times in seconds, with none missing.")
    return times
