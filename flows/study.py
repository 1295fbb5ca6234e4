"""The paper's experiment: records, noises, SNRs, trials and methods, through the same tasks."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed, Failed, State

from nsca.config import given_label_settings
from nsca.digests import digest
from nsca.errors import Damaged, Unavailable
from nsca.flows.planning.study import Place, conditions_of, files_read, plan_study
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.contact import Contact
from nsca.flows.runtime.execution import execute, guarded
from nsca.flows.runtime.history import claim_run
from nsca.flows.runtime.watcher import watcher
from nsca.flows.ui import Owner
from nsca.reports.markdown import as_markdown_image
from nsca.reports.study_tables import curves, table_csv, table_markdown
from nsca.storage.folders import Folder
from nsca.storage.store.conversion import notes_from, provenance
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.layout import open_store, stage_path
from nsca.storage.store.studies import METRICS, Grid, area_of, check_nothing_is_lost, write_study
from nsca.storage.store.swaps import exclusive
from nsca.tasks.jobs import Failure, Scores, StudyJob, Waiting
from nsca.tasks.keys import Keys
from nsca_core.arrays import Floats
from nsca_core.findings.wording import sentences
from nsca_core.stages.score import Assessment

EMPTY_REFERENCE = "Its reference has no beats. Replace that file, or exclude the record."


@dataclass(frozen=True)
class StudyResult:
    """For the command to print: the table in Markdown, where it is stored, and what failed."""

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
    """Score each method on each record under each noise. An interrupted study resumes.

    The parameters are the flags of `nsca study`. ``trials`` is the number of draws of each noise.
    """

    def work(contact: Contact) -> State[Any]:
        folder, area = open_store(store, create=True), area_of(label)
        kept = given_label_settings(settings)
        with exclusive(folder, area, f"the study {label!r}"):
            claim_run(folder.url, area, [f"study:{label}"])
            conditions = conditions_of(methods, noises, snrs_db, trials, settings)
            grid, jobs = plan_study(input, folder, conditions)
            files = files_read(jobs.values())
            if not replace:
                check_nothing_is_lost(folder, label, grid, kept, files)
            sheet = _ScoreSheet(grid, jobs)
            sheet.fill(folder, Cluster(workers, scheduler), contact)
            attrs = provenance(digest(sheet.inputs), kept, sheet.inputs)
            write_study(folder, label, grid, sheet.scores, attrs | {"files": json.dumps(files)})
            contact.require_server()
            table = _report(folder, label, grid, sheet.scores)
        for record, message in sheet.failures.items():
            get_run_logger().error("%s failed. %s", record, message)
        watcher().result = StudyResult(table, f"{folder.url}/{area}", sheet.failures)
        counts = f"{len(jobs)} noisy records, {len(methods)} methods"
        ending = Failed if sheet.failures else Completed
        return ending(message=f"{counts}; {len(sheet.failures)} records failed.")

    return guarded(work)


class _ScoreSheet:
    """The scores over the grid, their keys, and the failures. A record that fails counts as 0."""

    def __init__(self, grid: Grid, jobs: Mapping[Place, StudyJob]) -> None:
        self.scores = {metric: np.zeros(grid.shape) for metric in METRICS}
        self.scores["timing_error"][:] = np.nan
        self.inputs, self.failures = dict[str, list[str]](), dict[str, str]()
        self._methods, self._jobs = grid.method, jobs.values()
        self._places = {job.name: place for place, job in jobs.items()}

    def fill(self, store: Folder, cluster: Cluster, contact: Contact) -> None:
        missing = [job for job in self._jobs if not self._add_stored(store, job)]
        unfinished = ""
        for job, ending in execute(missing, cluster, contact):
            if isinstance(ending, Scores):
                self._add(job, ending.by_method)
            problem = ending.failure if isinstance(ending, Scores) else ending
            if isinstance(problem, Failure) and problem.lasting:
                self.failures[job.files.source.name] = problem.message
            elif isinstance(problem, Failure):
                unfinished = f"{job.name}: {problem.message}"
            elif isinstance(problem, Waiting):
                unfinished = f"{job.name}: {problem.why}"
        if unfinished:  # a transient failure must not be recorded as a score of 0
            raise Unavailable(f"The study is unfinished; the same command resumes it. {unfinished}")

    def _add_stored(self, store: Folder, job: StudyJob) -> bool:
        """Add a job's scores from the store. False if any of them is missing."""
        paths = {}
        for method, config in job.configs.items():
            keys = Keys(method, config, job.noise)
            stage = keys.pipeline.giving(Assessment)
            key = keys.of(job.files, stage)
            self.inputs.setdefault(stage.folder, []).append(key)
            paths[method] = stage_path(stage.folder, key)
        try:
            found = {method: Dataset(store, path).attrs for method, path in paths.items()}
        except Damaged:
            return False
        self._add(job, found)
        return True

    def _add(self, job: StudyJob, found: Mapping[str, Mapping[str, Any]]) -> None:
        record, *condition = self._places[job.name]
        for (method, values), metric in product(found.items(), METRICS):
            if values["f1"] is None:
                why = " ".join(sentences(notes_from(values["notes"]))) or EMPTY_REFERENCE
                self.failures[job.files.source.name] = why
            else:
                at = (record, self._methods.index(method), *condition)
                self.scores[metric][at] = values[metric]


def _report(store: Folder, label: str, grid: Grid, scores: Mapping[str, Floats]) -> str:
    area, owner = area_of(label), Owner(store.url, label)
    table, figure = table_markdown(grid, scores), curves(grid, scores)
    store.replace(f"{area}/table.md", table.encode())
    store.replace(f"{area}/table.csv", table_csv(grid, scores).encode())
    for suffix, content in figure.items():
        store.replace(f"{area}/curves.{suffix}", content)
    markdown = f"{table}\n{as_markdown_image(figure['png'], 'F1 and HRm against SNR')}"
    create_markdown_artifact(markdown, owner.key("study"), owner.describe("Table I and its curves"))
    return table
