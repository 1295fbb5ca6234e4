"""Matplotlib figures for papers, in one style, drawn without pyplot and so without a display."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nsca_core.arrays import Floats, Mask

STYLE: Any = {
    "text.parse_math": False,  # a dollar sign in a lead's name must not start mathtext
    "font.size": 9,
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


def stacked_panels(figure: Figure, count: int) -> list[Axes]:
    """A column of panels that share a time axis in seconds."""
    panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    panels[-1].set_xlabel("Time (s)")
    return panels


def shade(panel: Axes, time: Floats, where: Mask, **style: Any) -> None:
    """Fill a panel from top to bottom at those times."""
    across = panel.get_xaxis_transform()
    panel.fill_between(time, 0, 1, where.tolist(), linewidth=0, transform=across, **style)


def png(figure: Figure, dpi: int = 110) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi)
    return file.getvalue()
