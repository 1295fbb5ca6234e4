"""Commands that use results: report, export, score and compare."""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from nsca.cli import options
from nsca.cli.options import bounded, option, repeatable, switch
from nsca.cli.terminal import progress_bar, say
from nsca.errors import FATAL, Damaged, DamagedCorrections, explain

if TYPE_CHECKING:
    from nsca.storage.store.catalog import Row
    from nsca.storage.store.results import Label

Formats = Annotated[Sequence[Literal["csv", "wfdb", "edf"]], repeatable("FORMAT", "What to write.")]
Writer = Callable[["Row", Path], None]  # writes a record's files, given their path without a suffix


def report(
    store: options.Store,
    *,
    label: options.OldLabel = None,
    records: options.Records = None,
    out: options.Folder = Path("report"),
    paper_speed: Annotated[Literal[1, 3], option("CM", "Of the CTG paper, in cm a minute.")] = 1,
) -> int:
    """Write an HTML page for each record whose result has changed, and an index of all."""
    from nsca.reports.pages import Report, report_folder
    from nsca.storage.names import file_stem

    results, rows, chosen = _selection(store, label, records)
    out, pages = report_folder(out, results), Report(results, paper_speed)

    def write(row: "Row", stem: Path) -> None:
        pages.renew(row, Path(f"{stem}.html"))

    written, status = _for_each(results, chosen, out / "records", "Pages", write)
    others = rows.keys() - {row.record for row in chosen}
    paths = {name: out / f"records/{file_stem(name)}.html" for name in rows}
    earlier = {name for name in others if os.path.isfile(paths[name])}
    index = pages.index(rows.values(), written | earlier)
    (out / "index.html").write_text(index, encoding="utf-8")
    if kept := len(written) - pages.renewed:
        say(f"Pages: {pages.renewed} drawn, {kept} unchanged.")
    if strangers := set((out / "records").rglob("*.html")) - set(paths.values()):
        say(
            f"{out} still holds pages of records that this label doesn't have, such as "
            f"{min(strangers).name}. Delete them before you pass the folder on."
        )
    print(f"Report: {(out / 'index.html').resolve()}")
    return status


def export(
    store: options.Store,
    *,
    label: options.OldLabel = None,
    records: options.Records = None,
    format: Formats = ("csv",),
    out: options.Folder = Path("export"),
) -> int:
    """Write the catalogue, tidy tables, a paragraph of methods, and files for each record."""
    from nsca.storage.corrections.results import corrected_record
    from nsca.storage.exports.records import EXPORTS, export_corrections, exported_files
    from nsca.storage.exports.study import StudyFiles
    from nsca_core.pipeline.rhythm_wording import counted

    results, _, rows = _selection(store, label, records)
    earlier = exported_files(out)
    study = StudyFiles(results, rows, out, with_tables="csv" in format)

    def write(row: "Row", stem: Path) -> None:
        record, log = corrected_record(results, row.record)
        record.remember()
        for each in format:
            EXPORTS[each](record, stem)
        export_corrections(record, log, stem)
        study.add(record)
        if row.corrections:
            say(f"{row.record} is exported with its corrections.")

    written, status = _for_each(results, rows, out, "Records", write)
    study.finish()
    if stale := sorted(earlier.items() & exported_files(out).items()):
        say(
            f"{out} still holds files of an earlier export, such as {stale[0][0].name}, which may "
            "be of another label or result. Delete them, or export into a new folder with --out."
        )
    print(f"Exported the catalogue and {counted(len(written), 'record')} to {out.resolve()}")
    return status


def score(
    beats: Annotated[Path, option("FILE", "Any tool's beats, or a folder with a file a record.")],
    reference: Annotated[Path, option("FILE", "The true beats, or the database's folder.")],
    *,
    fs: Annotated[float | None, option("HZ", "The rate of sample numbers."), bounded(1)] = None,
    tolerance_s: Annotated[float, option("S", "Two beats match if they are nearer.")] = 0.05,
    agreement: Annotated[bool, switch("Add the success rate and the PPA.")] = False,
) -> int:
    """Score beats against a reference, for one record or for a whole database. Prints CSV."""
    from nsca.library.scoring import AGREEMENT, checked_tolerance, score_file, score_folder
    from nsca.storage.exports.csv_files import write_csv

    given = beats, reference, fs, checked_tolerance(tolerance_s)
    if beats.is_dir() or reference.is_dir():
        table, problems = score_folder(*given)
    else:
        table, problems = {name: [value] for name, value in score_file(*given).items()}, []
    shown = {name: each for name, each in table.items() if agreement or name not in AGREEMENT}
    write_csv(sys.stdout, shown, decimals=2)
    for problem in problems:
        say(problem)
    return int(bool(problems))


def compare(
    store: options.Store,
    *,
    label: Annotated[
        list[str] | None, option("LABEL", "By default all. The first is the standard. Repeatable.")
    ] = None,
    out: options.Folder = Path("comparison"),
) -> int:
    """Put labels side by side: a table by record, means, a paired test, and a figure."""
    from nsca.reports.comparison import write_comparison
    from nsca.storage.store.labels import existing_label, labels
    from nsca.storage.store.layout import open_store

    folder = open_store(store)
    chosen = [existing_label(folder, name) for name in dict.fromkeys(label or ())] or labels(folder)
    print(write_comparison(chosen, out))
    say(f"Tables and figure: {out.resolve()}")
    return 0


def _selection(
    store: str, label: str | None, patterns: list[str] | None
) -> tuple["Label", dict[str, "Row"], list["Row"]]:
    """The label, all its catalogue rows, and the rows that match the patterns."""
    from nsca.config import matching
    from nsca.storage.corrections.results import corrected_rows
    from nsca.storage.store.labels import existing_label
    from nsca.storage.store.layout import open_store

    results = existing_label(open_store(store), label)
    rows = corrected_rows(results)
    chosen = matching(rows, patterns or ())
    return results, rows, [rows[n] for n in sorted(rows) if {n, rows[n].recording} & chosen]


def _for_each(
    results: "Label", rows: list["Row"], folder: Path, what: str, write: Writer
) -> tuple[set[str], int]:
    """Write files for each record that has a dataset. One that fails doesn't stop the others."""
    from nsca.storage.names import file_stem
    from nsca.storage.store.catalog import FAILED
    from nsca.storage.store.swaps import rereading

    written, status = set(), 0
    folder.mkdir(parents=True, exist_ok=True)
    with progress_bar(what) as progress:
        for done, row in enumerate(rows, 1):
            if row.status != FAILED or results.has_record(row.record):
                stem = folder / file_stem(row.record)
                try:
                    stem.parent.mkdir(parents=True, exist_ok=True)
                    rereading(write)(row, stem)
                    written.add(row.record)
                except Damaged as error:
                    say(f"{error} Run `nsca status --verify`, and then `nsca run` to rebuild it.")
                    status = 1
                except (DamagedCorrections, OSError) as error:
                    if isinstance(error, OSError) and error.errno in FATAL:
                        raise
                    say(f"{row.record} was not written. {explain(error)}")
                    status = 1
                if row.outdated:
                    say(f"{row.record} is outdated: this is its earlier result.")
            progress(done, len(rows))
    return written, status
