"""The plots of a rule."""

import textwrap
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from itrstat._base.display import number
from itrstat._report.canvas import (
    ARM_COLOURS,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    axes_or_new,
    legend_below,
    literal,
    panels,
    wrap_label,
)
from itrstat._report.card_plot import card_plot
from itrstat._report.drawing import Drawing, LineupDrawing, drawing_of, lineup_drawing
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.many_arms import ArmsRule

MOST_ROOTS = 4  # that are written beside their points
HISTOGRAM_HEIGHT, STRIP_HEIGHT = 0.13, 0.08  # of the axes
LETTERS_ACROSS, LEGEND_COLUMNS = 65, 6  # that fit across a plot


def rule_plot(rule: AnyRule, level: float, ax: Any) -> Any:
    if (chart := rule.policy.chart(rule.named_arms)) is not None:
        return card_plot(chart, ax)
    if isinstance(rule, LearnedRule):
        return contrast_plot(rule, level, ax, decides=rule.policy is rule.threshold)
    if (lineup := cast(ArmsRule, rule).lineup) is not None and rule.contrasts[0].effect.is_drawn_with_others:
        costs = ", after costs" if any(one.cost for one in lineup.thresholds) else ""
        ax = draw_lineup(lineup_drawing(lineup), rule.arms.every, axes_or_new(ax))
        ax.set_ylabel(literal(wrap_label(f"effect on {rule.outcome} against {rule.arms.every[0]}{costs}")))
        legend_below(ax, LEGEND_COLUMNS)
        return ax
    axes = panels(len(rule.contrasts), ax)
    for own, contrast in zip(axes, rule.contrasts, strict=True):
        contrast_plot(contrast, level, own, decides=False).set_ylabel(
            literal(wrap_label(f"{contrast.arms.treated} against {contrast.arms.untreated}: effect on {rule.outcome}"))
        )
    return axes


def contrast_plot(rule: LearnedRule, level: float, ax: Axes | None, decides: bool) -> Axes:
    """`decides` is whether beating the control makes the arm the one to give, as it does not among several."""
    ax, arms = axes_or_new(ax), rule.arms
    shaded = (
        f"treat ({arms.name} = {arms.treated})" if decides else f"{arms.name} = {arms.treated} beats {arms.untreated}"
    )
    draw_effect(drawing_of(rule, level), level, ax, shaded)
    ax.set_ylabel(literal(wrap_label(f"effect on {rule.outcome}")))
    ax.set_title(rule.plot_caution, loc="left", fontsize="small", color="firebrick")
    legend_below(ax, 3)
    return ax


def draw_effect(found: Drawing, level: float, ax: Axes, shaded: str) -> None:
    along, name = found.along, found.name
    if found.is_discrete:
        ax.plot(along, found.effect, "o", color=BLUE, label=name)
    else:
        ax.plot(along, found.effect, color=BLUE, linewidth=2, label=name)
    for (label, line), style in zip(found.others.items(), (":", "--"), strict=False):
        ax.plot(*line, style, color=BLUE, linewidth=1.5, label=label)
    if len(found.band) and found.is_discrete:
        ax.vlines(along, *found.band, color=BLUE, label=f"{100 * level:g}% interval")
    elif len(found.band):
        ax.fill_between(
            along, *found.band, color=BLUE, alpha=0.2, linewidth=0, label=f"{100 * level:g}% pointwise band"
        )
    ax.axhline(found.edge, color="black", linewidth=0.8, label="cost" if found.edge else None)
    for i, (left, right, bottom, top) in enumerate(found.shaded):
        label = "" if i else literal(textwrap.fill(shaded, 20))
        ax.fill_between([left, right], bottom, top, color=GREEN, alpha=0.12, linewidth=0, label=label)
    draw_roots(found, ax)
    if len(found.heights):
        heights, place = HISTOGRAM_HEIGHT * found.heights, ax.get_xaxis_transform()
        ax.stairs(heights, found.edges, fill=True, color=GREY, alpha=0.4, transform=place, label="patients")
    ax.set(xlim=found.xlim, ylim=found.ylim, xlabel=literal(wrap_label(found.axis)))


def draw_roots(found: Drawing, ax: Axes) -> None:
    roots, span = found.roots, np.ptp(found.xlim)
    if len(roots):
        ax.plot(roots, np.full(len(roots), found.edge), "o", color=ORANGE, label="decision flips")
    for i, root in enumerate(roots if len(roots) <= MOST_ROOTS else []):
        ax.annotate(
            number(root, span / 4),
            (root, found.edge),
            (0, -14 if i % 2 and root - roots[i - 1] < 0.15 * span else 8),
            textcoords="offset points",
            ha="center",
            color=ORANGE,
            bbox={"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 1},
        )


def draw_lineup(found: LineupDrawing, labels: Sequence[Any], ax: Axes) -> Axes:
    """The control is black. Each arm's line is thick where it is the best."""
    styles = [("black", "-"), *((colour, line) for line in ("-", "--", ":") for colour in ARM_COLOURS)]
    place, span = ax.get_xaxis_transform(), np.ptp(found.xlim)
    for label, curve, (colour, line) in zip(labels, found.curves, styles, strict=False):
        ax.plot(
            found.along, curve, "o" if found.is_discrete else line, color=colour, linewidth=1.2, label=literal(label)
        )
    for left, right, arm in found.stretches:
        colour, inside = styles[int(arm)][0], np.linspace(left, right)
        if not found.is_discrete:
            ax.plot(inside, np.interp(inside, found.along, found.curves[int(arm)]), color=colour, linewidth=3.5)
        ax.fill_between([left, right], 1 - STRIP_HEIGHT, 1, color=colour, alpha=0.25, linewidth=0, transform=place)
        if len(name := str(labels[int(arm)])) < LETTERS_ACROSS * (right - left) / span:
            ax.text((left + right) / 2, 1 - STRIP_HEIGHT / 2, literal(name), transform=place, ha="center", va="center")
    ax.vlines(found.crossings, 0, 1, color=GREY, linestyle=":", linewidth=1, transform=place)
    ax.stairs(
        HISTOGRAM_HEIGHT * found.heights,
        found.edges,
        fill=True,
        color=GREY,
        alpha=0.4,
        transform=place,
        label="patients",
    )
    ax.set(xlim=found.xlim, ylim=found.ylim, xlabel=literal(wrap_label(found.axis)))
    ax.set_title(f"The strip shows the best arm. {found.caution}", loc="left", fontsize="small")
    return ax


def cv_plot(cv: pd.DataFrame, bandwidth: float, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    ax.plot(cv["bandwidth"], cv["cv"], "o-", color=BLUE)
    ax.axvline(bandwidth, color=ORANGE, linestyle="--", label=f"in use: {number(bandwidth)}")
    ax.set(xscale="log", xlabel="bandwidth h, in the index's units", ylabel="leave-one-out loss CV(h)")
    ax.xaxis.set_minor_locator(NullLocator())
    ticks = cv["bandwidth"][::2]
    ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    ax.legend(frameon=False)
    return ax
