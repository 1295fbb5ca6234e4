"""A stage, and a pipeline of them. Runs, keys, plans and tasks are all derived from these."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from nsca_core.settings import Settings
from nsca_core.stages.inputs import ECG


class Scope(Enum):
    """Whether a stage runs once for each segment, once for each record, or once in all."""

    SEGMENT = "segment"
    RECORD = "record"
    ALL_RECORDS = "all records"


class Given(Enum):
    """The inputs that come from a `Record`, and not from a stage."""

    LEADS = "a segment's leads"
    TRACES = "a monitor's traces"
    ACCELERATION_LIMIT = "the least height of an acceleration, which depends on the age"
    NOISE = "a recording of noise"
    SEGMENTS = "the list of segments"
    REFERENCE = "the reference beats"


@dataclass(frozen=True, eq=False)
class Stage:
    """A step whose ``function`` turns its ``inputs``, in their order, into a ``result``.

    An input is `Given`, or is the name of an earlier stage. A stage of the whole record gets the
    results of a segment's stage as an iterator. The function's argument ``settings`` is the group
    of that name, and ``more_settings`` names a group for each further argument.
    """

    name: str
    function: Callable[..., Any]
    inputs: tuple[str | Given, ...]
    result: type
    settings: str = ""
    more_settings: Mapping[str, str] = field(default_factory=dict)
    scope: Scope = Scope.SEGMENT
    fetus: int = 1
    stored_as: str = ""
    detector: Callable[..., Any] | None = None  # a user's function, which is the last argument

    @property
    def groups(self) -> dict[str, str]:
        """The group of settings for each keyword argument."""
        return {**({"settings": self.settings} if self.settings else {}), **self.more_settings}

    @property
    def folder(self) -> str:
        """The name under which a store keeps its results."""
        return self.stored_as or self.name


@dataclass(frozen=True)
class Pipeline:
    """The stages for each kind of record. Other modules find one by its type of result."""

    by_kind: Mapping[str, Mapping[str, Stage]]
    settings: Settings
    kind: str = ECG

    @property
    def stages(self) -> Mapping[str, Stage]:
        """The stages for its ``kind`` by name, each after its inputs."""
        return self.by_kind[self.kind]

    def giving(self, result: type, fetus: int = 1) -> Stage:
        """The last stage with that type of result."""
        return [s for s in self.stages.values() if s.result is result and s.fetus == fetus][-1]
