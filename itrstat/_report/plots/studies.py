"""The plots of a plan, of a simulation study, and of a comparison of methods."""

from itertools import cycle

import numpy as np
import pandas as pd
from scipy import special

from itrstat._base.display import percent
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._inference.wald import critical_value
from itrstat._report.plots.marks import (
    ARM_COLOURS,
    BLUE,
    GREEN,
    GREY,
    MARKERS,
    ORANGE,
    Band,
    Figure,
    Guide,
    Intervals,
    Line,
    Mark,
    Plot,
    width_of,
    wrap_label,
)
from itrstat._report.plots.results import HALF, PANELS_ACROSS, estimates_plot, interval_plot

MEASURE_WORDS = {
    "regret": "Regret",
    "rmse": "RMSE of the effect",
    "value": "Value",
    "misclassified": "Share misclassified",
    "seconds": "Seconds",
    "coverage": "Coverage",
    "width": "Width of the interval",
}
PLAN_WORDS = {
    "shown": "The rule is shown to be better",
    "regret": "Regret",
    "gain_share": "Share of the attainable gain (%)",
    "worse": "The rule is worse than one arm",
    "varies": "The test finds variation",
}


def plan_figure(table: pd.DataFrame, chance: float) -> Figure:
    """The three probabilities, with the wanted `chance`; and beneath them the regret and the share of the gain."""
    sizes, reach = table["n"], critical_value(LEVEL, np.inf)

    def series(name: str, colour: str, marker: str, limits: tuple[float, float], label: str = "") -> list[Mark]:
        times = 1 if name == "regret" else 100
        estimate, error = times * table[name], times * reach * table[f"{name}_mcse"]
        interval = Intervals(sizes, (estimate - error).clip(*limits), (estimate + error).clip(*limits), True, colour)
        return [interval, Line(sizes, estimate, colour, marker=marker, label=label)]

    def panel(marks: list[Mark], ylabel: str, width: float, height: float) -> Plot:
        labels = size_ticks(sizes, width)
        return Plot(marks, "Patients", wrap_label(ylabel, 22), xticks=labels, is_log=True, width=width, height=height)

    marks: list[Mark] = [Guide(100 * chance, False, GREY, dash="--", label=f"A probability of {percent(chance)}")]
    for name, colour, marker in zip(("shown", "varies", "worse"), (BLUE, GREEN, ORANGE), MARKERS, strict=False):
        marks += series(name, colour, marker, (0, 100), PLAN_WORDS[name])
    panels = [panel(marks, "Probability (%)", 2 * HALF, 2.6)._replace(ylim=(-3, 103))]
    for name, limits in (("regret", (0, np.inf)), ("gain_share", (-np.inf, 100))):
        if table[name].notna().all():
            panels.append(panel([Guide(0, False), *series(name, GREY, "o", limits)], PLAN_WORDS[name], HALF, 1.7))
    return Figure(panels, np.array([[0, 0], [1, len(panels) - 1]]))


def size_ticks(sizes: pd.Series, inches: float) -> dict[float, str]:
    """On a log scale, with a label wherever it has room. The largest size always has one."""
    found, last, room = dict[float, str](), np.inf, 72 * (inches - 1) / max(np.log(sizes.max() / sizes.min()), 1)
    for size in sorted(sizes, reverse=True):
        has_room = room * np.log(last / size) > width_of(f"{size:,.0f} ", 10)
        found[size], last = (f"{size:,.0f}", size) if has_room else ("", last)
    return found


def scores_figure(scores: pd.DataFrame, measure: str) -> Figure:
    """A panel for each design: the measure against the sample size, or with one size, a row for each method."""
    if scores[measure].isna().all():
        raise InputError(f"No method has a figure for {measure}. Print the study to see why.")
    reach = special.stdtrit(scores["replicates"] - 1, (1 + LEVEL) / 2) * scores[f"{measure}_mcse"]
    scores = scores.assign(
        estimate=scores[measure], conf_low=scores[measure] - reach, conf_high=scores[measure] + reach
    )
    designs, methods, panels = scores.groupby(["design", "case"], sort=False), list(scores["method"].unique()), []
    for (design, case), rows in designs:
        if scores["n"].nunique() > 1:
            plot = by_size_plot(rows, methods)._replace(ylabel=MEASURE_WORDS[measure])
        else:
            plot = interval_plot(rows, labels=rows["method"])._replace(xlabel=MEASURE_WORDS[measure])
        title, width = wrap_label(f"{design}, case {case}" if case else str(design)), 5.8 if len(designs) == 1 else 4.2
        panels.append(plot._replace(title=title, width=width))
    return Figure.in_rows(panels, PANELS_ACROSS)


def by_size_plot(rows: pd.DataFrame, methods: list[str]) -> Plot:
    shifts, marks = np.exp(np.linspace(-0.03, 0.03, len(methods))), list[Mark]()  # so that no interval hides another
    for method, shift, colour, marker in zip(methods, shifts, cycle(ARM_COLOURS), cycle(MARKERS)):
        if len(own := rows[rows["method"] == method].dropna(subset="estimate").sort_values("n")):
            marks.append(Intervals(own["n"] * shift, own["conf_low"], own["conf_high"], True, colour))
            marks.append(Line(own["n"] * shift, own["estimate"], colour, marker=marker, label=method))
    return Plot(
        marks, "Patients", xticks={size: f"{size:,.0f}" for size in np.unique(rows["n"])}, is_log=True, height=2.4
    )


def curves_figure(curves: pd.DataFrame) -> Figure:
    """A row for each simulation and method, on one scale, and a column for each case."""
    if "n" in curves:
        curves = curves.assign(case=curves["case"] + curves["n"].map(", n = {:,.0f}".format))
    rows, cases = curves.groupby(["simulation", "method"], sort=False), list(curves["case"].unique())
    panels, grid = list[Plot](), np.full((len(rows), len(cases)), -1)
    for row, ((simulation, method), cells) in zip(grid, rows, strict=True):
        low, high = cells[["truth", "low", "high"]].min(axis=None), cells[["truth", "low", "high"]].max(axis=None)
        ylim = low - (high - low) / 20, high + (high - low) / 20
        for case, cell in cells.groupby("case", sort=False):
            marks: list[Mark] = [
                Line(cell["score"], cell["truth"], "black", label="truth"),
                Line(cell["score"], cell["mean"], ORANGE, dash="--", label="mean"),
                Line(cell["score"], cell["median"], GREEN, dash=":", label="median"),
                Band(cell["score"], cell["low"], cell["high"], opacity=0.25, label="95% of replicates"),
            ]
            texts = "index", "" if (row >= 0).any() else "effect", f"Simulation {simulation}, {case}, {method}"
            row[cases.index(case)] = len(panels)
            panels.append(Plot(marks, *texts, ylim=ylim, width=max(3.0, 6.0 / len(cases)), height=1.4))
    return Figure(panels, grid)


def comparison_figure(table: pd.DataFrame, title: str) -> Figure:
    labels = [
        f"{name} (failed)" if error else name for name, error in zip(table["method"], table["error"], strict=True)
    ]
    values = interval_plot(table, "Cross-validated value", labels)._replace(xlabel=wrap_label(title))
    paired = table.assign(
        estimate=table["difference"], conf_low=table["difference_low"], conf_high=table["difference_high"]
    )
    against = f"Paired difference from {table['method'].iloc[0]}"
    differences = estimates_plot(paired, against, "Difference in that mean", labels=[""] * len(table))
    return Figure.in_rows([one._replace(width=HALF) for one in (values, differences)], 2)
