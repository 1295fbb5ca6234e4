"""Table I of a study, in Markdown and CSV, and its curves against SNR."""

import io
from collections.abc import Mapping
from itertools import cycle, product
from typing import Any

import numpy as np

from nsca.reports.canvas import Files, as_files, canvas
from nsca.reports.markdown import as_markdown_table
from nsca.storage.exports.csv_files import write_csv
from nsca.storage.store.studies import Grid
from nsca_core.arrays import Floats
from nsca_core.words import counted

TITLES = {"f1": "F1 (%)", "hrm": "HRm (%)"}
MARKERS = "osD^v<>PX*hp"
BARS: Any = {"markersize": 4, "elinewidth": 0.5}


def over_records(scores: Floats) -> tuple[Floats, Floats]:
    """The mean and SD over records, as ``(method, noise, snr)``. Trials are averaged first."""
    by_record = scores.mean(axis=-1)
    return by_record.mean(axis=0), by_record.std(axis=0, ddof=min(1, len(by_record) - 1))


def table_markdown(grid: Grid, scores: Mapping[str, Floats]) -> str:
    """A table for each metric, whose ``scores`` are ``(record, method, noise, snr, trial)``."""
    parts = []
    numeric = ["SNR (dB)", *grid.method]
    for metric, title in TITLES.items():
        mean, sd = over_records(scores[metric])
        rows = []
        for (n, noise), (s, snr) in product(enumerate(grid.noise), enumerate(grid.snr_db)):
            cells = (f"{m:.1f} ± {d:.1f}" for m, d in zip(mean[:, n, s], sd[:, n, s], strict=True))
            rows.append([noise, f"{snr:g}", *cells])
        parts.append(f"{title}, mean ± SD over {counted(len(grid.record), 'record')}\n")
        parts.append(as_markdown_table(["noise", *numeric], rows, right_aligned=numeric))
    return "\n".join(parts)


def table_csv(grid: Grid, scores: Mapping[str, Floats]) -> str:
    keys = zip(*product(TITLES, grid.noise, grid.snr_db, grid.method), strict=True)
    columns = dict(zip(("metric", "noise", "snr_db", "method"), keys, strict=True))
    summaries = np.array([over_records(scores[metric]) for metric in TITLES])
    mean, sd = summaries.transpose(1, 0, 3, 4, 2)  # each (metric, noise, snr, method)
    file = io.StringIO()
    write_csv(file, columns | {"mean": mean.ravel(), "std": sd.ravel()}, decimals=2)
    return file.getvalue()


def curves(grid: Grid, scores: Mapping[str, Floats]) -> Files:
    with canvas(2 + 4 * len(grid.noise), 6) as figure:
        shape = len(TITLES), len(grid.noise)
        panels = figure.subplots(*shape, sharex=True, sharey="row", squeeze=False)
        for row, (metric, title) in zip(panels, TITLES.items(), strict=True):
            mean, sd = over_records(scores[metric])
            for n, (panel, noise) in enumerate(zip(row, grid.noise, strict=True)):
                for m, (method, marker) in enumerate(zip(grid.method, cycle(MARKERS))):
                    aside = 0.08 * (m - len(grid.method) / 2)  # so that the bars don't overlap
                    x = np.add(grid.snr_db, aside)
                    panel.errorbar(x, mean[m, n], sd[m, n], marker=marker, label=method, **BARS)
                panel.set(title=noise.upper(), xticks=grid.snr_db, xmargin=0.03)
                panel.grid(alpha=0.3)
            row[0].set_ylabel(f"{title}, mean ± SD")
        for panel in panels[-1]:
            panel.set_xlabel("SNR (dB)")
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center")
        return as_files(figure)
