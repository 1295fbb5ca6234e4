"""A result as an MNE ``Raw``."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from nsca.library.datasets import checked_result, spans_of
from nsca.storage.store.reading import unit_of
from nsca_core.arrays import COUNTS, RATE_HZ, WORKING_HZ, Floats
from nsca_core.errors import BadSettings
from nsca_core.signals.windows import runs

VOLTS = 1e-6  # in a µV
TRACES = ("fetal_heart_rate", "maternal_heart_rate", "uterine_activity")


def to_mne(result: xr.Dataset) -> Any:
    """Hand a result to MNE-Python. This needs the extra ``mne``.

    Args:
        result: From `extract`, `measure` or `Store.record`.

    Returns:
        A ``Raw`` with the fetal ECG and the leads without the mother, in volts, or as ``misc``
        channels if their unit is unknown; without an ECG, with the traces at 4 Hz.
        Its annotations are ``fetal_beat``, ``maternal_beat``, each
        episode by its kind, and ``contraction``. Missing samples are 0, and where the first
        channel has them they lie under ``BAD_no_signal``.

    Raises:
        BadSettings: It is not a result, or MNE is not installed.

    Example:
        >>> nsca.to_mne(nsca.extract("recordings/a01")).ch_names[0]
        'fetal_ecg'
    """
    try:
        mne = import_module("mne")
    except ImportError:
        raise BadSettings("This needs MNE-Python. Install nsca-pipeline[mne].") from None

    channels, fs, kind = _channels(checked_result(result))
    signal = np.array(list(channels.values()), dtype=float)
    marks = list(_annotations(result, runs(np.isnan(signal[0])) / fs))
    info = mne.create_info(list(channels), fs, kind)
    raw = mne.io.RawArray(np.nan_to_num(signal), info, verbose="error")
    names, starts, ends = map(np.array, zip(*marks, strict=True)) if marks else np.empty((3, 0))
    return raw.set_annotations(mne.Annotations(starts, ends - starts, names), emit_warning=False)


def _channels(result: xr.Dataset) -> tuple[dict[str, Floats], float, str]:
    if "fetal_ecg" not in result or not result.fetal_ecg.size:
        first, *others = (name for name in TRACES if name in result)
        shown = first, *(name for name in others if result[name].notnull().any())
        return {name: result[name].values for name in shown}, RATE_HZ, "misc"
    channels = {"fetal_ecg": result.fetal_ecg.values}
    if "leads_without_mother" in result:
        channels |= zip(
            result.lead.values.tolist(), result.leads_without_mother.values, strict=True
        )
    if unit_of(result.attrs) == COUNTS:
        return channels, WORKING_HZ, "misc"
    return {name: VOLTS * values for name, values in channels.items()}, WORKING_HZ, "ecg"


def _annotations(result: xr.Dataset, gaps: Floats) -> Iterator[tuple[str, float, float]]:
    for heart in ("fetal_beat", "maternal_beat"):
        if f"{heart}_time" in result:
            yield from ((heart, at, at) for at in result[f"{heart}_time"].values.tolist())
    for name in ("episode", "spell", "contraction"):
        yield from spans_of(result, name)
    yield from (("BAD_no_signal", start, end) for start, end in gaps.tolist())
