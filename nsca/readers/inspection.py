"""What a run would read from each recording, found without processing any."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nsca.errors import StillChanging, about, explain
from nsca.readers.discovery import InputScan, namesakes
from nsca.readers.inputs import OpenSource, opened, read_reference
from nsca.readers.settings import IngestSettings
from nsca.readers.source import Source
from nsca.storage.store.catalog import FAILED, OK
from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.errors import BadRecord
from nsca_core.measures.scoring import score
from nsca_core.settings import PeakSettings
from nsca_core.stages.peaks import find_peaks
from nsca_core.stages.score import FETAL_INTERVAL_S, MATERNAL_MATCH_F1

LOOK_S = 30.0


class Finding(NamedTuple):
    record: str
    status: str
    format: str = ""
    fs: str = ""
    duration: str = ""
    reference: str = ""
    channels: str = ""
    message: str = ""


def inspect(
    location: str, settings_of: Callable[[str], IngestSettings], exclude: Sequence[str] = ()
) -> tuple[list[Finding], dict[str, str]]:
    """A finding for each recording, and why each other file was passed over."""
    scan = InputScan(location, exclude=exclude)
    sources = scan.sources(settings_of)
    clashes = namesakes(sources)
    findings = [
        _finding(source, settings_of(source.name), clashes.get(source)) for source in sources
    ]
    findings += [Finding(str(e.filename), FAILED, message=explain(e)) for e in scan.unreadable]
    if not findings:
        raise scan.nothing_found()
    return findings, scan.passed_over


def _finding(source: Source, settings: IngestSettings, clash: str | None) -> Finding:
    try:
        with about(source.files[0].path):
            if clash:
                raise BadRecord(clash)
            with opened(source, settings) as file:
                return _described(file)
    except (BadRecord, StillChanging, OSError) as error:
        return Finding(source.name, FAILED, message=explain(error))


def _described(file: OpenSource) -> Finding:
    header, reference = file.header(), ""
    notes = list(header.notes)
    if header.has_reference:
        where = file.source.reference.path if file.source.reference else "the file"
        found = read_reference(file)
        reference = "" if found.problem else f"{found.beats.size} beats in {where}"
        notes += filter(None, [found.problem])
        if not found.surely_fetal and _marks_the_mother(file, found.beats):
            notes.append("The annotations mark the mother, and won't be scored.")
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


def _marks_the_mother(file: OpenSource, beats: Floats) -> bool:
    """Whether the annotations match the maternal beats of the first 30 s, at an adult rate."""
    if beats.size < 2 or np.median(np.diff(beats)) <= FETAL_INTERVAL_S:
        return False
    peaks = find_peaks(file.first(LOOK_S), PeakSettings(leads="all")).maternal_peaks
    return score(peaks / WORKING_HZ, beats[beats < LOOK_S]).f1 >= MATERNAL_MATCH_F1
