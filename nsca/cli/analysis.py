"""Commands that use results: report, export, score and compare."""

import errno
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from nsca.cli import options
from nsca.cli.options import bounded, option, repeatable, switch
from nsca.cli.terminal import progress_bar, say
from nsca.errors import FATAL, Damaged, DamagedCorrections, Refused, explain

if TYPE_CHECKING:
    from nsca.storage.store.catalog import Row
    from nsca.storage.store.results import Label

Formats = Annotated[Sequence[Literal["csv", "wfdb", "edf"]], repeatable("FORMAT", "What to write.")]


def report(
    store: options.Store,
    *,
    label: options.OldLabel = None,
    records: options.Records = None,
    out: options.Folder = Path("report"),
    paper_speed: Annotated[Literal[1, 3], option("CM", "Of the CTG paper, in cm a minute.")] = 1,
) -> int:
    """Write an HTML page for each record whose result has changed, and an index of all."""
    from nsca.reports.pages import Report, page_name, report_folder
    from nsca.storage.outputs import Origin, output_folder
    from nsca_core.measures.heart import FAILED

    results, rows, chosen = _selection(store, label, records)
    origin = Origin("report", results.store.url, (results.name,))
    pages = Report(results, paper_speed)
    with output_folder(report_folder(out, origin), origin, resumable=True) as output:
        output.check(["index.html"])
        # The pages that are there already are looked at too, or they could contradict the index.
        shown = [
            row
            for name, row in rows.items()
            if (name in chosen or page_name(name) in output.earlier.files)
            and (row.status != FAILED or row.outdated)
        ]
        written, status = _for_each(shown, "Pages", lambda row: pages.renew(row, output))
        with output.together() as folder:
            (folder / "index.html").write_text(pages.index(rows.values(), written), "utf-8")
    if len(written) != pages.renewed:
        say(f"Pages: {pages.renewed} drawn, {len(written) - pages.renewed} unchanged.")
    print(f"Report: {output.root / 'index.html'}")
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
    from nsca.storage.exports.records import EXPORTS, export_corrections
    from nsca.storage.exports.study import CATALOG, StudyFiles
    from nsca.storage.names import file_stem
    from nsca.storage.outputs import Origin, output_folder
    from nsca.storage.patterns import Patterns
    from nsca.storage.subjects import first_few
    from nsca_core.measures.heart import FAILED
    from nsca_core.words import counted

    def write(row: "Row") -> None:
        record, log = corrected_record(results, row.record)
        record.remember()
        with output.together() as folder:
            stem = folder / file_stem(row.record)
            stem.parent.mkdir(parents=True, exist_ok=True)
            for each in output.formats:
                EXPORTS[each](record, stem)
            export_corrections(record, log, stem)
            study.add(record)
        if row.corrections:
            say(f"{row.record} is exported with its corrections.")

    results, rows, chosen = _selection(store, label, records)
    origin = Origin("export", results.store.url, (results.name,))
    with output_folder(out, origin, main_file=CATALOG) as output:
        # What an earlier export put there is renewed too, so that nothing is lost or left stale.
        output.records = sorted({*(records or ["*"]), *output.earlier.records})
        output.formats = [each for each in EXPORTS if each in (*format, *output.earlier.formats)]
        patterns = Patterns(output.records)
        listed = [row for row in rows.values() if patterns.matching(row.record, row.recording)]
        usable = [row for row in listed if row.is_current]
        if not usable and any(row.status != FAILED for row in listed):
            raise Refused("Every result is outdated. Finish the last `nsca run`, and export again.")
        study = StudyFiles(results, listed, output.draft, with_tables="csv" in output.formats)
        output.check(study.names)
        written, status = _for_each(usable, "Records", write)
        study.finish()
    if len(listed) > len(chosen) or set(output.formats) != set(format):
        say(
            f"The records and formats that {out} already held are renewed too. "
            "For this selection alone, give another folder with --out."
        )
    others = [row.record for row in listed if not row.is_current]
    if others:
        say(f"Failed or outdated, and so only in the catalogue: {first_few(others)}.")
    print(f"Exported the catalogue and {counted(len(written), 'record')} to {output.root}")
    return status


def score(
    beats: Annotated[Path, option("FILE", "Any tool's beats, or a folder with a file a record.")],
    reference: Annotated[Path, option("FILE", "The true beats, or the database's folder.")],
    *,
    fs: Annotated[float | None, option("HZ", "The rate of sample numbers."), bounded(1)] = None,
    decimal: options.Decimal = None,
    tolerance_s: Annotated[float, option("S", "Two beats match if they are nearer.")] = 0.05,
    agreement: Annotated[bool, switch("Add the success rate and the PPA.")] = False,
) -> int:
    """Score beats against a reference, for one record or for a whole database. Prints CSV."""
    from nsca.library.scoring import AGREEMENT, Lists, checked_tolerance, score_file, score_folder
    from nsca.storage.exports.csv_files import write_csv

    lists = Lists(fs, decimal)
    tolerance_s = checked_tolerance(tolerance_s)
    if beats.is_dir() or reference.is_dir():
        table, problems = score_folder(beats, reference, lists, tolerance_s)
    else:
        scores = score_file(beats, reference, lists, tolerance_s)
        table, problems = {name: [value] for name, value in scores.items()}, []
    shown = {name: each for name, each in table.items() if agreement or name not in AGREEMENT}
    write_csv(sys.stdout, shown, decimals=2)
    for remark in (*lists.remarks, *problems):
        say(remark)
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
    from nsca.storage.outputs import Origin, output_folder
    from nsca.storage.store.layout import open_store
    from nsca.storage.store.results import existing_label, labels

    folder = open_store(store)
    chosen = [existing_label(folder, name) for name in dict.fromkeys(label or ())] or labels(folder)
    origin = Origin("comparison", folder.url, tuple(each.name for each in chosen))
    with output_folder(out, origin) as output:
        summary = write_comparison(chosen, output.draft)
    print(summary)
    say(f"Tables and figure: {output.root}")
    return 0


def _selection(
    store: str, label: str | None, patterns: list[str] | None
) -> tuple["Label", dict[str, "Row"], set[str]]:
    """The label, all its rows as they may be passed on, and the names that match the patterns."""
    from nsca.config import matching
    from nsca.storage.corrections.results import corrected_rows
    from nsca.storage.store.layout import open_store
    from nsca.storage.store.results import existing_label

    results = existing_label(open_store(store), label)
    rows = {name: row.shareable() for name, row in sorted(corrected_rows(results).items())}
    chosen = matching(rows, patterns or ())
    return results, rows, {name for name, row in rows.items() if {name, row.recording} & chosen}


def _for_each(rows: list["Row"], what: str, write: Callable[["Row"], None]) -> tuple[set[str], int]:
    """The records that were written, and the exit status. One that fails stops no other."""
    from nsca.storage.store.swaps import rereading

    written, status = set(), 0
    with progress_bar(what) as progress:
        for done, row in enumerate(rows, 1):
            try:
                rereading(write)(row)
                written.add(row.record)
            except Damaged as error:
                say(f"{error} Run `nsca status --verify`, and then `nsca run` to rebuild it.")
                status = 1
            except (DamagedCorrections, OSError) as error:
                if isinstance(error, OSError) and error.errno in (*FATAL, errno.EFBIG):
                    raise
                say(f"{row.record} was not written. {explain(error)}")
                status = 1
            progress(done, len(rows))
    return written, status
