"""The paper's experiment: records, noises, SNRs, trials and methods, through the same tasks."""

import base64
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed, Failed, State

from nsca.flows.execution import claim_run, execute, guarded
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.subjects import noise_of, sources_of, subject_of, surveyed
from nsca.flows.watcher import watcher
from nsca.storage.config import Config, given_of_label, noise_settings
from nsca.storage.errors import Damaged, Refused, Unavailable
from nsca.storage.folders import Folder
from nsca.storage.reports.study_tables import curves_png, table_csv, table_markdown
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.keys import digest
from nsca.storage.store.layout import exclusive, open_store, stage_path
from nsca.storage.store.stages import provenance
from nsca.storage.store.studies import METRICS, Grid, area_of, check_nothing_is_lost, write_study
from nsca.tasks.jobs import Job, Subject
from nsca.tasks.keys import key_maker
from nsca_core.arrays import Floats
from nsca_core.errors import BadSettings
from nsca_core.validation import merged

Place = tuple[int, int, int, int]  # of a job in the grid: record, noise, SNR and trial


@dataclass(frozen=True)
class Findings:
    table: str
    folder: str
    failures: dict[str, str]


@flow(name="nsca-study", flow_run_name="study {label}", persist_result=False)
def study(
    input: str,
    store: str,
    label: str,
    methods: list[str],
    noises: list[str],
    snrs_db: list[float],
    trials: int,
    settings: dict[str, Any],
    replace: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> State[Any]:
    """Score each method on each record under each noise. An interrupted study resumes."""

    def work() -> State[Any]:
        folder, area = open_store(store, create=True), area_of(label)
        with exclusive(folder, area, f"the study {label!r}"):
            claim_run(folder.url, area, [f"study:{label}"])
            subjects = _subjects(input, folder, Config.of(methods[0], _noiseless(settings)))
            kinds = _kinds(noises, methods[0], settings)
            grid = Grid(list(subjects), methods, list(kinds), sorted(snrs_db), list(range(trials)))
            kept = given_of_label(settings)
            if not replace:
                check_nothing_is_lost(folder, label, grid, kept)
            jobs = dict(_jobs(folder, grid, subjects, kinds))
            scores, keys, failures = _score(folder, grid, jobs, Cluster(workers, scheduler))
            write_study(
                folder, label, grid, scores, provenance(digest(keys), kept, {"score": keys})
            )
            table = _report(folder, area, grid, scores)
        watcher().result = Findings(table, f"{folder.url}/{area}", failures)
        message = (
            f"{len(jobs)} noisy records, {len(methods)} methods; {len(failures)} records failed."
        )
        return (Failed if failures else Completed)(message=message)

    return guarded(work)


def _noiseless(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {stage: values for stage, values in settings.items() if stage != "noise"}


def _subjects(input: str, store: Folder, config: Config) -> dict[str, Subject]:
    with surveyed(input, store) as survey:
        subjects = [subject_of(survey, source, config) for source in sources_of(survey, config)]
    names = [subject.source.name for subject in subjects]
    if not names:
        raise Refused(f"There are no recordings in {input}. `nsca download` fetches the paper's.")
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise Refused(f"Two recordings in {input} are named {twice!r}. Rename one of them.")
    return dict(zip(names, subjects, strict=True))


def _kinds(
    noises: list[str], method: str, settings: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """The settings of each noise, by its name."""
    changes = [merged(settings, {"noise": noise_settings(noise)}) for noise in noises]
    kinds = {Config.of(method, each).noise.name: each for each in changes}
    if len(kinds) < len(noises):
        raise BadSettings("Two noises have the same name. Give each once, or rename a file.")
    return kinds


def _jobs(
    store: Folder, grid: Grid, subjects: Mapping[str, Subject], kinds: Mapping[str, Any]
) -> Iterator[tuple[Place, Job]]:
    for n, (kind, changes) in enumerate(kinds.items()):
        noise = noise_of(Config.of(grid.method[0], changes))
        for (s, snr_db), trial in product(enumerate(grid.snr_db), grid.trial):
            level = merged(changes, {"noise": {"snr_db": snr_db, "trial": trial}})
            configs = {method: Config.of(method, level) for method in grid.method}
            for r, (record, subject) in enumerate(subjects.items()):
                name = f"{record} · {kind} {snr_db:g} dB #{trial}"
                yield (
                    (r, n, s, trial),
                    Job(name, store.url, subject, configs, noise),
                )


def _score(
    store: Folder, grid: Grid, jobs: Mapping[Place, Job], cluster: Cluster
) -> tuple[dict[str, Floats], list[str], dict[str, str]]:
    """The scores, their keys, and the failures. A record that fails counts as 0."""
    scores = {
        metric: np.full(grid.shape, np.nan if metric == "timing_error" else 0.0)
        for metric in METRICS
    }
    places = {job.name: place for place, job in jobs.items()}
    keys, failures, missing = list[str](), {}, []

    def enter(job: Job, found: Mapping[str, Mapping[str, Any]]) -> None:
        record, *condition = places[job.name]
        for (method, values), metric in product(found.items(), METRICS):
            scores[metric][(record, grid.method.index(method), *condition)] = values[metric]
            if values["f1"] is None:
                failures[job.subject.source.name] = (
                    " ".join(values["notes"]) or "Its reference is empty."
                )

    for job in jobs.values():
        own = {
            method: key_maker(config, job.noise)(job.subject)["score"]
            for method, config in job.configs.items()
        }
        keys += own.values()
        with suppress(Damaged):
            enter(
                job,
                {
                    method: Dataset(store, stage_path("score", key)).attrs
                    for method, key in own.items()
                },
            )
            continue
        missing.append(job)
    unfinished = ""
    for job, outcome in execute(missing, cluster):
        enter(job, outcome.scores)
        if outcome.failure and outcome.failure.lasting:
            failures[job.subject.source.name] = outcome.failure.message
        elif outcome.failure or outcome.waiting:
            unfinished = (
                f"{job.name}: {outcome.failure.message if outcome.failure else outcome.waiting}"
            )
    if unfinished:  # a passing fault is no score
        raise Unavailable(f"The study is unfinished, and the same command resumes it. {unfinished}")
    for record, message in failures.items():
        get_run_logger().error("%s failed. %s", record, message)
    return (
        {m: v if m == "timing_error" else np.nan_to_num(v) for m, v in scores.items()},
        keys,
        failures,
    )


def _report(store: Folder, area: str, grid: Grid, scores: Mapping[str, Floats]) -> str:
    table, curves = table_markdown(grid, scores), curves_png(grid, scores)
    store.replace(f"{area}/table.md", table.encode())
    store.replace(f"{area}/table.csv", table_csv(grid, scores).encode())
    store.replace(f"{area}/curves.png", curves)
    picture = (
        f"![F1 and HRm against SNR](data:image/png;base64,{base64.b64encode(curves).decode()})"
    )
    create_markdown_artifact(f"{table}\n{picture}", "study", "Table I and its curves")
    return table
