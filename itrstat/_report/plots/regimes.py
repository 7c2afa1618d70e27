"""The plot of a regime: the study's paths as boxes and lines, and each stage's effect."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._regime.analysis import LEFT, SPARED
from itrstat._regime.learned import AnyRegime, when_in_words
from itrstat._report.plots.effects import EffectScale, effect_plot
from itrstat._report.plots.marks import BLUE, GREY, Figure, Line, Mark, Plot, Text, wrap_label
from itrstat._rule.learned import LearnedRule

LONGEST_LABEL, WIDEST_LINE = 14, 12  # letters across a box, and points for a line that holds everyone
MOST_PATHS = 24  # that fit down a page; with more, paths that meet the same arm at a stage share its box
MOST_DOWN = 3  # curves in a column
COLUMN_WIDTH, TYPE_SIZE = 1.35, 8.5  # of the paths: in inches, and in points


class Diagram(NamedTuple):
    """Boxes stand in columns from 0, and between the heights 0 and 1."""

    headings: list[str]  # of the columns
    labels: list[str]
    counts: Array
    x: Array
    y: Array
    is_arm: Array
    lines: Array  # [line]: the two boxes that it joins, and its count
    rows: int  # the most boxes that stand above each other


def diagram_of(regime: AnyRegime) -> Diagram:
    is_tree = len(regime.paths) <= MOST_PATHS
    counts, joins, heights = (
        Counter[tuple[str, ...]](),
        Counter[tuple[tuple[str, ...], ...]](),
        dict[tuple[str, ...], list[int]](),
    )
    for row, (steps, patients) in enumerate(regime.paths):
        # A box is named by the path to it, whose length is its column.
        boxes = [steps[:end] if is_tree else (*[""] * (end - 1), *steps[:end][-1:]) for end in range(len(steps) + 1)]
        for box in boxes:
            counts[box] += patients
            heights.setdefault(box, []).append(row)
        for pair in pairwise(boxes):
            joins[pair] += patients
    boxes = list(counts)
    x, rows = np.array([len(box) for box in boxes]), len(regime.paths)
    y = np.array([np.mean(heights[box]) + 0.5 for box in boxes]) / rows
    if not is_tree:
        rows = int(np.bincount(x).max())
        for column in np.unique(x):
            inside = sorted(
                np.flatnonzero(x == column), key=lambda k: (boxes[k][-1:] in ((SPARED,), (LEFT,)), boxes[k])
            )
            y[inside] = (np.arange(len(inside)) + 0.5) / len(inside)
    labels = [box[-1] if box else "all" for box in boxes]
    return Diagram(
        headings=["", *(decision.treatment for decision in regime.decisions), "outcome"][: x.max() + 1],
        labels=labels,
        counts=np.array(list(counts.values())),
        x=x,
        y=1 - y,
        is_arm=np.array([bool(box) and box[-1] not in (SPARED, LEFT) for box in boxes]),
        lines=np.array([[boxes.index(start), boxes.index(end), count] for (start, end), count in joins.items()]),
        rows=rows,
    )


def curves_of(regime: AnyRegime) -> Iterator[tuple[str, LearnedRule]]:
    """Each curve's title and rule."""
    for decision in regime.decisions:
        for branch in decision.branches:
            title = f"At {decision.treatment}{when_in_words(branch.when, ', for ')}"
            for one in () if branch.rule is None else branch.rule.contrasts:
                yield title if one is branch.rule else f"{title}: {one.arms.treated} against {one.arms.untreated}", one


def paths_plot(diagram: Diagram, size: float = TYPE_SIZE) -> Plot:
    """A line's width is its count. `size` is the type's."""
    marks: list[Mark] = [
        Line(
            diagram.x[[start, end]],
            diagram.y[[start, end]],
            GREY,
            0.5 + WIDEST_LINE * count / diagram.counts[0],
            opacity=0.35,
        )
        for start, end, count in diagram.lines
    ]
    for label, count, x, y, is_arm in zip(
        diagram.labels, diagram.counts, diagram.x, diagram.y, diagram.is_arm, strict=True
    ):
        fill, edge = ("#e3f0f8", BLUE) if is_arm else ("white", GREY)
        marks.append(Text(x, y, f"{textwrap.fill(label, LONGEST_LABEL)}\n{count:,}", size=size, fill=fill, edge=edge))
    marks += [Text(x, 1.01, name, size=size, stands="bottom", is_bold=True) for x, name in enumerate(diagram.headings)]
    columns, height = len(diagram.headings), 0.3 + 0.05 * size * diagram.rows
    return Plot(
        marks, xlim=(-0.35, columns - 0.5), ylim=(0, 1), has_axes=False, width=COLUMN_WIDTH * columns, height=height
    )


def regime_figure(regime: AnyRegime, level: float) -> Figure:
    """The paths fill the first column."""
    curves = [
        effect_plot(rule, EffectScale.of(rule, level), 5.6)._replace(
            title=wrap_label(title, 60), caption="", height=2.7
        )
        for title, rule in curves_of(regime)
    ]
    across = -(-len(curves) // MOST_DOWN)
    down = max(-(-len(curves) // max(across, 1)), 1)
    cells = np.r_[1 + np.arange(len(curves)), np.full(down * across - len(curves), -1)].reshape(across, down).T
    return Figure([paths_plot(diagram_of(regime)), *curves], np.c_[np.zeros(down, dtype=np.intp), cells])
