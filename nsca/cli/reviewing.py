"""Commands that correct beats: review and correct."""

from pathlib import Path
from typing import Annotated, Literal

from nsca.cli import options
from nsca.cli.options import bounded, option
from nsca.cli.terminal import say, show_address, treat_sigterm_as_ctrl_c
from nsca.errors import about
from nsca_core.errors import BadRecord

Author = Annotated[str | None, option("NAME", "Who signs the edits. By default, your login name.")]
Port = Annotated[int, option("PORT", "On 127.0.0.1. With 0, a free one."), bounded(0, 65535)]
TimesFrom = Annotated[
    Literal["part", "recording"] | None,
    option("START", "Where the times count from, if the record is a part of its recording."),
]
FS_HELP = "The rate of sample numbers. By default, the leads'."


def review(
    store: options.Store,
    *,
    label: Annotated[str | None, option("LABEL", "The results to show first.")] = None,
    port: Port = 0,
    author: Author = None,
) -> int:
    """Look through recordings and correct their beats, in a browser."""
    from nsca.review.server import review_server

    treat_sigterm_as_ctrl_c()
    with review_server(store, label, port, author) as server:
        show_address(server.url)
        server.run()
    return 0


def correct(
    store: options.Store,
    record: Annotated[str, option("RECORD", "The record's name in the catalogue.")],
    beats: Annotated[Path, option("FILE", "All of its fetal beats, in any format for beats.")],
    *,
    label: options.OldLabel = None,
    fs: Annotated[float | None, option("HZ", FS_HELP), bounded(1)] = None,
    decimal: options.Decimal = None,
    times_from: TimesFrom = None,
    author: Author = None,
) -> int:
    """Import a record's corrected beats from a file."""
    from nsca.library.store import Store
    from nsca.readers.reference import read_beats
    from nsca.storage.corrections.belonging import in_record_time
    from nsca.storage.store.layout import open_store
    from nsca.storage.store.results import label_with
    from nsca_core.findings.wording import sentences
    from nsca_core.notes import Note

    stored = label_with(open_store(store), label, record).open_record(record)
    notes: list[Note] = []
    with about(beats):
        rate = fs or stored.attrs["source_fs_hz"]
        until_s = stored.attrs.get("start", 0.0) + stored.attrs["duration"]
        times = read_beats(
            beats, rate, ask_header=True, duration_s=until_s, decimal=decimal, report=notes.append
        )
        times = in_record_time(times, stored, times_from)
        if times.size == 0:
            raise BadRecord("The file lists no beats. Check that it is the right one.")
    Store(store).correct(record, label, beats=times, author=author)
    for sentence in sentences(notes):
        say(f"{beats}: {sentence}")
    say(f"{record} now has the {times.size} beats of {beats}. The automatic beats are kept.")
    return 0
