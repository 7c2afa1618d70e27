"""Theorem 2."""

from functools import partial

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import number
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.curve import crossings
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.index.uncertainty import corrected_curve, local_error, patients_with_index
from itrstat._inference.finding import Finding, index_caveats, which_fit
from itrstat._inference.theorems.ratios import UNBOUNDED, fieller_bounds
from itrstat._inference.wald import critical_value, errors_of, wald_columns

NEVER_FLIPS = "The decision never flips: give everyone the same arm."
STRAIGHT_OVER = 0.5  # of the bandwidth: a curve that the smoother can follow is a line over less
OUTWARD_STEPS = 9  # over the interval's width, on each side
FEW_BEYOND, SMALL_STUDY_PARTS = 20, 20  # rows, as many as a window holds of the treated; or a twentieth of them all


def roots(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """Theorem 2: a root z has the error -{Q_hat(z) - Q(z)} / Q'(z), so the curve's bias and influence over -Q'(z)."""
    estimate = analysis.index_estimate("A table of roots", "Use recommend() for each patient's arm")
    points, above = locate(estimate)
    reported, error = estimate.to_reported(points), local_error(estimate, points)
    slope = crossing_slope(estimate, points, above, error.slope) * estimate.loadings[estimate.anchor]
    influence = error.influence_for(estimate, patients_with_index(estimate, reported)) / -slope
    covariance, bias = estimate.study.covariance(influence), -error.bias / slope
    table = wald_columns(
        [f"root{i + 1}" for i in range(len(points))], reported, errors_of(covariance), critical_value(level, error.dof),
        reported - bias, bias=bias, treated_side=np.where(above, "above", "below"),
    )  # fmt: skip
    table["conf_low"], table["conf_high"] = fieller_bounds(
        estimate,
        estimate.direction,
        estimate.direction_influence,
        reported - bias,
        influence,
        critical_value(level, error.dof),
    )
    for k, bounds in enumerate(zip(table["conf_low"], table["conf_high"], strict=True)):
        table["conf_low"][k], table["conf_high"][k] = widened(estimate, np.array(bounds), level)
    if estimate.curve.degree == 0:
        table["leading_bias"] = -estimate.curve.leading_bias(points) / slope
    notes = which_fit(analysis)
    notes += [*index_caveats(estimate), *edge_caveats(estimate)] if len(points) else [NEVER_FLIPS]
    if estimate.settings.cost_sources:
        notes.append(f"These are for a patient with the mean cost, which is {number(estimate.settings.cost)}.")
    if np.isinf(table["conf_low"]).any():
        notes.append(UNBOUNDED)
    terms = partial(theorem_terms, estimate, points, slope)
    statistic = partial(matching_roots, reported, above, slope, estimate.curve.interval_bandwidth)
    return Finding(
        "Roots (Theorem 2)", table, notes, covariance=covariance, influence=influence, terms=terms, statistic=statistic
    )


def widened(estimate: IndexEstimate, bounds: Array, level: float) -> Array:
    """Move each bound outwards for as long as the curve's own interval there holds the decision's edge.

    Theorem 2 takes the curve as a line of known slope. Over a wide interval it may flatten, so the test is inverted.
    """
    curve, width = estimate.curve, np.ptp(estimate.from_reported(bounds))
    if not STRAIGHT_OVER * curve.interval_bandwidth < width < np.inf:
        return bounds
    steps = np.outer([-1, 1], np.linspace(0, width, OUTWARD_STEPS))
    tried = estimate.from_reported(bounds)[:, None] + steps
    points = np.clip(tried.ravel(), curve.grid[0], curve.grid[-1])
    error, reported = local_error(estimate, points), estimate.to_reported(points)
    influence = estimate.study.by_unit(error.influence_for(estimate, patients_with_index(estimate, reported)))
    benefit = estimate.settings.benefit(np.interp(points, curve.grid, curve.values) - error.bias)
    holds = np.abs(benefit) < critical_value(level, error.dof) * np.sqrt((influence**2).sum(axis=0))
    reached = np.cumprod((holds & (points == tried.ravel())).reshape(2, -1), axis=1).sum(axis=1)
    return np.where(reached, estimate.to_reported(tried[[0, 1], reached - 1]), bounds)


def theorem_terms(estimate: IndexEstimate, points: Array, slope: Array) -> dict[str, Array]:
    terms = estimate.curve.leading_terms(points)
    scales = {"leading_variance": slope**2, "leading_bias": -slope}
    return {"slope": slope} | {name: term / scales[name] for name, term in terms.items()}


def locate(estimate: IndexEstimate) -> tuple[Array, Array]:
    return crossings(estimate.curve.grid, estimate.settings.benefit(estimate.curve.values))


def edge_caveats(estimate: IndexEstimate) -> list[str]:
    """Name each root so far out that the curve beyond it is mostly extrapolated."""
    points = locate(estimate)[0]
    below = np.searchsorted(estimate.curve.smoother.sorted, points)
    return [
        f"The flip at an index of {number(root)} has only {count} of the rows beyond it, and so is unsure."
        for root, count in zip(estimate.to_reported(points), np.minimum(below, estimate.study.n - below), strict=True)
        if count < min(FEW_BEYOND, estimate.study.n / SMALL_STUDY_PARTS)
    ]


def crossing_slope(estimate: IndexEstimate, points: Array, above: Array, local: Array) -> Array:
    """The local line's slope, or at a wiggle that runs against it, the drawn curve's own."""
    curve = estimate.curve
    cell = np.clip(np.searchsorted(curve.grid, points) - 1, 0, len(curve.grid) - 2)
    drawn = np.diff(curve.values)[cell] / np.diff(curve.grid)[cell]
    return np.where((estimate.settings.sign * local > 0) == above, np.where(local == 0, drawn, local), drawn)


def matching_roots(reported: Array, above: Array, slope: Array, bandwidth: float, refitted: Estimate) -> Array:
    """For each of the fit's roots, the draw's nearest that flips the same way, less its bias."""
    estimate = refitted.index
    points, sides = locate(estimate)
    if not len(points):
        return np.full(len(reported), np.nan)
    found, settings = estimate.to_reported(points), estimate.settings
    distance = np.where(above[:, None] == sides, np.abs(reported[:, None] - found), np.inf)
    nearest = distance.argmin(axis=1)
    excess = corrected_curve(estimate, points, bandwidth)[nearest] - settings.sign * settings.cost
    return np.where(np.isfinite(distance.min(axis=1)), found[nearest] - excess / slope, np.nan)
