"""Zarr datasets that plain xarray reads, and in which any loss or corruption is noticed.

Every chunk is written, so the shapes list the chunks that must exist. Every chunk ends in a
CRC32C, and the root document holds a checksum of itself.
"""

import json
import zlib
from collections.abc import Collection, Iterator, Mapping
from copy import copy
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsca.errors import Damaged
from nsca.storage.folders import ROOT_FILE, Folder
from nsca.storage.store import arrays
from nsca.storage.store.arrays import Column, Stream
from nsca.storage.store.layout import FORMAT_VERSION, check_version

SOFTWARE_VERSION = version("nsca-pipeline")
CHANGED = "is corrupt, or another program has changed it"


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
        written = {n: arrays.write_array(folder, f"{draft}/{n}", c) for n, c in columns.items()}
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
            return arrays.read_array(metadata, lambda key: self._read(f"{name}/{key}"), start, stop)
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
        step = arrays.chunk_shape(self._arrays[name])[-1]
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
        self._arrays[name] = arrays.array_metadata(column)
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
