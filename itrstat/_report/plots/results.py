"""The plots of the inference functions. Each takes a result's table and its scene, and gives its panels."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError
from itrstat._inference.finding import Scene
from itrstat._input.treatment import spelling
from itrstat._report.plots.contours import sensitivity_plots
from itrstat._report.plots.forest import subgroups_plots
from itrstat._report.plots.frontier import frontier_plot
from itrstat._report.plots.marks import (
    ARM_COLOURS,
    BLUE,
    GREY,
    ORANGE,
    Band,
    Figure,
    Guide,
    Histogram,
    Intervals,
    Line,
    Mark,
    Plot,
    numbered,
    points,
    wrap_label,
)

PANELS_ACROSS = 3
HALF, THIRD = 5.0, 3.7  # the widths of panels that stand side by side, in inches
LEVEL_LETTERS = 28  # that fit side by side under a panel


def interval_plot(table: pd.DataFrame, title: str = "", labels: Any = None, legend: str = "") -> Plot:
    """A row for each estimate. An interval without bounds is a dotted line."""
    if labels is None:
        labels = [": ".join(map(str, row)) for row in table.filter(["arm", "refit", "term"]).to_numpy()]
    rows, bounds = np.arange(len(table)), table[["conf_low", "conf_high"]].to_numpy(float)
    is_bounded = ~np.isinf(bounds).any(axis=1)
    marks: list[Mark] = [
        Intervals(rows[is_bounded], bounds[is_bounded, 0], bounds[is_bounded, 1], False),
        *(Guide(row, False, BLUE, 1.5, ":") for row in rows[~is_bounded]),
        points(table["estimate"], rows, label=legend),
    ]
    lines = 1 + max((str(label).count("\n") for label in labels), default=0)
    height, ylim = 0.3 + len(table) * (0.1 + 0.16 * lines), (max(len(table), 1) - 0.5, -0.5)
    return Plot(marks, title=wrap_label(title, 60), yticks=numbered(labels), ylim=ylim, height=height)


def estimates_plot(table: pd.DataFrame, title: str, axis: str, no_effect: float = 0.0, labels: Any = None) -> Plot:
    plot = interval_plot(table, title, labels)
    return plot._replace(marks=[*plot.marks, Guide(no_effect, True)], xlabel=wrap_label(axis, 60))


def band_plots(table: pd.DataFrame, outcome: str, level: float) -> list[Plot]:
    table = table.sort_values("score")
    marks: list[Mark] = [Line(table["score"], table["estimate"], width=2, label="estimated effect"), Guide(0, False)]
    for kind, name, opacity in (("conf", "pointwise", 0.25), ("band", "simultaneous", 0.12)):
        bounds = table[f"{kind}_low"], table[f"{kind}_high"]
        marks.append(Band(table["score"], *bounds, opacity=opacity, label=f"{100 * level:g}% {name}"))
    return [Plot(marks, "index", wrap_label(f"effect on {outcome}"))]


def risk_groups_plots(table: pd.DataFrame, outcome: str) -> list[Plot]:
    """The three panels of the PATH statement. An outcome without a ratio leaves the second empty."""
    groups = 1.0 + np.arange(len(table))

    def panel(marks: Sequence[Mark], title: str) -> Plot:
        xticks, xlim = {group: f"{group:g}" for group in groups}, (0.4, len(table) + 0.6)
        axis = "group, from the lowest risk to the highest"
        return Plot(marks, axis, title=wrap_label(title), xticks=xticks, xlim=xlim, width=THIRD)

    def intervals(title: str, columns: list[str], no_effect: float) -> Plot:
        estimate, low, high = table[columns].to_numpy(float).T
        is_bounded = np.isfinite(high)
        bounds = Intervals(groups[is_bounded], low[is_bounded], high[is_bounded], True)
        unbounded = [Guide(group, True, BLUE, 1.5, ":") for group in groups[~is_bounded]]
        return panel([bounds, *unbounded, points(groups, estimate), Guide(no_effect, False)], title)

    bars = [
        Histogram(
            np.ravel([left, left + 0.4], "F"), np.ravel([table[name], 0 * groups], "F")[:-1], colour, 1, label=name
        )
        for name, left, colour in (("untreated", groups - 0.4, ORANGE), ("treated", groups, BLUE))
    ]
    ratio = panel([], "No ratio: the outcome can be negative")._replace(yticks={})
    for name, title in (("ratio", "Treated over untreated"), ("risk_ratio", "Risk ratio of the event")):
        if name in table:
            ratio = intervals(title, [name, f"{name}_low", f"{name}_high"], 1)
    difference = intervals("Treated minus untreated", ["estimate", "conf_low", "conf_high"], 0)
    return [panel(bars, f"Mean of {outcome}"), ratio, difference]


def decision_plot(table: pd.DataFrame, outcome: str, arms: Sequence[str] = ("treating nobody", "treating all")) -> Plot:
    table = table.sort_values("cost")
    marks: list[Mark] = [
        Line(table["cost"], table["estimate"], marker="o", size=3, label="the rule"),
        Band(table["cost"], table["conf_low"], table["conf_high"], label="its interval"),
        Guide(0, False, label=arms[0]),
        Line(table["cost"], table["treat_all"], ORANGE, dash="--", label=arms[1]),
    ]
    # Treating all falls without end, so the view follows it only a little below zero.
    low, high = min(table["conf_low"].min(), 0), max(table["conf_high"].max(), table["treat_all"].max(), 0)
    ylim = (low - 0.25 * (high - low), high + 0.05 * (high - low)) if high > low else None
    return Plot(
        marks, "cost: the benefit that treatment must exceed", wrap_label(f"net benefit in {outcome}"), ylim=ylim
    )


def ranking_plots(table: pd.DataFrame, curve: pd.DataFrame) -> list[Plot]:
    kinds = {
        "autoc": ("AUTOC", 1.0, "extra benefit in that share"),
        "qini": ("Qini", curve["share"], "the same, times the share"),
    }
    panels, share = [], 100 * curve["share"]
    for term, estimate in zip(table["term"], table["estimate"], strict=True):
        name, times, label = kinds[term]
        band = Band(share, times * curve["conf_low"], times * curve["conf_high"])
        marks: list[Mark] = [Line(share, times * curve["estimate"], width=2), band, Guide(0, False)]
        panels.append(Plot(marks, "top share of the ranking (%)", label, f"{name} = {estimate:.3g}", width=HALF))
    return panels


def calibration_plot(table: pd.DataFrame, groups: pd.DataFrame) -> Plot:
    ends = [groups["predicted"].min(), groups["predicted"].max()]
    marks: list[Mark] = [
        Intervals(groups["predicted"], groups["conf_low"], groups["conf_high"], True),
        points(groups["predicted"], groups["estimate"], label="a group of patients"),
        Line(ends, ends, GREY, dash="--", label="observed = predicted"),
    ]
    ylabel = wrap_label("observed effect, in patients that the rule had not seen")
    return Plot(marks, "predicted effect", ylabel, f"slope = {table['estimate'].iloc[0]:.3g}")


def budget_plots(table: pd.DataFrame, outcome: str, none: float, everyone: float) -> list[Plot]:
    table = table.sort_values("budget")
    share = 100 * table["held_out_share"]
    marks: list[Mark] = [
        Line(share, table["estimate"], marker="o", size=4, label="treating those who gain most"),
        Band(share, table["conf_low"], table["conf_high"], label="its interval"),
        Line([0, 100], [none, everyone], GREY, dash="--", label="treating at random"),
    ]
    return [Plot(marks, "share treated (%)", wrap_label(f"cross-validated mean of {outcome}"))]


def overlap_plots(table: pd.DataFrame, counts: Mapping[str, Sequence[float]]) -> list[Plot]:
    """`counts` holds each arm's patients, in equal bins of the propensity."""
    histograms = [
        Histogram(np.linspace(0, 1, len(own) + 1), own, colour, 0.55, label=arm)
        for (arm, own), colour in zip(counts.items(), (ORANGE, BLUE), strict=True)
    ]
    plot = interval_plot(table, "Balance", table["term"], "weighted")
    unadjusted = points(table["unadjusted"], np.arange(len(table)), ORANGE, "x", "unadjusted")
    marks = [*plot.marks, unadjusted, Band([-0.1, 0.1], 0, 1, GREY, 0.12, in_shares=True, label="within 0.1")]
    balance = plot._replace(marks=marks, xlabel="standardised mean difference", width=HALF)
    return [Plot(histograms, "propensity", "patients", "Overlap", width=HALF), balance]


def modifiers_plots(table: pd.DataFrame, effects: pd.DataFrame, outcome: str, labels: Mapping[str, str]) -> list[Plot]:
    """A panel for each leading covariate, with a colour for each arm. A number is a line, and a factor is points."""
    leading = table[table["term"].isin(effects["term"])]
    if leading.empty:
        raise InputError("Only the three leading covariates are plotted, and this result has none of them.")
    low, high = min(effects["conf_low"].min(), 0), max(effects["conf_high"].max(), 0)
    ylim, panels = (low - (high - low) / 20, high + (high - low) / 20), list[Plot]()
    for name, probability in zip(leading["term"], leading["probability"], strict=True):
        by_arm, marks, xticks = effects[effects["term"] == name].groupby("arm", sort=False), list[Mark](), None
        for (arm, rows), colour, shift in zip(
            by_arm, cycle(ARM_COLOURS), np.linspace(-0.3, 0.3, by_arm.ngroups + 2)[1:], strict=False
        ):
            label, bounds = str(arm) if by_arm.ngroups > 1 else "", (rows["conf_low"], rows["conf_high"])
            if len(rows) > 2 and rows["value"].notna().all():
                marks.append(Line(rows["value"], rows["estimate"], colour, marker="o", size=3, label=label))
                marks.append(Band(rows["value"], *bounds, colour, 0.15))
            else:
                at = np.arange(len(rows)) + shift
                marks += [Intervals(at, *bounds, True, colour), points(at, rows["estimate"], colour, label=label)]
                xticks = numbered([wrap_label(own, max(LEVEL_LETTERS // len(rows), 2)) for own in rows["group"]])
        ylabel, xlim = "" if panels else wrap_label(f"effect on {outcome}"), xticks and (-0.6, len(xticks) - 0.4)
        texts = wrap_label(labels[name]), ylabel, f"probability {probability:.2f}"
        panels.append(Plot([Guide(0, False), *marks], *texts, xlim=xlim, ylim=ylim, xticks=xticks, width=THIRD))
    return panels


def tipping_plot(curves: pd.DataFrame, ylabel: str) -> Plot:
    """Of one estimate, with a line for each arm whose missing outcomes are shifted."""
    marks: list[Mark] = [Guide(0, False), Guide(0, True, GREY, dash=":")]
    for (arm, own), colour in zip(curves.groupby("missing_in", sort=False), cycle(ARM_COLOURS), strict=False):
        marks.append(Band(own["shift"], own["conf_low"], own["conf_high"], colour, 0.15))
        marks.append(Line(own["shift"], own["estimate"], colour, 2, label=f"missing with {arm}"))
    return Plot(marks, wrap_label("how much worse the missing outcomes are than predicted"), wrap_label(ylabel))


def tipping_plots(table: pd.DataFrame, curves: pd.DataFrame) -> list[Plot]:
    return [
        tipping_plot(curves[curves["term"] == term], "estimate, with its interval")._replace(title=term, width=THIRD)
        for term in table["term"].unique()
    ]


# A finding names its plot here; or "forest", for a row for each estimate of every arm.
RESULT_PLOTS: dict[str, Callable[..., list[Plot]]] = {
    "band": band_plots,
    "budget": budget_plots,
    "risk_groups": risk_groups_plots,
    "decision_curve": lambda table, outcome: [decision_plot(table, outcome)],
    "frontier": lambda table, **scene: [frontier_plot(**scene)],
    "overlap": overlap_plots,
    "ranking": ranking_plots,
    "calibration": lambda table, points: [calibration_plot(table, points)],
    "modifiers": modifiers_plots,
    "sensitivity": sensitivity_plots,
    "subgroups": subgroups_plots,
    "tipping_point": tipping_plots,
}
IN_AN_ARRAY = ("modifiers", "sensitivity", "tipping_point")  # whose axes are given so, even where there is just one


def result_figure(scene: Scene | None, title: str, table: pd.DataFrame) -> Figure:
    """With several arms, each has a row of panels."""
    if scene is None:
        return Figure.of(interval_plot(table, title))
    if scene.plot == "forest":
        return Figure.of(estimates_plot(table, title, **next(iter(scene.by_arm.values()))))
    if "" in scene.by_arm:
        panels = RESULT_PLOTS[scene.plot](table, **scene.by_arm[""])
        is_alone = len(panels) == 1 and scene.plot not in IN_AN_ARRAY
        return Figure.of(panels[0]) if is_alone else Figure.in_rows(panels, PANELS_ACROSS)
    panels, across = [], 1
    for arm, own in scene.by_arm.items():
        if len(rows := table[table["arm"].map(spelling).isin([spelling(arm), spelling(arm).removesuffix(".0")])]):
            first, *others = RESULT_PLOTS[scene.plot](rows.reset_index(drop=True), **own)
            panels, across = [*panels, first._replace(title=f"{arm}\n{first.title}".strip()), *others], 1 + len(others)
    return Figure.in_rows(panels, across)._replace(shape=(-1, across) if across > 1 else (-1,))
