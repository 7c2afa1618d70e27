"""A plot as plain data. `canvas` draws it with matplotlib, and `page/svg.py` writes it for a report."""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"  # told apart in colour blindness
ARM_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#8C8C00")  # mostly Okabe and Ito's


class Line(NamedTuple):
    """Widths and sizes are in points."""

    x: Any
    y: Any
    colour: str = BLUE
    width: float = 1.5
    dash: str = "-"  # or "--", ":", or "" for the markers alone
    marker: str = ""  # "o" or "x"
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


Mark = Line | Band | Histogram | Intervals | Guide | Text


class Plot(NamedTuple):
    marks: Sequence[Mark]
    xlabel: str = ""
    ylabel: str = ""
    title: str = ""
    caption: str = ""  # small, above the plot
    xlim: Any = None  # None takes in all the marks
    ylim: Any = None
    rows: Sequence[str] | None = None  # names for the heights 0, 1, ..., in place of a scale
    has_axes: bool = True


def points(x: Any, y: Any, colour: str = BLUE, marker: str = "o", label: str = "") -> Line:
    return Line(x, y, colour, dash="", marker=marker, label=label)


def wrap_label(text: str, width: int = 38) -> str:
    """So that a long outcome fits along an axis."""
    return textwrap.fill(text, width)
