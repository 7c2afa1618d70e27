"""Every plot of a fit or a result. Importing this module loads matplotlib."""

from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._input.treatment import Arms
from itrstat._rule.blend_shape import BlendShape
from itrstat._rule.index_shape import IndexShape
from itrstat._rule.learned import LearnedRule

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"  # told apart in colour blindness
HISTOGRAM_HEIGHT = 0.13  # of the axes


def axes_or_new(ax: Axes | None, height: float = 4.4) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=(7.2, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """Keep matplotlib from reading a name with dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def legend_below(ax: Axes, columns: int) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=columns, frameon=False, fontsize="small")


def rule_plot(rule: LearnedRule, level: float, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    SHAPE_PLOTS[rule.shape.kind](rule, rule.shape, level, ax)
    ax.set_ylabel(literal(f"effect on {rule.outcome}"))
    ax.set_title(rule.plot_caution, loc="left", fontsize="small", color="firebrick")
    legend_below(ax, 3)
    return ax


def draw_blend(rule: LearnedRule, shape: BlendShape, level: float, ax: Axes) -> None:
    edges, line = np.linspace(0, 100, len(shape.ranked) + 1), shape.sign * shape.cost
    ax.plot((edges[1:] + edges[:-1]) / 2, shape.ranked, color=BLUE, linewidth=2, label="predicted effect")
    ax.axhline(line, color="black", linewidth=0.8, label="cost" if shape.cost else None)
    if share := 100 * shape.shares[0]:
        span = (100 - share, 100) if shape.sign > 0 else (0, share)
        label = literal(f"treat ({rule.arms.name} = {rule.arms.treated})")
        ax.axvspan(*span, color=GREEN, alpha=0.12, linewidth=0, label=label)
    if leading := shape.leading(rule.encoding.names, 4):
        lines = ["Share of its variance that follows", *(f"{name}: {part:.0%}" for name, part in leading)]
        ax.text(0.02, 0.97, literal("\n".join(lines)), transform=ax.transAxes, va="top", fontsize="small", color=GREY)
    ax.set(xlim=(0, 100), xlabel="patients, from the least predicted effect to the most (%)")


def draw_index(rule: LearnedRule, shape: IndexShape, level: float, ax: Axes) -> None:
    bands, arms = rule.bands, rule.arms
    assert bands is not None
    scores, line = shape.grid + shape.offset, shape.sign * shape.cost
    _, low, high = bands.interval(shape, shape.grid, None, level)
    ax.plot(scores, shape.effect, color=BLUE, linewidth=2, label="estimated effect")
    ax.fill_between(scores, low, high, color=BLUE, alpha=0.2, linewidth=0, label=f"{100 * level:g}% pointwise band")
    ax.axhline(line, color="black", linewidth=0.8, label="cost" if shape.cost else None)
    ranges = shape.treated_ranges()
    for i, (start, stop) in enumerate(ranges):
        label = None if i else literal(f"treat ({arms.name} = {arms.treated})")
        ax.axvspan(max(start, scores[0]), min(stop, scores[-1]), color=GREEN, alpha=0.12, linewidth=0, label=label)
    roots = [edge for pair in ranges for edge in pair if np.isfinite(edge)]
    if roots:
        ax.plot(roots, np.full(len(roots), line), "o", color=ORANGE, label="roots")
    for i, root in enumerate(roots if len(roots) <= 4 else []):
        offset = (0, -14 if i % 2 and root - roots[i - 1] < 0.1 * np.ptp(scores) else 8)
        ax.annotate(
            number(root, np.ptp(scores) / 4),
            (root, line),
            offset,
            textcoords="offset points",
            ha="center",
            color=ORANGE,
            bbox={"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 1},
        )
    edges = np.linspace(scores[0], scores[-1], len(shape.histogram) + 1)
    heights = HISTOGRAM_HEIGHT * shape.histogram / shape.histogram.max()
    ax.stairs(heights, edges, fill=True, color=GREY, alpha=0.4, transform=ax.get_xaxis_transform(), label="patients")
    # The band explodes in the last few rows; the view follows it over the central 98% only.
    below = np.interp(scores, edges, np.r_[0, np.cumsum(shape.histogram)])
    central = (below >= 0.01) & (below <= 0.99)
    seen = np.r_[low[central], high[central], shape.effect, line]
    span = np.ptp(seen) or 1.0
    ax.set(xlim=(scores[0], scores[-1]), ylim=(seen.min() - 0.22 * span, seen.max() + 0.05 * span))
    ax.set_xlabel("score")


SHAPE_PLOTS: dict[str, Callable[..., None]] = {"index": draw_index, "blend": draw_blend}


def cv_plot(cv: pd.DataFrame, bandwidth: float, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    ax.plot(cv["bandwidth"], cv["cv"], "o-", color=BLUE)
    ax.axvline(bandwidth, color=ORANGE, linestyle="--", label=f"in use: {number(bandwidth)}")
    ax.set(xscale="log", xlabel="bandwidth h, in the score's units", ylabel="leave-one-out loss CV(h)")
    ax.xaxis.set_minor_locator(NullLocator())
    ticks = cv["bandwidth"][::2]
    ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    ax.legend(frameon=False)
    return ax


def band_plot(table: pd.DataFrame, outcome: str, level: float, ax: Axes | None) -> Axes:
    ax, table = axes_or_new(ax), table.sort_values("score")
    ax.plot(table["score"], table["estimate"], color=BLUE, linewidth=2, label="estimated effect")
    for kind, name, alpha in (("conf", "pointwise", 0.25), ("band", "simultaneous", 0.12)):
        bounds = table[f"{kind}_low"], table[f"{kind}_high"]
        ax.fill_between(table["score"], *bounds, color=BLUE, alpha=alpha, linewidth=0, label=f"{100 * level:g}% {name}")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel="score", ylabel=literal(f"effect on {outcome}"))
    legend_below(ax, 3)
    return ax


def interval_plot(table: pd.DataFrame, title: str, ax: Axes | None, labels: Any = None) -> Axes:
    ax, rows = axes_or_new(ax, 1.6 + 0.28 * len(table)), np.arange(len(table))
    if labels is None:
        labels = table["refit"] + ": " + table["term"] if "refit" in table else table["term"]
    bounds = table[["conf_low", "conf_high"]].to_numpy(float)
    is_bounded = ~np.isinf(bounds).any(axis=1)
    ax.hlines(rows[is_bounded], *bounds[is_bounded].T, color=BLUE)
    for row in rows[~is_bounded]:
        ax.axhline(row, color=BLUE, linestyle=":")
    ax.plot(table["estimate"], rows, "o", color=BLUE)
    ax.set_yticks(rows, [literal(label) for label in labels])
    ax.set(ylim=(max(len(table), 1) - 0.5, -0.5), title=literal(title))
    return ax


def budget_plot(table: pd.DataFrame, outcome: str, none: float, everyone: float, ax: Axes | None) -> Axes:
    ax, table = axes_or_new(ax), table.sort_values("budget")
    share = 100 * table["held_out_share"]
    ax.plot(share, table["estimate"], "o-", color=BLUE, markersize=4, label="treating those who gain most")
    ax.fill_between(
        share, table["conf_low"], table["conf_high"], color=BLUE, alpha=0.2, linewidth=0, label="its interval"
    )
    ax.plot([0, 100], [none, everyone], "--", color=GREY, label="treating at random")
    ax.set(xlabel="share treated (%)", ylabel=literal(f"held-out mean of {outcome}"))
    legend_below(ax, 3)
    return ax


def two_axes(ax: Any, height: float) -> Any:
    return plt.subplots(1, 2, figsize=(10, height), layout="constrained")[1] if ax is None else ax


def overlap_plot(table: pd.DataFrame, pi: Array, a: Array, arms: Arms, ax: Any) -> Any:
    axes = two_axes(ax, max(4.0, 1.6 + 0.25 * len(table)))
    left, right = axes_or_new(axes[0]), axes[1]
    for arm, label, colour in ((0, arms.untreated, ORANGE), (1, arms.treated, BLUE)):
        left.hist(
            pi[a == arm],
            bins=40,
            range=(0, 1),
            color=colour,
            alpha=0.55,
            label=literal(f"{arms.name} = {label}"),
        )
    left.set(xlabel="propensity", ylabel="patients", title="Overlap")
    left.legend(frameon=False)
    interval_plot(table, "Balance", right).lines[-1].set_label("weighted")
    right.plot(table["unadjusted"], np.arange(len(table)), "x", color=ORANGE, label="unadjusted")
    right.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, linewidth=0, label="within 0.1")
    right.set(xlabel="standardised mean difference")
    legend_below(right, 3)
    return axes


def comparison_plot(table: pd.DataFrame, outcome: str, ax: Any) -> Any:
    axes = two_axes(ax, 1.8 + 0.35 * len(table))
    labels = [name + " (failed)" * bool(error) for name, error in zip(table["method"], table["error"], strict=True)]
    interval_plot(table, "Held-out value", axes[0], labels).set(xlabel=literal(f"mean of {outcome}"))
    differences = table.assign(
        estimate=table["difference"], conf_low=table["difference_low"], conf_high=table["difference_high"]
    )
    interval_plot(differences, f"Paired difference from {table['method'].iloc[0]}", axes[1], [""] * len(table))
    axes[1].axvline(0, color="black", linewidth=0.8)
    axes[1].set(xlabel=literal(f"difference in {outcome}"))
    return axes


def study_plot(curves: pd.DataFrame) -> Any:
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
        ax.set_xlabel("score")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


# A finding names its plot here. Its table comes first, and its `scene` fills the other arguments.
RESULT_PLOTS: dict[str, Callable[..., Any]] = {"band": band_plot, "budget": budget_plot, "overlap": overlap_plot}
