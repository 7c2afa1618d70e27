"""A plot as plain data. Widths, sizes and shifts are in points, unless they say otherwise."""

import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from itrstat._base.display import plain_number
from itrstat._base.types import Array

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"  # told apart in colour blindness
ARM_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#8C8C00")  # mostly Okabe and Ito's
MOST_TICKS = 7  # on an axis
MARKERS = "os^vD"
NARROW, NARROW_LETTER, LETTER = frozenset(" .,:;()/|-'fijlrt"), 0.34, 0.63  # widths, in units of the type's size


class Line(NamedTuple):
    x: Any
    y: Any
    colour: str = BLUE
    width: float = 1.5
    dash: str = "-"  # or "--", ":", or "" for the markers alone
    marker: str = ""  # one of MARKERS, or "x", "<" or ">"
    size: float = 6.0
    opacity: float = 1.0
    label: str = ""


class Band(NamedTuple):
    x: Any
    low: Any
    high: Any
    colour: str = BLUE
    opacity: float = 0.2
    in_shares: bool = False  # its heights are shares of the plot's own
    label: str = ""


class Histogram(NamedTuple):
    edges: Any
    heights: Any
    colour: str = GREY
    opacity: float = 0.4
    in_shares: bool = False
    label: str = ""


class Intervals(NamedTuple):
    at: Any
    low: Any
    high: Any
    is_upright: bool
    colour: str = BLUE
    label: str = ""


class Guide(NamedTuple):
    """A line right across the plot."""

    at: float
    is_upright: bool
    colour: str = "black"
    width: float = 0.8
    dash: str = "-"
    label: str = ""


class Text(NamedTuple):
    x: float
    y: float
    text: str
    colour: str = "black"
    size: float = 10.0
    stands: Literal["center", "bottom", "top"] = "center"  # the part of it that is at y
    rise: float = 0.0
    fill: str = ""  # of a box around it
    edge: str = ""
    is_bold: bool = False
    in_shares: bool = False
    aligns: Literal["center", "left", "right"] = "center"  # the part of it that is at x
    shift: float = 0.0  # to the right, which may take it into the plot's margins


Mark = Line | Band | Histogram | Intervals | Guide | Text


class Plot(NamedTuple):
    marks: Sequence[Mark]
    xlabel: str = ""
    ylabel: str = ""
    title: str = ""
    caption: str = ""  # small, above the plot
    xlim: Any = None  # None takes in all the marks
    ylim: Any = None
    xticks: Mapping[float, str] | None = None  # None gives round values. With no ticks up, there is no such axis.
    yticks: Mapping[float, str] | None = None
    is_log: bool = False  # across
    has_axes: bool = True
    margins: tuple[float, float] = (0.0, 0.0)  # that its text needs, on the left and on the right
    width: float = 7.2  # in inches, with its labels
    height: float = 3.0  # in inches, without them

    def reworded(self, reword: Callable[[str], str]) -> "Plot":
        """With a change made to each of its texts."""

        def of_mark(mark: Mark) -> Mark:
            if isinstance(mark, Text):
                return mark._replace(text=reword(mark.text))
            return mark._replace(label=reword(mark.label))

        changes: dict[str, Any] = {
            name: reword(getattr(self, name)) for name in ("xlabel", "ylabel", "title", "caption")
        }
        for name in ("xticks", "yticks"):
            if (ticks := getattr(self, name)) is not None:
                changes[name] = {at: reword(text) for at, text in ticks.items()}
        return self._replace(marks=list(map(of_mark, self.marks)), **changes)


class Figure(NamedTuple):
    """Plots with one legend."""

    panels: Sequence[Plot]
    grid: Array  # [row, column]: the panel in each cell, or -1. One may fill several cells.
    shape: tuple[int, ...] = (-1,)  # of the axes that matplotlib gives back

    @classmethod
    def of(cls, plot: Plot) -> "Figure":
        return cls([plot], np.zeros((1, 1), dtype=np.intp), ())

    @classmethod
    def in_rows(cls, panels: Sequence[Plot], across: int) -> "Figure":
        across = min(across, len(panels))
        cells = np.r_[np.arange(len(panels)), np.full(-len(panels) % across, -1)]
        return cls(panels, cells.reshape(-1, across))

    def sizes(self, axis: int) -> Array:
        """In inches: the height of each row, or the width of each column."""
        own = np.array([(one.height, one.width)[axis] for one in self.panels])
        spans = [(self.grid == k).any(axis=1 - axis).sum() for k in range(len(self.panels))]
        return np.r_[own / spans, 0.0][self.grid].max(axis=1 - axis)

    @property
    def keys(self) -> list[Mark]:
        """The first mark with each label."""
        found = dict[str, Mark]()
        for mark in (mark for plot in self.panels for mark in plot.marks if not isinstance(mark, Text) and mark.label):
            found.setdefault(mark.label, mark)
        return list(found.values())


def points(x: Any, y: Any, colour: str = BLUE, marker: str = "o", label: str = "") -> Line:
    return Line(x, y, colour, dash="", marker=marker, label=label)


def numbered(names: Sequence[Any]) -> dict[float, str]:
    """Ticks at 0, 1 and so on."""
    return dict(enumerate(map(str, names)))


def wrap_label(text: str, width: int = 38) -> str:
    """So that a long outcome fits along an axis. A unit in brackets stays on one line."""
    joined = re.sub(rf"\([^()]{{1,{width - 2}}}\)", lambda match: match[0].replace(" ", "\0"), text)
    return textwrap.fill(joined, width).replace("\0", " ")


def width_of(text: str, size: float) -> float:
    """About that of its longest line, in the widest of the usual typefaces."""
    return size * max(sum(NARROW_LETTER if sign in NARROW else LETTER for sign in line) for line in text.split("\n"))


def reach(mark: Mark) -> tuple[list[Any], list[Any]]:
    """The values across, and up, that a view must take in."""
    match mark:
        case Line():
            return [mark.x], [mark.y]
        case Band():
            return [mark.x], [] if mark.in_shares else [mark.low, mark.high]
        case Histogram():
            return [mark.edges], [] if mark.in_shares else [mark.heights, 0]
        case Intervals():
            return ([mark.at], [mark.low, mark.high]) if mark.is_upright else ([mark.low, mark.high], [mark.at])
        case Guide():
            return ([mark.at], []) if mark.is_upright else ([], [mark.at])
    return [], []


def view(plot: Plot, axis: int) -> tuple[float, float]:
    """The ends of the axis across, which is 0, or up. They leave a twentieth of the marks' range on each side."""
    given, is_log = (plot.xlim, plot.ylim)[axis], plot.is_log and axis == 0
    if given is not None and given[0] != given[1]:
        return float(given[0]), float(given[1])
    values = np.concatenate([[], *(np.ravel(part) for mark in plot.marks for part in reach(mark)[axis])]).astype(float)
    values = np.log(values[values > 0]) if is_log else values
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    room = (high - low or abs(low) or 1.0) / 20
    is_count = axis == 1 and low == 0 and any(isinstance(mark, Histogram) for mark in plot.marks)
    ends = np.array([low if is_count else low - room, high + room])
    return tuple((np.exp(ends) if is_log else ends).tolist())


def ticks(first: float, last: float, room: float = math.inf) -> dict[float, str]:
    """Round values with their labels, as many as fit side by side in the `room`."""
    low, high = sorted((first, last))
    power = math.floor(math.log10((high - low) / MOST_TICKS))
    for step in (multiple * 10.0**power for multiple in (1, 2, 5, 10, 20, 50, 100)):
        values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1.0) + 0.0
        digits = max(0, -math.floor(math.log10(1.01 * step)))
        is_plain = digits < 6 and max(-low, high) < 1e7
        found = {value: (plain_number(value, digits) if is_plain else f"{value:.8g}") for value in values}
        if len(found) <= MOST_TICKS and all(
            width_of(text, 10) + 8 < room * step / (high - low) for text in found.values()
        ):
            break
    return found
