"""MATLAB files of every version. They are read whole: the format has no slices."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from errno import EIO, ESTALE
from pathlib import Path
from typing import Any

import numpy as np

from nsca.storage.recordings.contents import Channel, Contents
from nsca.storage.recordings.formats.columns import TIME_LABEL, table_contents
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.signals.limits import MAX_LEADS
from nsca_core.validation import suggestion

LARGEST_FILE = 2**30
FEWEST_SAMPLES = 100  # shorter arrays are parameters
ROWS_A_CHUNK = 2**16
RATE_NAME = re.compile(r"(?i)fs|sf|sr|(s|f_?|samp\w*?_?)(rate|freq\w*|hz)|f_?s(amp\w*|_?hz)?|rate")
LABELS_NAME = re.compile(
    r"(?i)(ch(an(nel)?)?|lead|sig(nal)?)_?(labels?|names?)|labels?|channels|leads"
)
MARKS_NAME = re.compile(r"(?i)qrs|peak|beats?$|annot")


def open_mat(path: Path, variable: str | None) -> Contents:
    found = dict(_flattened(_load(path)))
    arrays = {
        name: _in_columns(value)
        for name, value in found.items()
        if isinstance(value, np.ndarray)
        and value.dtype.kind in "fiu"
        and value.ndim in (1, 2)
        and max(value.shape) >= FEWEST_SAMPLES
    }
    times = [n for n, a in arrays.items() if a.shape[1] == 1 and TIME_LABEL.search(_last(n))]
    names = _chosen(arrays, times, variable)
    parts = [arrays[name] for name in names]
    if len({len(part) for part in parts}) > 1:
        raise BadRecord(f"{variable} differ in length. Give `variable=` arrays of one length.")
    count = sum(part.shape[1] for part in parts)
    if count > 4 * MAX_LEADS:
        raise BadRecord(
            f"{names[0]} has {count} channels, past the limit of {MAX_LEADS} leads. Save fewer."
        )
    labels = names if len(names) == count > 1 else _strings(found, LABELS_NAME, count)
    if not any(labels):  # they may leave out a first column of times
        labels = ["", *_strings(found, LABELS_NAME, count - 1)]
    units = _strings(found, re.compile("(?i)units?"), count)
    heads = [Channel(label, unit) for label, unit in zip(labels, units, strict=True)]
    fs = _rate(found)
    if time := next((n for n in times if len(arrays[n]) == len(parts[0])), None):
        parts, heads = [arrays[time], *parts], [Channel(_last(time)), *heads]
    starts = range(0, len(parts[0]), ROWS_A_CHUNK)
    chunks = (
        np.hstack([part[at : at + ROWS_A_CHUNK] for part in parts], dtype=float) for at in starts
    )
    return replace(table_contents("MAT", chunks, heads, fs), format=f"MAT ({', '.join(names)})")


def _load(path: Path) -> Mapping[str, Any]:
    from pymatreader import read_mat

    if path.stat().st_size > LARGEST_FILE:
        raise BadRecord("The file passes the limit of 1 GiB for MAT. Convert it to EDF or WFDB.")
    with open(path, "rb"):  # so that a file that may not be read isn't called malformed
        pass
    try:
        with warnings.catch_warnings(action="ignore"):  # about classes that hold no samples
            return dict(read_mat(path))
    except Exception as error:  # SciPy and h5py raise many kinds, OSError among them
        if isinstance(error, MemoryError) or getattr(error, "errno", None) in (EIO, ESTALE):
            raise
        raise BadRecord("This is no MAT file, or it is cut short. Copy or save it again.") from None


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _in_columns(array: Floats) -> Floats:
    if array.dtype == np.int16:  # wfdb2mat keeps WFDB's mark of a missing sample
        array = np.where(array == -(2**15), np.float32(np.nan), array)
    array = np.atleast_2d(array)
    return array if len(array) > array.shape[1] else array.T


def _chosen(arrays: Mapping[str, Floats], times: list[str], variable: str | None) -> list[str]:
    if not arrays:
        raise BadRecord("No matrix in the file is long enough to be a recording. Check the file.")
    if variable is not None:
        names = [name.strip() for name in variable.split(",")]
        if absent := [name for name in names if name not in arrays]:
            raise BadRecord(f"There is no matrix {absent[0]!r}. {suggestion(absent[0], arrays)}")
        return names
    marks = [n for n, a in arrays.items() if a.shape[1] == 1 and MARKS_NAME.search(_last(n))]
    names = [name for name in arrays if name not in times + marks] or list(arrays)
    if len(names) > 1:
        listed = ", ".join(f"{n} ({arrays[n].shape[1]} x {len(arrays[n])})" for n in names[:12])
        raise BadRecord(
            f"Several matrices could be the recording: {listed}. Name it with `variable=`."
        )
    return names


def _rate(found: Mapping[str, Any]) -> float | None:
    """The rate, if the variables that are named like one agree on it."""
    named = (
        np.asarray(v)
        for name, v in found.items()
        if RATE_NAME.fullmatch(_last(name)) and not isinstance(v, list)
    )
    rates = {float(rate) for value in named if value.dtype.kind in "fiu" for rate in value.ravel()}
    return rates.pop() if len(rates) == 1 and 0 < min(rates) < np.inf else None


def _strings(found: Mapping[str, Any], pattern: re.Pattern[str], count: int) -> list[str]:
    """A text for each channel. Only units are shared: one name is a patient's or the record's."""
    for name, value in found.items():
        if not pattern.fullmatch(_last(name)) or re.search("(?i)patient|subject", name):
            continue
        if isinstance(value, str):
            value = [value] * count if pattern is not LABELS_NAME else []
        fits = isinstance(value, list | np.ndarray) and len(value) == count
        if fits and all(isinstance(text, str) for text in value):
            return [text.strip() for text in value]
    return [""] * count
