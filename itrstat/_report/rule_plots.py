"""The plots of a rule."""

from typing import Any, cast

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from itrstat._base.display import number
from itrstat._report.canvas import axes_or_new, draw, legend_below, literal, panels
from itrstat._report.drawing import drawing_of, lineup_drawing
from itrstat._report.marks import BLUE, ORANGE, wrap_label
from itrstat._report.rule_marks import card_marks, chart_height, effect_marks, lineup_marks
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.many_arms import ArmsRule

LEGEND_COLUMNS = 6  # that fit across a plot


def inches_across(ax: Axes) -> float:
    return ax.bbox.width / ax.figure.dpi


def rule_plot(rule: AnyRule, level: float, ax: Any) -> Any:
    if (chart := rule.policy.chart(rule.named_arms)) is not None:
        ax = axes_or_new(ax, chart_height(chart))
        return draw(card_marks(chart, inches_across(ax) / 0.8), ax)  # with no axes, it spreads into their margins
    if isinstance(rule, LearnedRule):
        return contrast_plot(rule, level, ax, decides=rule.policy is rule.threshold)
    if (lineup := cast(ArmsRule, rule).lineup) is not None and rule.contrasts[0].effect.is_drawn_with_others:
        costs = ", after costs" if any(one.cost for one in lineup.thresholds) else ""
        ax, ylabel = axes_or_new(ax), wrap_label(f"effect on {rule.outcome} against {rule.arms.every[0]}{costs}")
        draw(lineup_marks(lineup_drawing(lineup), rule.arms.every, ylabel, inches_across(ax)), ax)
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
    draw(effect_marks(drawing_of(rule, level), level, shaded, wrap_label(f"effect on {rule.outcome}")), ax)
    ax.set_title(rule.plot_caution, loc="left", fontsize="small", color="firebrick")
    legend_below(ax, 3)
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
