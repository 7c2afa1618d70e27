"""The plots of a whole rule."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._report.plots.cards import card_plot
from itrstat._report.plots.effects import FOOTROOM, EffectScale, effect_plot, patients_beneath
from itrstat._report.plots.marks import (
    ARM_COLOURS,
    GREEN,
    GREY,
    ORANGE,
    Band,
    Figure,
    Guide,
    Histogram,
    Line,
    Mark,
    Plot,
    Text,
    width_of,
    wrap_label,
)
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.lineup import Lineup
from itrstat._rule.many_arms import ArmsRule
from itrstat._rule.outline import POINTS

STRIP_HEIGHT = 0.08  # of the plot
BINS = 40


def rule_figure(rule: AnyRule, level: float, inches: float) -> Figure:
    if (chart := rule.policy.chart(rule.named_arms)) is not None:
        return Figure.of(card_plot(chart, inches))
    if isinstance(rule, LearnedRule):
        return Figure.of(effect_plot(rule, EffectScale.of(rule, level), inches))
    if (lineup := cast(ArmsRule, rule).lineup) is not None and rule.contrasts[0].effect.is_drawn_with_others:
        costs = ", after costs" if any(one.cost for one in lineup.thresholds) else ""
        scale = EffectScale(
            f"effect on {rule.outcome} against {rule.arms.every[0]}{costs}", level, lineup.thresholds[0].sign
        )
        return Figure.of(lineup_plot(lineup, list(map(str, rule.arms.every)), rule.encoding.names, scale, inches))
    panels = [
        effect_plot(one, EffectScale.of(one, level), inches)._replace(
            title=f"{one.arms.treated} against {one.arms.untreated}"
        )
        for one in rule.contrasts
    ]
    return Figure.in_rows(panels, 1)


def lineup_plot(lineup: Lineup, arms: Sequence[str], names: Sequence[str], scale: EffectScale, inches: float) -> Plot:
    """Every arm's benefit along their shared index. The control is black, and a line is thick where it is the best."""
    picture = lineup.index.picture(names)
    xlim = picture.view
    along = picture.line.along if picture.is_discrete else np.linspace(xlim[0], xlim[1], POINTS)
    curves = scale.factor * lineup.benefits(along - lineup.index.offset)
    styles = [("black", "-"), *((colour, dash) for dash in ("-", "--", ":") for colour in ARM_COLOURS)]
    marks: list[Mark] = []
    for arm, curve, (colour, dash) in zip(arms, curves, styles, strict=False):
        own = Line(along, curve, colour, 1.2, dash, label=arm)
        marks.append(own._replace(dash="", marker="o") if picture.is_discrete else own)
    stretches = [(*np.clip(ends, *xlim), best) for *ends, best in lineup.stretches()]
    if picture.is_discrete:  # each value then has the strip as far as halfway to the next
        order = np.argsort(along)
        edges = np.r_[xlim[0], (along[order][1:] + along[order][:-1]) / 2, xlim[1]]
        best = lineup.benefits(along[order] - lineup.index.offset).argmax(axis=0)
        starts = np.flatnonzero(np.r_[True, np.diff(best) != 0])
        stretches = list(zip(edges[starts], edges[np.r_[starts[1:], len(best)]], best[starts], strict=True))
    for left, right, best in (one for one in stretches if one[0] < one[1]):
        colour, inside = styles[best][0], np.linspace(left, right)
        if not picture.is_discrete:
            marks.append(Line(inside, np.interp(inside, along, curves[best]), colour, 3.5))
        marks.append(Band([left, right], 1 - STRIP_HEIGHT, 1, colour, 0.25, in_shares=True))
        marks += [Guide(left, True, GREY, 1, ":")] if left > xlim[0] else []
        if width_of(arms[best], 10) < 72 * (inches - 1) * (right - left) / np.ptp(xlim):
            marks.append(Text((left + right) / 2, 1 - STRIP_HEIGHT / 2, arms[best], in_shares=True))
    marks.append(patients_beneath(picture.edges, picture.histogram))
    usual, room = "risk and cost" if lineup.thresholds[0].cost_sources else "risk", FOOTROOM * (np.ptp(curves) or 1.0)
    caption = "The strip shows the best arm" + ("." if lineup.decides else f" for a patient of usual {usual}.")
    ylim = curves.min() - room, curves.max() + room
    return Plot(
        marks, wrap_label(picture.axis), wrap_label(scale.label), caption=caption, xlim=xlim, ylim=ylim, width=inches
    )


def cv_plot(cv: pd.DataFrame, bandwidth: float) -> Plot:
    in_use = Guide(bandwidth, True, ORANGE, 1.5, "--", "the bandwidth in use")
    labels = "bandwidth h, in the index's units", "leave-one-out loss CV(h)"
    ticks = {tick: f"{tick:.3g}" for tick in cv["bandwidth"][::2]}
    return Plot([Line(cv["bandwidth"], cv["cv"], marker="o"), in_use], *labels, xticks=ticks, is_log=True)


def threshold_figure(index: Array, threshold: float, treats_above: bool) -> Figure:
    """Of a rule that has no curve, such as CAL's."""
    counts, edges = np.histogram(index, BINS)
    treated = Band([threshold, edges[-1 if treats_above else 0]], 0, 1, GREEN, 0.12, in_shares=True, label="treated")
    marks: list[Mark] = [treated, Histogram(edges, counts), Guide(threshold, True, ORANGE, 1.5, "--")]
    return Figure.of(Plot(marks, "index", "patients"))
