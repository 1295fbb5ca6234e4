"""Assembling a fetus's result from its stages: its variables, and its row of the catalogue."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from nsca.storage.store.catalog import Row, codes_of, row_from, twin_name
from nsca.storage.store.conversion import attributes_of, columns_of, in_unit, lead_axis
from nsca.storage.store.datasets import Column, Stream, texts, time_axis
from nsca_core.arrays import WORKING_HZ
from nsca_core.errors import Spelling, as_keyword
from nsca_core.findings.wording import lead_faults, sentences, severity, uterus_sentence
from nsca_core.notes import Note
from nsca_core.pipeline.hearts import FetusResults, fetal_hearts, leads_without_mother
from nsca_core.pipeline.run import Run
from nsca_core.stages.inputs import ECG, EHG
from nsca_core.stages.measures import Measures
from nsca_core.uterus.contractions import Uterus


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

    Args:
        run: The pipeline over one record.
        method: The name of its method.
        origin: The rows' fields of provenance, such as the record's name and keys.
        spell: Writes the name of an argument in a message, for Python or for the command line.
    """
    header, hearts, uterus = run.record.header, fetal_hearts(run), run.result(Uterus)
    for heart in hearts[: max(hearts[0].beats.fetuses, 1)]:
        columns, assessment = _signals(heart), heart.assessment()
        notes = header.notes + heart.beats.notes + heart.measures().notes
        notes += assessment.notes if assessment else ()
        reason = heart.beats.reason
        if header.kind == EHG:
            reason += f" {uterus_sentence(uterus)}"
        message = " ".join([reason, *sentences(notes, header.leads, spell)]).strip()
        for each in filter(None, (heart.beats, heart.measures(), uterus, assessment)):
            columns |= columns_of(each)
        attrs = {
            "method": method,
            "fs_hz": WORKING_HZ,
            "source_fs_hz": header.fs,
            "channel_roles": json.dumps(header.roles),
            **measure_attributes(heart.measures()),
            "notes": json.dumps(notes_as_json(notes)),
            "reason": reason,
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


def _signals(heart: FetusResults) -> dict[str, Column]:
    """The signal variables, which are empty without an ECG. Long ones are streamed by segment."""
    run, header = heart.run, heart.run.record.header
    has_ecg = header.kind == ECG
    length = round(heart.beats.duration_s * WORKING_HZ) if has_ecg else 0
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


def _row(heart: FetusResults, origin: Mapping[str, str]) -> Row:
    header, whole, assessment = heart.run.record.header, heart.beats, heart.assessment()
    numbers = heart.measures().numbers | (attributes_of(assessment) if assessment else {})
    summary = {
        "record": origin["record"] if heart.number == 1 else twin_name(origin["record"]),
        "fetus": heart.number,
        "status": whole.status,
        "recorded_at": header.recorded_at,
        "start": header.start_s,
        "header_age": header.age,
        "fetuses": float(whole.fetuses),
    }
    known = {name: value for name, value in numbers.items() if value is not None}
    return row_from({**known, **origin, **summary})
