"""All that a plot of a rule shows, as numbers. Python and R each draw from this."""

from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.tolerances import TINY
from itrstat._report.wording import Wording
from itrstat._rule.index_curve import positive_ranges
from itrstat._rule.learned import LearnedRule
from itrstat._rule.lineup import Lineup
from itrstat._rule.outline import POINTS
from itrstat._rule.picture import Line

# The paper's band explodes in the last few rows, so the view follows it over these quantiles only.
BAND_IN_VIEW = (0.05, 0.95)
HEADROOM, FOOTROOM = 0.05, 0.22  # of the heights shown; the histogram stands in the second


class Drawing(NamedTuple):
    axis: str
    name: str  # of the line
    along: Array
    effect: Array
    band: Array  # [side, point]; empty if there are no intervals
    others: dict[str, tuple[Array, Array]]
    is_discrete: bool
    edge: float  # the effect at which the decision flips
    shaded: Array  # [box, (left, right, bottom, top)]: where the arm is the better
    roots: Array
    edges: Array
    heights: Array  # of the histogram, from 0 to 1
    xlim: Array
    ylim: Array


def drawing_of(rule: LearnedRule, level: float, words: Wording | None = None) -> Drawing:
    """Of the effect; or with a reader's `words`, of the benefit in their units."""
    names, factor, what = ((), 1.0, "effect") if words is None else (words.terms, words.to_benefit, "benefit")
    picture, threshold = rule.effect.picture(names), rule.threshold
    axis = picture.axis + (words.per if words and picture.is_outcome else "")
    if picture.counts_patients:
        axis = f"patients, from the least predicted {what} to the most (%)"
    line, stretch = picture.line, abs(factor) if picture.is_outcome else 1.0

    def placed(one: Line) -> Array:
        return 100 - one.along if picture.counts_patients and factor < 0 else stretch * one.along

    order = np.argsort(placed(line), kind="stable")
    along, effect, edge = placed(line)[order], factor * line.effect[order], factor * threshold.edge
    xlim, edges, band = stretch * picture.view, stretch * picture.edges, np.empty((0, len(along)))
    if rule.bands is not None:
        _, *sides = rule.bands.of_typical(line.effect, line.axes, level)
        band = np.sort(factor * np.array(sides)[:, order], axis=0)
    others = {name: (placed(one), factor * one.effect) for name, one in picture.others.items()}

    across = along if picture.is_discrete else np.linspace(*xlim)
    central = across
    if rule.bands is not None and rule.bands.trusts_index and not picture.is_discrete:
        central = np.linspace(*np.interp(BAND_IN_VIEW, np.r_[0, np.cumsum(picture.histogram)], edges))
    lines = [np.interp(across, *one) for one in ((along, effect), *others.values())]
    seen = np.concatenate([[edge], *lines, *(np.interp(central, along, side) for side in band)])
    span = np.ptp(seen) or 1.0
    ylim = np.array(
        [seen.min() - (FOOTROOM if len(picture.histogram) else HEADROOM) * span, seen.max() + HEADROOM * span]
    )

    if others or picture.is_discrete:  # no one value of the axis then flips the decision
        side = (edge, ylim[1]) if factor * threshold.sign > 0 else (ylim[0], edge)
        shaded, roots = np.array([[*xlim, *side]]), np.empty(0)
    else:
        ranges = np.reshape(positive_ranges(along, threshold.benefit(line.effect[order])), (-1, 2))
        roots = ranges[(xlim[0] <= ranges) & (ranges <= xlim[1])]
        shaded = np.reshape([[*pair, *ylim] for pair in ranges.clip(*xlim) if pair[0] < pair[1]], (-1, 4))
    density = picture.histogram / np.abs(np.diff(edges)).clip(TINY) if len(picture.histogram) else np.empty(0)
    return Drawing(
        axis=axis,
        name=picture.name or f"predicted {what}",
        along=along,
        effect=effect,
        band=band,
        others=others,
        is_discrete=picture.is_discrete,
        edge=edge,
        shaded=shaded,
        roots=roots,
        edges=edges,
        heights=density / density.max(initial=TINY),
        xlim=xlim,
        ylim=ylim,
    )


class LineupDrawing(NamedTuple):
    """Every arm's curve along a shared index, and a strip that shows the best."""

    axis: str
    along: Array
    curves: Array  # [arm, point], against the control and after costs
    stretches: Array  # [stretch, (left, right, the best arm)]
    crossings: Array
    edges: Array
    heights: Array
    xlim: Array
    ylim: Array
    is_discrete: bool
    caution: str


def lineup_drawing(lineup: Lineup, words: Wording | None = None) -> LineupDrawing:
    """Of the effects; or with a reader's `words`, of the benefits in their units."""
    picture = lineup.index.picture(() if words is None else words.terms)
    xlim, factor = picture.view, lineup.thresholds[0].sign if words is None else words.times
    along = picture.line.along if picture.is_discrete else np.linspace(xlim[0], xlim[1], POINTS)
    curves = factor * lineup.benefits(along - lineup.index.offset)
    stretches = np.array([(*np.clip(ends, *xlim), arm) for *ends, arm in lineup.stretches()])
    stretches, span = stretches[stretches[:, 0] < stretches[:, 1]], np.ptp(curves) or 1.0
    density = picture.histogram / np.diff(picture.edges).clip(TINY)
    usual = "risk and cost" if lineup.thresholds[0].cost_sources else "risk"
    return LineupDrawing(
        axis=picture.axis,
        along=along,
        curves=curves,
        stretches=stretches,
        crossings=stretches[1:, 0],
        edges=picture.edges,
        heights=density / density.max(),
        xlim=xlim,
        ylim=np.array([curves.min() - FOOTROOM * span, curves.max() + FOOTROOM * span]),
        is_discrete=picture.is_discrete,
        caution="" if lineup.decides else f"For a patient of usual {usual}. For others, another arm may be best.",
    )
