"""Zarr datasets that plain xarray reads, and in which any loss or corruption is noticed.

Every chunk is written, so the shapes list the chunks that must exist. Every chunk ends in a
CRC32C, and the root document holds a checksum of itself.
"""

import json
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import product
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

from nsca.storage.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.folders.base import ROOT_FILE

FORMAT_VERSION = 1
SOFTWARE_VERSION = version("nsca-pipeline")
CHUNK_VALUES = 2**21  # a segment of four leads is one chunk
STREAM_CHUNK = 2**18  # nine minutes of a long signal, which is what one look at it costs


@dataclass(frozen=True)
class Stream:
    """A long one-dimensional array that arrives in pieces of any size."""

    length: int
    dtype: type
    pieces: Iterable[NDArray[Any]]


@dataclass(frozen=True)
class Column:
    """A variable to be written."""

    dims: tuple[str, ...]
    values: NDArray[Any] | Stream
    units: str
    long_name: str
    attrs: Mapping[str, Any] = field(default_factory=dict)


def texts(values: Iterable[str]) -> NDArray[Any]:
    """Strings of variable length: those of fixed width have no place in the Zarr specification."""
    return np.array(list(values), dtype=np.dtypes.StringDType())


def time_axis(dim: str, length: int, fs: float, start_s: float = 0.0) -> Column:
    """Seconds as packed integers, which take next to no space and which xarray unpacks."""
    pieces = (
        np.arange(at, min(at + STREAM_CHUNK, length)) for at in range(0, length, STREAM_CHUNK)
    )
    packing = {"scale_factor": 1 / fs, "add_offset": float(start_s)}
    name = "Time since the record's first sample"
    return Column((dim,), Stream(length, np.int32, pieces), "s", name, packing)


def write_dataset(
    folder: Folder, path: str, columns: Mapping[str, Column], attrs: Mapping[str, Any]
) -> None:
    """Write a dataset that appears whole or not at all. One that is there already stays."""
    with folder.building(path) as place:
        arrays = {name: _write_array(folder, f"{place}/{name}", c) for name, c in columns.items()}
        versions = {"format_version": FORMAT_VERSION, "software_version": SOFTWARE_VERSION}
        root: dict[str, Any] = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {**versions, **attrs},
            "consolidated_metadata": {
                "kind": "inline",
                "must_understand": False,
                "metadata": arrays,
            },
        }
        root["attributes"]["checksum"] = _checksum(root)
        folder.write(f"{place}/{ROOT_FILE}", json.dumps(root, allow_nan=False).encode())


def has_dataset(folder: Folder, path: str) -> bool:
    return folder.stat(f"{path}/{ROOT_FILE}") is not None


class Dataset:
    """A dataset opened for reading. Whatever is wrong with it raises `Damaged`."""

    def __init__(self, folder: Folder, path: str) -> None:
        self._folder, self._path = folder, path
        try:
            root = json.loads(self._read(ROOT_FILE))
            whole = root["attributes"].pop("checksum") == _checksum(root)
            self._arrays: dict[str, Any] = root["consolidated_metadata"]["metadata"]
        except (ValueError, KeyError, TypeError):
            whole = False
        if not whole:
            raise self._damaged(f"{ROOT_FILE} is corrupt")
        self.attrs: dict[str, Any] = root["attributes"]

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.read(name)

    def length(self, name: str) -> int:
        return int(self._arrays[name]["shape"][-1])

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """A variable's stored values, or a stretch of its last axis."""
        metadata = self._arrays[name]
        stop = self.length(name) if stop is None else min(stop, self.length(name))
        buffer = default_buffer_prototype().buffer
        chunks = {
            key: buffer.from_bytes(self._read(f"{name}/{key}"))
            for key in _chunk_keys(metadata, start, stop)
        }
        try:
            return np.asarray(_array(metadata, chunks)[..., start:stop])
        except (ValueError, RuntimeError):
            raise self._damaged(f"a chunk of {name} fails its checksum") from None

    def pieces(self, name: str) -> Iterator[NDArray[Any]]:
        """A variable, one chunk at a time."""
        step = _chunk_shape(self._arrays[name])[-1]
        return (self.read(name, at, at + step) for at in range(0, self.length(name), step))

    def verify(self) -> None:
        """Read every byte."""
        for name, metadata in self._arrays.items():
            if self._read(f"{name}/{ROOT_FILE}") != json.dumps(metadata).encode():
                raise self._damaged(f"{name}/{ROOT_FILE} is corrupt")
            for _ in self.pieces(name):
                pass

    def _read(self, file: str) -> bytes:
        try:
            return self._folder.read(f"{self._path}/{file}")
        except (FileNotFoundError, NotADirectoryError):
            raise self._damaged(f"{file} is missing") from None

    def _damaged(self, why: str) -> Damaged:
        return Damaged(f"{self._folder.url}/{self._path}: {why}.")


def _write_array(folder: Folder, path: str, column: Column) -> dict[str, Any]:
    metadata = _metadata(column)
    chunks: dict[str, Any] = {}
    array = _array(metadata, chunks).with_config({"write_empty_chunks": True})
    at = 0
    for block in _blocks(column.values):
        if block.size:
            array[..., at : at + block.shape[-1]] = block
        at += block.shape[-1]
        while chunks:
            key, chunk = chunks.popitem()
            folder.write(f"{path}/{key}", chunk.to_bytes())
    if at != metadata["shape"][-1]:
        raise ValueError(f"{path} got {at} values instead of {metadata['shape'][-1]}")
    folder.write(f"{path}/{ROOT_FILE}", json.dumps(metadata).encode())
    return metadata


def _blocks(values: NDArray[Any] | Stream) -> Iterator[NDArray[Any]]:
    """The values in blocks that end where chunks do."""
    if not isinstance(values, Stream):
        yield values
        return
    held: NDArray[Any] = np.empty(0, values.dtype)
    for piece in values.pieces:
        held = np.append(held, piece.astype(values.dtype))
        whole = held.size - held.size % STREAM_CHUNK
        yield held[:whole]
        held = held[whole:]
    yield held


def _metadata(column: Column) -> dict[str, Any]:
    """An array's document. Writing it here is four times as quick as ``zarr.create_array``."""
    values = column.values
    shape = [values.length] if isinstance(values, Stream) else list(values.shape)
    dtype, chunk = np.dtype(values.dtype), [max(size, 1) for size in shape]
    longest = STREAM_CHUNK if isinstance(values, Stream) else CHUNK_VALUES // math.prod(chunk[:-1])
    chunk[-1] = min(chunk[-1], max(longest, 1))
    text = dtype.kind == "T"
    blosc = {"cname": "lz4", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
    if dtype.kind == "i":  # counters: their bits repeat
        blosc["shuffle"] = "bitshuffle"
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": "string" if text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"T": "", "f": "NaN", "b": False}.get(dtype.kind, 0),
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}}
            if text
            else {"name": "bytes", "configuration": {"endian": "little"}},
            {
                "name": "blosc",
                "configuration": {**blosc, "typesize": 1 if text else dtype.itemsize},
            },
            {"name": "crc32c"},
        ],
        "attributes": {"units": column.units, "long_name": column.long_name, **column.attrs},
        "dimension_names": list(column.dims),
    }


def _array(metadata: dict[str, Any], chunks: dict[str, Any]) -> "zarr.Array[Any]":
    return zarr.Array.from_dict(StorePath(MemoryStore(chunks)), dict(metadata))


def _chunk_shape(metadata: Mapping[str, Any]) -> list[int]:
    return list(metadata["chunk_grid"]["configuration"]["chunk_shape"])


def _chunk_keys(metadata: Mapping[str, Any], start: int, stop: int) -> list[str]:
    *leading, step = _chunk_shape(metadata)
    grid = [range(-(-size // each)) for size, each in zip(metadata["shape"], leading, strict=False)]
    along = range(start // step, -(-stop // step))
    return [".".join(["c", *map(str, index)]) for index in product(*grid, along)]


def _checksum(root: Mapping[str, Any]) -> str:
    return f"{zlib.crc32(json.dumps(root, sort_keys=True).encode()):08x}"
