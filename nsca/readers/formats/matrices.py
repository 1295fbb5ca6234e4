"""MAT and NumPy files, which are read whole, and the leads and the rate among their variables."""

import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nsca.errors import FromFile
from nsca.readers.contents import Channel, Contents, check_read_whole
from nsca.readers.decoding import LARGEST_SIDECAR, decoded, first_bytes
from nsca.readers.formats.axes import SECONDS_IN, TIME_LABEL
from nsca.readers.formats.dialects import BLOCK_ROUNDING_S
from nsca.readers.formats.packed import unpacking
from nsca.readers.formats.text.notation import DAY_S
from nsca.readers.formats.timeline import table_contents
from nsca.readers.formats.wfdb import DEFAULT_GAIN
from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord
from nsca_core.notes import Note, Notes
from nsca_core.signals.limits import MAX_LEADS
from nsca_core.validation import suggestion

HEADER, COMPRESSED = 128, 15  # MAT 5: the header's size, and the type code of compressed data
FEWEST_SAMPLES = 100  # shorter arrays are parameters
ROWS_PER_CHUNK = 2**16
UNKNOWN_GAP_S = 2.0  # between LabChart's blocks: longer than any interval between beats
RATE_NAME = re.compile(r"(?i)fs|sf|sr|(s|f_?|samp\w*?_?)(rate|freq\w*|hz)|f_?s(amp\w*|_?hz)?|rate")
LABELS_NAME = re.compile(
    r"(?i)(ch(an(nel)?)?|lead|sig(nal)?)_?(labels?|names?)|labels?|channels|leads|titles"
)
COLUMNS = ":columns"  # a MATLAB table's column labels are kept under its name plus this
MARKS_NAME = re.compile(r"(?i)qrs|peak|beats?$|annot")
NUMBER = r"[-+]?\d{1,12}(?:\.\d{1,20})?(?:e[-+]?\d\d?)?"
INFO_RATE = re.compile(rf"Sampling frequency: *({NUMBER})")
INFO_SIGNAL = re.compile(rf"(?m)^\d+ *\t([^\t\n]*)\t *({NUMBER}) *\t *({NUMBER}) *\t([^\t\r\n]*)")


def load_variables(path: Path, suffix: str) -> dict[str, Any]:
    """A file's variables. The fields of a struct are among them, under dotted names."""
    return dict(_flattened(_load_mat(path) if suffix == ".mat" else _load_numpy(path)))


def _load_mat(path: Path) -> dict[str, Any]:
    import h5py
    from pymatreader import read_mat

    header = first_bytes(path, HEADER)  # outside `unpacking`, which would hide a permission error
    with unpacking("MAT file"):
        size, has_objects = _inspect_hdf5(path) if h5py.is_hdf5(path) else _inspect_v5(path, header)
        check_read_whole(size)
        if not has_objects:
            return dict(read_mat(path))
        from matio import load_from_mat  # only this reads MATLAB's strings and tables

        return _simplified(load_from_mat(path))


def _load_numpy(path: Path) -> dict[str, Any]:
    """An .npy file is one variable, which is memory-mapped."""
    with open(path, "rb") as file, unpacking("NumPy file of plain arrays"):
        if not zipfile.is_zipfile(file):
            check_read_whole(path.stat().st_size)
            return {"data": np.load(path, mmap_mode="r")}
        with zipfile.ZipFile(file) as archive:
            check_read_whole(sum(each.file_size for each in archive.infolist()))
        with np.load(path) as arrays:
            return _simplified(dict(arrays))


def _inspect_hdf5(path: Path) -> tuple[int, bool]:
    """The bytes that the variables unpack to, and whether some are MATLAB's objects."""
    import h5py

    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, each: sizes.append(getattr(each, "nbytes", 0)))
        return sum(sizes), "#subsystem#" in file


def _inspect_v5(path: Path, header: bytes) -> tuple[int, bool]:
    if header[126:] not in (b"IM", b"MI"):  # version 4, which has no compression
        return path.stat().st_size, False
    tag = struct.Struct("<II" if header[126:] == b"IM" else ">II")
    total = 0
    with open(path, "rb") as file:
        file.seek(HEADER)
        while len(start := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(start)
            at = file.tell()
            if kind == COMPRESSED:  # the tag inside has the unpacked size
                start = zlib.decompressobj().decompress(file.read(1024), tag.size)
            total += tag.unpack(start)[1]
            file.seek(at + size)
    return total, bool(header[116:124].strip(b" \0"))


def _simplified(variables: dict[str, Any]) -> dict[str, Any]:
    """Convert to pymatreader's forms: dicts for structs, lists for texts, no axes of length 1."""
    import pandas as pd

    result: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, pd.DataFrame):
            table = value.select_dtypes("number")
            if isinstance(value.index, pd.TimedeltaIndex | pd.DatetimeIndex):  # a timetable
                table.insert(0, "time (s)", (value.index - value.index[0]).total_seconds())
            result[name] = table.to_numpy(float)
            result[name + COLUMNS] = list(map(str, table))
        elif not isinstance(value, np.ndarray):
            continue
        elif value.dtype.names and value.size == 1:
            result[name] = _simplified({field: value[field].item() for field in value.dtype.names})
        elif value.dtype.kind in "UTO":
            texts = ["".join(map(str, np.ravel(each)[:1])) for each in value.ravel()[:9999]]
            result[name] = texts[0] if len(texts) == 1 else texts
        else:
            result[name] = value.squeeze()
    return result


def open_matrices(path: Path, suffix: str, variable: str | None) -> Contents:
    """The recording among a file's variables, or in ``variable``."""
    kind = "MAT" if suffix == ".mat" else "NumPy"
    info_file = path.with_suffix(".info")
    has_info = kind == "MAT" and info_file.is_file()
    info = decoded(first_bytes(info_file, LARGEST_SIDECAR)) if has_info else ""
    found = load_variables(path, suffix)
    if {"data", "datastart", "dataend"} <= found.keys() and variable in (None, "data"):
        return _from_labchart(found)
    arrays = {
        name: _in_columns(value)
        for name, value in _numeric(found).items()
        if value.ndim in (1, 2) and max(value.shape) >= FEWEST_SAMPLES
    }
    times = [n for n, a in arrays.items() if a.shape[1] == 1 and TIME_LABEL.search(_field_name(n))]
    names = _chosen_arrays(arrays, times, variable)
    parts = [arrays[name] for name in names]
    if len({len(part) for part in parts}) > 1:
        cause = f"The arrays {', '.join(names)} differ in length."
        raise BadRecord(f"{cause} Give ", Argument("variable"), " arrays of one length.")
    count = sum(part.shape[1] for part in parts)
    if count > 4 * MAX_LEADS:
        cause = f"The matrix has {count} channels, past the limit of {MAX_LEADS} leads."
        raise BadRecord(f"{cause} Save fewer.")
    heads, fs = _channels_among(found, names, count), _rate_among(found)
    format = f"{kind} ({', '.join(names)})"
    stated_rate = INFO_RATE.search(info)
    if names == ["val"] and stated_rate:
        format, heads, fs = "MAT (PhysioNet)", _channels_in_info(info, count), float(stated_rate[1])
    length = len(parts[0])
    time = next((name for name in times if len(arrays[name]) == length), None)
    if time:
        parts.insert(0, arrays[time])
        heads.insert(0, Channel(_field_name(time)))
    spans = (slice(at, at + ROWS_PER_CHUNK) for at in range(0, length, ROWS_PER_CHUNK))
    chunks = (np.hstack([part[span] for part in parts], dtype=float) for span in spans)
    return table_contents(format, chunks, heads, fs)


def _channels_among(found: Mapping[str, Any], names: list[str], count: int) -> list[Channel]:
    """The label and the unit of each of the ``count`` columns in the arrays of these names."""
    labels = names if len(names) == count > 1 else _strings(found, LABELS_NAME, count)
    table_labels = found.get(names[0] + COLUMNS)
    if isinstance(table_labels, list) and len(names) == 1:
        labels = table_labels
    if not any(labels):  # there may be no label for a first column of times
        labels = ["", *_strings(found, LABELS_NAME, count - 1)]
    units = _strings(found, re.compile("(?i)units?"), count)
    return [Channel(label, unit) for label, unit in zip(labels, units, strict=True)]


def beats_among(found: Mapping[str, Any]) -> tuple[Floats, float | None]:
    """The one vector that can be a list of beats, and any rate beside it."""
    vectors = {
        name: np.ravel(value).astype(float)
        for name, value in _numeric(found).items()
        if value.size != 1 and sum(size > 1 for size in value.shape) <= 1
    }
    for pattern in (r"(?i)^f(et|qrs)", MARKS_NAME, ""):
        names = [name for name in vectors if re.search(pattern, _field_name(name))]
        if len(names) == 1:
            return vectors[names[0]], _rate_among(found)
    what = "several vectors" if vectors else "no vector"
    raise BadRecord(f"It holds {what}. Save the beats alone, under a name such as fqrs.")


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _numeric(found: Mapping[str, Any]) -> dict[str, Floats]:
    return {n: v for n, v in found.items() if isinstance(v, np.ndarray) and v.dtype.kind in "fiu"}


def _field_name(name: str) -> str:
    return name.rpartition(".")[2]


def _in_columns(array: Floats) -> Floats:
    if array.dtype == np.int16:  # wfdb2mat keeps WFDB's mark of a missing sample
        array = np.where(array == -(2**15), np.float32(np.nan), array)
    array = np.atleast_2d(array)
    return array if len(array) > array.shape[1] else array.T


def _chosen_arrays(
    arrays: Mapping[str, Floats], times: list[str], variable: str | None
) -> list[str]:
    if not arrays:
        raise BadRecord("No matrix in the file is long enough to be a recording. Check the file.")
    if variable is not None:
        names = [name.strip() for name in variable.split(",")]
        for name in names:
            if name not in arrays:
                hint = FromFile(f" {suggestion(name, arrays)}")
                raise BadRecord(f"There is no matrix {name!r}.", hint)
        return names
    marks = [n for n, a in arrays.items() if a.shape[1] == 1 and MARKS_NAME.search(_field_name(n))]
    names = [name for name in arrays if name not in times + marks] or list(arrays)
    if len(names) > 1:
        listed = ", ".join(f"{n} ({arrays[n].shape[1]} x {len(arrays[n])})" for n in names[:12])
        cause, which = "Several matrices could be the recording", FromFile(f": {listed}")
        raise BadRecord(cause, which, ". Name it with ", Argument("variable"), ".")
    return names


def _rate_among(found: Mapping[str, Any]) -> float | None:
    """The sampling rate, if all variables named like a rate or a sample interval agree on it."""

    def numbers(pattern: str | re.Pattern[str]) -> set[float]:
        named = (v for n, v in found.items() if re.fullmatch(pattern, _field_name(n)))
        arrays = (np.asarray(value) for value in named if not isinstance(value, list))
        return {float(x) for each in arrays if each.dtype.kind in "fiu" for x in each.ravel()[:999]}

    rates, unit = numbers(RATE_NAME), str(found.get("isi_units", "")).strip()
    for pattern, seconds in SECONDS_IN.items():  # AcqKnowledge's inter-sample interval
        if re.fullmatch(pattern, unit):
            rates |= {round(1 / (isi * seconds), 6) for isi in numbers("isi") if isi > 0}
    return rates.pop() if len(rates) == 1 and 0 < min(rates) < np.inf else None


def _strings(found: Mapping[str, Any], pattern: re.Pattern[str], count: int) -> list[str]:
    """A string per channel. A single unit applies to all; a single label may name the patient."""
    for name, value in found.items():
        if not pattern.fullmatch(_field_name(name)) or re.search("(?i)patient|subject", name):
            continue
        if isinstance(value, str):
            value = [value] * count if pattern is not LABELS_NAME else []
        fits = isinstance(value, list | np.ndarray) and len(value) == count
        if fits and all(isinstance(text, str) for text in value):
            return [text.strip() for text in value]
    return [""] * count


def _channels_in_info(info: str, rows: int) -> list[Channel]:
    """The rows of ``val``, from the ``.info`` file of PhysioNet's wfdb2mat."""
    channels = []
    for label, counts, base, unit in INFO_SIGNAL.findall(info):
        gain = 1 / (float(counts) or DEFAULT_GAIN)
        channels.append(Channel(label.strip(), unit.strip(), zero=float(base), gain=gain))
    if len(channels) != rows:
        cause = f"It holds {rows} signals, and the .info file beside it lists {len(channels)}."
        raise BadRecord(f"{cause} Download both again.")
    return channels


def _from_labchart(found: Mapping[str, Any]) -> Contents:
    """LabChart's export: one vector, with a start and an end for each channel of each block."""
    try:
        data = np.asarray(found["data"], dtype=float).ravel()
        starts, ends = (np.array(found[n], int, ndmin=1) for n in ("datastart", "dataend"))
        count = np.size(found.get("titles", starts)) if starts.ndim == 1 else len(starts)
        starts, ends = starts.reshape(count, -1) - 1, ends.reshape(count, -1)
        rates = np.resize(np.asarray(found.get("samplerate", 0.0), dtype=float), starts.shape)
    except (ValueError, TypeError):
        raise BadRecord("datastart and dataend don't describe its data. Export it again.") from None
    present = starts >= 0  # by channel and block
    fs = float(rates.max(initial=0))
    if not present.any() or ends.max() > data.size or np.any(present & (ends <= starts)):
        raise BadRecord("datastart and dataend reach beyond its data. Export it again.")
    relative_rates = rates.max(axis=1) / fs if fs > 0 else np.ones(count)
    if np.any(present & (rates != rates.max(axis=1, keepdims=True))):
        raise BadRecord("A channel changes its rate between blocks. Export each block alone.")
    sizes = np.where(present, ends - starts, 0)
    lengths = np.max(sizes / np.where(relative_rates > 0, relative_rates, 1)[:, None], axis=0)
    offsets, notes = _block_offsets(lengths, np.ravel(found.get("blocktimes", ())), fs)

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        result = np.full((len(chosen), stop - start), np.nan)
        for row, number in zip(result, chosen, strict=True):
            for block in np.flatnonzero(present[number]):
                at = round(offsets[block] * relative_rates[number]) - start
                values = data[starts[number, block] : ends[number, block]][max(-at, 0) :]
                place = row[max(at, 0) :][: values.size]
                place[:] = values[: place.size]
        return result

    texts = [str(unit).strip() for unit in np.ravel(found.get("unittext", []))]
    numbers = np.ravel(found.get("unittextmap", [])).astype(int)
    units = [""] * count
    if numbers.size == starts.size:
        numbers = numbers.reshape(count, -1).max(axis=1)
        units = [texts[n - 1] if 0 < n <= len(texts) else "" for n in numbers]
    labels = _strings(found, LABELS_NAME, count)
    channels = [
        Channel(labels[n], units[n], relative_rates[n] or 1, "" if blocks.any() else "it is empty")
        for n, blocks in enumerate(present)
    ]
    length = round(offsets[-1] + lengths[-1])
    return Contents("MAT (LabChart)", channels, fs or None, length, read, notes)


def _block_offsets(lengths: Floats, days: Floats, fs: float) -> tuple[Floats, Notes]:
    """Each block's first sample in the recording, from its length and its start in ``days``."""
    if lengths.size == 1:
        return np.zeros(1), ()
    gaps = np.diff(days) * DAY_S * fs - lengths[:-1] if days.size == lengths.size else None
    notes: Notes = ()
    if gaps is None or gaps.min() < -BLOCK_ROUNDING_S * fs:
        gaps = np.full(lengths.size - 1, UNKNOWN_GAP_S * fs)
        notes = (Note("untimed_blocks", {"count": lengths.size, "gap_s": UNKNOWN_GAP_S}),)
    return np.append(0, np.cumsum(lengths[:-1] + np.maximum(gaps, 0))), notes
