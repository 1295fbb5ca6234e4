"""What a flow sends to a worker, and what comes back. Neither holds an array."""

from dataclasses import KW_ONLY, dataclass, field

from nsca.storage.config import Config
from nsca.storage.recordings.inputs import Header
from nsca.storage.recordings.settings import IngestSettings
from nsca.storage.recordings.source import Source
from nsca.storage.store.catalog import Row


@dataclass(frozen=True)
class Subject:
    """A recording, how to read it, and digests of its files."""

    source: Source
    ingest: IngestSettings
    content_key: str
    reference_key: str | None


@dataclass(frozen=True)
class Job:
    """One record under one label; or, for a study, under one noise with several methods.

    A long record comes back with its ``header``, and goes out again as a job for each ``segment``.
    """

    name: str
    store: str
    subject: Subject
    configs: dict[str, Config]  # by method
    _: KW_ONLY
    noise: Subject | None = None
    label: str | None = None
    why: str = ""  # it is computed again
    force: bool = False
    token: str = ""  # of the run that holds the label
    header: Header | None = None
    segment: int | None = None

    @property
    def method(self) -> str:
        return next(iter(self.configs))

    @property
    def config(self) -> Config:
        return self.configs[self.method]


@dataclass(frozen=True)
class Failure:
    message: str
    lasting: bool = False  # trying again won't help until the file, settings or code change
    fatal: bool = False  # every other record would fail in the same way
    trace: str = ""  # where it was raised, if it is a fault of the program


@dataclass(frozen=True)
class Outcome:
    """How a job ended. With nothing set, it did its part of a longer one."""

    row: Row | None = None
    scores: dict[str, dict[str, float]] = field(default_factory=dict)  # by method
    split: Header | None = None
    failure: Failure | None = None
    waiting: str = ""
