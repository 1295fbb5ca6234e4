"""Planning a study: its grid, and a job for each record under each draw of noise."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from nsca.config import Config, noise_settings
from nsca.digests import digest
from nsca.errors import Refused
from nsca.flows.planning.files import files_of, noise_of, scanned
from nsca.readers.discovery import namesakes
from nsca.storage.folders import Folder
from nsca.storage.store.studies import Grid
from nsca.tasks.jobs import Files, StudyJob
from nsca_core.errors import BadSettings
from nsca_core.validation import merged

Place = tuple[int, int, int, int]  # of a job in the grid: record, noise, SNR and trial


@dataclass(frozen=True)
class Condition:
    """One draw of noise, with each method's settings under it."""

    place: tuple[int, int, int]
    configs: dict[str, Config]
    recorded: Files | None

    @property
    def config(self) -> Config:
        """The first method's configuration, for the settings that all methods share."""
        return next(iter(self.configs.values()))


def conditions_of(
    methods: Sequence[str],
    noises: Sequence[str],
    snrs_db: Sequence[float],
    trials: int,
    settings: Mapping[str, Any],
) -> list[Condition]:
    """Every draw of every noise. This also validates the settings."""
    conditions, names = [], set()
    for noise_index, noise in enumerate(noises):
        noisy = merged(settings, {"noise": noise_settings(noise)})
        config = Config.of(methods[0], noisy)
        if config.noise.name in names:
            raise BadSettings("Two noises have the same name. Give each once, or rename a file.")
        names.add(config.noise.name)
        recorded = noise_of(config)
        for (snr_index, snr_db), trial in product(enumerate(sorted(set(snrs_db))), range(trials)):
            drawn = merged(noisy, {"noise": {"snr_db": snr_db, "trial": trial}})
            configs = {method: Config.of(method, drawn) for method in methods}
            conditions.append(Condition((noise_index, snr_index, trial), configs, recorded))
    return conditions


def plan_study(
    input: str, store: Folder, conditions: Sequence[Condition]
) -> tuple[Grid, dict[Place, StudyJob]]:
    """The axes of the study's scores, and the job for each place among them."""
    recordings = _recordings(input, store, conditions[0].config)
    jobs = {}
    for condition, (record_index, files) in product(conditions, enumerate(recordings)):
        noise = condition.config.noise
        name = f"{files.source.name} · {noise.name} {noise.snr_db:g} dB #{noise.trial}"
        job = StudyJob(name, store.url, files, condition.configs, noise=condition.recorded)
        jobs[record_index, *condition.place] = job
    noises = [condition.config.noise for condition in conditions]
    grid = Grid(
        record=[files.source.name for files in recordings],
        method=list(conditions[0].configs),
        noise=list(dict.fromkeys(noise.name for noise in noises)),
        snr_db=sorted({noise.snr_db for noise in noises}),
        trial=sorted({noise.trial for noise in noises}),
    )
    return grid, jobs


def files_read(jobs: Iterable[StudyJob]) -> dict[str, str]:
    """A digest of each recording with its reference and how it is read, and of each noise."""
    digests = {}
    for job in jobs:
        files = job.files
        reading = files.ingest.model_dump(mode="json", exclude_defaults=True)
        key = digest(files.content_key, files.reference_key, reading)
        digests[f"record {files.source.name}"] = key
        if job.noise:
            digests[f"noise {job.config.noise.name}"] = job.noise.content_key
    return digests


def _recordings(input: str, store: Folder, config: Config) -> list[Files]:
    with scanned(input, store, config) as scan:
        sources = scan.sources(config.ingest_of)
        if not sources:
            raise scan.nothing_found()
        clashes = namesakes(sources)
        if clashes:
            source, clash = clashes.popitem()
            raise Refused(f"{source.url}: {clash}")
        return [files_of(scan, source, config) for source in sources]
