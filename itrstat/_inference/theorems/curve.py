"""Lemma 3."""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import special

from itrstat._analysis.analysis import Analysis
from itrstat._base.arguments import as_choice
from itrstat._base.errors import ExtrapolationWarning, InputError, Note
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.index.uncertainty import corrected_curve, local_error, patients_with_index
from itrstat._inference.bootstrap import SCHEMES
from itrstat._inference.finding import Finding, index_caveats, which_fit
from itrstat._inference.wald import clipped_bounds, critical_value, wald_columns
from itrstat._input.table import as_column, as_numbers
from itrstat._numerics.tolerances import SLIGHT, TINY
from itrstat._numerics.whitening import sorted_quantiles
from itrstat._working.study import random_stream

POINTS, MAX_POINTS = 51, 2000  # the band's correlations take the square of that in memory
CENTRAL = np.array([0.025, 0.975])  # the quantiles between which the default points lie
BAND_DRAWS = 3000  # which give the band's level an error of 0.4 points
LEAST_PART = 1e-3  # of a point's variance; a smooth curve has few independent parts larger than that
MOST_INFLUENCE_ROWS = 200_000  # past this, the influence at every point would take more memory than the fit
MAX_GROUPS = 20_000  # past this many units, the band's correlations come from sums of units


def curve(
    analysis: Analysis,
    *,
    at: Any = None,
    level: float = LEVEL,
    resample: str = "rows",
) -> Finding:
    """Lemma 3, by `local_error`. The band is the pointwise interval, at the level that `pointwise_level` finds."""
    estimate = analysis.index_estimate("The curve", "Use inference.groups for the effect in groups of patients")
    resample, study, grid = as_choice(resample, "resample", SCHEMES), estimate.study, estimate.curve.grid
    reported = read_index_values(estimate, at)
    points = np.clip(estimate.from_reported(reported), grid[0], grid[-1])
    columns, groups, influences = [], [], []
    for block in estimate.curve.point_blocks(len(points)):
        error = local_error(estimate, points[block])
        influence = error.influence_for(estimate, patients_with_index(estimate, estimate.to_reported(points[block])))
        units = study.by_unit(influence)
        columns.append([error.bias, np.sqrt((units**2).sum(axis=0)), error.dof])
        groups.append(np.add.reduceat(units, np.arange(0, len(units), -(-len(units) // MAX_GROUPS))))
        if study.n <= MOST_INFLUENCE_ROWS:
            influences.append(influence)
    bias, std_error, dof = np.hstack(columns)
    pooled = np.hstack(groups)
    pooled /= np.maximum(np.sqrt((pooled**2).sum(axis=0)), TINY)
    correlation, effect = pooled.T @ pooled, np.interp(points, grid, estimate.curve.values)
    reach = std_error * critical_value(pointwise_level(correlation, level, estimate.settings.seed), dof)
    table = wald_columns(
        reported.tolist(), effect, std_error, critical_value(level, dof), effect - bias,
        score=reported, bias=bias, band_low=effect - bias - reach, band_high=effect - bias + reach,
    )  # fmt: skip
    if estimate.curve.degree == 0:
        table["leading_bias"] = estimate.curve.leading_bias(points)
    return Finding(
        "Curve (Lemma 3)",
        clipped_bounds(table, estimate.effect_limit),
        [*which_fit(analysis), *index_caveats(estimate)],
        covariance=correlation * np.outer(std_error, std_error),
        influence=np.hstack(influences) if influences else None,
        terms=partial(estimate.curve.leading_terms, points),
        plot="band",
        scene={"outcome": analysis.outcome, "level": level},
        statistic=partial(corrected_at, reported, estimate.curve.interval_bandwidth),
        scheme=resample,
        limit=estimate.effect_limit,
    )


def read_index_values(estimate: IndexEstimate, at: Any) -> Array:
    if at is None:
        ends = sorted_quantiles(estimate.curve.smoother.sorted, CENTRAL)
        return estimate.to_reported(np.linspace(ends[0], ends[1], POINTS))
    reported = as_numbers(as_column(np.atleast_1d(at), "at"), "at", None)
    if not 0 < len(reported) <= MAX_POINTS or np.isnan(reported).any():
        raise InputError(f"at must hold from 1 to {MAX_POINTS:,} values, none missing. For patients, use fit.predict.")
    low, high = estimate.to_reported(estimate.curve.grid[[0, -1]])
    if outside := int((np.abs(reported - (low + high) / 2) > (0.5 + SLIGHT) * (high - low)).sum()):
        message = f"{outside} of the values of the index are outside the fitted range, {low:.4g} to {high:.4g}."
        Note(ExtrapolationWarning, f"{message} They get the curve at its nearest end.").warn()
    return reported


def pointwise_level(correlation: Array, level: float, seed: int) -> float:
    """The level that each point needs, for a Gaussian process to stay inside at all of them."""
    values, vectors = np.linalg.eigh(correlation)
    kept = values > LEAST_PART
    root = vectors[:, kept] * np.sqrt(values[kept]) * np.where(vectors[0, kept] < 0, -1, 1)
    noise = band_noise(seed, int(kept.sum()))
    paths = root[:, ::-1].astype(np.float32) @ noise
    largest = np.sort(np.abs(paths, out=paths).max(axis=0))
    return max(level, 2 * special.ndtr(np.interp(level * (BAND_DRAWS - 1), np.arange(BAND_DRAWS), largest)) - 1)


@lru_cache(maxsize=32)
def band_noise(seed: int, parts: int) -> Array:
    return random_stream(seed, "band").standard_normal((parts, BAND_DRAWS), dtype=np.float32)


def corrected_at(reported: Array, bandwidth: float, refitted: Estimate) -> Array:
    return corrected_curve(refitted.index, refitted.index.from_reported(reported), bandwidth)
