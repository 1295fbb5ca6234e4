"""What a run would read from each recording, found without processing any."""

from typing import NamedTuple

from nsca.storage.config import Config
from nsca.storage.errors import StillChanging, about, explain
from nsca.storage.recordings.discovery import Survey, namesakes
from nsca.storage.recordings.inputs import OpenSource, opened
from nsca.storage.recordings.source import Source
from nsca.storage.store.catalog import FAILED, OK
from nsca_core.errors import BadRecord


class Finding(NamedTuple):
    record: str
    status: str
    format: str = ""
    fs: str = ""
    duration: str = ""
    reference: str = ""
    channels: str = ""
    message: str = ""


def inspect(location: str, config: Config) -> tuple[list[Finding], list[str]]:
    """A finding for each recording, and the text files that were passed over."""
    survey = Survey(location)
    sources = survey.sources(config)
    clashes = namesakes(sources)
    findings = [_finding(source, config, clashes.get(source)) for source in sources]
    findings += [Finding(str(e.filename), FAILED, message=explain(e)) for e in survey.unreadable]
    if not findings:
        raise survey.nothing_found()
    return findings, survey.passed_over


def _finding(source: Source, config: Config, clash: str | None) -> Finding:
    try:
        with about(source.files[0].path):
            if clash:
                raise BadRecord(clash)
            with opened(source, config.ingest_of(source.name)) as file:
                return _described(file)
    except (BadRecord, StillChanging, OSError) as error:
        return Finding(source.name, FAILED, message=explain(error))


def _described(file: OpenSource) -> Finding:
    header, reference = file.header(), ""
    notes = list(header.notes)
    if header.has_reference:
        where = file.source.reference.path if file.source.reference else "the file"
        try:
            reference = f"{file.reference()[0].size} beats in {where}"
        except BadRecord as error:
            notes.append(str(error))
    return Finding(
        record=file.source.name,
        status=OK,
        format=file.recording.contents.format,
        fs=f"{header.fs:g}",
        duration=f"{header.duration_s:g}",
        channels=file.recording.describe_roles(),
        reference=reference,
        message=" ".join(notes),
    )
