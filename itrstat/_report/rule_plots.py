"""The plots of a rule."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from itrstat._base.display import number
from itrstat._numerics.tolerances import TINY
from itrstat._report.canvas import BLUE, GREEN, GREY, ORANGE, axes_or_new, legend_below, literal, panels, wrap_label
from itrstat._rule.blend_effect import BlendEffect
from itrstat._rule.index_effect import IndexEffect
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.risk_effect import RiskEffect

HISTOGRAM_HEIGHT = 0.13  # of the axes


def rule_plot(rule: AnyRule, level: float, ax: Any) -> Any:
    if isinstance(rule, LearnedRule):
        return contrast_plot(rule, level, ax, decides=rule.policy is rule.threshold)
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
    EFFECT_PLOTS[rule.effect.kind](rule, rule.effect, level, ax, literal(shaded))
    ax.set_ylabel(literal(wrap_label(f"effect on {rule.outcome}")))
    ax.set_title(rule.plot_caution, loc="left", fontsize="small", color="firebrick")
    legend_below(ax, 2 if rule.effect.follows_risk else 3)
    return ax


def draw_blend(rule: LearnedRule, effect: BlendEffect, level: float, ax: Axes, shaded: str) -> None:
    edges, line = np.linspace(0, 100, len(effect.ranked) + 1), rule.threshold.edge
    ax.plot((edges[1:] + edges[:-1]) / 2, effect.ranked, color=BLUE, linewidth=2, label="predicted effect")
    ax.axhline(line, color="black", linewidth=0.8, label="cost" if rule.threshold.cost else None)
    if share := 100 * rule.threshold.share_treated:
        span = (100 - share, 100) if rule.threshold.sign > 0 else (0, share)
        ax.axvspan(*span, color=GREEN, alpha=0.12, linewidth=0, label=shaded)
    if leading := effect.leading(rule.encoding.names, 4):
        lines = ["Share of its variance that follows", *(f"{name}: {part:.0%}" for name, part in leading)]
        ax.text(0.02, 0.97, literal("\n".join(lines)), transform=ax.transAxes, va="top", fontsize="small", color=GREY)
    ax.set(xlim=(0, 100), xlabel="patients, from the least predicted effect to the most (%)")


def draw_index(rule: LearnedRule, effect: IndexEffect, level: float, ax: Axes, shaded: str) -> None:
    bands = rule.bands
    assert bands is not None
    index, line = effect.grid + effect.offset, rule.threshold.edge
    _, low, high = bands.interval(effect, effect.grid, None, level)
    ax.plot(index, effect.curve, color=BLUE, linewidth=2, label="estimated effect")
    ax.fill_between(index, low, high, color=BLUE, alpha=0.2, linewidth=0, label=f"{100 * level:g}% pointwise band")
    ax.axhline(line, color="black", linewidth=0.8, label="cost" if rule.threshold.cost else None)
    ranges = effect.treated_ranges(rule.threshold.sign, rule.threshold.cost)
    for i, (start, stop) in enumerate(ranges):
        label = None if i else shaded
        ax.axvspan(max(start, index[0]), min(stop, index[-1]), color=GREEN, alpha=0.12, linewidth=0, label=label)
    roots = [edge for pair in ranges for edge in pair if np.isfinite(edge)]
    if roots:
        ax.plot(roots, np.full(len(roots), line), "o", color=ORANGE, label="roots")
    for i, root in enumerate(roots if len(roots) <= 4 else []):
        offset = (0, -14 if i % 2 and root - roots[i - 1] < 0.1 * np.ptp(index) else 8)
        ax.annotate(
            number(root, np.ptp(index) / 4),
            (root, line),
            offset,
            textcoords="offset points",
            ha="center",
            color=ORANGE,
            bbox={"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 1},
        )
    edges = np.linspace(index[0], index[-1], len(effect.histogram) + 1)
    heights = HISTOGRAM_HEIGHT * effect.histogram / effect.histogram.max()
    ax.stairs(heights, edges, fill=True, color=GREY, alpha=0.4, transform=ax.get_xaxis_transform(), label="patients")
    # The band explodes in the last few rows; the view follows it over the central 90% only.
    below = np.interp(index, edges, np.r_[0, np.cumsum(effect.histogram)])
    central = (below >= 0.05) & (below <= 0.95)
    seen = np.r_[low[central], high[central], effect.curve, line]
    span = np.ptp(seen) or 1.0
    ax.set(xlim=(index[0], index[-1]), ylim=(seen.min() - 0.22 * span, seen.max() + 0.05 * span))
    ax.set_xlabel("index")


def draw_risk(rule: LearnedRule, effect: RiskEffect, level: float, ax: Axes, shaded: str) -> None:
    picture, threshold = effect.picture(), rule.threshold
    styles = ["-"] if len(picture.lines) == 1 else [":", "-", "--"]
    for (label, (along, values)), style in zip(picture.lines.items(), styles, strict=True):
        ax.plot(along, values, style, color=BLUE, linewidth=2, label=label)
    ax.axhline(threshold.edge, color="black", linewidth=0.8, label="cost" if threshold.cost else None)
    values = np.concatenate([np.interp(np.linspace(*picture.view), *line) for line in picture.lines.values()])
    span = np.ptp(np.r_[values, threshold.edge]) or 1.0
    low, high = min(values.min(), threshold.edge) - 0.22 * span, max(values.max(), threshold.edge) + 0.05 * span
    ax.axhspan(threshold.edge, high if threshold.sign > 0 else low, color=GREEN, alpha=0.12, linewidth=0, label=shaded)
    density = picture.histogram / np.maximum(np.abs(np.diff(picture.edges)), TINY)
    heights = HISTOGRAM_HEIGHT * density / density.max()
    ax.stairs(
        heights, picture.edges, fill=True, color=GREY, alpha=0.4, transform=ax.get_xaxis_transform(), label="patients"
    )
    ax.set(xlim=picture.view, ylim=(low, high), xlabel=picture.axis)


EFFECT_PLOTS: dict[str, Callable[..., None]] = {"index": draw_index, "risk": draw_risk, "blend": draw_blend}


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
