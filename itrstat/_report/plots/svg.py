"""Write a figure's marks as SVG, in points from the top left.

A report has a dozen plots. matplotlib takes longer over them than the whole analysis does, and makes larger files.
"""

import html
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.display import typeset
from itrstat._base.types import Array
from itrstat._report.plots.marks import (
    Band,
    Figure,
    Guide,
    Histogram,
    Intervals,
    Line,
    Mark,
    Plot,
    Text,
    ticks,
    view,
    width_of,
    wrap_label,
)

TYPE_SIZE, LETTER, LEADING = 10, 0.52, 1.2  # and in units of that, a usual letter's width and a line's height
LINE, GAP, KEY = LEADING * TYPE_SIZE, 4.0, 22.0  # KEY is the width of a mark in the legend
FAR = 1e4  # the points outside the picture at which a line is cut off
DASHES = {"-": "none", "--": "6 3", ":": "1.5 2.5"}
CORNERS = {  # of each marker, in half its size
    "s": [(-1, -1), (1, -1), (1, 1), (-1, 1)], "D": [(0, -1.4), (1.4, 0), (0, 1.4), (-1.4, 0)],
    "^": [(0, -1), (1, 1), (-1, 1)], "v": [(0, 1), (1, -1), (-1, -1)],
    "<": [(-1, 0), (1, 1), (1, -1)], ">": [(1, 0), (-1, 1), (-1, -1)],
}  # fmt: skip
ANCHORS = {"left": "start", "center": "middle", "right": "end"}
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Scale(NamedTuple):
    """From the values `first` and `last` to the positions `start` and `end`."""

    first: float
    last: float
    start: float
    end: float
    is_log: bool = False

    def __call__(self, values: Any) -> Array:
        first, last, values = self.first, self.last, np.asarray(values, float)
        if self.is_log:
            first, last, values = np.log(first), np.log(last), np.log(values)
        return np.clip(self.start + (values - first) / (last - first) * (self.end - self.start), -FAR, FAR)

    def in_shares(self) -> "Scale":
        return self._replace(first=0.0, last=1.0)


def lines_in(text: str) -> int:
    return text.count("\n") + 1 if text else 0


def fitted(text: str, room: float, size: float = TYPE_SIZE) -> str:
    return wrap_label(" ".join(text.split()), max(int(room / (LETTER * size)), 8))


def element(name: str, inside: str = "", /, **attributes: Any) -> str:
    values = {key: f"{value:.2f}" if isinstance(value, float) else value for key, value in attributes.items()}
    return (
        f"<{name}"
        + "".join(f' {key.replace("_", "-")}="{value}"' for key, value in values.items())
        + f">{inside}</{name}>"
    )


def words(text: str, x: float, y: float, anchor: str = "middle", size: float = TYPE_SIZE, **style: Any) -> str:
    """Lines of text whose middle is at the height y."""
    lines = html.escape(NOT_IN_XML.sub(" ", typeset(text))).split("\n")
    first = y + size * (0.35 - LEADING * (len(lines) - 1) / 2)
    spans = [element("tspan", line, x=x, y=first + k * LEADING * size) for k, line in enumerate(lines)]
    return element("text", "".join(spans), text_anchor=anchor, font_size=size, **style) if text else ""


def steps(x: Any, y: Any, breaks: bool = True) -> str:
    """A path through the points. At a missing one it `breaks`, or else passes on."""
    path, verb = [], "M"
    for across, down in zip(np.ravel(x).tolist(), np.ravel(y).tolist(), strict=True):
        if math.isnan(across + down):
            verb = "M" if breaks else verb
        else:
            path.append(f"{verb}{across:.1f} {down:.1f}")
            verb = "L"
    return "".join(path)


def stroke(path: str, colour: str = "black", width: float = 0.8, dash: str = "-", opacity: float = 1.0) -> str:
    style = {"stroke_width": width, "stroke_dasharray": DASHES[dash], "stroke_linejoin": "round"}
    return element("path", d=path, fill="none", stroke=colour, opacity=opacity, **style)


def marker(mark: Line, x: float, y: float) -> str:
    r = mark.size / 2
    if mark.marker == "o":
        return element("circle", cx=x, cy=y, r=r, fill=mark.colour)
    if mark.marker == "x":
        return stroke(steps([x - r, x + r], [y - r, y + r]) + steps([x - r, x + r], [y + r, y - r]), mark.colour, 1.2)
    return element("path", d=steps(*(np.array([x, y]) + r * np.array(CORNERS[mark.marker])).T), fill=mark.colour)


def shapes(mark: Mark, across: Scale, up: Scale) -> Iterator[str]:
    up = up.in_shares() if getattr(mark, "in_shares", False) else up
    match mark:
        case Line():
            x, y = across(mark.x), up(mark.y)
            if mark.dash:
                yield stroke(steps(x, y), mark.colour, mark.width, mark.dash, mark.opacity)
            if mark.marker:
                yield from (marker(mark, *place) for place in zip(x, y, strict=True) if np.isfinite(place).all())
        case Band():
            x, low, high = np.broadcast_arrays(across(mark.x), up(mark.low), up(mark.high))
            outline = steps(np.r_[x, x[::-1]], np.r_[low, high[::-1]], breaks=False)
            yield element("path", d=outline, fill=mark.colour, opacity=mark.opacity)
        case Histogram():
            outline = steps(across(np.repeat(mark.edges, 2)), up(np.r_[0, np.repeat(mark.heights, 2), 0]))
            yield element("path", d=outline, fill=mark.colour, opacity=mark.opacity)
        case Intervals():
            for at, *ends in zip(mark.at, mark.low, mark.high, strict=True):
                x, y = (across([at, at]), up(ends)) if mark.is_upright else (across(ends), up([at, at]))
                yield stroke(steps(x, y), mark.colour, 1.3)
        case Guide():
            wide, high = np.array([across[2:4], up[2:4]])
            x, y = (across([mark.at] * 2), high) if mark.is_upright else (wide, up([mark.at] * 2))
            yield stroke(steps(x, y), mark.colour, mark.width, mark.dash)
        case Text():
            yield from boxed_text(mark, float(across(mark.x)) + mark.shift, float(up(mark.y)) - mark.rise)


def boxed_text(mark: Text, x: float, y: float) -> Iterator[str]:
    pad = 0.35 * mark.size if mark.edge else 0.0
    width, height = width_of(mark.text, mark.size) + 2 * pad, LEADING * mark.size * lines_in(mark.text) + 2 * pad
    y += {"center": 0, "bottom": -height / 2, "top": height / 2}[mark.stands]
    if mark.fill:
        left = x - width * {"left": 0, "center": 0.5, "right": 1}[mark.aligns]
        style = {"fill": mark.fill, "stroke": mark.edge or "none", "opacity": 1 if mark.edge else 0.7}
        yield element("rect", "", x=left, y=y - height / 2, width=width, height=height, rx=pad, **style)
    weight = "bold" if mark.is_bold else "normal"
    yield words(mark.text, x, y, ANCHORS[mark.aligns], mark.size, fill=mark.colour, font_weight=weight)


def panel(plot: Plot, top: float, width: float, name: str) -> tuple[str, float]:
    """A plot, and where its labels end."""
    title, caption, height = fitted(plot.title, width), fitted(plot.caption, width, TYPE_SIZE - 2), 72 * plot.height
    heading = words(title, width / 2, top + LINE * lines_in(title) / 2)
    heading += words(caption, GAP, top + LINE * (lines_in(title) + lines_in(caption) / 2), "start", TYPE_SIZE - 2)
    top += LINE * (lines_in(title) + lines_in(caption)) + (GAP if plot.has_axes else LINE)
    up, ylabel = Scale(*view(plot, 1), top + height, top), fitted(plot.ylabel, height + 2 * LINE)
    names = ticks(up.first, up.last) if plot.yticks is None else plot.yticks
    widest = max((width_of(text, TYPE_SIZE) for text in names.values()), default=0)
    left = max(plot.margins[0] + GAP, LINE * lines_in(ylabel) + widest + 3 * GAP if plot.has_axes else 0)
    across = Scale(*view(plot, 0), left, width - max(plot.margins[1] + GAP, 4 * GAP * plot.has_axes), plot.is_log)
    drawn = {
        is_text: "".join(
            shape for mark in plot.marks if isinstance(mark, Text) == is_text for shape in shapes(mark, across, up)
        )
        for is_text in (False, True)
    }
    frame = element("clipPath", element("rect", x=left, y=top, width=across.end - left, height=height), id=name)
    body = heading + frame + element("g", drawn[False], clip_path=f"url(#{name})") + drawn[True]
    if not plot.has_axes:
        return body, up.start + GAP
    along = ticks(across.first, across.last, across.end - left) if plot.xticks is None else plot.xticks
    xlabel, bottom = (
        fitted(plot.xlabel, width - 2 * GAP),
        up.start + 2 * GAP + LINE * max(map(lines_in, along.values())),
    )
    half = width_of(xlabel, TYPE_SIZE) / 2
    middle = min((across.start + across.end) / 2, max(width - half, width / 2))
    body += "".join(axes(across, up, along, names)) + words(xlabel, middle, bottom + LINE * lines_in(xlabel) / 2)
    body += words(ylabel, -(top + height / 2), LINE * lines_in(ylabel) / 2, transform="rotate(-90)")
    return body, bottom + 2 * GAP + LINE * lines_in(xlabel)


def axes(across: Scale, up: Scale, along: Mapping[float, str], names: Mapping[float, str]) -> Iterator[str]:
    left, bottom = across.start, up.start
    yield stroke(steps([left, left, across.end], [up.end if names else bottom, bottom, bottom]))
    for value, text in along.items():
        x = float(across(value))
        yield stroke(steps([x, x], [bottom, bottom + GAP]))
        yield words(text, x, bottom + GAP + LINE * (0.1 + lines_in(text) / 2))
    for value, text in names.items():
        y = float(up(value))
        yield stroke(steps([left - GAP, left], [y, y])) + words(text, left - 1.5 * GAP, y, "end")


def key_of(mark: Mark) -> Mark:
    """A sample of the mark, in a box from 0 to 1."""
    match mark:
        case Line():
            return mark._replace(x=[0, 1] if mark.dash else [0.5], y=[0.5, 0.5] if mark.dash else [0.5])
        case Band() | Histogram():
            return Band([0, 1], 0, 1, mark.colour, mark.opacity)
        case Guide():
            return mark._replace(at=0.5, is_upright=False)
    return Line([0, 1], [0.5, 0.5], mark.colour)


def legend(marks: Sequence[Any], top: float, width: float) -> tuple[str, float]:
    """In centred rows, and where it ends."""
    labels = [fitted(mark.label, width - KEY - 4 * GAP) for mark in marks]
    rows, body = [list[tuple[Mark, str, float]]()], ""
    for mark, label in zip(marks, labels, strict=True):
        room = KEY + 3 * GAP + width_of(label, TYPE_SIZE)
        if rows[-1] and sum(own for *_, own in rows[-1]) + room > width:
            rows.append([])
        rows[-1].append((mark, label, room))
    for row in filter(None, rows):
        height = LINE * max(lines_in(label) for _, label, _ in row) + GAP
        left, y = max((width - sum(room for *_, room in row)) / 2, 0) + GAP, top + height / 2
        for mark, label, room in row:
            body += "".join(shapes(key_of(mark), Scale(0, 1, left, left + KEY), Scale(0, 1, y + GAP, y - GAP)))
            body += words(label, left + KEY + GAP, y, "start")
            left += room
        top += height
    return body, top


def svg_of(figure: Figure) -> str:
    """Its panels stand above each other, as a narrow page needs them."""
    body, top, width = "", GAP, 72 * max(plot.width for plot in figure.panels)
    for k, plot in enumerate(figure.panels):
        own, top = panel(plot, top, width, f"panel{k}")
        body += own
    keys, bottom = legend(figure.keys, top, width)
    size = {"viewBox": f"0 0 {width:.1f} {bottom:.1f}", "width": f"{width:.1f}pt", "height": f"{bottom:.1f}pt"}
    return element(
        "svg", body + keys, xmlns="http://www.w3.org/2000/svg", font_family="Arial, Helvetica, sans-serif", **size
    )
