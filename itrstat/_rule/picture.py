"""An effect as lines to draw, from which Python's and R's plots are both made."""

from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.pooling import POOL
from itrstat._numerics.tolerances import ROUNDING

MOST_POINTS = 20  # with more values than this, a score is drawn as a curve
IN_VIEW = np.array([0.02, 0.98])  # the quantiles between which it is drawn, so that a thin tail does not fill the plot


class Line(NamedTuple):
    along: Array
    effect: Array
    axes: list[Array]  # the effect's own, at each point


class Picture(NamedTuple):
    axis: str
    line: Line  # for the typical patient, which has the band
    others: dict[str, Line]  # at some percentiles of a second score
    view: Array  # the ends of the axis
    edges: Array  # of the histogram's bins, along that axis
    histogram: Array  # the share of patients in each; empty if the axis counts patients
    is_discrete: bool = False  # so that only the line's points exist
    is_outcome: bool = False  # whether the axis is in the outcome's units
    counts_patients: bool = False  # whether it is their rank by effect, in per cent
    name: str = ""  # of the line, where there are others


def ranked_picture(ranked: Array) -> Picture:
    """Of the mean effect in equal groups of patients, from the least to the most."""
    rank, ends = 100 * (np.arange(len(ranked)) + 0.5) / len(ranked), np.array([0.0, 100.0])
    return Picture("", Line(rank, ranked, [ranked]), {}, ends, ends, np.empty(0), counts_patients=True)


def common_values(score: Array, weights: Array) -> tuple[Array, Array]:
    """Where a score takes few values, those that POOL patients or more have, and their shares; else nothing."""
    if len(np.unique(score[: MOST_POINTS**2].astype(np.float32))) > 2 * MOST_POINTS:  # which spares most a sort
        return np.empty(0), np.empty(0)
    order = np.argsort(score)
    ordered = score[order]
    starts = np.flatnonzero(np.r_[True, np.diff(ordered) > ROUNDING * np.ptp(ordered)])
    if len(starts) > MOST_POINTS:
        return np.empty(0), np.empty(0)
    is_common = np.diff(np.r_[starts, len(score)]) >= POOL
    return ordered[starts][is_common], (np.add.reduceat(weights[order], starts) / weights.sum())[is_common]


def bin_edges(grid: Array, histogram: Array) -> Array:
    return np.linspace(grid[0], grid[-1], len(histogram) + 1)


def where_patients_are(edges: Array, histogram: Array) -> Array:
    """The outer edges of the bins that hold the quantiles IN_VIEW."""
    first, last = np.searchsorted(np.cumsum(histogram) / histogram.sum(), IN_VIEW)
    return edges[[first, last + 1]]


def as_points(picture: Picture, line: Line, shares: Array) -> Picture:
    """The picture of a score with few values, whose histogram is a thin bar at each."""
    span = np.ptp(line.along) or 1.0
    half = min(0.02 * span, 0.45 * np.diff(np.sort(line.along)).min(initial=span))
    order = np.argsort(line.along)
    return picture._replace(
        line=line,
        view=np.array([line.along.min() - 0.08 * span, line.along.max() + 0.08 * span]),
        edges=np.ravel([line.along[order] - half, line.along[order] + half], order="F"),
        histogram=np.ravel([shares[order], np.zeros(len(shares))], order="F")[:-1],
        is_discrete=True,
    )
