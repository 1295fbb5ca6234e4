"""Setting up an in-memory run on any kind of recording, for `nsca.extract` and `nsca extract`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from nsca.config import Config
from nsca.library.recording import Recording, ingest_settings
from nsca.readers.contents import array_contents
from nsca.readers.discovery import InputScan
from nsca.readers.formats.mne_files import is_mne_raw, mne_contents
from nsca.readers.inputs import opened_file, read_noise, read_reference, with_roles
from nsca.readers.settings import IngestSettings
from nsca_core.errors import Argument, BadRecord
from nsca_core.methods.choosing import Given, pipeline_of
from nsca_core.pipeline.record import Record
from nsca_core.pipeline.run import MemoryCache, Run


@contextmanager
def run_on(
    recording: Any,
    method: Given,
    config: Config,
    cache: MemoryCache,
    limit_bpm: float | None = None,
    **arguments: Any,
) -> Iterator[tuple[Run, dict[str, str]]]:
    """Yield the run and the record's name and source. The recording stays open meanwhile.

    ``limit_bpm`` is that of accelerations. ``arguments`` say ingest_for to read the recording, and
    override the settings.
    """
    base = recording._file.settings if isinstance(recording, Recording) else None

    def ingest_for(name: str) -> IngestSettings:
        given = config.ingest_of(name).model_dump(exclude_unset=True)
        configured = ingest_settings(base, **given)
        return config.declared(ingest_settings(configured, **arguments))

    def run(record: Record, ingest: IngestSettings) -> Run:
        pipeline = pipeline_of(method, config.model_copy(update={"ingest": ingest}))
        record = replace(record, noise=lambda: noise, acceleration_limit=limit_bpm)
        return Run(pipeline, record, cache)

    noise = None
    if config.noise.file:
        noise = read_noise(InputScan(config.noise.file).only_source(), config.noise.fs_hz)
    if isinstance(recording, Recording):
        is_same = ingest_for(recording._file.source.name) == base
        opening = recording._open() if is_same else opened_file(recording.path, ingest_for)
    elif isinstance(recording, str | os.PathLike):
        opening = opened_file(os.fspath(recording), ingest_for)
    else:
        settings = ingest_for("")
        yield run(_in_memory(recording, settings), settings), {"record": ""}
        return
    with opening as file:
        origin = {"record": file.source.name, "source": file.source.printable_url}
        record = Record(
            file.header(), file.leads, partial(read_reference, file), traces=file.traces
        )
        yield run(record, file.settings), origin


def _in_memory(recording: Any, settings: IngestSettings) -> Record:
    """An MNE ``Raw``, or an array."""
    if is_mne_raw(recording):
        contents = mne_contents(recording)
    elif settings.fs_hz is None:
        cause = "An array has no sampling rate of its own."
        raise BadRecord(f"{cause} Give it with ", Argument("fs"), ".")
    else:
        contents = array_contents(recording)
    reader = with_roles(contents, settings)
    return Record(reader.header(), reader.ingested, traces=reader.traces)
