"""A job's steps and outcome, as plain code with no Prefect. The tasks call it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, partial

from nsca.config import Config
from nsca.errors import Unavailable, explain
from nsca.readers.inputs import OpenSource, opened, read_noise, read_reference
from nsca.storage.folders import open_folder
from nsca.storage.store.conversion import attributes_of, provenance
from nsca.storage.store.records import results_of
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import Draft
from nsca.tasks.cache import StoreCache, Warn, keys_by_stage, path_of
from nsca.tasks.jobs import (
    Failure,
    Job,
    Outcome,
    PartJob,
    RecordJob,
    Rows,
    Scores,
    SegmentDone,
    Split,
    StudyJob,
    whole,
)
from nsca.tasks.keys import Keys
from nsca_core.errors import BadRecord, BadSettings, as_flag
from nsca_core.pipeline.record import Record
from nsca_core.pipeline.run import Node, Run
from nsca_core.pipeline.stage import Given
from nsca_core.stages.score import Assessment


@dataclass(frozen=True, eq=False)
class Step:
    """A node to compute. ``title`` names its record, with the segment or the method."""

    title: str
    run: Run
    node: Node


class Work:
    """A job in a worker. The constructor opens the recording, and `close` releases it.

    Call `do` for any of `steps`, in their order, and then `complete`. The
    result becomes visible only after `publish`.
    """

    def __init__(self, job: Job, warn: Warn) -> None:
        self.job, self._whole = job, whole(job)
        self.steps: list[Step] = []  # those that are still to do
        self.drafts: dict[str, Draft] = {}  # by record
        self._files = ExitStack()
        self._wanted: list[Node] = []
        self._passed_on: dict[str, Node] = {}  # between the jobs of a long record, by key
        self._method_failure: Failure | None = None
        self._force = isinstance(self._whole, RecordJob) and self._whole.force
        self.why = self._whole.why if isinstance(self._whole, RecordJob) else ""
        try:
            self._header = job.header if isinstance(job, PartJob) else self._file.header()
            self.is_long = len(self._header.segments) > 1
            store = open_folder(self._whole.store)
            self._cache = StoreCache(store, self._header, self._is_kept, warn)
            self._finish = self._plan()
        except BaseException:
            self.close()
            raise

    @property
    def size(self) -> float:
        """The samples over all leads and methods, to which its memory is proportional."""
        methods = len(self.job.configs) if isinstance(self.job, StudyJob) else 1
        header = self._header
        return methods * header.duration_s * max(header.fs, 1000) * len(header.leads)

    def is_stored(self, step: Step) -> bool:
        return self._is_cached(step.node)

    def do(self, step: Step) -> None:
        """Compute a step unless it is stored, and free the results that are no longer needed."""
        if not self.is_stored(step):
            self._evict_unneeded()
            self._cache.put(step.node, step.run.compute(step.node), replace=self._force)
        self.steps.remove(step)
        self._evict_unneeded()

    def complete(self) -> Outcome:
        """Do the remaining steps and finish the job, which then holds no result in memory."""
        while self.steps:
            self.do(self.steps[0])
        outcome = self._finish()
        self._cache.hold_only(())
        return outcome

    def continues_after(self, step: Step, error: BaseException) -> bool:
        """Whether the job continues after a failed step: a study drops only the failed method."""
        if not (isinstance(self.job, StudyJob) and isinstance(error, BadRecord)):
            return False
        lost = {step.node.key}
        for each in self.steps:
            if any(node.key in lost for node in each.node.inputs):
                lost.add(each.node.key)
        self.steps = [each for each in self.steps if each.node.key not in lost]
        self._wanted = [node for node in self._wanted if node.key not in lost]
        method = step.title.rpartition(" · ")[2]
        self._method_failure = Failure(f"{method}: {explain(error)}", lasting=True)
        return True

    def close(self) -> None:
        self._files.close()

    @cached_property
    def _file(self) -> OpenSource:
        files = self._whole.files
        return self._files.enter_context(opened(files.source, files.ingest))

    def _is_cached(self, node: Node) -> bool:
        return not self._force and self._cache.has(node)

    def _is_kept(self, node: Node) -> bool:
        return self._whole.config.run.keep_stages or node.key in self._passed_on

    def _start_run(self, method: str, config: Config) -> tuple[Run, Keys]:
        files, noise = self._whole.files, self._whole.noise
        record = Record(
            self._header,
            lambda segment: self._file.leads(segment),
            lambda: read_reference(self._file),
            lambda: read_noise(noise.source, config.noise.fs_hz) if noise else None,
            lambda: self._file.traces(),
            files.acceleration_limit,
        )
        try:
            keys = Keys(method, config, noise)
        except BadSettings as error:  # the flow could import a user's method, but this worker can't
            raise Unavailable(f"On a worker: {error}") from None
        run = Run(keys.pipeline, record, self._cache, partial(keys.of, files))
        settings = {stage: keys.settings_of(files, stage) for stage in run.pipeline.stages.values()}
        for node in (*run.shared.values(), *run.nodes):
            self._cache.settings[node.key] = settings[node.stage]
        if self.is_long:
            self._passed_on |= {n.key: n for n in (*_reader_nodes(run), *_join_inputs(run))}
        return run, keys

    def _plan(self) -> Callable[[], Outcome]:
        """Choose the steps, and return the function that finishes the job."""
        job = self.job
        if isinstance(job, StudyJob):
            return self._plan_study(job)
        record = job.record if isinstance(job, PartJob) else job
        run, keys = self._start_run(record.method, record.config)
        if isinstance(job, PartJob) and job.segment is not None:
            # The job that split the record has just read this segment.
            nodes = [n for n in run.parts[job.segment].values() if Given.LEADS not in n.arguments]
            wanted = [node for node in nodes if node.key in self._passed_on]
            self._add_steps(f"{job.name} [{job.segment + 1}]", run, nodes, wanted)
            return SegmentDone
        parts, ends = _join_inputs(run), list(run.ends.values())
        if not self.is_long:
            self._add_steps(job.name, run, run.nodes, [*parts, *ends])
            self._wanted = [*parts, *ends]
        elif isinstance(job, PartJob) or all(map(self._is_cached, parts)):  # only the join is left
            self._add_steps(job.name, run, ends, [*parts, *ends])
            self._wanted = ends
        else:
            # The file is read once, here. The segments then run in parallel, from the store.
            for number, node in enumerate(_reader_nodes(run), 1):
                self._add_steps(f"{job.name} [{number}]", run, [node], [node])
            return partial(Split, self._header)
        return partial(self._write, record, run, keys)

    def _plan_study(self, job: StudyJob) -> Callable[[], Outcome]:
        """The methods share the stages that have the same key."""
        if not self._header.has_reference:
            raise BadRecord("It has no reference beats, which a study needs. Add a .fqrs file.")
        scoring: dict[str, tuple[Run, Node]] = {}  # by method
        for method, config in job.configs.items():
            run, _ = self._start_run(method, config)
            node = run.ends[run.pipeline.giving(Assessment).name]
            self._add_steps(f"{job.name} · {method}", run, run.nodes, [node])
            self._wanted.append(node)
            scoring[method] = run, node

        def finish() -> Scores:
            by_method = {
                method: attributes_of(run.get(node))
                for method, (run, node) in scoring.items()
                if node in self._wanted  # unless that method has failed
            }
            return Scores(by_method, self._method_failure)

        return finish

    def _add_steps(
        self, title: str, run: Run, nodes: Sequence[Node], wanted: Sequence[Node]
    ) -> None:
        """Steps for the ``wanted`` nodes and for those that they need.

        A node that is stored is a step too, which shows as Cached. One that is neither stored nor
        needed is skipped.
        """
        needed = {node.key for node in wanted}
        stored = {node.key for node in nodes if self._is_cached(node)}
        for node in reversed(nodes):
            if node.key in needed and node.key not in stored:
                needed.update(each.key for each in node.inputs)
        new = (needed | stored) - {step.node.key for step in self.steps}
        self.steps += [Step(title, run, node) for node in nodes if node.key in new]

    def _evict_unneeded(self) -> None:
        """Keep the inputs of pending steps. A long record's join reads its inputs one by one."""
        pending = [step.node for step in self.steps]
        in_memory = [node for node in pending if not (self.is_long and _segment_inputs(node))]
        needed = {each.key for node in in_memory for each in node.inputs}
        self._cache.hold_only(needed | {node.key for node in self._wanted})

    def _write(self, job: RecordJob, run: Run, keys: Keys) -> Outcome:
        """Gather the record's stages into a dataset for each fetus, as yet unpublished."""
        store, key = self._cache.store, keys.of_result(job.files)
        label = Label(store, job.label, job.token)
        settings = job.config.label_settings()
        settings["ingest"] = job.files.ingest.model_dump(mode="json")
        origin = provenance(key, settings, keys_by_stage([*run.nodes, *run.shared.values()]))
        rows = []
        for result in results_of(run, job.method, job.identity(keys.code) | {"key": key}, as_flag):
            draft = label.draft_record(result.row, result.columns, origin | result.attrs)
            self._files.callback(store.discard, draft.place)
            self.drafts[result.row.record] = draft
            rows.append(result.row)
        if not job.config.run.keep_stages:
            for node in self._passed_on.values():
                store.delete_tree(path_of(node))
        return Rows(tuple(rows))


def publish(works: Sequence[Work]) -> None:
    """Sync the results of finished jobs of one run together, and put them in place."""
    drafts = {record: draft for work in works for record, draft in work.drafts.items()}
    if drafts:
        job = whole(works[0].job)
        assert isinstance(job, RecordJob)
        Label(open_folder(job.store), job.label, job.token).publish_records(drafts)


def _reader_nodes(run: Run) -> list[Node]:
    """The nodes that read the recording, one for each segment."""
    return [node for node in run.nodes if Given.LEADS in node.arguments]


def _join_inputs(run: Run) -> list[Node]:
    """The per-segment nodes that are inputs of the whole-record stages."""
    return list(dict.fromkeys(each for node in run.ends.values() for each in _segment_inputs(node)))


def _segment_inputs(node: Node) -> list[Node]:
    """The inputs that a node takes from every segment."""
    return [each for group in node.arguments if isinstance(group, list) for each in group]
