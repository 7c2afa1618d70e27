"""The contours of a sensitivity analysis.

A bound is the estimate less reach sqrt{c_y c_d / (1 - c_d)}, so each of its contours is c_y = k^2 (1 - c_d) / c_d.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.display import share_text
from itrstat._inference.any_rule.covariate_strength import bias_factor
from itrstat._report.plots.marks import BLUE, GREY, ORANGE, Line, Mark, Plot, Text, points, ticks, wrap_label

LEAST_VIEW, MOST_VIEW, ROOM = 0.02, 0.9, 1.5  # shares; the view reaches so many times past what it must show
MOST_NAMED = 3  # covariates, in each panel
SHARES = ["treatment_share", "outcome_share"]


def sensitivity_plots(table: pd.DataFrame, reach: Mapping[str, float], covariates: pd.DataFrame) -> list[Plot]:
    return [contour_plot(row, reach[str(row.term)], covariates[:MOST_NAMED]) for row in table.itertuples()]


def contour_plot(row: Any, reach: float, covariates: pd.DataFrame) -> Plot:
    """Of the bound on the side towards 0; or for a gain, always of the lower one."""
    right, top = np.clip(
        ROOM * np.maximum(row.robustness_value, covariates[SHARES].max().to_numpy()), LEAST_VIEW, MOST_VIEW
    )
    side = -1 if row.estimate < 0 and not row.term.startswith("gain") else 1
    across, marks = right * np.linspace(0.01, 1) ** 2, list[Mark]()

    def contour(bound: float) -> tuple[Any, Any]:
        return 100 * across, 100 * ((row.estimate - bound) / reach) ** 2 * (1 - across) / across

    furthest = row.estimate - side * reach * float(bias_factor(top, right))
    for bound, text in (ticks(row.estimate, furthest) if reach else {}).items():
        x, y = contour(bound)
        if bound and (y < 90 * top).any() and y[0] > 100 * top:
            nearest = np.argmin(np.abs(y / top - 0.6 * x / right))  # off the diagonal, where the robustness value is
            marks += [Line(x, y, GREY, 0.7, label="the estimate's bound")]
            marks += [Text(x[nearest], y[nearest], text, GREY, 7, fill="white")]
    title = "there is nothing to erase"
    if row.robustness_value:
        title = f"robustness value {share_text(row.robustness_value)}"
        marks.append(Line(*contour(0.0), ORANGE, 2.5, label="erased beyond this line"))
        marks.append(points([100 * row.robustness_value], [100 * row.robustness_value], ORANGE))
    placed = 100 * np.minimum(covariates[SHARES].to_numpy(float), [0.98 * right, 0.98 * top])
    for name, (x, y), marker in zip(covariates["covariate"], placed, "^sD", strict=False):
        marks.append(points([x], [y], BLUE, marker, wrap_label(f"as strong as {name}")))
    labels = "share of the treatment explained (%)", "share of the outcome explained (%)"
    return Plot(marks, *labels, f"{row.term}\n{title}", xlim=(0, 100 * right), ylim=(0, 100 * top), width=3.8)
