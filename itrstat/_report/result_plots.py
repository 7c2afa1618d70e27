"""The plots of inference results and comparisons."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from itrstat._base.display import share_text
from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._input.labels import Labels
from itrstat._input.treatment import Arms
from itrstat._report.canvas import axes_or_new, draw, legend_below, literal, panels, two_axes
from itrstat._report.contours import Contours, contours_of
from itrstat._report.marks import ARM_COLOURS, BLUE, GREY, ORANGE, wrap_label
from itrstat._report.result_marks import (
    balance_marks,
    calibration_marks,
    decision_marks,
    forest_marks,
    frontier_marks,
    interval_marks,
    overlap_marks,
    tipping_marks,
)

PANELS_ACROSS = 3
LEVEL_LETTERS = 28  # that fit side by side under a panel


def band_plot(table: pd.DataFrame, outcome: str, level: float, ax: Axes | None) -> Axes:
    ax, table = axes_or_new(ax), table.sort_values("score")
    ax.plot(table["score"], table["estimate"], color=BLUE, linewidth=2, label="estimated effect")
    for kind, name, alpha in (("conf", "pointwise", 0.25), ("band", "simultaneous", 0.12)):
        bounds = table[f"{kind}_low"], table[f"{kind}_high"]
        ax.fill_between(table["score"], *bounds, color=BLUE, alpha=alpha, linewidth=0, label=f"{100 * level:g}% {name}")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel="index", ylabel=literal(wrap_label(f"effect on {outcome}")))
    legend_below(ax, 3)
    return ax


def height_for(table: pd.DataFrame) -> float:
    return 1.6 + 0.28 * len(table)


def interval_plot(table: pd.DataFrame, title: str, ax: Axes | None, labels: Any = None) -> Axes:
    return draw(interval_marks(table, title, labels), ax, height_for(table))


def risk_groups_plot(table: pd.DataFrame, outcome: str, ax: Any) -> Any:
    """The three panels of the PATH statement. An outcome without a ratio leaves the second empty."""
    if ax is None:
        ax = plt.subplots(1, 3, figsize=(11, 3.9), layout="constrained")[1]
    (arms, ratio, difference), groups = map(axes_or_new, ax), 1 + np.arange(len(table))
    for name, shift, colour in (("untreated", -0.2, ORANGE), ("treated", 0.2, BLUE)):
        arms.bar(groups + shift, table[name], 0.4, color=colour, label=name)
    arms.set_title(literal(wrap_label(f"Mean of {outcome}")), fontsize="medium")
    arms.margins(y=0.15)
    arms.legend(frameon=False, loc="upper center", ncols=2)

    def intervals(own: Axes, title: str, columns: list[str], no_effect: float) -> None:
        estimate, low, high = table[columns].to_numpy(float).T
        is_bounded = np.isfinite(high)
        own.vlines(groups[is_bounded], low[is_bounded], high[is_bounded], color=BLUE)
        for group in groups[~is_bounded]:
            own.axvline(group, color=BLUE, linestyle=":")
        own.plot(groups, estimate, "o", color=BLUE)
        own.axhline(no_effect, color="black", linewidth=0.8)
        own.set_title(title, fontsize="medium")

    intervals(difference, "Treated minus untreated", ["estimate", "conf_low", "conf_high"], 0)
    if "risk_ratio" in table:
        intervals(ratio, "Risk ratio of the event", ["risk_ratio", "risk_ratio_low", "risk_ratio_high"], 1)
    elif "ratio" in table:
        intervals(ratio, "Treated over untreated", ["ratio", "ratio_low", "ratio_high"], 1)
    else:
        ratio.set_yticks([])
        ratio.set_title("No ratio: the outcome can be negative", fontsize="medium")
    for own in (arms, ratio, difference):
        own.set(xticks=groups, xlim=(0.4, len(table) + 0.6), xlabel="group, from the lowest risk to the highest")
    return ax


def decision_plot(table: pd.DataFrame, outcome: str, ax: Axes | None) -> Axes:
    ax = draw(decision_marks(table, outcome), ax)
    legend_below(ax, 4)
    return ax


def frontier_plot(table: pd.DataFrame, ax: Axes | None, **scene: Any) -> Axes:
    ax = draw(frontier_marks(**scene), ax, 5.0)
    legend_below(ax, 4)
    return ax


def ranking_plot(table: pd.DataFrame, curve: pd.DataFrame, ax: Any) -> Any:
    axes, share = two_axes(ax, 4.0), 100 * curve["share"]
    kinds = (
        ("AUTOC", 1.0, "extra benefit in that share"),
        ("Qini", curve["share"], "the same, times the share"),
    )
    for own, (name, times, label), estimate in zip(axes, kinds, table["estimate"], strict=True):
        axes_or_new(own).plot(share, times * curve["estimate"], color=BLUE, linewidth=2)
        own.fill_between(
            share, times * curve["conf_low"], times * curve["conf_high"], color=BLUE, alpha=0.2, linewidth=0
        )
        own.axhline(0, color="black", linewidth=0.8)
        own.set(xlabel="top share of the ranking (%)", ylabel=label, title=f"{name} = {estimate:.3g}")
    return axes


def calibration_plot(table: pd.DataFrame, points: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = draw(calibration_marks(table, points), ax)
    legend_below(ax, 2)
    return ax


def budget_plot(table: pd.DataFrame, outcome: str, none: float, everyone: float, ax: Axes | None) -> Axes:
    ax, table = axes_or_new(ax), table.sort_values("budget")
    share = 100 * table["held_out_share"]
    ax.plot(share, table["estimate"], "o-", color=BLUE, markersize=4, label="treating those who gain most")
    ax.fill_between(
        share, table["conf_low"], table["conf_high"], color=BLUE, alpha=0.2, linewidth=0, label="its interval"
    )
    ax.plot([0, 100], [none, everyone], "--", color=GREY, label="treating at random")
    ax.set(xlabel="share treated (%)", ylabel=literal(wrap_label(f"held-out mean of {outcome}")))
    legend_below(ax, 3)
    return ax


def overlap_plot(table: pd.DataFrame, pi: Array, a: Array, arms: Arms, ax: Any) -> Any:
    axes = two_axes(ax, max(4.0, 1.6 + 0.25 * len(table)))
    draw(overlap_marks(pi, a, arms), axes[0]).legend(frameon=False)
    legend_below(draw(balance_marks(table), axes[1]), 3)
    axes[1].locator_params("x", nbins=5)
    return axes


def modifiers_plot(table: pd.DataFrame, effects: pd.DataFrame, outcome: str, labels: Labels, ax: Any) -> Any:
    """A panel for each leading covariate, with a colour for each arm."""
    leading = table[table["term"].isin(effects["term"])]
    if ax is None:
        size = 1.2 + 3.3 * len(leading), 4.0
        ax = plt.subplots(1, len(leading), figsize=size, layout="constrained", sharey=True, squeeze=False)[1][0]
    axes = np.ravel(ax)
    for own, name, probability in zip(axes, leading["term"], leading["probability"], strict=False):
        by_arm = effects[effects["term"] == name].groupby("arm", sort=False)
        axes_or_new(own).axhline(0, color="black", linewidth=0.8)
        shifts = np.linspace(-0.3, 0.3, by_arm.ngroups + 2)[1:-1]
        for (arm, rows), colour, shift in zip(by_arm, cycle(ARM_COLOURS), shifts, strict=False):
            draw_groups(rows, own, colour, shift, literal(arm))
        own.set_xlabel(literal(wrap_label(labels.of(name))))
        own.set_title(f"probability {probability:.2f}", fontsize="medium")
    axes[0].set_ylabel(literal(wrap_label(f"effect on {outcome}")))
    if effects["arm"].nunique() > 1:
        axes[0].legend(frameon=False, fontsize="small")
    return ax


def draw_groups(rows: pd.DataFrame, ax: Axes, colour: str, shift: float, label: str) -> None:
    """A line along a number, and points for a factor or a flag."""
    if len(rows) > 2 and rows["value"].notna().all():
        ax.plot(rows["value"], rows["estimate"], "o-", color=colour, markersize=3, label=label)
        ax.fill_between(rows["value"], rows["conf_low"], rows["conf_high"], color=colour, alpha=0.15, linewidth=0)
        return
    places, names = np.arange(len(rows)), list(map(literal, rows["group"]))
    ax.vlines(places + shift, rows["conf_low"], rows["conf_high"], color=colour)
    ax.plot(places + shift, rows["estimate"], "o", color=colour, label=label)
    ax.set_xticks(places, names, rotation=90 if len("".join(names)) > LEVEL_LETTERS else 0)
    ax.set_xlim(-0.6, len(rows) - 0.4)


def sensitivity_plot(table: pd.DataFrame, reach: Array, covariates: pd.DataFrame, ax: Any) -> Any:
    ax = panel_for_each(len(table), ax)
    for own, one in zip(np.ravel(ax), contours_of(table, reach, covariates), strict=True):
        draw_contours(one, axes_or_new(own))
    return ax


def tipping_plot(table: pd.DataFrame, curves: pd.DataFrame, ax: Any) -> Any:
    ax = panel_for_each(table["term"].nunique(), ax)
    for own, (term, part) in zip(np.ravel(ax), curves.groupby("term", sort=False), strict=True):
        plot = tipping_marks(part, "estimate, with its interval")
        draw(plot._replace(title=str(term), xlabel=wrap_label(plot.xlabel)), own).legend(
            frameon=False, fontsize="small"
        )
    return ax


def panel_for_each(count: int, ax: Any) -> Any:
    """The caller's axes, or new ones in rows."""
    if ax is None:
        across, down = min(count, PANELS_ACROSS), -(-count // PANELS_ACROSS)
        ax = np.ravel(plt.subplots(down, across, figsize=(3.8 * across, 4.1 * down), layout="constrained")[1])
        for unused in ax[count:]:
            unused.remove()
        return ax[:count]
    if np.size(ax) != count:
        raise InputError(f"This plot has a panel for each term of the table. Give ax= {count} axes.")
    return ax


def draw_contours(found: Contours, ax: Axes) -> None:
    across, up, title = found.across, found.up, found.title
    if np.ptp(found.bounds):
        lines = ax.contour(across, up, found.bounds, 6, colors=GREY, linewidths=0.7, linestyles="solid")
        ax.clabel(lines, fontsize="x-small", fmt="%g")
    if found.robustness:
        ax.contour(across, up, found.bounds, [0], colors=ORANGE, linewidths=2.5)
        ax.plot(
            found.robustness,
            found.robustness,
            "o",
            color=ORANGE,
            label=f"robustness value, {share_text(found.robustness / 100)}",
        )
        title += "\nerased beyond the thick line"
    else:
        title += "\nthere is nothing to erase"
    for k, row in enumerate(found.covariates.itertuples()):
        place = row.treatment_share, row.outcome_share
        ax.plot(
            *place, "^sD"[k], color=BLUE, clip_on=False, label=literal(wrap_label(f"as strong as {row.covariate}", 24))
        )
    ax.plot([], [], color=GREY, linewidth=0.7, label="the estimate's bound")
    ax.legend(fontsize="small", loc="upper right", framealpha=0.9)
    ax.set(xlim=(0, across[-1]), ylim=(0, up[-1]))
    ax.set(xlabel="share of the treatment explained (%)", ylabel="share of the outcome explained (%)")
    ax.set_title(literal(title), fontsize="medium")


def comparison_plot(table: pd.DataFrame, outcome: str, ax: Any) -> Any:
    axes = two_axes(ax, 1.8 + 0.35 * len(table))
    labels = [
        f"{name} (failed)" if error else name for name, error in zip(table["method"], table["error"], strict=True)
    ]
    interval_plot(table, "Held-out value", axes[0], labels).set(xlabel=literal(f"mean of {outcome}"))
    differences = table.assign(
        estimate=table["difference"], conf_low=table["difference_low"], conf_high=table["difference_high"]
    )
    interval_plot(differences, f"Paired difference from {table['method'].iloc[0]}", axes[1], [""] * len(table))
    axes[1].axvline(0, color="black", linewidth=0.8)
    axes[1].set(xlabel=literal(f"difference in {outcome}"))
    return axes


# A finding names its plot here, with how many axes it takes. Its table comes first, and its `scene` fills the rest.
RESULT_PLOTS: dict[str, tuple[Callable[..., Any], int]] = {
    "band": (band_plot, 1),
    "budget": (budget_plot, 1),
    "risk_groups": (risk_groups_plot, 3),
    "decision_curve": (decision_plot, 1),
    "frontier": (frontier_plot, 1),
    "overlap": (overlap_plot, 2),
    "ranking": (ranking_plot, 2),
    "calibration": (calibration_plot, 1),
    "modifiers": (modifiers_plot, 3),
    "sensitivity": (sensitivity_plot, 3),
    "tipping_point": (tipping_plot, 3),
}


def finding_plot(found: Finding, table: pd.DataFrame, ax: Any) -> Any:
    first = next(iter(found.parts.values()), found)
    if first.plot is None:
        return interval_plot(table, found.title, ax)
    if first.plot == "forest":
        return draw(forest_marks(table, found.title, **first.scene), ax, height_for(table))
    own_plot, columns = RESULT_PLOTS[first.plot]
    if not found.parts:
        return own_plot(table, ax=ax, **found.scene)
    axes = panels(len(found.parts), ax, columns)
    for own, (label, part) in zip(axes, found.parts.items(), strict=True):
        own_plot(part.table, ax=own, **part.scene)
        np.ravel(own)[0].set_title(literal(label), loc="left", fontweight="bold")
    return axes
