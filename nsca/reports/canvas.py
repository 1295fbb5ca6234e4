"""Matplotlib figures for papers, in one style, drawn without pyplot and so without a display."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

Files = dict[str, bytes]  # of one figure, by their suffix
STYLE: Any = {
    "text.parse_math": False,  # a dollar sign in a lead's name must not start mathtext
    "font.size": 9,
    "pdf.fonttype": 42,  # journals ask for TrueType
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.xmargin": 0,
    "lines.linewidth": 0.8,
    "legend.frameon": False,
}


@contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width, height), layout="constrained")


def as_files(figure: Figure, dpi: int = 110) -> Files:
    files = {}
    for suffix in ("png", "pdf"):
        buffer = io.BytesIO()
        figure.savefig(buffer, format=suffix, dpi=dpi)
        files[suffix] = buffer.getvalue()
    return files


def save(files: Files, folder: Path, name: str) -> None:
    for suffix, content in files.items():
        (folder / f"{name}.{suffix}").write_bytes(content)
