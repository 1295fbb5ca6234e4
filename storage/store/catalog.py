"""The catalogue: one row a record. It can always be rebuilt from the records and the failures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from math import isnan, nan
from posixpath import basename, dirname, join
from typing import Annotated, Any, get_type_hints

import numpy as np

from nsca.storage.store.arrays import Column, texts
from nsca.storage.store.datasets import Dataset
from nsca.storage.subjects import Cohort
from nsca_core.kinds import ECG
from nsca_core.pipeline.notes import Note
from nsca_core.pipeline.rhythm_wording import IN_WORDS, KINDS, findings, rhythm_in_brief

OK, NO_FETAL_SIGNAL, FAILED = "ok", "no_fetal_signal", "failed"
TWIN_ENDING = "_fetus2"
# Rows of releases before 1.2 have no note codes, so these are recognised by their text.
WARNINGS_IN_WORDS = {
    "edits_not_applied": "kept but not applied",
    "second_fetus": "A second fetal heart was found",
}
MAYBE_MATERNAL = {"no_mother", "two_hearts", "unlabelled_rate", "maternal_beats"}
# FIGO accepts a trace with up to 20 % of its signal lost.
HEAVY_LOSS, LOW_QUALITY, LOW_F1 = 20.0, 0.8, 90.0


@dataclass(frozen=True, slots=True)
class Row:
    """Each field is a variable of the catalogue, annotated with its units and its long name."""

    record: Annotated[str, "1", "Path below the input, without the suffix"]
    status: Annotated[str, "1", "ok, no_fetal_signal or failed"]
    message: Annotated[str, "1", "Why there are no beats, and notes on the record"] = ""
    outdated: Annotated[bool, "1", "The record's dataset is from another file or settings"] = False
    fetus: Annotated[int, "1", "1, or 2 for the second of twins"] = 1
    fetuses: Annotated[float, "1", "Number of fetal hearts found in the recording"] = nan
    duration: Annotated[float, "s", "Length of the record"] = nan
    fetal_beat_count: Annotated[float, "1", "Number of fetal beats"] = nan
    fetal_rate: Annotated[float, "bpm", "Median fetal heart rate"] = nan
    maternal_rate: Annotated[float, "bpm", "Median maternal heart rate"] = nan
    quality: Annotated[float, "1", "Mean quality over the record, from 0 to 1"] = nan
    signal_loss: Annotated[float, "%", "Share of the record with no fetal heart rate"] = nan
    baseline: Annotated[float, "bpm", "Mean baseline of the fetal heart rate"] = nan
    baseline_time: Annotated[float, "s", "Stable trace used to estimate the baseline"] = nan
    accelerations: Annotated[float, "1", "Number of accelerations"] = nan
    decelerations: Annotated[float, "1", "Number of decelerations"] = nan
    prolonged_decelerations: Annotated[float, "1", "Decelerations of over three minutes"] = nan
    stv: Annotated[float, "ms", "Short-term variation"] = nan
    sdnn: Annotated[float, "ms", "Standard deviation of normal intervals"] = nan
    rmssd: Annotated[float, "ms", "RMS difference of successive normal intervals"] = nan
    bradycardia: Annotated[float, "s", "Time below 110 bpm, in bradycardias"] = nan
    tachycardia: Annotated[float, "s", "Time above 160 bpm, in tachycardias"] = nan
    irregular_rhythm: Annotated[float, "s", "Time in episodes of irregular rhythm"] = nan
    premature_beats: Annotated[float, "1", "Number of premature beats"] = nan
    pr_interval: Annotated[float, "ms", "PR interval"] = nan
    pr_interval_sd: Annotated[float, "ms", "Uncertainty of the PR interval"] = nan
    qrs_duration: Annotated[float, "ms", "QRS duration"] = nan
    qrs_duration_sd: Annotated[float, "ms", "Uncertainty of the QRS duration"] = nan
    qt_interval: Annotated[float, "ms", "QT interval"] = nan
    qt_interval_sd: Annotated[float, "ms", "Uncertainty of the QT interval"] = nan
    qtc_interval: Annotated[float, "ms", "QTc, by Bazett's formula"] = nan
    qtc_interval_sd: Annotated[float, "ms", "Uncertainty of QTc"] = nan
    t_qrs_ratio: Annotated[float, "1", "T/QRS ratio"] = nan
    t_qrs_ratio_sd: Annotated[float, "1", "Uncertainty of the T/QRS ratio"] = nan
    f1: Annotated[float, "%", "F1 against the reference beats"] = nan
    se: Annotated[float, "%", "Sensitivity"] = nan
    ppv: Annotated[float, "%", "Positive predictive value"] = nan
    hrm: Annotated[float, "%", "Reference intervals matched within 5 bpm"] = nan
    timing_error: Annotated[float, "ms", "Mean distance between matched beats"] = nan
    corrections: Annotated[int, "1", "Number of edits that have been applied to the beats"] = 0
    reviewed_at: Annotated[str, "1", "When a person marked the record as reviewed, in UTC"] = ""
    source: Annotated[str, "1", "The recording's file"] = ""
    recorded_at: Annotated[str, "1", "When the recording began, if a setting asks for it"] = ""
    processed_at: Annotated[str, "1", "When this row was made, in UTC"] = ""
    key: Annotated[str, "1", "Digest of all that the result depends on; empty if to be redone"] = ""
    failure_key: Annotated[str, "1", "Digest of all that a lasting failure depends on"] = ""
    content_key: Annotated[str, "1", "Digest of the recording's files"] = ""
    settings_key: Annotated[str, "1", "Digest of the settings"] = ""
    code_key: Annotated[str, "1", "Digest of the code"] = ""
    corrections_key: Annotated[str, "1", "Digest of the corrections that the result reflects"] = ""
    note_codes: Annotated[str, "1", "Codes of the notes on the record, with spaces between"] = ""
    samples_key: Annotated[str, "1", "Digest of the recording's files, less a header file"] = ""
    tachyarrhythmia: Annotated[float, "s", "Time in tachyarrhythmias"] = nan
    bradyarrhythmia: Annotated[float, "s", "Time in bradyarrhythmias"] = nan
    fastest_rate: Annotated[float, "bpm", "Fastest sustained rate"] = nan
    slowest_rate: Annotated[float, "bpm", "Slowest sustained rate"] = nan
    pauses: Annotated[float, "1", "Number of pauses"] = nan
    longest_pause: Annotated[float, "s", "Longest pause"] = nan
    ectopic_share: Annotated[float, "%", "Share of ectopic beats"] = nan
    coupling_interval: Annotated[float, "ms", "Median coupling of premature beats"] = nan
    compensatory_share: Annotated[float, "%", "Premature beats with a compensatory pause"] = nan
    beat_jitter: Annotated[float, "ms", "Error in the timing of a beat"] = nan
    record_kind: Annotated[str, "1", "ecg; trace, from a monitor; or ehg, too slow for an ECG"] = ""
    contraction_source: Annotated[str, "1", "toco, for a uterine channel; leads; or empty"] = ""
    contractions: Annotated[float, "1", "Number of contractions"] = nan
    contraction_rate: Annotated[float, "1", "Contractions in ten minutes of uterine signal"] = nan
    tachysystole: Annotated[float, "s", "Time in tachysystole"] = nan
    late_decelerations: Annotated[float, "1", "Number of late decelerations"] = nan
    acceleration_limit: Annotated[float, "bpm", "Minimum height of an acceleration"] = nan
    sinusoidal: Annotated[float, "s", "Time in sinusoidal stretches"] = nan
    low_variability: Annotated[float, "s", "Time with a bandwidth under 5 bpm"] = nan
    ltv: Annotated[float, "ms", "Long-term variation"] = nan
    high_variation: Annotated[float, "min", "Time in high variation"] = nan
    low_variation: Annotated[float, "min", "Time in low variation"] = nan
    sd1: Annotated[float, "ms", "Poincaré's SD1"] = nan
    sd2: Annotated[float, "ms", "Poincaré's SD2"] = nan
    lf_power: Annotated[float, "ms2", "Low-frequency power"] = nan
    mf_power: Annotated[float, "ms2", "Movement-frequency power"] = nan
    hf_power: Annotated[float, "ms2", "High-frequency power"] = nan
    sample_entropy: Annotated[float, "1", "Sample entropy"] = nan
    acceleration_capacity: Annotated[float, "ms", "Acceleration capacity"] = nan
    deceleration_capacity: Annotated[float, "ms", "Deceleration capacity"] = nan
    success_rate: Annotated[float, "%", "Share of the reference's time with a fetal rate"] = nan
    ppa: Annotated[float, "%", "Positive percent agreement: rates within 10 %"] = nan
    maternal_confusion: Annotated[float, "%", "Time in which the mother's rate is given"] = nan
    start: Annotated[float, "s", "Start of the record within its recording"] = 0.0
    header_age: Annotated[float, "week", "Gestational age in the header, if asked for"] = nan
    reference_key: Annotated[str, "1", "Digest of the files of reference beats"] = ""

    def same_as(self, other: "Row") -> bool:
        """Equality that treats NaN as equal to NaN."""
        return self is other or self.attributes() == other.attributes()

    @property
    def recording(self) -> str:
        """The name of the recording, which twins share."""
        return self.record.removesuffix(TWIN_ENDING) if self.fetus > 1 else self.record

    @property
    def other_twin(self) -> str:
        """The name that the other twin's result would have; empty for a singleton."""
        if not self.fetuses > 1:
            return ""
        return self.recording if self.fetus > 1 else twin_name(self.record)

    @property
    def is_current(self) -> bool:
        """Whether the record has a result of its present file and of the label's settings."""
        return self.status != FAILED and not self.outdated

    @property
    def file(self) -> str:
        """The path of the recording's file below the input."""
        name = basename(self.source)
        path = join(dirname(self.record), name)
        return path if self.source.endswith(f"/{path}") else name

    def shareable(self) -> "Row":
        """The row for use outside the store: without the input's path, which may name a patient."""
        input = self.source.removesuffix(self.file)
        message = self.message.replace(input, "") if input.strip("/") else self.message
        return replace(self, source=self.file, message=message)

    def outcome(self) -> str:
        """The status to show: why the record needs a look, else "finding" or "ok"."""
        return self.concern() or ("finding" if self.finding() else OK)

    def sentence(self) -> str:
        """The outcome in words, for a log."""
        text = f"{self.record}: {self.outcome()}"
        if self.status == OK:
            text += f", {self.fetal_rate:.0f} bpm, quality {self.quality:.2f}"
            text += f", {finding}" if (finding := self.finding()) else ""
        return f"{text}. {self.message}".strip()

    def concern(self) -> str:
        """Why this record needs a look; empty if it doesn't."""
        codes = self.note_codes.split()
        concerns = {
            "unidentified source": "unidentified" in codes,
            self.status.replace("_", " "): self.status != OK,
            "outdated": self.outdated,
            "corrections not applied": "edits_not_applied" in codes,
            "a second fetus": "second_fetus" in codes,
            "may be the mother": bool(MAYBE_MATERNAL & set(codes)),
            "unlike known fetuses": "unfamiliar" in codes,
            "a long silence": "silence" in codes,
            "rate halved or doubled": "rate_halved" in codes or "rate_doubled" in codes,
            "rate stuck": "stuck_rate" in codes,
            "heavy signal loss": self.signal_loss > HEAVY_LOSS,
            "low quality": not self.quality >= LOW_QUALITY,
            "low F1": self.f1 < LOW_F1,
        }
        return next((why for why, holds in concerns.items() if holds), "")

    def _rhythm_numbers(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in IN_WORDS}

    def findings(self) -> dict[str, str]:
        return findings(self._rhythm_numbers())

    def finding(self) -> str:
        """What is notable in the rate or rhythm, if anything. See `concern` for reliability."""
        return ", ".join(self.findings().values())

    def rhythm(self) -> str:
        return rhythm_in_brief(self._rhythm_numbers())

    def attributes(self) -> dict[str, Any]:
        """The row for JSON, which has no NaN: missing numbers are left out."""
        values = ((name, getattr(self, name)) for name in FIELDS)
        return {k: v for k, v in values if not (isinstance(v, float) and isnan(v))}


FIELDS = get_type_hints(Row, include_extras=True)
# Columns added since release 1.1 come after the sheet's, so that no released column moves.
LAST_FIELDS = tuple(FIELDS)[list(FIELDS).index("note_codes") :]
OF_SUBJECTS: dict[str, Any] = {
    "subject": Annotated[str, "1", "The subject, from the sheet"],
    "gestational_age": Annotated[
        float, "week", "Gestational age, from the sheet or else the header"
    ],
}


def twin_name(record: str) -> str:
    """The name under which a recording's second fetus is kept."""
    return record + TWIN_ENDING


def subjects_of(rows: Sequence[Row], cohort: Cohort) -> dict[str, list[Any]]:
    """The sheet's columns for these rows. A missing age is taken from the header."""
    table: dict[str, list[Any]] = cohort.table([row.recording for row in rows])
    ages = zip(table["gestational_age"], rows, strict=True)
    return table | {"gestational_age": [row.header_age if isnan(age) else age for age, row in ages]}


def by_concern(rows: Iterable[Row]) -> list[Row]:
    """Sort: failures, other concerns, findings by severity, the rest; then by rising quality."""

    def rank(row: Row) -> tuple[bool, bool, int, float, str]:
        quality = 0.0 if isnan(row.quality) else round(row.quality, 2)
        if row.concern():
            return row.status != FAILED, False, 0, quality, row.record
        severity = min(map(KINDS.index, row.findings()), default=len(KINDS))
        return True, True, severity, quality, row.record

    return sorted(rows, key=rank)


def timestamp() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def row_from(attributes: Mapping[str, Any]) -> Row:
    values = {name: attributes[name] for name in FIELDS if name in attributes}
    if "note_codes" not in values:
        found = (c for c, words in WARNINGS_IN_WORDS.items() if words in values.get("message", ""))
        values["note_codes"] = " ".join(found)
    if values["status"] != FAILED:
        values.setdefault("record_kind", ECG)  # releases before 1.2 read only ECGs
    return Row(**values)


def codes_of(notes: Iterable[Note]) -> str:
    return " ".join(dict.fromkeys(note.code for note in notes))


def catalog_columns(table: Mapping[str, list[Any]], titles: Mapping[str, str]) -> dict[str, Column]:
    """``titles`` describes the columns that come from a sheet of subjects."""
    columns = {}
    for name, values in table.items():
        if hint := FIELDS.get(name, OF_SUBJECTS.get(name)):
            kind, (units, title) = hint.__origin__, hint.__metadata__
        else:
            kind, units, title = type(values[0]) if values else str, "1", titles[name]
        array = texts(values) if kind is str else np.array(values, kind)
        columns[name] = Column(("record",), array, units, title)
    return columns


def catalog_rows(catalog: Dataset) -> dict[str, Row]:
    columns = {name: _interned(catalog[name].tolist()) for name in FIELDS if name in catalog}
    if columns.keys() == FIELDS.keys():  # by position, a long catalogue reads much faster
        return {row.record: row for row in map(Row, *columns.values())}
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return {row["record"]: row_from(row) for row in rows}


def _interned(values: list[Any]) -> list[Any]:
    """Share one object among equal values, to save memory: a long catalogue is repetitive."""
    seen: dict[Any, Any] = {}
    return [seen.setdefault(value, value) if value == value else nan for value in values]
