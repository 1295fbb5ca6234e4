"""Assembling a fetus's result from its stages: its variables, and its row of the catalogue."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsca.storage.store.arrays import Column, Stream, texts, time_axis
from nsca.storage.store.catalog import Row, codes_of, row_from, twin_name
from nsca.storage.store.conversion import attributes_of, columns_of, in_unit, lead_axis
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.episodes import stored_contractions
from nsca_core.arrays import COUNTS, MICROVOLTS, WORKING_HZ, Mask
from nsca_core.errors import Spelling, as_keyword
from nsca_core.kinds import ECG, EHG
from nsca_core.pipeline.hearts import FetalHeart, fetal_hearts, leads_without_mother
from nsca_core.pipeline.measures import Measures
from nsca_core.pipeline.notes import Note
from nsca_core.pipeline.run import Run
from nsca_core.pipeline.stitch import Stitched
from nsca_core.pipeline.uterus import Uterus, uterus_sentence
from nsca_core.pipeline.wording import lead_faults, sentences, severity

UNLABELLED = "not_labelled"
NOT_GIVEN = "the release that made this result did not give it"


@dataclass(frozen=True)
class Result:
    """What is stored of one fetus. The row's fields are attributes of the dataset too."""

    row: Row
    columns: dict[str, Column]
    attrs: dict[str, Any]


def results_of(
    run: Run, method: str, origin: Mapping[str, str], spell: Spelling = as_keyword
) -> Iterator[Result]:
    """The result of the first fetus, and that of a twin if one was asked for and found.

    ``origin`` has the rows' provenance fields.
    """
    header, hearts, uterus = run.record.header, fetal_hearts(run), run.result(Uterus)
    for heart in hearts[: max(hearts[0].beats.fetuses, 1)]:
        columns, assessment = _signals(heart), heart.assessment()
        notes = header.notes + heart.beats.notes + heart.measures().notes
        notes += assessment.notes if assessment else ()
        reasons = heart.beats.reason, uterus_sentence(uterus) * (header.kind == EHG)
        message = " ".join(filter(None, [*reasons, *sentences(notes, header.leads, spell)]))
        for each in filter(None, (heart.beats, heart.measures(), uterus, assessment)):
            columns |= columns_of(each)
        attrs = {
            "method": method,
            "fs_hz": WORKING_HZ,
            "source_fs_hz": header.fs,
            "channel_roles": json.dumps(header.roles),
            **measure_attributes(heart.measures()),
            "notes": json.dumps(notes_as_json(notes)),
        }
        described = {"message": message, "note_codes": codes_of(notes)}
        described |= {"record_kind": header.kind, "contraction_source": uterus.source}
        yield Result(_row(heart, {**origin, **described}), in_unit(columns, header.unit), attrs)


def notes_as_json(notes: Iterable[Note]) -> list[dict[str, Any]]:
    return [{**asdict(note), "severity": severity(note.code)} for note in notes]


def measure_attributes(measures: Measures) -> dict[str, str]:
    return {
        "wave_marks": json.dumps(measures.wave_marks),
        "missing_measures": json.dumps(measures.missing),
    }


def beat_count(whole: Stitched) -> float:
    """The number of fetal beats; NaN for a monitor's trace, which has no beat times."""
    return np.nan if whole.trace.size else float(whole.fetal_beat_time.size)


def kind_of(record: Dataset) -> str:
    return str(record.attrs.get("record_kind", ECG))


def unit_of(attrs: Mapping[str, Any]) -> str:
    """The unit of a result's signals. The note tells it for those of earlier releases too."""
    return COUNTS if "no_unit" in str(attrs.get("note_codes", "")).split() else MICROVOLTS


def unit_symbol(attrs: Mapping[str, Any]) -> str:
    return symbol_of(unit_of(attrs))


def symbol_of(unit: str) -> str:
    return unit.replace(MICROVOLTS, "µV")


def uterus_of(record: Dataset) -> Uterus:
    """The stored contractions. Results of releases before 1.2 have none."""
    start, peak, end = stored_contractions(record).T
    causes = json.loads(record.attrs.get("missing_measures", "{}"))
    source = record.attrs.get("contraction_source", "")
    reason = "" if source else causes.get("contractions", NOT_GIVEN)
    return Uterus(record.get("uterine_activity"), start, peak, end, source, reason)


def labels_of(record: Dataset, beats: Mask | slice = slice(None)) -> NDArray[Any]:
    """The label of each of these beats. Release 1.0 gave none."""
    if "fetal_beat_label" in record:
        return np.array(record["fetal_beat_label"][beats].tolist(), dtype=str)
    return np.full(record.length("fetal_beat_time"), UNLABELLED)[beats]


def _signals(heart: FetalHeart) -> dict[str, Column]:
    """The signal variables, which are empty without an ECG. Long ones are streamed by segment."""
    run, header = heart.run, heart.run.record.header
    has_ecg = header.kind == ECG
    length = round(heart.beats.duration_s * WORKING_HZ) * has_ecg
    ecg = Stream(length, np.float32, heart.ecg() if has_ecg else ())
    faults = texts(lead_faults(heart.beats.notes, heart.beats.leads))
    columns = {
        "lead": lead_axis(header.leads if has_ecg else ()),
        "time": time_axis("time", length, WORKING_HZ),
        "fetal_ecg": Column(("time",), ecg, "uV", "Fetal ECG, at its size in the best lead"),
        "lead_fault": Column(("lead",), faults, "1", "What is wrong with the lead"),
    }
    if has_ecg and run.pipeline.settings.measures.keep_leads:
        leads = Stream(length, np.float32, leads_without_mother(run), faults.shape)
        title = "Abdominal leads less the maternal ECG, from 0.7 to 150 Hz"
        columns["leads_without_mother"] = Column(("lead", "time"), leads, "uV", title)
    return columns


def _row(heart: FetalHeart, origin: Mapping[str, str]) -> Row:
    header, whole, assessment = heart.run.record.header, heart.beats, heart.assessment()
    numbers = heart.measures().numbers | (attributes_of(assessment) if assessment else {})
    summary = {
        "record": origin["record"] if heart.number == 1 else twin_name(origin["record"]),
        "fetus": heart.number,
        "status": whole.status,
        "duration": whole.duration_s,
        "fetal_beat_count": beat_count(whole),
        "recorded_at": header.recorded_at,
        "start": header.start_s,
        "header_age": header.age,
        "fetuses": float(whole.fetuses),
    }
    known = {name: value for name, value in numbers.items() if value is not None}
    return row_from({**known, **origin, **summary})
