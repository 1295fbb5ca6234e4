"""A recording opened from Python, and an in-memory run on it."""

import os
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from nsca.config import Config
from nsca.errors import Refused, StillChanging, about
from nsca.readers.contents import array_contents
from nsca.readers.discovery import InputScan
from nsca.readers.formats.mne_files import is_mne_raw, mne_contents
from nsca.readers.inputs import OpenSource, opened_file, read_noise, read_reference, with_roles
from nsca.readers.roles import describe_roles
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.findings.wording import sentences
from nsca_core.methods.choosing import Given, pipeline_of
from nsca_core.pipeline.record import Record
from nsca_core.pipeline.run import MemoryCache, Run
from nsca_core.signals.segments import Segment
from nsca_core.stages.inputs import TRACE
from nsca_core.validation import validated


class Recording:
    """A recording as `nsca check` sees it. Make one with `read`.

    Attributes:
        path: The file, as it was given.
        format: The name of its format.
        fs: The sampling rate of its leads, in Hz.
        duration_s: Its length.
        leads: The names of the abdominal leads, in the order of `samples`.
        unit: That of the leads: ``uV``, or ``counts`` if the file names none; or ``bpm``.
        roles: Each channel's role: ``abdominal``, ``chest``, ``scalp`` or ``other``; and in a
            monitor's traces, ``fetal_rate`` or ``maternal_rate``.
        notes: Remarks on anything unusual in the file.
    """

    def __init__(self, path: str, settings: IngestSettings) -> None:
        files = ExitStack()
        with files, as_bad_record():
            self._file = files.enter_context(opened_file(path, lambda _: settings))
            header = self._file.header()
            weakref.finalize(self, files.pop_all().close)  # deletes any downloaded copy
        self.path = path
        self.format = self._file.recording.contents.format
        self.fs, self.duration_s = header.fs, header.duration_s
        self.unit = "bpm" if header.kind == TRACE else header.unit
        self.leads, self.roles = header.leads, header.roles
        self.notes = sentences(header.notes)

    def samples(self, start_s: float = 0.0, stop_s: float | None = None) -> Floats:
        """The abdominal leads in `unit` as ``(lead, time)``, with NaN for a missing sample.

        Of a monitor's traces, it gives the fetal rates in bpm.

        Only the stretch that is asked for is read, where the format allows that.

        Args:
            start_s: Where to start, in seconds from the first sample.
            stop_s: Where to stop. By default, at the end.
        """
        stop_s = self.duration_s if stop_s is None else min(stop_s, self.duration_s)
        if not 0 <= start_s < stop_s:
            limit = f", within {self.duration_s:g} s."
            raise BadSettings("Give ", Argument("start_s"), " before ", Argument("stop_s"), limit)
        with self._open() as file:
            signal = file.recording.read(Segment(start_s, stop_s, start_s, stop_s))[0]
            file.source.check_unchanged()
        return signal

    @property
    def reference(self) -> Floats | None:
        """The beats that are marked in or beside the file, in seconds; None if there are none."""
        with self._open() as file:
            if not file.header().has_reference:
                return None
            found = read_reference(file)
        if found.problem:
            raise BadRecord(found.problem)
        return found.beats

    def __repr__(self) -> str:
        summary = f"{self.format}, {self.duration_s:g} s at {self.fs:g} Hz"
        lines = [*describe_roles(self.roles), *self.notes]
        return "\n  ".join([f"<nsca.Recording {self.path!r}: {summary}>", *lines])

    @contextmanager
    def _open(self) -> Iterator[OpenSource]:
        with as_bad_record(), about(self.path):
            yield self._file


def read(
    path: str | os.PathLike[str],
    fs: float | None = None,
    channels: Sequence[str | int] | None = None,
    *,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    maternal: str | int | None = None,
    uterine: str | int | None = None,
    gain: float | Mapping[str, float] | None = None,
) -> Recording:
    """Open a recording. Its samples are read when they are needed.

    Args:
        path: A file in any format that nsca reads, or an ``s3://`` URL of one.
        fs: The sampling rate in Hz, where the file gives none or a wrong one.
        channels: The abdominal leads, by label or by number from 1. By default the labels decide.
        variable: The matrix of a MAT file that holds several.
        encoding: The code page of a text table, such as ``cp1250``.
        decimal: The decimal mark, ``.`` or ``,``, of a table that can be read with either.
        maternal: The channel with the mother's heart rate, or with her chest lead.
        uterine: The channel with the uterine activity.
        gain: The counts for each µV or bpm; or, by their names, those of single channels.

    Returns:
        The recording, with its rate, its length and the role of each channel.

    Raises:
        BadRecord: The file is absent or can't be read. The message gives the cause and the remedy.

    Example:
        >>> nsca.read("recordings/a01").samples(0, 10).shape
        (4, 10000)
    """
    text = {"encoding": encoding, "decimal": decimal}
    named = {"channels": channels, "maternal": maternal, "uterine": uterine}
    settings = ingest_settings(None, fs_hz=fs, variable=variable, gain=gain, **text, **named)
    return Recording(os.fspath(path), settings)


def ingest_settings(base: IngestSettings | None = None, **arguments: Any) -> IngestSettings:
    """The ingest settings ``base``, overridden by those of the arguments that are not None."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if isinstance(given.get("channels"), str | int):
        given["channels"] = [given["channels"]]
    values = {**(base.model_dump() if base else {}), **given}
    keywords = {"fs_hz": "fs", "start_s": "start_s", "stop_s": "stop_s"}
    return validated(IngestSettings, values, arguments=keywords)


@contextmanager
def as_bad_record() -> Iterator[None]:
    """Turn the readers' other errors into the one that the library documents."""
    try:
        yield
    except Refused as error:
        raise BadRecord(str(error)) from None
    except StillChanging:
        raise BadRecord("The file has changed since it was opened. Read it again.") from None


@contextmanager
def run_on(
    recording: Any,
    method: Given,
    config: Config,
    cache: MemoryCache,
    limit_bpm: float | None = None,
    **arguments: Any,
) -> Iterator[tuple[Run, dict[str, str]]]:
    """Yield a run on any kind of recording, which stays open meanwhile, and its name and source.

    ``limit_bpm`` is that of accelerations. ``arguments`` say how to read the recording, and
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
        reference = partial(read_reference, file)
        record = Record(file.header(), file.leads, reference, traces=file.traces)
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
