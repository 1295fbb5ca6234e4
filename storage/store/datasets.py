"""Zarr datasets that plain xarray reads, and in which any loss or corruption is noticed.

Every chunk is written, so the shapes list the chunks that must exist. Every chunk ends in a
CRC32C, and the root document holds a checksum of itself. Reading goes through zarr. Writing calls
its codecs directly, because a record has some seventy small variables and zarr's asynchronous
machinery costs ten times as much as encoding each.
"""

import json
import math
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import product
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc, VLenUTF8
from numpy.typing import NDArray

from nsca.errors import Damaged
from nsca.storage.folders import ROOT_FILE, Folder
from nsca.storage.store.layout import FORMAT_VERSION, check_version

CHUNK_VALUES = 2**21  # a segment of four leads is one chunk
STREAM_CHUNK = 2**18  # nine minutes of a long signal; a read decodes whole chunks
SHUFFLES = {"shuffle": Blosc.SHUFFLE, "bitshuffle": Blosc.BITSHUFFLE}
TEXT = np.dtypes.StringDType()  # the Zarr specification has no fixed-width strings

SOFTWARE_VERSION = version("nsca-pipeline")
CHANGED = "is corrupt, or another program has changed it"


@dataclass(frozen=True)
class Stream:
    """A long array that arrives in pieces of any length. ``rows`` is its leading shape."""

    length: int
    dtype: type
    pieces: Iterable[NDArray[Any]]
    rows: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.rows, self.length)


@dataclass(frozen=True)
class Column:
    """A variable to be written."""

    dims: tuple[str, ...]
    values: NDArray[Any] | Stream
    units: str
    long_name: str
    attrs: Mapping[str, Any] = field(default_factory=dict)


def texts(values: Iterable[str]) -> NDArray[Any]:
    return np.array(list(values), dtype=TEXT)


def stored_type(values: NDArray[Any] | Stream) -> np.dtype[Any]:
    return TEXT if np.dtype(values.dtype).kind == "U" else np.dtype(values.dtype)


def time_axis(dim: str, length: int, fs: float, start_s: float = 0.0) -> Column:
    """Time as scaled integers, which compress very well and which xarray decodes to seconds."""
    starts = range(0, length, STREAM_CHUNK)
    pieces = (np.arange(at, min(at + STREAM_CHUNK, length)) for at in starts)
    packing = {"scale_factor": 1 / fs, "add_offset": float(start_s)}
    name = "Time since the record's first sample"
    return Column((dim,), Stream(length, np.int32, pieces), "s", name, packing)


def write_array(folder: Folder, path: str, column: Column) -> dict[str, Any]:
    """Write every chunk, and then the array's metadata, which is returned."""
    metadata, written = array_metadata(column), 0
    shape, blosc = chunk_shape(metadata), metadata["codecs"][1]["configuration"]
    for number, block in enumerate(_blocks(column.values, shape[-1])):
        written += block.shape[-1]
        if block.size:
            index = (0,) * (len(shape) - 1) + (number,)
            folder.write(f"{path}/{_chunk_key(index)}", _encoded(block, shape, blosc))
    if written != metadata["shape"][-1]:
        raise ValueError(f"{path} got {written} values instead of {metadata['shape'][-1]}")
    folder.write(f"{path}/{ROOT_FILE}", json.dumps(metadata).encode())
    return metadata


def read_array(
    metadata: dict[str, Any], fetch: Callable[[str], bytes], start: int, stop: int
) -> NDArray[Any]:
    """A slice of the last axis. Chunks are fetched here, since zarr would hide a missing one."""
    import zarr
    from zarr.buffer import default_buffer_prototype
    from zarr.storage import MemoryStore, StorePath

    *leading, step = chunk_shape(metadata)
    rows = [range(math.ceil(n / each)) for n, each in zip(metadata["shape"], leading, strict=False)]
    keys = map(_chunk_key, product(*rows, range(start // step, math.ceil(stop / step))))
    chunks = {key: default_buffer_prototype().buffer.from_bytes(fetch(key)) for key in keys}
    array = zarr.Array.from_dict(StorePath(MemoryStore(chunks)), dict(metadata))
    return np.asarray(array[..., start:stop])


def chunk_shape(metadata: Mapping[str, Any]) -> list[int]:
    return list(metadata["chunk_grid"]["configuration"]["chunk_shape"])


def _chunk_key(index: Iterable[int]) -> str:
    return ".".join(["c", *map(str, index)])


def _blocks(values: NDArray[Any] | Stream, step: int) -> Iterator[NDArray[Any]]:
    """The values in blocks of ``step`` along the last axis; the last one may be shorter."""
    if not isinstance(values, Stream):
        yield from (values[..., at : at + step] for at in range(0, values.shape[-1], step))
        return
    held: NDArray[Any] = np.empty((*values.rows, 0), values.dtype)
    for piece in values.pieces:
        held = np.append(held, piece.astype(values.dtype), axis=-1)
        while held.shape[-1] >= step:
            yield held[..., :step]
            held = held[..., step:]
    yield held


def _encoded(block: NDArray[Any], shape: list[int], blosc: Mapping[str, Any]) -> bytes:
    chunk = np.zeros(shape, block.dtype)  # a chunk at the edge is stored at full size
    chunk[..., : block.shape[-1]] = block
    text = chunk.dtype.kind in "TU"
    values = VLenUTF8().encode(chunk.astype(object).ravel()) if text else chunk
    packed = Blosc(blosc["cname"], blosc["clevel"], SHUFFLES[blosc["shuffle"]]).encode(values)
    return bytes(CRC32C(location="end").encode(packed))


def array_metadata(column: Column) -> dict[str, Any]:
    values = column.values
    shape = list(values.shape)
    dtype, chunk = stored_type(values), [max(size, 1) for size in shape]
    most_values = STREAM_CHUNK if isinstance(values, Stream) else CHUNK_VALUES
    chunk[-1] = min(chunk[-1], max(most_values // math.prod(chunk[:-1]), 1))
    text = dtype.kind == "T"
    layout = {"name": "bytes", "configuration": {"endian": "little"}}
    blosc = {
        "cname": "zstd",
        "clevel": 1,
        "shuffle": "bitshuffle" if dtype.kind == "i" else "shuffle",  # best for time axes
        "typesize": 1 if text else dtype.itemsize,
        "blocksize": 0,
    }
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": "string" if text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"T": "", "f": "NaN", "b": False}.get(dtype.kind, 0),
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if text else layout,
            {"name": "blosc", "configuration": blosc},
            {"name": "crc32c"},
        ],
        "attributes": {"units": column.units, "long_name": column.long_name, **column.attrs},
        "dimension_names": list(column.dims),
    }


def write_dataset(
    folder: Folder, path: str, columns: Mapping[str, Column], attrs: Mapping[str, Any]
) -> None:
    """Write a dataset atomically. If one is already there, it is kept.

    It is not synced, so a power cut can damage it: use this only for what can be recomputed.
    """
    folder.publish({write_draft(folder, path, columns, attrs): path}, durable=False)


def write_draft(
    folder: Folder, path: str, columns: Mapping[str, Column], attrs: Mapping[str, Any]
) -> str:
    """Write a dataset that is to be published at ``path``, and return its temporary path."""
    draft = folder.draft_of(path)
    try:
        written = {n: write_array(folder, f"{draft}/{n}", c) for n, c in columns.items()}
        consolidated = {"kind": "inline", "must_understand": False, "metadata": written}
        versions = {"format_version": FORMAT_VERSION, "software_version": SOFTWARE_VERSION}
        root: dict[str, Any] = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {**versions, **attrs},
            "consolidated_metadata": consolidated,
        }
        folder.write(f"{draft}/{ROOT_FILE}", _with_checksum(root))
    except BaseException:
        folder.discard(draft)
        raise
    return draft


def replace_attributes(folder: Folder, path: str, attrs: Mapping[str, Any]) -> None:
    """Give an intact dataset other attributes, atomically and durably. Its variables stay."""
    root = json.loads(folder.read(f"{path}/{ROOT_FILE}"))
    folder.replace(f"{path}/{ROOT_FILE}", _with_checksum(root | {"attributes": dict(attrs)}))


def has_dataset(folder: Folder, path: str) -> bool:
    return folder.stat(f"{path}/{ROOT_FILE}") is not None


class Dataset:
    """A dataset opened for reading. A missing or corrupt file raises `Damaged`."""

    def __init__(self, folder: Folder, path: str) -> None:
        self._folder, self._path = folder, path
        self._in_memory: dict[str, NDArray[Any]] = {}
        self._remembered: dict[str, NDArray[Any]] | None = None
        try:
            root = json.loads(self._read(ROOT_FILE))
            intact = root["attributes"].pop("checksum") == _checksum(root)
            self._arrays: dict[str, Any] = root["consolidated_metadata"]["metadata"]
        except (ValueError, KeyError, TypeError):
            intact = False
        if not intact:
            raise self._damaged(f"{ROOT_FILE} {CHANGED}")
        self.attrs: dict[str, Any] = root["attributes"]
        check_version(self.attrs["format_version"], f"{folder.url}/{path}")

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> NDArray[Any]:
        if self._remembered is None or name in self._in_memory:
            return self.read(name)
        if name not in self._remembered:
            self._remembered[name] = self.read(name)
        return self._remembered[name]

    def remember(self) -> None:
        """From now on, cache each variable that is read whole. Amended copies share the cache."""
        self._remembered = {}

    def get(self, name: str) -> NDArray[Any]:
        """A variable, or an empty array if the dataset has none of that name."""
        return self[name] if name in self else np.empty(0)

    def length(self, name: str) -> int:
        return int(self._arrays[name]["shape"][-1])

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """A variable's stored values, or a stretch of its last axis."""
        stop = self.length(name) if stop is None else min(stop, self.length(name))
        if name in self._in_memory:
            return self._in_memory[name][..., start:stop]
        metadata = self._arrays[name]
        try:
            return read_array(metadata, lambda key: self._read(f"{name}/{key}"), start, stop)
        except (ValueError, RuntimeError):
            raise self._damaged(f"a chunk of {name} fails its checksum") from None

    def columns(self, streamed: bool = False) -> dict[str, Column]:
        """Every variable, read whole. With ``streamed``, signals are read only as they are used."""
        return {name: self.column(name, streamed) for name in self._arrays}

    def column(self, name: str, streamed: bool = False) -> Column:
        metadata = self._arrays[name]
        dims, attrs = tuple(metadata["dimension_names"]), dict(metadata["attributes"])
        values: NDArray[Any] | Stream
        if streamed and dims[-1] == "time":
            *rows, length = metadata["shape"]
            values = Stream(length, metadata["data_type"], self.pieces(name), tuple(rows))
        else:
            values = self[name]
        return Column(dims, values, attrs.pop("units"), attrs.pop("long_name"), attrs)

    def pieces(self, name: str) -> Iterator[NDArray[Any]]:
        """A variable, one chunk at a time."""
        step = chunk_shape(self._arrays[name])[-1]
        return (self.read(name, at, at + step) for at in range(0, self.length(name), step))

    def verify(self) -> None:
        """Read every byte."""
        for name, metadata in self._arrays.items():
            if self._read(f"{name}/{ROOT_FILE}") != json.dumps(metadata).encode():
                raise self._damaged(f"{name}/{ROOT_FILE} {CHANGED}")
            for _ in self.pieces(name):
                pass

    def add(self, name: str, column: Column) -> None:
        """Add or replace a variable, in memory only."""
        self._arrays[name] = array_metadata(column)
        self._in_memory[name] = np.asarray(column.values)

    def amended(
        self, columns: Mapping[str, Column], without: Collection[str], attrs: Mapping[str, Any]
    ) -> "Dataset":
        """An in-memory copy with these attributes and columns, and ``without`` some variables."""
        amended = copy(self)
        amended.attrs = dict(attrs)
        amended._arrays = {n: each for n, each in self._arrays.items() if n not in without}
        amended._in_memory = {n: each for n, each in self._in_memory.items() if n not in without}
        for name, column in columns.items():
            amended.add(name, column)
        return amended

    def _read(self, file: str) -> bytes:
        try:
            return self._folder.read(f"{self._path}/{file}")
        except (FileNotFoundError, NotADirectoryError):
            raise self._damaged(f"{file} is missing") from None

    def _damaged(self, why: str) -> Damaged:
        return Damaged(f"{self._folder.url}/{self._path}: {why}.")


def _with_checksum(root: dict[str, Any]) -> bytes:
    root["attributes"]["checksum"] = _checksum(root)
    return json.dumps(root, allow_nan=False).encode()


def _checksum(root: Mapping[str, Any]) -> str:
    return f"{zlib.crc32(json.dumps(root, sort_keys=True).encode()):08x}"
