"""One arm's predicted effect: against a covariate, or along the index where the rule is one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from itrstat._base.display import number, percent
from itrstat._base.types import Array
from itrstat._numerics.tolerances import TINY
from itrstat._report.plots.marks import (
    GREEN,
    ORANGE,
    Band,
    Guide,
    Histogram,
    Intervals,
    Line,
    Mark,
    Plot,
    Text,
    numbered,
    points,
    width_of,
    wrap_label,
)
from itrstat._rule.index_curve import positive_ranges
from itrstat._rule.learned import LearnedRule
from itrstat._rule.picture import where_patients_are
from itrstat._rule.profile import Profile

# The paper's band explodes in the last few rows, so the view follows it over these quantiles only.
BAND_IN_VIEW = (0.05, 0.95)
HEADROOM, FOOTROOM, HISTOGRAM_HEIGHT = 0.05, 0.22, 0.13  # of the heights shown; the histogram stands in the second
MOST_ROOTS = 4  # that are written beside their points
DECIDES = 0.98  # the share of the effect's variance that an axis must explain, for its roots to be the rule's


class EffectScale(NamedTuple):
    """How the effect is to be shown."""

    label: str
    level: float
    factor: float = 1.0  # that multiplies it

    @classmethod
    def of(cls, rule: LearnedRule, level: float) -> "EffectScale":
        """As `predict` gives it."""
        return cls(f"effect on {rule.outcome}", level)


class Curve(NamedTuple):
    """On the effect's own scale."""

    axis: str
    along: Array
    effect: Array
    band: Array  # [side, point]; empty if there are no intervals
    edges: Array
    histogram: Array
    xlim: Array
    central: Array  # the values at which the band must be in view
    is_discrete: bool
    decides: bool  # whether the axis alone gives the decision
    others: dict[str, Array]  # further lines, by name


def effect_plot(rule: LearnedRule, scale: EffectScale, inches: float) -> Plot:
    if rule.profiles and not rule.effect.rests_on_index:
        plot = profile_plot(rule, rule.profiles[0], scale, inches)
    else:
        plot = curve_plot(rule, along_own_axis(rule, scale.level), scale)
    return plot._replace(caption=rule.plot_caution, width=inches)


def along_own_axis(rule: LearnedRule, level: float) -> Curve:
    """The index; or for a rule that was saved without profiles, whatever it was drawn along."""
    picture = rule.effect.picture([rule.origin.labels.get(name, name) for name in rule.encoding.names])
    line, order = picture.line, np.argsort(picture.line.along, kind="stable")
    band, central = np.empty((0, len(order))), line.along if picture.is_discrete else np.linspace(*picture.view)
    if rule.bands is not None:
        band = np.array(rule.bands.of_typical(line.effect, line.axes, level)[1:])[:, order]
        if rule.bands.trusts_index and not picture.is_discrete:
            central = np.linspace(*np.interp(BAND_IN_VIEW, np.r_[0, np.cumsum(picture.histogram)], picture.edges))
    return Curve(
        axis="patients, from the least predicted effect to the most (%)" if picture.counts_patients else picture.axis,
        along=line.along[order],
        effect=line.effect[order],
        band=band,
        edges=picture.edges,
        histogram=picture.histogram,
        xlim=picture.view,
        central=central,
        is_discrete=picture.is_discrete,
        decides=not (picture.others or picture.is_discrete),
        others={name: one.effect[order] for name, one in picture.others.items()},
    )


def profile_plot(rule: LearnedRule, profile: Profile, scale: EffectScale, inches: float) -> Plot:
    """Levels whose names do not fit side by side stand one above the other."""
    along, name = profile.along, rule.origin.labels.get(profile.covariate, profile.covariate)
    reach = special.ndtri((1 + scale.level) / 2) * profile.errors
    band = profile.effect + np.outer([-1, 1], reach) if len(reach) else np.empty((0, len(along)))
    if not profile.levels:
        xlim = where_patients_are(profile.edges, profile.histogram)
        curve = Curve(
            name, along, profile.effect, band, profile.edges, profile.histogram, xlim, np.linspace(*xlim), False,
            profile.explained >= DECIDES, {},
        )  # fmt: skip
        return curve_plot(rule, curve, scale)._replace(width=inches)
    edges, bars = np.ravel([along - 0.15, along + 0.15], "F"), np.ravel([profile.histogram, 0 * along], "F")[:-1]
    xlim, room = np.array([-0.6, len(along) - 0.4]), 72 * (inches - 1) / (len(along) + 0.2)
    curve = Curve(name, along, profile.effect, band, edges, bars, xlim, along, True, False, {})
    names = ["\n".join(level.split()) if width_of(level, 10) > room else level for level in profile.levels]
    if max(width_of(one, 10) for one in names) <= room and max(one.count("\n") for one in names) < 3:
        return curve_plot(rule, curve, scale)._replace(xticks=numbered(names), width=inches)
    names = [
        wrap_label(f"{level} ({percent(own)})", 22)
        for level, own in zip(profile.levels, profile.histogram, strict=True)
    ]
    marks: list[Mark] = [
        points(scale.factor * profile.effect, along),
        threshold_line(rule, scale)._replace(is_upright=True),
    ]
    if len(band):
        marks.append(Intervals(along, scale.factor * band[0], scale.factor * band[1], False))
    return Plot(marks, wrap_label(scale.label), name, yticks=numbered(names), ylim=xlim[::-1], width=inches)


def threshold_line(rule: LearnedRule, scale: EffectScale) -> Guide:
    return Guide(
        scale.factor * rule.threshold.edge,
        False,
        dash="--" if rule.threshold.cost else "-",
        label="cost" if rule.threshold.cost else "",
    )


def curve_plot(rule: LearnedRule, curve: Curve, scale: EffectScale) -> Plot:
    along, effect, band = curve.along, scale.factor * curve.effect, np.sort(scale.factor * curve.band, axis=0)
    others, line = {name: scale.factor * one for name, one in curve.others.items()}, threshold_line(rule, scale)
    across = along if curve.is_discrete else np.linspace(*curve.xlim)
    seen = [np.interp(across, along, one) for one in (effect, *others.values())]
    low, high = np.quantile(
        np.concatenate([[line.at], *seen, *(np.interp(curve.central, along, side) for side in band)]), [0, 1]
    )
    span = high - low or 1.0
    ylim = low - (FOOTROOM if len(curve.histogram) else HEADROOM) * span, high + HEADROOM * span

    name, sure = "median patient" if others else "prediction", f"{100 * scale.level:g}% interval"
    marks: list[Mark] = [
        points(along, effect, label=name) if curve.is_discrete else Line(along, effect, width=2, label=name)
    ]
    marks += [
        Line(along, one, dash=dash, label=own) for (own, one), dash in zip(others.items(), (":", "--"), strict=False)
    ]
    if len(band):
        bounds = along, band[0], band[1]
        marks.append(Intervals(*bounds, True, label=sure) if curve.is_discrete else Band(*bounds, label=sure))
    marks += [line, *decision_marks(rule, curve, line.at, ylim, scale.factor)]
    if len(curve.histogram):
        marks.append(patients_beneath(curve.edges, curve.histogram))
    return Plot(marks, wrap_label(curve.axis, 60), wrap_label(scale.label), xlim=curve.xlim, ylim=ylim)


def decision_marks(
    rule: LearnedRule, curve: Curve, edge: float, ylim: tuple[float, float], factor: float
) -> Iterator[Mark]:
    """Shade where the arm beats the control: along the axis if that decides it, and otherwise beyond the threshold."""
    threshold, xlim, label = rule.threshold, curve.xlim, wrap_label(f"favours {rule.named_arms.words(1)}")
    if not curve.decides:
        yield Band(xlim, edge, ylim[1] if factor * threshold.sign > 0 else ylim[0], GREEN, 0.1, label=label)
        return
    ranges = np.reshape(positive_ranges(curve.along, threshold.benefit(curve.effect)), (-1, 2))
    for k, ends in enumerate(pair for pair in ranges.clip(*xlim) if pair[0] < pair[1]):
        yield Band(ends, *ylim, GREEN, 0.1, label="" if k else label)
    roots, span = ranges[(xlim[0] <= ranges) & (ranges <= xlim[1])], np.ptp(xlim)
    if len(roots):
        yield points(roots, np.full(len(roots), edge), ORANGE, label="cut-off")
    for k, root in enumerate(roots if len(roots) <= MOST_ROOTS else []):
        is_crowded = k % 2 and root - roots[k - 1] < 0.15 * span
        yield Text(root, edge, number(root, span / 4), ORANGE, rise=-11 if is_crowded else 11, fill="white")


def patients_beneath(edges: Array, shares: Array) -> Histogram:
    density = shares / np.abs(np.diff(edges)).clip(TINY)
    return Histogram(edges, HISTOGRAM_HEIGHT * density / density.max(initial=TINY), in_shares=True, label="patients")
