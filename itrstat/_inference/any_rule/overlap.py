"""Overlap of the propensities, and balance of the covariates."""

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._inference.finding import Finding
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, wald_columns
from itrstat._numerics.pooling import pooled_histogram
from itrstat._working.propensity import EXTREME
from itrstat._working.study import Study

PROPENSITY_BINS = 40


def overlap(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """Standardised differences under the weights w = 1 / P(own arm); their effective size is (sum w)^2 / sum w^2."""
    estimate = analysis.estimate
    study, pi = estimate.study, estimate.propensity.fitted
    names, x = all_covariates(study)
    inverse = study.weights / np.where(study.a == 1, pi, 1 - pi)
    before, spread, _ = mean_difference(x, study.a, study.weights)
    after, _, influence = mean_difference(x, study.a, inverse)
    is_within = np.ptp(x[study.a == 0], axis=0) + np.ptp(x[study.a == 1], axis=0) > 0
    # A column that is constant in these two arms, as a level that only a third arm has, is balanced exactly.
    spread = np.where(is_within, spread, np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf))
    error, critical = (
        errors_of(study.covariance(influence)) / spread,
        critical_value(level, degrees_of_freedom(study)),
    )
    table = wald_columns(names, after / spread, error, critical, unadjusted=before / spread)
    arms = pd.DataFrame(
        {
            "arm": label,
            "rows": int(rows.sum()),
            "effective_sample_size": inverse[rows].sum() ** 2 / (inverse[rows] ** 2).sum(),
            "min_propensity": pi[rows].min(),
            "max_propensity": pi[rows].max(),
            "extreme": int((np.abs(pi[rows] - 0.5) > 0.5 - EXTREME).sum()),
        }
        for label, rows in ((analysis.arms.untreated, study.a == 0), (analysis.arms.treated, study.a == 1))
    )
    notes = [
        f"Arm {row['arm']!r}: {row['rows']:,} rows, effective sample size {row['effective_sample_size']:,.0f}, "
        f"propensities from {row['min_propensity']:.3f} to {row['max_propensity']:.3f}."
        for row in arms.to_dict("records")
    ]
    scene = {"counts": {analysis.named_arms.words(arm): pooled_counts(pi[study.a == arm]).tolist() for arm in (0, 1)}}
    title = "Balance: standardised mean differences after weighting"
    return Finding(title, table, [*notes, *clipping(estimate)], terms={"arms": arms}, plot="overlap", scene=scene)


def clipping(estimate: Estimate) -> list[str]:
    if (clip := estimate.settings.clip) is None:
        return []
    pi = estimate.propensity.fitted
    held = ((pi <= clip) | (pi >= 1 - clip)).sum()
    return [
        f"Propensities are clipped at {clip:g} and {1 - clip:g}. "
        f"That holds {held:,} rows, which rely on the untreated mean."
    ]


def all_covariates(study: Study) -> tuple[list[str], Array]:
    columns = dict(zip(study.covariate_names, study.covariates.T, strict=True))
    for model in (study.propensity, study.baseline):
        columns |= {name: model.columns[:, j] for j, name in enumerate(model.names)}
    return list(columns), np.column_stack(list(columns.values()))


def mean_difference(x: Array, a: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The difference in weighted means, the pooled standard deviation, and the difference's influence."""
    shares = np.stack([weights * (1 - a), weights * a])
    shares /= shares.sum(axis=1, keepdims=True)
    means = shares @ x
    centred = x - means[a.astype(np.intp)]
    return (
        means[1] - means[0],
        np.sqrt(shares.mean(axis=0) @ centred**2),
        centred * (shares[1] - shares[0])[:, None],
    )


def pooled_counts(pi: Array) -> Array:
    """Patients in equal bins from 0 to 1. Sparse bins between the least and the most in use are levelled."""
    cell = np.minimum(pi * PROPENSITY_BINS, PROPENSITY_BINS - 1).astype(np.intp)
    counts, used = np.zeros(PROPENSITY_BINS), slice(cell.min(), cell.max() + 1)
    counts[used] = len(pi) * pooled_histogram(cell, np.ones(len(pi)), (used.start, used.stop), used.stop - used.start)
    return counts
