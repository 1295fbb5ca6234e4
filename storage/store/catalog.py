"""The catalogue: one row a record, joined with the label's copy of its sheet of subjects.

It can always be rebuilt from the records and the failures.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from math import isnan, nan
from posixpath import basename, dirname, join
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, get_args, get_type_hints

import numpy as np

from nsca.digests import digest
from nsca.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.store import upgrade
from nsca.storage.store.datasets import Column, Dataset, texts
from nsca.storage.subjects import Cohort
from nsca_core.arrays import with_fields
from nsca_core.measures.heart import FAILED
from nsca_core.measures.table import MEASURES, SCORES
from nsca_core.notes import Note

TWIN_ENDING = "_fetus2"
# No released column moves, so any that isn't listed here goes last. A sheet's lie between the two.
FIRST_COLUMNS = """
record status message outdated fetus fetuses duration fetal_beat_count fetal_rate maternal_rate
quality signal_loss baseline baseline_time accelerations decelerations prolonged_decelerations stv
sdnn rmssd bradycardia tachycardia irregular_rhythm premature_beats pr_interval pr_interval_sd
qrs_duration qrs_duration_sd qt_interval qt_interval_sd qtc_interval qtc_interval_sd t_qrs_ratio
t_qrs_ratio_sd f1 se ppv hrm timing_error corrections reviewed_at source recorded_at processed_at
key failure_key content_key settings_key code_key corrections_key
"""
LATER_COLUMNS = """
note_codes samples_key tachyarrhythmia bradyarrhythmia fastest_rate slowest_rate pauses
longest_pause ectopic_share coupling_interval compensatory_share beat_jitter record_kind
contraction_source contractions contraction_rate tachysystole late_decelerations acceleration_limit
sinusoidal low_variability ltv high_variation low_variation sd1 sd2 lf_power mf_power hf_power
sample_entropy acceleration_capacity deceleration_capacity success_rate ppa maternal_confusion start
header_age reference_key
"""
_NUMBERS = {
    name: Annotated[float, each.units, each.title] for name, each in {**MEASURES, **SCORES}.items()
}


@dataclass(frozen=True, slots=True)
@with_fields(_NUMBERS, default=nan)
class Row:
    """A field for each variable of the catalogue: those below, and each measure and score."""

    record: Annotated[str, "1", "Path below the input, without the suffix"]
    status: Annotated[str, "1", "ok, no_fetal_signal or failed"]
    message: Annotated[str, "1", "Why there are no beats, and notes on the record"] = ""
    outdated: Annotated[bool, "1", "The record's dataset is from another file or settings"] = False
    fetus: Annotated[int, "1", "1, or 2 for the second of twins"] = 1
    fetuses: Annotated[float, "1", "Number of fetal hearts found in the recording"] = nan
    corrections: Annotated[int, "1", "Number of edits that have been applied"] = 0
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
    record_kind: Annotated[str, "1", "ecg; trace, from a monitor; or ehg, too slow for an ECG"] = ""
    contraction_source: Annotated[str, "1", "toco, for a uterine channel; leads; or empty"] = ""
    start: Annotated[float, "s", "Start of the record within its recording"] = 0.0
    header_age: Annotated[float, "week", "Gestational age in the header, if asked for"] = nan
    reference_key: Annotated[str, "1", "Digest of the files of reference beats"] = ""

    if TYPE_CHECKING:

        def __getattr__(self, measure: str) -> float: ...

    def get(self, name: str, default: Any) -> Any:
        """A field by its name, as findings and flags read it."""
        return getattr(self, name, default)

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

    def attributes(self) -> dict[str, Any]:
        """The row for JSON, which has no NaN: missing numbers are left out."""
        values = ((name, getattr(self, name)) for name in FIELDS)
        return {k: v for k, v in values if not (isinstance(v, float) and isnan(v))}


class Field(NamedTuple):
    kind: type
    units: str
    title: str


def in_released_order(names: Iterable[str], released: str) -> list[str]:
    """The names that ``released`` lists, in its order, and then the others."""
    return list(dict.fromkeys([*released.split(), *names]))


_HINTS = get_type_hints(Row, include_extras=True)
FIELDS = {
    name: Field(*get_args(_HINTS[name]))
    for name in in_released_order(_HINTS, FIRST_COLUMNS + LATER_COLUMNS)
}
NEWER_COLUMNS = [name for name in FIELDS if name not in (FIRST_COLUMNS + LATER_COLUMNS).split()]
OF_SUBJECTS = {
    "subject": Field(str, "1", "The subject, from the sheet"),
    "gestational_age": Field(float, "week", "Gestational age, from the sheet or else the header"),
}


def twin_name(record: str) -> str:
    """The name under which a recording's second fetus is kept."""
    return record + TWIN_ENDING


def subjects_of(rows: Sequence[Row], cohort: Cohort) -> dict[str, list[Any]]:
    """The sheet's columns for these rows. A missing age is taken from the header."""
    table: dict[str, list[Any]] = cohort.table([row.recording for row in rows])
    ages = zip(table["gestational_age"], rows, strict=True)
    return table | {"gestational_age": [row.header_age if isnan(age) else age for age, row in ages]}


def catalog_table(rows: Iterable[Row], cohort: Cohort) -> dict[str, list[Any]]:
    """The rows as columns, sorted by record, joined with the sheet of subjects."""
    ordered = sorted(rows, key=lambda row: row.record)
    own = {name: [getattr(row, name) for row in ordered] for name in FIELDS}
    first = {name: own.pop(name) for name in FIRST_COLUMNS.split()}
    return first | subjects_of(ordered, cohort) | own


def timestamp() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def row_from(attributes: Mapping[str, Any]) -> Row:
    """The row that a result's attributes hold, among others."""
    current = upgrade.row(attributes)
    return Row(**{name: value for name, value in current.items() if name in FIELDS})


def codes_of(notes: Iterable[Note]) -> str:
    return " ".join(dict.fromkeys(note.code for note in notes))


def catalog_columns(table: Mapping[str, list[Any]], titles: Mapping[str, str]) -> dict[str, Column]:
    """``titles`` describes the columns that come from a sheet of subjects."""
    declared, columns = FIELDS | OF_SUBJECTS, {}
    for name, values in table.items():
        field = declared.get(name) or Field(type(values[0]) if values else str, "1", titles[name])
        array = texts(values) if field.kind is str else np.array(values, field.kind)
        columns[name] = Column(("record",), array, field.units, field.title)
    return columns


def catalog_rows(catalog: Dataset) -> dict[str, Row]:
    columns = {name: _interned(catalog[name].tolist()) for name in _HINTS if name in catalog}
    if columns.keys() == FIELDS.keys():  # by position, a long catalogue reads much faster
        return {row.record: row for row in map(Row, *columns.values())}
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return {row["record"]: row_from(row) for row in rows}


def _interned(values: list[Any]) -> list[Any]:
    """Share one object among equal values, to save memory: a long catalogue is repetitive."""
    seen: dict[Any, Any] = {}
    return [seen.setdefault(value, value) if value == value else nan for value in values]


def as_document(cohort: Cohort) -> dict[str, object]:
    return asdict(cohort) | {"checksum": digest(asdict(cohort))}


def read_cohort(store: Folder, path: str) -> Cohort:
    """Read a label's copy of its sheet. The cohort is empty if no sheet was ever given."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        try:
            stored = upgrade.with_checksum(json.loads(store.read(path)))
        except FileNotFoundError:
            return Cohort()
        if stored.pop("checksum") == digest(stored):
            document = upgrade.sheet(stored, reserved=FIELDS)
            cohort = Cohort(**document)
            if asdict(cohort) == document:
                return cohort
    raise Damaged(
        f"{store.url}/{path} is corrupt. The catalogue keeps the subjects that it has. "
        "Run again with --subjects, or restore the file from a backup."
    )


def cohort_in(catalog: Dataset) -> Cohort:
    """The sheet's columns as a catalogue has them, with a row for each record."""
    columns = {name: each for name, each in catalog.columns().items() if name not in FIELDS}
    values = {
        name: [None if isinstance(v, float) and isnan(v) else v for v in catalog[name].tolist()]
        for name in columns
    }
    titles = {name: column.long_name for name, column in columns.items()}
    return Cohort(catalog["record"].tolist(), values, titles)
