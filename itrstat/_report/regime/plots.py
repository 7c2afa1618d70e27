"""The plot of a regime."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from itrstat._regime.learned import AnyRegime
from itrstat._report.canvas import BLUE, GREY, literal
from itrstat._report.regime.diagram import Diagram, curves_of, diagram_of
from itrstat._report.rule_plots import contrast_plot

CURVE_SIZE, BOX_SIZE = (5.6, 3.9), (1.35, 0.55)  # in inches, across and down
MOST_DOWN = 3  # curves in a column
LONGEST_LABEL, WIDEST_LINE = 14, 12  # letters across a box, and points for a line that holds everyone


def regime_plot(regime: AnyRegime, level: float) -> Any:
    diagram, curves = diagram_of(regime), list(curves_of(regime))
    across = -(-len(curves) // MOST_DOWN)
    down = -(-len(curves) // max(across, 1))
    widths = [BOX_SIZE[0] * len(diagram.headings), *[CURVE_SIZE[0]] * across]
    figure = plt.figure(
        figsize=(sum(widths), max(CURVE_SIZE[1] * down, BOX_SIZE[1] * (diagram.rows + 1))), layout="constrained"
    )
    grid = figure.add_gridspec(max(down, 1), len(widths), width_ratios=widths)
    axes = [draw_paths(diagram, figure.add_subplot(grid[:, 0]))]
    for k, (title, rule, decides) in enumerate(curves):
        ax = contrast_plot(rule, level, figure.add_subplot(grid[k % down, 1 + k // down]), decides)
        ax.set_title(literal(title), loc="left", fontsize="medium", color="black")
        ax.set_title(
            "no interval" if rule.bands is None else "index in doubt" if rule.plot_caution else "",
            loc="right",
            fontsize="small",
            color=GREY,
        )
        axes.append(ax)
    return np.array(axes)


def draw_paths(diagram: Diagram, ax: Axes, size: Any = "small") -> Axes:
    """A line's width is its count."""
    for start, end, count in diagram.lines:
        width = 0.5 + WIDEST_LINE * count / diagram.counts[0]
        ax.plot(diagram.x[[start, end]], diagram.y[[start, end]], color=GREY, alpha=0.35, linewidth=width)
    for label, count, x, y, is_arm in zip(
        diagram.labels, diagram.counts, diagram.x, diagram.y, diagram.is_arm, strict=True
    ):
        box = {
            "boxstyle": "round,pad=0.3",
            "facecolor": "#e3f0f8" if is_arm else "white",
            "edgecolor": BLUE if is_arm else GREY,
        }
        text = f"{literal(textwrap.fill(label, LONGEST_LABEL))}\n{count:,}"
        ax.text(x, y, text, ha="center", va="center", fontsize=size, bbox=box)
    for x, heading in enumerate(diagram.headings):
        ax.text(x, 1.01, literal(heading), ha="center", va="bottom", fontweight="bold", fontsize=size)
    ax.set(xlim=(-0.35, len(diagram.headings) - 0.5), ylim=(0, 1))
    ax.set_axis_off()
    return ax
