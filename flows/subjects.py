"""The recordings of a run, with the digests of their files, which the store remembers."""

from collections.abc import Iterator
from contextlib import contextmanager

from nsca.storage.config import Config
from nsca.storage.folders import Folder, absolute
from nsca.storage.recordings.discovery import Source, Survey, record_name
from nsca.storage.recordings.inputs import only_source, read_noise
from nsca.storage.store.keys import digest
from nsca.tasks.jobs import Subject


@contextmanager
def surveyed(location: str, store: Folder) -> Iterator[Survey]:
    """A survey of the input that knows what earlier ones learnt, and passes on what it learns."""
    path = f"digests/{digest(absolute(location))}.json"
    survey = Survey(location, store.read(path) if store.stat(path) else b"{}")
    yield survey
    if memory := survey.memory():
        store.replace(path, memory)


def sources_of(survey: Survey, config: Config) -> list[Source]:
    return [
        survey.source(main, config.ingest_of(record_name(main)).reference) for main in survey.mains
    ]


def subject_of(survey: Survey, source: Source, config: Config) -> Subject:
    reference = survey.content_key([source.reference]) if source.reference else None
    return Subject(
        source, config.ingest_of(source.name), survey.content_key(source.files), reference
    )


def noise_of(config: Config) -> Subject | None:
    """The recording of noise that the settings name, after checking that it can be read."""
    if config.noise.file is None:
        return None
    survey, source = only_source(config.noise.file)
    read_noise(source, config.noise)
    return Subject(source, config.ingest, survey.content_key(source.files), None)
