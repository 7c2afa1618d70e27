"""The marks of those results that both `plot()` and a report show."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.display import percent
from itrstat._base.types import Array
from itrstat._input.treatment import Arms
from itrstat._numerics.pooling import pooled_histogram
from itrstat._report.marks import (
    ARM_COLOURS,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Band,
    Guide,
    Histogram,
    Intervals,
    Line,
    Mark,
    Plot,
    Text,
    points,
    wrap_label,
)

PROPENSITY_BINS = 40
LABEL_ROOM = (0.15, 0.08)  # the width and the height of a point's label, as shares of the plot


def interval_marks(table: pd.DataFrame, title: str, labels: Any = None, legend: str = "") -> Plot:
    """An interval without bounds is a dotted line."""
    if labels is None:
        labels = [": ".join(map(str, row)) for row in table.filter(["arm", "refit", "term"]).to_numpy()]
    rows, bounds = np.arange(len(table)), table[["conf_low", "conf_high"]].to_numpy(float)
    is_bounded = ~np.isinf(bounds).any(axis=1)
    marks: list[Mark] = [
        Intervals(rows[is_bounded], bounds[is_bounded, 0], bounds[is_bounded, 1], False),
        *(Guide(row, False, BLUE, 1.5, ":") for row in rows[~is_bounded]),
        points(table["estimate"], rows, label=legend),
    ]
    return Plot(marks, title=title, rows=list(map(str, labels)), ylim=(max(len(table), 1) - 0.5, -0.5))


def forest_marks(table: pd.DataFrame, title: str, axis: str, no_effect: float = 0.0) -> Plot:
    plot = interval_marks(table, wrap_label(title, 60))
    return plot._replace(marks=[*plot.marks, Guide(no_effect, True)], xlabel=wrap_label(axis, 60))


def decision_marks(table: pd.DataFrame, outcome: str) -> Plot:
    table = table.sort_values("cost")
    marks: list[Mark] = [
        Line(table["cost"], table["estimate"], marker="o", size=3, label="the rule"),
        Band(table["cost"], table["conf_low"], table["conf_high"], label="its interval"),
        Guide(0, False, label="treating nobody"),
        Line(table["cost"], table["treat_all"], ORANGE, dash="--", label="treating all"),
    ]
    # Treating all falls without end, so the view follows it only a little below zero.
    low, high = min(table["conf_low"].min(), 0), max(table["conf_high"].max(), table["treat_all"].max(), 0)
    ylim = (low - 0.25 * (high - low), high + 0.05 * (high - low)) if high > low else None
    return Plot(
        marks, "cost: the benefit that treatment must exceed", wrap_label(f"net benefit in {outcome}"), ylim=ylim
    )


def frontier_marks(changes: pd.DataFrame, axes: Sequence[str], exchange: float) -> Plot:
    """Each rule's benefit against its harm. A rule that would lie on top of another is left without a label."""
    rules, arms = changes[changes["arm"] == ""].sort_values("exchange"), changes[changes["arm"] != ""]
    marks: list[Mark] = [
        Line([0, arm.harm], [0, arm.benefit], GREY, 1, ":", label="" if k else "treating at random")
        for k, arm in enumerate(arms[1:].itertuples())
    ]
    own = rules[rules["exchange"] == exchange]
    for row in pd.concat([own, arms]).itertuples():  # the intervals of every rule would hide the curve
        colour = ORANGE if row.arm else BLUE
        marks.append(Line([row.harm] * 2, [row.benefit_low, row.benefit_high], colour, 1, opacity=0.35))
        marks.append(Line([row.harm_low, row.harm_high], [row.benefit] * 2, colour, 1, opacity=0.35))
    marks.append(Line(rules["harm"], rules["benefit"], marker="o", size=4, label="exchange rate (share treated)"))
    if len(own):
        marks.append(Line(own["harm"], own["benefit"], GREEN, dash="", marker="o", size=9, label="the rate in use"))
    marks.append(points(arms["harm"], arms["benefit"], ORANGE, "x", "one arm for all"))
    ends = [changes[[f"{name}_low", f"{name}_high"]].to_numpy() for name in ("harm", "benefit")]
    spans = np.array([np.ptp(one) or 1.0 for one in ends])
    marks += [
        Text(row.harm, row.benefit, f"{row.arm} for all", ORANGE, 9, rise=-12, fill="white")
        for row in arms.itertuples()
    ]
    placed = list[Array]()
    for row in pd.concat([own, rules]).itertuples():
        at = np.array([row.harm, row.benefit]) / spans
        if all((np.abs(at - other) > LABEL_ROOM).any() for other in placed):
            placed.append(at)
            text = f"{row.exchange:g} ({percent(row.share_treated)})"
            marks.append(Text(row.harm, row.benefit, text, BLUE, 9, rise=12, fill="white"))
    xlim, ylim = ((one.min() - 0.1 * span, one.max() + 0.1 * span) for one, span in zip(ends, spans, strict=True))
    return Plot(marks, wrap_label(f"harm: {axes[1]}", 60), wrap_label(f"benefit: {axes[0]}"), xlim=xlim, ylim=ylim)


def calibration_marks(table: pd.DataFrame, groups: pd.DataFrame) -> Plot:
    ends = [groups["predicted"].min(), groups["predicted"].max()]
    marks: list[Mark] = [
        Intervals(groups["predicted"], groups["conf_low"], groups["conf_high"], True),
        points(groups["predicted"], groups["estimate"], label="a group"),
        Line(ends, ends, GREY, dash="--", label="observed = predicted"),
    ]
    ylabel = wrap_label("observed effect, in patients that the rule had not seen")
    return Plot(marks, "predicted effect", ylabel, f"slope = {table['estimate'].iloc[0]:.3g}")


def tipping_marks(curves: pd.DataFrame, ylabel: str) -> Plot:
    """Of one estimate, with a line for each arm whose missing outcomes are shifted."""
    marks: list[Mark] = [Guide(0, False), Guide(0, True, GREY, dash=":")]
    for (arm, own), colour in zip(curves.groupby("missing_in", sort=False), cycle(ARM_COLOURS), strict=False):
        marks.append(Band(own["shift"], own["conf_low"], own["conf_high"], colour, 0.15))
        marks.append(Line(own["shift"], own["estimate"], colour, 2, label=f"missing in arm {arm}"))
    return Plot(marks, "how much worse the missing outcomes are than predicted", wrap_label(ylabel))


def pooled_counts(pi: Array) -> Array:
    """Patients in equal bins from 0 to 1. Sparse bins between the least and the most in use are levelled."""
    cell = np.minimum(pi * PROPENSITY_BINS, PROPENSITY_BINS - 1).astype(np.intp)
    counts, used = np.zeros(PROPENSITY_BINS), slice(cell.min(), cell.max() + 1)
    counts[used] = len(pi) * pooled_histogram(cell, np.ones(len(pi)), (used.start, used.stop), used.stop - used.start)
    return counts


def overlap_marks(pi: Array, a: Array, arms: Arms) -> Plot:
    edges = np.linspace(0, 1, PROPENSITY_BINS + 1)
    marks = [
        Histogram(edges, pooled_counts(pi[a == arm]), colour, 0.55, label=f"{arms.name} = {label}")
        for arm, label, colour in ((0, arms.untreated, ORANGE), (1, arms.treated, BLUE))
    ]
    return Plot(marks, "propensity", "patients", "Overlap")


def balance_marks(table: pd.DataFrame) -> Plot:
    plot = interval_marks(table, "Balance", legend="weighted")
    unadjusted = points(table["unadjusted"], np.arange(len(table)), ORANGE, "x", "unadjusted")
    alike = Band([-0.1, 0.1], 0, 1, GREY, 0.12, in_shares=True, label="within 0.1")
    return plot._replace(marks=[*plot.marks, unadjusted, alike], xlabel="standardised mean difference")
