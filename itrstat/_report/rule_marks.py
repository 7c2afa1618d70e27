"""The marks of a rule's plots: its effect, several arms along one index, and a card."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from itrstat._base.display import number
from itrstat._report.drawing import Drawing, LineupDrawing
from itrstat._report.marks import (
    ARM_COLOURS,
    GREEN,
    GREY,
    ORANGE,
    Band,
    Guide,
    Histogram,
    Intervals,
    Line,
    Mark,
    Plot,
    Text,
    points,
    wrap_label,
)
from itrstat._rule.chart import NO_ARM, Chart

MOST_ROOTS = 4  # that are written beside their points
HISTOGRAM_HEIGHT, STRIP_HEIGHT = 0.13, 0.08  # of the axes
LETTERS_PER_INCH = 12.5  # in type of 10 points
ROW_HEIGHT = 1.0  # of a card's chart, in inches
TINT = 0.2  # of an arm's colour, behind its words


def effect_marks(found: Drawing, level: float, shaded: str, ylabel: str) -> Plot:
    along, name, sure = found.along, found.name, f"{100 * level:g}%"
    marks: list[Mark] = [
        points(along, found.effect, label=name) if found.is_discrete else Line(along, found.effect, width=2, label=name)
    ]
    for (label, (x, y)), dash in zip(found.others.items(), (":", "--"), strict=False):
        marks.append(Line(x, y, dash=dash, label=label))
    if len(found.band) and found.is_discrete:
        marks.append(Intervals(along, found.band[0], found.band[1], True, f"{sure} interval"))
    elif len(found.band):
        marks.append(Band(along, found.band[0], found.band[1], label=f"{sure} pointwise band"))
    marks.append(Guide(found.edge, False, label="cost" if found.edge else ""))
    for i, (left, right, bottom, top) in enumerate(found.shaded):
        marks.append(Band([left, right], bottom, top, GREEN, 0.12, label="" if i else textwrap.fill(shaded, 20)))
    marks += root_marks(found)
    if len(found.heights):
        marks.append(Histogram(found.edges, HISTOGRAM_HEIGHT * found.heights, in_shares=True, label="patients"))
    return Plot(marks, wrap_label(found.axis), ylabel, xlim=found.xlim, ylim=found.ylim)


def root_marks(found: Drawing) -> Iterator[Mark]:
    roots, span = found.roots, np.ptp(found.xlim)
    if len(roots):
        yield points(roots, np.full(len(roots), found.edge), ORANGE, label="decision flips")
    for i, root in enumerate(roots if len(roots) <= MOST_ROOTS else []):
        is_crowded = i % 2 and root - roots[i - 1] < 0.15 * span
        yield Text(root, found.edge, number(root, span / 4), ORANGE, rise=-11 if is_crowded else 11, fill="white")


def lineup_marks(found: LineupDrawing, labels: Sequence[Any], ylabel: str, inches: float) -> Plot:
    """The control is black. Each arm's line is thick where it is the best. `inches` is the width to draw in."""
    styles = [("black", "-"), *((colour, line) for line in ("-", "--", ":") for colour in ARM_COLOURS)]
    marks, letters = list[Mark](), LETTERS_PER_INCH * inches / np.ptp(found.xlim)
    for label, curve, (colour, dash) in zip(map(str, labels), found.curves, styles, strict=False):
        own = Line(found.along, curve, colour, 1.2, dash, label=label)
        marks.append(own._replace(dash="", marker="o") if found.is_discrete else own)
    for left, right, arm in found.stretches:
        colour, inside = styles[int(arm)][0], np.linspace(left, right)
        if not found.is_discrete:
            marks.append(Line(inside, np.interp(inside, found.along, found.curves[int(arm)]), colour, 3.5))
        marks.append(Band([left, right], 1 - STRIP_HEIGHT, 1, colour, 0.25, in_shares=True))
        if len(name := str(labels[int(arm)])) < letters * (right - left):
            marks.append(Text((left + right) / 2, 1 - STRIP_HEIGHT / 2, name, in_shares=True))
    marks += [Guide(crossing, True, GREY, 1, ":") for crossing in found.crossings]
    marks.append(Histogram(found.edges, HISTOGRAM_HEIGHT * found.heights, in_shares=True, label="patients"))
    caption = f"The strip shows the best arm. {found.caution}"
    return Plot(marks, wrap_label(found.axis), ylabel, caption=caption, xlim=found.xlim, ylim=found.ylim)


def chart_height(chart: Chart) -> float:
    return ROW_HEIGHT * (chart.rows + 0.6 * bool(chart.note))


def card_marks(chart: Chart, inches: float) -> Plot:
    marks, letters = list[Mark](), LETTERS_PER_INCH * inches
    for start, end, text in chart.links:
        above, below = chart.boxes[start], chart.boxes[end]
        middle = min(above.row + 0.5, below.row)
        marks.append(Line([above.x, above.x, below.x, below.x], [above.row, middle, middle, below.row], GREY, 1))
        marks.append(Text(below.x, middle, text, stands="bottom", rise=2))
    for box in chart.boxes:
        lines = [textwrap.fill(line, max(int(box.width * letters) - 2, 8)) for line in box.text.split("\n")]
        colour = GREY if box.arm in (NO_ARM, 0) else ARM_COLOURS[(box.arm - 1) % len(ARM_COLOURS)]
        fill = "white" if box.arm == NO_ARM else tinted(colour)
        marks.append(Text(box.x, box.row, "\n".join(lines), fill=fill, edge=colour))
    marks.append(Text(0.5, chart.rows - 0.45, textwrap.fill(chart.note, int(letters)), GREY, 9, "top"))
    return Plot(marks, xlim=(0, 1), ylim=(chart_height(chart) / ROW_HEIGHT - 0.5, -0.5), has_axes=False)


def tinted(colour: str) -> str:
    return "#" + bytes(round(255 - TINT * (255 - part)) for part in bytes.fromhex(colour[1:])).hex()
