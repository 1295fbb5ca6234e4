"""What a run would read from each recording, found without processing any."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from nsca.errors import StillChanging, about, explain, explain_among_others
from nsca.readers.discovery import InputScan, namesakes
from nsca.readers.inputs import OpenSource, opened, read_reference
from nsca.readers.roles import ABDOMINAL, describe_roles, is_presumed
from nsca.readers.settings import IngestSettings
from nsca.readers.source import Source
from nsca.storage.subjects import first_few
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord, as_flag
from nsca_core.findings.wording import sentences
from nsca_core.measures.heart import FAILED, OK, FetalHeart
from nsca_core.methods import DEFAULT_METHOD
from nsca_core.methods.choosing import pipeline_of, settings_of
from nsca_core.pipeline.record import excerpt
from nsca_core.pipeline.run import Run
from nsca_core.settings import Settings
from nsca_core.stages.inputs import ECG, EHG, TRACE
from nsca_core.stages.score import marks_the_mother

EXCERPT_S = 30.0
PRESUMED = "Nothing in the file tells whether these are leads: {}. If not, give --channels."
MAY_BE_TITLE = (
    "Words above the samples may be a title with a patient's name, so those channels are numbered. "
    "If they are labels, give them with --channels."
)
KIND_NOTES = {
    TRACE: "A monitor's trace, with no beats.",
    EHG: "Too slow for an ECG: it gives only contractions.",
}


class Inspection(NamedTuple):
    record: str
    status: str
    format: str = ""
    fs: str = ""
    duration: str = ""
    reference: str = ""
    channels: str = ""
    message: str = ""


def inspect(
    location: str, ingest_of: Callable[[str], IngestSettings], exclude: Sequence[str] = ()
) -> tuple[list[Inspection], dict[str, str]]:
    """A row of `nsca check` for each recording, and why each other file was passed over."""
    scan = InputScan(location, exclude=exclude)
    sources = scan.sources(ingest_of)
    clashes = namesakes(sources)
    inspections = [_inspection(s, ingest_of(s.name), clashes.get(s)) for s in sources]
    for error in scan.unreadable:
        inspections.append(Inspection(str(error.filename), FAILED, message=explain(error)))
    if not inspections:
        raise scan.nothing_found()
    return inspections, scan.passed_over


def _inspection(source: Source, settings: IngestSettings, clash: str | None) -> Inspection:
    try:
        with about(source.files[0].path):
            if clash:
                raise BadRecord(clash)
            with opened(source, settings) as file:
                return _described(file)
    except (BadRecord, StillChanging, OSError) as error:
        return Inspection(source.name, FAILED, message=explain_among_others(error))


def _described(file: OpenSource) -> Inspection:
    header, reference = file.header(), ""
    notes = list(sentences(header.notes, spell=as_flag))
    channels = file.recording.contents.channels
    if header.kind == TRACE:
        file.traces()  # which checks that its values are heart rates
    if header.kind != ECG:
        notes.insert(0, KIND_NOTES[header.kind])
    leads = file.recording.channels_with(ABDOMINAL) if file.settings.channels is None else []
    presumed = [file.recording.names[n] for n in leads if is_presumed(channels[n])]
    if presumed:
        notes.append(PRESUMED.format(first_few(presumed)))
    if any(each.may_be_title and each.label for each in channels):
        notes.append(MAY_BE_TITLE)
    if header.has_reference:
        where = file.source.reference.path if file.source.reference else "the file"
        found = read_reference(file)
        reference = "" if found.problem else f"{found.beats.size} beats in {where}"
        notes += filter(None, [found.problem, *sentences(found.notes)])
        if found.beats.size and not found.surely_fetal and _marks_the_mother(file, found.beats):
            notes.append("The annotations mark the mother, and won't be scored.")
    name, format = file.source.name, file.recording.contents.format
    fs, duration = f"{header.fs:g}", f"{header.duration_s:g}"
    roles = "; ".join(describe_roles(header.roles))
    return Inspection(name, OK, format, fs, duration, reference, roles, " ".join(notes))


def _marks_the_mother(file: OpenSource, beats: Floats) -> bool:
    """Whether a run would take these beats for maternal, judged on the first `EXCERPT_S`."""
    pipeline = pipeline_of(DEFAULT_METHOD, settings_of(Settings, DEFAULT_METHOD, None))
    start = Run(pipeline, excerpt(file.first(EXCERPT_S))).result(FetalHeart)
    return marks_the_mother(start, beats)
