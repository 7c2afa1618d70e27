"""Write plots as SVG, in points from the top left.

A report has a dozen plots. matplotlib takes longer over them than the whole analysis does, and makes larger files.
"""

import html
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._report.marks import BLUE, Band, Guide, Histogram, Intervals, Line, Mark, Plot, Text

# A phone shows a picture about 340 pixels wide, and at this width in inches, type of 11 points is then 12 pixels high.
INCHES, TYPE_SIZE = 4.3, 11
WIDTH = 72 * INCHES
LETTER, LEADING = 0.56, 1.2  # a letter's width and a line's height, in units of the type's size, with a little to spare
LINE, GAP, KEY = LEADING * TYPE_SIZE, 4.0, 22.0  # KEY is the width of a mark in the legend
MARGIN, MOST_TICKS, FAR = 0.05, 7, 1e4  # of the marks' range; on an axis; points outside, at which a line is cut off
DASHES = {"-": "none", "--": "6 3", ":": "1.5 2.5"}
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Scale(NamedTuple):
    """From the values `first` and `last` to the positions `start` and `end`."""

    first: float
    last: float
    start: float
    end: float

    def __call__(self, values: Any) -> Array:
        share = (np.asarray(values, float) - self.first) / (self.last - self.first)
        return np.clip(self.start + share * (self.end - self.start), -FAR, FAR)

    def in_shares(self) -> "Scale":
        return self._replace(first=0.0, last=1.0)


def width_of(text: str, size: float = TYPE_SIZE) -> float:
    return LETTER * size * max(map(len, text.split("\n")))


def lines_in(text: str) -> int:
    return text.count("\n") + 1 if text else 0


def fitted(text: str, room: float, size: float = TYPE_SIZE) -> str:
    return textwrap.fill(text, max(int(room / (LETTER * size)), 8))


def element(name: str, inside: str = "", /, **attributes: Any) -> str:
    values = {key: f"{value:.2f}" if isinstance(value, float) else value for key, value in attributes.items()}
    return (
        f"<{name}"
        + "".join(f' {key.replace("_", "-")}="{value}"' for key, value in values.items())
        + f">{inside}</{name}>"
    )


def words(text: str, x: float, y: float, anchor: str = "middle", size: float = TYPE_SIZE, **style: Any) -> str:
    """Lines of text whose middle is at the height y."""
    lines = html.escape(NOT_IN_XML.sub(" ", text)).split("\n")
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
    return stroke(steps([x - r, x + r], [y - r, y + r]) + steps([x - r, x + r], [y + r, y - r]), mark.colour, 1.2)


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
                yield stroke(steps(x, y), BLUE, 1.5)
        case Guide():
            wide, high = np.array([across[2:], up[2:]])
            x, y = (across([mark.at] * 2), high) if mark.is_upright else (wide, up([mark.at] * 2))
            yield stroke(steps(x, y), mark.colour, mark.width, mark.dash)
        case Text():
            yield from boxed_text(mark, float(across(mark.x)), float(up(mark.y)) - mark.rise)


def boxed_text(mark: Text, x: float, y: float) -> Iterator[str]:
    pad = 0.35 * mark.size if mark.edge else 0.0
    width, height = width_of(mark.text, mark.size) + pad, LEADING * mark.size * lines_in(mark.text) + 2 * pad
    x = max(min(x, WIDTH - width / 2 - 1), width / 2 + 1)
    y += {"center": 0, "bottom": -height / 2, "top": height / 2}[mark.stands]
    if mark.fill:
        style = {"fill": mark.fill, "stroke": mark.edge or "none", "opacity": 1 if mark.edge else 0.7}
        yield element("rect", "", x=x - width / 2, y=y - height / 2, width=width, height=height, rx=pad, **style)
    yield words(mark.text, x, y, size=mark.size, fill=mark.colour, font_weight="bold" if mark.is_bold else "normal")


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
    given = (plot.xlim, plot.ylim)[axis]
    if given is not None and given[0] != given[1]:
        return float(given[0]), float(given[1])
    values = np.concatenate([[], *(np.ravel(part) for mark in plot.marks for part in reach(mark)[axis])]).astype(float)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    room = MARGIN * (high - low or abs(low) or 1.0)
    is_count = axis == 1 and all(isinstance(mark, Histogram) for mark in plot.marks)
    return low if is_count else low - room, high + room


def ticks(first: float, last: float, room: float = math.inf) -> dict[float, str]:
    """Round values with their labels, as many as fit side by side in the `room`."""
    low, high = sorted((first, last))
    power = math.floor(math.log10((high - low) / MOST_TICKS))
    for step in (multiple * 10.0**power for multiple in (1, 2, 5, 10, 20, 50, 100)):
        values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1.0) + 0.0
        digits = max(0, -math.floor(math.log10(1.01 * step)))
        is_plain = digits < 6 and max(-low, high) < 1e7
        found = {
            value: (f"{value:,.{digits}f}" if is_plain else f"{value:.8g}").replace("-", "\N{MINUS SIGN}")
            for value in values
        }
        if len(found) <= MOST_TICKS and all(
            width_of(text) + 2 * GAP < room * step / (high - low) for text in found.values()
        ):
            break
    return found


def panel(plot: Plot, top: float, height: float, name: str) -> tuple[str, float]:
    """A plot whose marks are so many points high, and where its labels end."""
    title, caption = fitted(plot.title, WIDTH), fitted(plot.caption, WIDTH, TYPE_SIZE - 2)
    heading = words(title, WIDTH / 2, top + LINE * lines_in(title) / 2)
    heading += words(caption, GAP, top + LINE * (lines_in(title) + lines_in(caption) / 2), "start", TYPE_SIZE - 2)
    top += LINE * (lines_in(title) + lines_in(caption)) + (GAP if plot.has_axes else LINE)
    up, ylabel = Scale(*view(plot, 1), top + height, top), fitted(plot.ylabel, height + 2 * LINE)
    names = ticks(up.first, up.last) if plot.rows is None else {float(k): row for k, row in enumerate(plot.rows)}
    left = LINE * lines_in(ylabel) + max(map(width_of, names.values()), default=0) + 3 * GAP if plot.has_axes else GAP
    across = Scale(*view(plot, 0), left, WIDTH - (4 * GAP if plot.has_axes else GAP))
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
    xlabel = fitted(plot.xlabel, WIDTH - 2 * GAP)
    middle = min((across.start + across.end) / 2, WIDTH - width_of(xlabel) / 2 - GAP)
    body += "".join(axes(across, up, names)) + words(
        xlabel, middle, up.start + 2 * GAP + LINE * (1 + lines_in(xlabel) / 2)
    )
    body += words(ylabel, -(top + height / 2), LINE * lines_in(ylabel) / 2, transform="rotate(-90)")
    return body, up.start + 4 * GAP + LINE * (1 + lines_in(xlabel))


def axes(across: Scale, up: Scale, names: dict[float, str]) -> Iterator[str]:
    left, bottom = across.start, up.start
    yield stroke(steps([left, left, across.end], [up.end, bottom, bottom]))
    for value, text in ticks(across.first, across.last, across.end - left).items():
        x = float(across(value))
        yield stroke(steps([x, x], [bottom, bottom + GAP])) + words(text, x, bottom + GAP + 0.6 * LINE)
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
    return Line([0, 1], [0.5, 0.5])


def legend(marks: Sequence[Any], top: float) -> tuple[str, float]:
    """In two columns, and where it ends."""
    body, room = "", WIDTH / 2 - KEY - 3 * GAP
    for first in range(0, len(marks), 2):
        labels = [fitted(mark.label, room) for mark in marks[first : first + 2]]
        height = LINE * max(map(lines_in, labels)) + GAP
        for mark, label, left in zip(marks[first:], labels, (GAP, WIDTH / 2 + GAP), strict=False):
            y = top + height / 2
            body += "".join(shapes(key_of(mark), Scale(0, 1, left, left + KEY), Scale(0, 1, y + GAP, y - GAP)))
            body += words(label, left + KEY + GAP, y, "start")
        top += height
    return body, top


def svg_of(plots: Sequence[Plot], heights: Sequence[float]) -> str:
    """The plots from the top down, each with marks so many inches high, and one legend below them."""
    body, top = "", GAP
    for k, (plot, height) in enumerate(zip(plots, heights, strict=True)):
        own, top = panel(plot, top, 72 * height, f"panel{k}")
        body += own
    keys, bottom = legend([mark for plot in plots for mark in plot.marks if getattr(mark, "label", "")], top)
    size = {"viewBox": f"0 0 {WIDTH:.1f} {bottom:.1f}", "width": WIDTH, "height": bottom}
    return element(
        "svg", body + keys, xmlns="http://www.w3.org/2000/svg", font_family="Arial, Helvetica, sans-serif", **size
    )
