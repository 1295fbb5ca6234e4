"""What a run would read from each recording, found without processing any."""

from typing import NamedTuple

from nsca.flows.subjects import sources_of
from nsca.storage.config import Config
from nsca.storage.errors import Refused, StillChanging, explain
from nsca.storage.recordings.discovery import Source, Survey
from nsca.storage.recordings.inputs import opened
from nsca_core.errors import BadRecord


class Finding(NamedTuple):
    record: str
    status: str
    format: str = ""
    fs: str = ""
    duration: str = ""
    channels: str = ""
    reference: str = ""
    message: str = ""


def inspect(location: str, config: Config) -> tuple[list[Finding], list[str]]:
    """A finding for each recording, and the text files that were passed over."""
    survey = Survey(location)
    findings, first = [], dict[str, str]()
    for source in sources_of(survey, config):
        path = source.files[0].path
        try:
            if first.setdefault(source.name, path) != path:
                raise BadRecord(f"It has the name of {first[source.name]}. Rename one of them.")
            findings.append(_finding(source, config))
        except (BadRecord, StillChanging, OSError) as error:
            why = explain(error) if isinstance(error, OSError) else f"{path}: {error}"
            findings.append(Finding(source.name, "bad", message=why))
    findings += [Finding(str(e.filename), "bad", message=explain(e)) for e in survey.unreadable]
    if not findings:
        raise Refused(
            f"There are no recordings in {location}. nsca reads WFDB, EDF, BDF, MAT and text."
        )
    return findings, survey.passed_over


def _finding(source: Source, config: Config) -> Finding:
    with opened(source, config.ingest_of(source.name)) as file:
        recording, header, reference = file.recording, file.header(), ""
        notes = list(header.notes)
        if header.has_reference:
            try:
                where = source.reference.path if source.reference else "the file"
                reference = f"{file.reference()[0].size} beats in {where}"
            except BadRecord as error:
                notes.append(str(error))
    numbers = f"{header.fs:g}", f"{header.duration_s:g}"
    return Finding(
        source.name,
        "ok",
        recording.contents.format,
        *numbers,
        recording.describe_roles(),
        reference,
        " ".join(notes),
    )
