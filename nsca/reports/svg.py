"""Charts as SVG that is drawn once, and fits any width.

A panel has a fixed height and the width of its container. Its text is placed by percentages, so it
keeps its size. Only the data is stretched, with strokes that keep their width.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from nsca.reports.colours import GRID, NEUTRAL
from nsca_core.arrays import Floats
from nsca_core.signals.windows import runs
from nsca_core.words import clock

MOST_TIME_STEPS = 6  # their labels still fit side by side on a phone
TIME_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 21_600)
HALF_DAY_S = 43_200
WIDTH, HEIGHT = 6000, 1000  # of the data's grid: finer than a screen or a printer shows
COLUMNS = 1500  # a long series is reduced to its extremes in each of this many columns
CELL = 10  # on the grid: about two pixels


@dataclass(frozen=True)
class Axis:
    """A range of values. ``ticks`` has the label of each grid line, which may be empty."""

    low: float
    high: float
    ticks: Mapping[float, str]

    def share(self, values: ArrayLike) -> Floats:
        """Where values lie, from 0 at ``low`` to 1 at ``high``."""
        return (np.asarray(values, float) - self.low) / (self.high - self.low)


def number_axis(low: float, high: float, most_steps: int = 4, least_step: float = 0) -> Axis:
    rough = (high - low) / most_steps
    power = 10.0 ** math.floor(math.log10(rough))
    step = max(next(power * n for n in (1, 2, 5, 10) if power * n >= rough), least_step)
    return _axis(low, high, step, lambda value: f"{value:g}".replace("-", "\N{MINUS SIGN}"))


def axis_around(*values: ArrayLike, most_steps: int = 4) -> Axis:
    """An axis that holds all the finite values, with a margin."""
    joined = np.concatenate([np.ravel(each) for each in values]).astype(float)
    known = joined[np.isfinite(joined)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    margin = 0.06 * (high - low) or 1.0
    return number_axis(float(low - margin), float(high + margin), most_steps)


def time_axis(start_s: float, end_s: float) -> Axis:
    rough_s = (end_s - start_s) / MOST_TIME_STEPS
    long_s = HALF_DAY_S * math.ceil(rough_s / HALF_DAY_S)
    return _axis(start_s, end_s, next((s for s in TIME_STEPS_S if s >= rough_s), long_s), clock)


def _axis(low: float, high: float, step: float, label: Callable[[float], str]) -> Axis:
    ticks = (n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1))
    return Axis(low, high, {tick: label(tick) for tick in ticks})


@dataclass
class Panel:
    """One chart. ``key`` is its legend, which maps names to colours.

    The tick labels lie outside ``height``: to the left, and below if there is an ``x_title``.
    """

    title: str
    x: Axis
    y: Axis
    height: int | str  # in pixels, or with a unit
    x_title: str = ""
    key: dict[str, str] = field(default_factory=dict)
    grid: str = GRID
    _data: list[str] = field(default_factory=list)
    _above: list[str] = field(default_factory=list)

    def line(
        self, x: Floats, y: Floats, colour: str, width: float = 1, dashes: str = "none"
    ) -> None:
        """A curve, which is broken where ``y`` is NaN."""
        x, y = _extremes(x, y)
        path = "".join(self._polyline(x[a:b], y[a:b]) for a, b in runs(np.isfinite(y)))
        self._stroke(path, colour, width, f'stroke-dasharray="{dashes}" stroke-linejoin="round"')

    def area(self, x: Floats, low: ArrayLike, high: Floats, colour: str, opacity: float) -> None:
        """Fill between two curves. Long ones are averaged down to `COLUMNS` points."""
        x, lower, upper = (_means(each) for each in (x, np.broadcast_to(low, x.shape), high))
        outline = self._polyline(np.append(x, x[::-1]), np.append(upper, lower[::-1]))
        self._fill(outline, colour, opacity)

    def spans(self, spans: ArrayLike, colour: str, opacity: float) -> None:
        """Shade from top to bottom over each ``(start, end)``."""
        ends = WIDTH * self.x.share(spans).reshape(-1, 2)
        path = "".join(f"M{start:.2f} 0H{end:.2f}V{HEIGHT}H{start:.2f}z" for start, end in ends)
        self._fill(path, colour, opacity)

    def band(self, low: float, high: float, colour: str, opacity: float) -> None:
        """Shade from left to right between two values."""
        self.area(np.array([self.x.low, self.x.high]), low, np.full(2, high), colour, opacity)

    def stems(self, x: Floats, y: Floats, colour: str, width: float) -> None:
        """Lines up from the bottom."""
        self._stroke("".join(f"M{a} {HEIGHT}V{b}" for a, b in self._points(x, y)), colour, width)

    def dots(self, x: Floats, y: Floats, colour: str, radius: float = 3.5) -> None:
        """Dots that would hide each other are drawn once."""
        places = np.unique(np.round(self._points(x, y) / [WIDTH, HEIGHT] * 400) / 4, axis=0)
        circles = (f'<circle cx="{a:g}%" cy="{b:g}%" r="{radius}"/>' for a, b in places)
        self._above.append(f'<g fill="{colour}">{"".join(circles)}</g>')

    def cloud(self, x: Floats, y: Floats, colour: str, width: float) -> None:
        """Small dots for any number of points, thinned to one per `CELL`."""
        points = self._points(x, y)
        cells = (points // CELL) @ np.array([1, 100 * WIDTH])
        shown = points[np.unique(cells, return_index=True)[1]].tolist()
        path = "".join(f"M{a} {b}h.1" for a, b in shown)
        self._stroke(path, colour, width, 'stroke-linecap="round"')

    def labels(self, x: Floats, text: str, colour: str) -> None:
        """A short text along the top, at each ``x``."""
        label = Markup('<text x="{}" y="11" text-anchor="middle" fill="{}">{}</text>')
        self._above += (label.format(self._at(each), colour, text) for each in x)

    def rule(self, x: float, text: str) -> None:
        """A dotted line from top to bottom, with a label."""
        self.line(np.full(2, x), np.array([self.y.low, self.y.high]), NEUTRAL, dashes="2 3")
        self._above.append(Markup('<text x="{}" dx="3" y="11">{}</text>').format(self._at(x), text))

    def link(self, x: float, target: str, text: str, colour: str) -> None:
        """A pointer at the top, which leads to ``target``."""
        pointer = Markup(
            '<a href="{}"><title>{}</title><svg x="{}" overflow="visible">'
            '<path d="M-6 0h12l-6 11z" fill="{}"/></svg></a>'
        )
        self._above.append(pointer.format(target, text, self._at(x), colour))

    def svg(self) -> Markup:
        parts = [
            f'<svg width="100%" height="{self.height}" overflow="visible" font-size="11" ',
            f'fill="{NEUTRAL}" role="group" aria-label="{Markup.escape(self.title)}">',
            *self._ticks(),
            f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" preserveAspectRatio="none">',
            *self._data,
            f'</svg><rect width="100%" height="100%" fill="none" stroke="{self.grid}"/>',
            *self._above,
            "</svg>",
        ]
        return Markup("".join(map(str, parts)))

    def _ticks(self) -> Iterator[str]:
        def stroke(label: str) -> str:
            return f'stroke="{self.grid}"' if label else f'stroke="{self.grid}" opacity=".45"'

        for value, text in self.y.ticks.items():
            at = f"{100 * (1 - self.y.share(value)):.2f}%"
            yield f'<line x2="100%" y1="{at}" y2="{at}" {stroke(text)}/>'
            if text:
                yield f'<text x="-5" y="{at}" dy="4" text-anchor="end">{text}</text>'
        for value, text in self.x.ticks.items():
            at = self._at(value)
            yield f'<line x1="{at}" x2="{at}" y2="100%" {stroke(text)}/>'
            if self.x_title and text:
                yield f'<text x="{at}" y="100%" dy="14" text-anchor="middle">{text}</text>'
        if self.x_title:
            title = Markup.escape(self.x_title)
            yield f'<text x="50%" y="100%" dy="29" text-anchor="middle">{title}</text>'

    def _at(self, x: float) -> str:
        return f"{100 * self.x.share(x):.2f}%"

    def _stroke(self, path: str, colour: str, width: float, more: str = "") -> None:
        style = f'fill="none" stroke="{colour}" stroke-width="{width}" {more}'
        if path:
            self._data.append(f'<path {style} vector-effect="non-scaling-stroke" d="{path}"/>')

    def _fill(self, path: str, colour: str, opacity: float) -> None:
        if path:
            self._data.append(f'<path fill="{colour}" fill-opacity="{opacity}" d="{path}"/>')

    def _points(self, x: Floats, y: Floats) -> Floats:
        """The finite points on the grid, as ``(point, 2)``."""
        shares = np.column_stack([self.x.share(x), 1 - self.y.share(y)])
        shares = np.clip(shares[np.isfinite(shares).all(axis=1)], -10, 10)
        return np.rint(shares * [WIDTH, HEIGHT]).astype(int)

    def _polyline(self, x: Floats, y: Floats) -> str:
        points = self._points(x, y)
        if not points.size:
            return ""
        steps = np.diff(points, axis=0) if len(points) > 1 else np.zeros((1, 2), int)
        moves = " ".join(map(str, steps.ravel().tolist())).replace(" -", "-")
        return f"M{points[0, 0]} {points[0, 1]}l{moves}"


def side_by_side(*panels: Panel) -> str:
    """A whole SVG file of a fixed size, with each panel's title, for where there is no HTML."""
    width, left, top, below = 290, 50, 28, 38
    full_width = (left + width) * len(panels) + 20
    full_height = top + max(int(each.height) for each in panels) + below
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{full_width}" height="{full_height}" ',
        'font-family="sans-serif" font-size="13"><rect width="100%" height="100%" fill="#fff"/>',
    ]
    for number, panel in enumerate(panels):
        place = f'x="{left + (left + width) * number}" y="{top}" width="{width}"'
        parts += [
            f'<svg {place} height="{panel.height}" overflow="visible">',
            f'<text y="-8">{Markup.escape(panel.title)}</text>{panel.svg()}</svg>',
        ]
    return "".join([*parts, "</svg>"])


def _extremes(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """A long series as the lowest and the highest value of each column, so that no peak is lost."""
    if x.size <= 3 * COLUMNS:
        return x, y
    starts = np.linspace(0, x.size, COLUMNS, endpoint=False).astype(int)
    ends = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)])
    return np.repeat(x[starts], 2), ends.ravel()


def _means(values: Floats) -> Floats:
    if values.size <= COLUMNS:
        return values
    starts = np.linspace(0, values.size, COLUMNS, endpoint=False).astype(int)
    return np.add.reduceat(values, starts, dtype=float) / np.diff(starts, append=values.size)
