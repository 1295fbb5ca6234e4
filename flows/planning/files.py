"""The recordings of a run, with the digests of their files, which are cached in the store."""

from collections.abc import Iterator
from contextlib import contextmanager

from nsca.config import Config
from nsca.digests import digest
from nsca.readers.discovery import InputScan, WasRecording
from nsca.readers.inputs import read_noise
from nsca.readers.source import Source
from nsca.storage.folders import Folder, absolute
from nsca.tasks.jobs import Files

HEADERS = (".hea", ".vhdr", ".ahdr", ".vmrk", ".amrk")  # these name the files beside them


@contextmanager
def scanned(
    location: str, store: Folder, config: Config, was_recording: WasRecording = lambda *_: False
) -> Iterator[InputScan]:
    """A scan of the input that loads its cache from the store, and saves it there afterwards."""
    path = f"digests/{digest(absolute(location))}.json.gz"
    saved = store.read(path) if store.stat(path) else b""
    scan = InputScan(location, saved, config.excluded_from(location), was_recording)
    yield scan
    cache = scan.cache_to_save()
    if cache is not None:
        store.replace(path, cache)


def files_of(scan: InputScan, source: Source, config: Config) -> Files:
    """A recording with the digests of its content, and the settings for reading it."""
    reference = scan.content_key(source.references) if source.reference else None
    content = scan.content_key(source.files)
    data = [entry for entry in source.files if not entry.path.lower().endswith(HEADERS)]
    samples = scan.content_key(data) if 0 < len(data) < len(source.files) else content
    return Files(source, config.ingest_of(source.name), content, reference, samples)


def noise_of(config: Config) -> Files | None:
    """The recording of noise that the settings name, after checking that it can be read."""
    if config.noise.file is None:
        return None
    scan = InputScan(config.noise.file)
    source = scan.only_source()
    read_noise(source, config.noise.fs_hz)
    return Files(source, config.ingest, scan.content_key(source.files), None)
