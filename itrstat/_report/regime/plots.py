"""The plot of a regime."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from itrstat._regime.learned import AnyRegime
from itrstat._report.canvas import draw, literal
from itrstat._report.marks import GREY
from itrstat._report.regime.diagram import curves_of, diagram_of, path_marks
from itrstat._report.rule_plots import contrast_plot

CURVE_SIZE, BOX_SIZE = (5.6, 3.9), (1.35, 0.55)  # in inches, across and down
MOST_DOWN = 3  # curves in a column
PATHS_TYPE = 8.5  # points


def regime_plot(regime: AnyRegime, level: float) -> Any:
    diagram, curves = diagram_of(regime), list(curves_of(regime))
    across = -(-len(curves) // MOST_DOWN)
    down = -(-len(curves) // max(across, 1))
    widths = [BOX_SIZE[0] * len(diagram.headings), *[CURVE_SIZE[0]] * across]
    figure = plt.figure(
        figsize=(sum(widths), max(CURVE_SIZE[1] * down, BOX_SIZE[1] * (diagram.rows + 1))), layout="constrained"
    )
    grid = figure.add_gridspec(max(down, 1), len(widths), width_ratios=widths)
    axes = [draw(path_marks(diagram, PATHS_TYPE), figure.add_subplot(grid[:, 0]))]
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
