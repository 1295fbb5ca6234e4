"""A run's settings, from TOML and flags: the method's, plus how to read files and how to run."""

import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from nsca.digests import digest
from nsca.readers.settings import IngestSettings, WithoutMother
from nsca.storage.folders import absolute
from nsca.storage.patterns import Patterns
from nsca.storage.store.upgrade import without_later_defaults
from nsca_core.errors import BadSettings
from nsca_core.methods.choosing import Given, settings_of
from nsca_core.settings import Group, NoiseSettings, Positive, Settings

_NOT_IN_LABEL = {"records", "run"}
_NAMING_FILES = ("file", "reference", "subjects")


class NoiseSource(NoiseSettings):
    file: str | None = None
    fs_hz: Positive | None = None

    @model_validator(mode="after")
    def _recorded_noise_has_a_file(self) -> Self:
        if (self.kind == "recorded") != (self.file is not None):
            raise ValueError("Set both noise.file and noise.kind = 'recorded', or neither")
        return self

    @property
    def name(self) -> str:
        return re.sub(r"[^\w-]", "_", Path(self.file).stem)[:40] if self.file else self.kind


class RunSettings(Group):
    """How the work is done. None of these changes a result."""

    keep_stages: bool = True
    time_limit_s: Positive = 900.0  # for one stage of one segment: hundreds of times the usual
    memory_limit_gb: Positive | None = None
    settle_s: Annotated[float, Field(ge=0)] = 30.0
    exclude: tuple[str, ...] = ()
    subjects: str | None = None
    subject_columns: tuple[str, ...] = ()  # of the sheet, to keep beside the subject and the age

    @model_validator(mode="after")
    def _columns_have_a_sheet(self) -> Self:
        if self.subject_columns and not self.subjects:
            raise ValueError("Columns to keep need their sheet. Give --subjects, or run.subjects")
        return self


class Config(Settings):
    noise: NoiseSource = NoiseSource()
    ingest: IngestSettings = IngestSettings()
    records: dict[str, IngestSettings] = Field(default_factory=dict)
    run: RunSettings = RunSettings()

    @classmethod
    def of(cls, method: Given, changes: Mapping[str, Any] | None = None) -> Self:
        return settings_of(cls, method, changes)

    def ingest_of(self, record: str) -> IngestSettings:
        """How to read one record: ``ingest``, then each pattern that matches its name, in order."""
        patterns = tuple(self.records)
        chosen = self.ingest
        for number in _indexed(patterns).matching(record):
            changes = self.records[patterns[number]]
            chosen = chosen.model_copy(update=changes.model_dump(exclude_unset=True))
        return self.declared(chosen)

    def declared(self, ingest: IngestSettings) -> IngestSettings:
        """``ingest``, with what the readers need to know of the other settings."""
        if self.peaks.has_mother:
            return ingest
        return WithoutMother(**ingest.model_dump(exclude_unset=True))

    def excluded_from(self, input: str) -> list[str]:
        """The patterns of files to skip, plus the sheet of subjects if it is inside the input."""
        sheet = absolute(self.run.subjects or "/")
        folder = f"{absolute(input)}/"
        inside = [sheet.removeprefix(folder)] if sheet.startswith(folder) else []
        return [*self.run.exclude, *inside]

    def label_settings(self) -> dict[str, Any]:
        """The settings that are fixed for a label: all but ``records`` and ``run``."""
        return self.model_dump(mode="json", exclude=_NOT_IN_LABEL)

    def label_key(self) -> str:
        """A digest of `label_settings`, which doesn't change when a release adds one."""
        return digest(without_later_defaults(self.label_settings(), Config().label_settings()))


def given_label_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The part of the user's settings that is stored with a label."""
    return {stage: values for stage, values in settings.items() if stage not in _NOT_IN_LABEL}


def without_folders(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with only the name of each file, for those who needn't know where it lies."""
    shown: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            shown[name] = without_folders(value)
        else:
            shown[name] = Path(value).name if value and name in _NAMING_FILES else value
    return shown


def read_settings(path: Path) -> dict[str, Any]:
    """The settings in a TOML file. The files that it names are relative to its own folder."""
    try:
        settings = tomllib.loads(path.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise BadSettings(f"{path}: {error.strerror}. Check --config.") from None
    except ValueError as error:
        message = f"{path} is not valid TOML in UTF-8: {error}. Correct that line."
        raise BadSettings(message) from None
    for group, name in (("noise", "file"), ("run", "subjects")):
        file = settings[group].get(name) if isinstance(settings.get(group), dict) else None
        if isinstance(file, str) and "://" not in file:
            settings[group][name] = str((path.parent / Path(file).expanduser()).resolve())
    return settings


def noise_settings(noise: str) -> dict[str, Any]:
    """The settings for a kind of noise, or for a file of recorded noise."""
    if noise.lower() in ("wgn", "ngn"):
        return {"kind": noise.lower()}
    if not re.search(r"[./]", noise):
        remedy = "Give wgn, ngn, or the path of a recording."
        raise BadSettings(f"There is no noise {noise!r}. {remedy}")
    return {"kind": "recorded", "file": absolute(noise)}


@lru_cache(maxsize=4)
def _indexed(patterns: tuple[str, ...]) -> Patterns:
    return Patterns(patterns)


def matching(records: Collection[str], patterns: Sequence[str]) -> set[str]:
    """The records that match a pattern; all of them if there are no patterns."""
    index = Patterns(patterns)
    matched = {record: index.matching(record) for record in records}
    used = {number for numbers in matched.values() for number in numbers}
    for number, pattern in enumerate(patterns):
        if number not in used:
            hint = "A name is a path without its suffix."
            raise BadSettings(f"No record matches {pattern!r}. {hint}")
    return {record for record in records if matched[record] or not patterns}
