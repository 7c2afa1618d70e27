"""The plots of a simulation study."""

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._report.canvas import axes_or_new, literal
from itrstat._report.marks import ARM_COLOURS, BLUE, GREEN, ORANGE, wrap_label

MEASURE_WORDS = {
    "regret": "Regret",
    "rmse": "RMSE of the effect",
    "value": "Value",
    "misclassified": "Share misclassified",
    "seconds": "Seconds",
    "coverage": "Coverage",
    "width": "Width of the interval",
}
PANELS_ACROSS = 3


def scores_plot(scores: pd.DataFrame, measure: str) -> Any:
    """A panel for each design: the measure against the sample size, or with one size, a row for each method."""
    if scores[measure].isna().all():
        raise InputError(f"No method has a figure for {measure}. Print the study to see why.")
    scores = scores.assign(reach=special.stdtrit(scores["replicates"] - 1, (1 + LEVEL) / 2) * scores[f"{measure}_mcse"])
    designs, methods = list(scores.groupby(["design", "case"], sort=False)), list(scores["method"].unique())
    has_sizes, across = scores["n"].nunique() > 1, min(len(designs), PANELS_ACROSS)
    down, height = -(-len(designs) // across), 3.2 if has_sizes else 1.2 + 0.3 * len(methods)
    size = (2.6 + 3.2 * across, height * down + 0.5 * has_sizes)
    figure, axes = plt.subplots(down, across, figsize=size, layout="constrained", squeeze=False, sharey=not has_sizes)
    for ax, ((design, case), rows) in zip(axes.flat, designs, strict=False):
        (draw_by_size if has_sizes else draw_by_method)(axes_or_new(ax), rows, measure, methods)
        ax.set_title(literal(wrap_label(f"{design}, case {case}" if case else design)), fontsize="medium")
    for ax in axes.flat[len(designs) :]:
        ax.set_visible(False)
    if has_sizes:
        lines = {line.get_label(): line for ax in axes.flat for line in ax.containers}
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=min(len(lines), 4), frameon=False)
    return figure


def draw_by_size(ax: Axes, rows: pd.DataFrame, measure: str, methods: list[str]) -> None:
    shifts = np.exp(np.linspace(-0.03, 0.03, len(methods)))  # so that the intervals do not hide each other
    for method, shift, colour, marker in zip(methods, shifts, cycle(ARM_COLOURS), cycle("os^vDPX*")):
        own = rows[rows["method"] == method].dropna(subset=measure).sort_values("n")
        if len(own):
            ax.errorbar(
                own["n"] * shift, own[measure], own["reach"], color=colour, marker=marker, label=literal(method)
            )
    sizes = np.unique(rows["n"])
    ax.set(xscale="log", xlabel="Patients", ylabel=MEASURE_WORDS[measure])
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.minorticks_off()


def draw_by_method(ax: Axes, rows: pd.DataFrame, measure: str, methods: list[str]) -> None:
    ax.errorbar(rows[measure], list(map(methods.index, rows["method"])), xerr=rows["reach"], fmt="o", color=BLUE)
    ax.set_yticks(range(len(methods)), list(map(literal, methods)))
    ax.set(xlabel=MEASURE_WORDS[measure], ylim=(len(methods) - 0.5, -0.5))
    ax.grid(axis="y", color="#e5e5e5")


def curves_plot(curves: pd.DataFrame) -> Any:
    if "n" in curves:
        curves = curves.assign(case=curves["case"] + curves["n"].map(", n = {:,}".format))
    rows, columns = list(curves.groupby(["simulation", "method"], sort=False)), list(curves["case"].unique())
    size = (max(2.7 * len(columns), 6.0), 2.1 * len(rows) + 0.8)
    figure, axes = plt.subplots(
        len(rows), len(columns), figsize=size, layout="constrained", squeeze=False, sharey="row"
    )
    for row, ((simulation, method), cells) in zip(axes, rows, strict=True):
        for ax, case in zip(row, columns, strict=True):
            cell = cells[cells["case"] == case]
            axes_or_new(ax).set_visible(not cell.empty)
            ax.plot(cell["score"], cell["truth"], color="black", label="truth")
            ax.plot(cell["score"], cell["mean"], "--", color=ORANGE, label="mean")
            ax.plot(cell["score"], cell["median"], ":", color=GREEN, label="median")
            ax.fill_between(
                cell["score"],
                cell["low"],
                cell["high"],
                color=BLUE,
                alpha=0.25,
                linewidth=0,
                label="95% of replicates",
            )
            ax.set_title(literal(f"Simulation {simulation}, {case}, {method}"), fontsize="small")
        row[0].set_ylabel("effect")
    for ax in axes[-1]:
        ax.set_xlabel("index")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
