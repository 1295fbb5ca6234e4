"""What a flow sends to a worker, and what comes back. Neither holds an array."""

from dataclasses import dataclass
from enum import Enum

from nsca.config import Config
from nsca.readers.settings import IngestSettings
from nsca.readers.source import Source
from nsca.storage.store.catalog import Row, timestamp
from nsca_core.measures.episodes import EXCURSION_BPM
from nsca_core.pipeline.record import Header


@dataclass(frozen=True, slots=True)
class Files:
    """A recording's files, how to read them, and digests of their content."""

    source: Source
    ingest: IngestSettings
    content_key: str
    reference_key: str | None
    samples_key: str = ""  # excludes a header file, which changes when the files are renamed
    # From the age in the sheet of subjects. With None, the age in the header is used.
    acceleration_limit: float | None = EXCURSION_BPM


@dataclass(frozen=True, slots=True)
class RecordJob:
    """Bring one record's result under a label up to date."""

    name: str
    store: str
    files: Files
    method: str
    config: Config
    noise: Files | None
    label: str
    token: str  # of the run that holds the label's lock
    force: bool = False
    why: str = ""  # the reason for computing it again, for the log

    def identity(self, code_key: str) -> dict[str, str]:
        """The fields of its row that say which record it is, and what it was made from."""
        return {
            "record": self.name,
            "source": self.files.source.printable_url,
            "processed_at": timestamp(),
            "content_key": self.files.content_key,
            "samples_key": self.files.samples_key,
            "reference_key": self.files.reference_key or "",
            "settings_key": self.config.label_key(),
            "code_key": code_key,
        }


@dataclass(frozen=True, slots=True)
class PartJob:
    """One ``segment`` of a long record that has been read; or, with None, the final join."""

    record: RecordJob
    header: Header
    segment: int | None

    @property
    def name(self) -> str:
        return self.record.name


@dataclass(frozen=True, slots=True)
class StudyJob:
    """Score several methods on one record under one draw of noise."""

    name: str
    store: str
    files: Files
    configs: dict[str, Config]  # by method
    noise: Files | None

    @property
    def config(self) -> Config:
        """The first method's configuration, for the settings that all methods share."""
        return next(iter(self.configs.values()))


Job = RecordJob | PartJob | StudyJob


def whole(job: Job) -> RecordJob | StudyJob:
    """The job itself or, for a `PartJob`, its record's job."""
    return job.record if isinstance(job, PartJob) else job


class Mode(Enum):
    """How a batch of jobs is run."""

    POOLED = "the jobs share one task run, but each segment of a long record has its own"
    SEPARATE = "each job has task runs of its own"
    ISOLATED = "one job, with nothing else on the cluster"


@dataclass(frozen=True)
class Rows:
    """A record's result: a row for each fetus."""

    each: tuple[Row, ...]


@dataclass(frozen=True)
class Failure:
    message: str
    lasting: bool = False  # trying again won't help until the file, settings or code change
    fatal: bool = False  # every other record would fail in the same way
    trace: str = ""  # where it was raised, if it is a bug


@dataclass(frozen=True)
class Waiting:
    """The record is left for the next run."""

    why: str


@dataclass(frozen=True)
class Scores:
    """A study's scores by method, and the failure of any method that refused the record."""

    by_method: dict[str, dict[str, float]]
    failure: Failure | None = None


@dataclass(frozen=True)
class Split:
    """A long record has been read into the store, and its segments are to be queued as jobs."""

    header: Header


@dataclass(frozen=True)
class SegmentDone:
    """A segment's results are in the store, ready for the join."""


# An Ending is final for a record's or a study's job. An Outcome can also lead to further jobs.
Ending = Rows | Scores | Failure | Waiting
Outcome = Ending | Split | SegmentDone
