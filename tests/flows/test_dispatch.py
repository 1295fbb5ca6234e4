"""The fan-out's decisions, with no cluster."""

from collections import Counter

import pytest

from nsca.config import Config
from nsca.flows.runtime.dispatch import SMALL_RUN, WORKER_DIED_TWICE, Dispatcher
from nsca.readers.source import Source
from nsca.storage.folders import Entry
from nsca.tasks.jobs import Failure, Files, Mode, PartJob, RecordJob, SegmentDone, Split, Waiting
from nsca_core.pipeline.record import Header

CONFIG, DONE = Config(), Waiting("stands for any ending")
HOUR = Header(("1",), {}, 1000.0, 3600.0, (), False)


def jobs(count, size=480_000):
    sources = (Source(f"r{n}", "/in", (Entry(f"r{n}", size, "", 0),)) for n in range(count))
    files = (Files(source, CONFIG.ingest, "", None) for source in sources)
    return [RecordJob(f.source.name, "/store", f, "auto", CONFIG, None, "auto", "") for f in files]


def drive(dispatcher, outcome=lambda job: DONE, kills=lambda job: False, late=(), workers=2):
    """Every batch that was sent, and every ending."""
    batches, endings = [], []
    while dispatcher:
        batch, mode = dispatcher.next_batch(workers, in_flight=0)
        batches.append((batch, mode))
        if any(map(kills, batch)):
            endings += dispatcher.died(batch, mode, late)
        else:
            endings += [each for job in batch for each in dispatcher.returned(job, outcome(job))]
    return batches, {job.name: ending for job, ending in endings}, len(endings)


@pytest.mark.parametrize(
    ("count", "mode"), [(SMALL_RUN, Mode.SEPARATE), (SMALL_RUN + 1, Mode.POOLED)]
)
def test_only_a_large_run_shares_its_task_runs(count, mode):
    batches, endings, ended = drive(Dispatcher(jobs(count)))
    assert ({each for _, each in batches}, len(endings), ended) == ({mode}, count, count)


def test_a_thousand_records_take_few_batches_and_end_in_small_ones():
    batches = drive(Dispatcher(jobs(1000)))[0]
    assert len(batches) < 40
    assert len(batches[-1][0]) <= 8


def test_large_files_are_spread_over_the_workers():
    assert max(len(batch) for batch, _ in drive(Dispatcher(jobs(200, size=40e6)))[0]) == 2


def test_no_more_than_a_window_of_batches_is_out():
    dispatcher = Dispatcher(jobs(1000))
    assert dispatcher.next_batch(workers=3, in_flight=6) is None
    assert dispatcher.next_batch(workers=0, in_flight=0) is None


@pytest.mark.parametrize("count", [20, 300])
def test_a_record_that_kills_workers_fails_alone(count):
    batches, endings, ended = drive(Dispatcher(jobs(count)), kills=lambda job: job.name == "r1")
    assert (endings.pop("r1"), set(endings.values()), ended) == (WORKER_DIED_TWICE, {DONE}, count)
    assert [mode for batch, mode in batches if batch[0].name == "r1"][-1] is Mode.ISOLATED


def test_a_record_past_its_limit_is_not_sent_again():
    hangs = {"kills": lambda job: job.name == "r1", "late": {"r1"}}
    batches, endings, _ = drive(Dispatcher(jobs(300)), **hangs)
    assert Counter(job.name for batch, _ in batches for job in batch)["r1"] == 1
    assert (endings.pop("r1").lasting, set(endings.values())) == (True, {DONE})


@pytest.mark.parametrize("failing", [None, 3])
def test_a_long_record_is_joined_once_after_all_its_segments_or_fails_once(failing):
    def outcome(job):
        if not isinstance(job, PartJob):
            return Split(HOUR)
        if job.segment is None:
            return DONE
        return Failure("bad") if job.segment == failing else SegmentDone()

    batches, endings, ended = drive(Dispatcher(jobs(1)), outcome)
    parts = [job.segment for batch, _ in batches[1:] for job in batch]
    assert (ended, endings["r0"]) == (1, DONE if failing is None else Failure("bad"))
    assert parts == ([*range(12), None] if failing is None else [0, 1, 2, 3])
