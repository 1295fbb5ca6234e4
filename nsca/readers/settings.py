"""Settings for reading recordings, which supply or override what is in the files."""

from math import inf
from numbers import Real
from typing import Annotated, ClassVar, Literal

from pydantic import Field, field_validator

from nsca_core.settings import Group, Positive

ChannelName = str | Annotated[int, Field(ge=1)]  # a label, or a position counted from 1


class IngestSettings(Group):
    admits_scalp: ClassVar[bool] = False

    fs_hz: Positive | None = None
    channels: Annotated[tuple[ChannelName, ...], Field(min_length=1)] | None = None
    chest: tuple[ChannelName, ...] | None = None
    maternal: ChannelName | None = None  # a monitor's trace of the maternal rate, or a chest lead
    uterine: ChannelName | None = None
    gain: Positive | dict[str, Positive] | None = None  # counts for each µV or bpm, or by channel
    variable: str | None = None
    reference: str | None = None
    recorded_at: bool = False  # a date can identify a patient
    encoding: str | None = None  # of text tables and of the sheet of subjects
    decimal: Literal[".", ","] | None = None  # decides where a table can be read with either

    start_s: Annotated[float, Field(ge=0)] = 0.0
    stop_s: Positive | None = None
    age_from_header: bool = False  # off, as it means reading the patient's details

    @property
    def is_part(self) -> bool:
        """Whether ``start_s`` or ``stop_s`` selects a part of the recording."""
        return self.start_s > 0 or self.stop_s is not None

    @field_validator("channels", "chest", mode="before")
    @classmethod
    def _are_counted_from_1(cls, names: object) -> object:
        if isinstance(names, list | tuple) and any(isinstance(n, int) and n < 1 for n in names):
            raise ValueError(f"Channels are numbered from 1, so {list(names)} can't be right")
        return names

    @field_validator("gain", mode="before")
    @classmethod
    def _is_above_zero(cls, gain: object) -> object:
        if gain is None:
            return None
        gains = gain.values() if isinstance(gain, dict) else [gain]
        if not all(isinstance(each, Real) and 0 < float(each) < inf for each in gains):
            raise ValueError("A gain is a number above 0, such as 100 for hundredths")
        return gain

    @field_validator("encoding")
    @classmethod
    def _is_a_text_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "ascii", "replace")
        except (LookupError, ValueError):
            raise ValueError(f"There is no encoding {name!r}. Give one such as cp1250") from None
        return name


class WithoutMother(IngestSettings):
    """For a recording with no maternal ECG, where ``channels`` may name a scalp lead."""

    admits_scalp: ClassVar[bool] = True
