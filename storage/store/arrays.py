"""One variable as a Zarr array.

Reading goes through zarr. Writing calls its codecs directly, because a record has some seventy
small variables and zarr's asynchronous machinery costs ten times as much as encoding each.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc, VLenUTF8
from numpy.typing import NDArray

from nsca.storage.folders import ROOT_FILE, Folder

CHUNK_VALUES = 2**21  # a segment of four leads is one chunk
STREAM_CHUNK = 2**18  # nine minutes of a long signal; a read decodes whole chunks
SHUFFLES = {"shuffle": Blosc.SHUFFLE, "bitshuffle": Blosc.BITSHUFFLE}
TEXT = np.dtypes.StringDType()  # the Zarr specification has no fixed-width strings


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
