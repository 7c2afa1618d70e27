"""Score tests of whether the doubly robust residual still depends on the covariates."""

from typing import NamedTuple

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._inference.wald import Columns, critical_value, degrees_of_freedom
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.tolerances import ROUNDING
from itrstat._numerics.whitening import inverse_root
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Moments
from itrstat._working.outliers import clipped_standard
from itrstat._working.study import Study

MAX_IN_PRODUCTS = 10  # which make 45 products; more would dilute the test
FLIPS = 4096  # of the clusters' signs, which give a p-value of 0.05 an error of 0.003
FEW_CLUSTERS = 500  # with more, a chi-square is accurate
MOST_LEVERAGE = 0.5  # of a cluster, so that its correction at most doubles a variance
LEAST_NEW = 0.05  # the share of a feature that the null model must leave unexplained; less is mostly that model's error


class ScoreTest(NamedTuple):
    """Sums that have mean zero under the null, with their covariance."""

    total: Array
    covariance: Array
    information: Array  # the derivative of the sums in the features' coefficients
    clusters: Array | None = None  # [cluster, sum], where the clusters are too few for a chi-square

    def chi_square(self) -> tuple[float, int, float]:
        """Rao's statistic s' V^-1 s for the sums s, its degrees of freedom and its p-value."""
        root = inverse_root(self.covariance)
        statistic, dof = float(np.sum((self.total @ root) ** 2)), root.shape[1]
        if not dof or self.clusters is None:
            return statistic, dof, float(special.chdtrc(dof, statistic)) if dof else 1.0
        scale = np.sqrt(np.diag(self.information))
        return statistic, dof, sign_flip_p_value(self.total / scale, self.clusters / scale)

    def p_value(self) -> float:
        *_, p_value = self.chi_square()
        return p_value

    def explained_variance(self) -> tuple[float, float]:
        """The variance in the effect that the features explain beyond chance, and its standard error.

        For information I, the quadratic form s' I^-1 s has the bias trace(N), where N = I^-1 V, and the variance
        4 b'Vb + 2 trace(N^2), where b is the features' true slope (Searle 1971, section 2.5).
        """
        inverse = np.linalg.inv(self.information)
        noise, slope = inverse @ self.covariance, inverse @ self.total
        excess = self.total @ slope - np.trace(noise)
        beyond_chance = max(slope @ self.covariance @ slope - np.trace(noise @ noise), 0.0)
        return excess, np.sqrt(4 * beyond_chance + 2 * np.trace(noise @ noise))


def sign_flip_p_value(total: Array, clusters: Array) -> float:
    """How often the clusters' sums, with random signs, add up to a vector as long as their `total`.

    A chi-square on G clusters cannot exceed G, whatever the effect. This has no such ceiling.
    """
    count = len(clusters)
    if 2 ** (count - 1) <= FLIPS:
        signs = 1.0 - 2 * (np.arange(2 ** (count - 1))[:, None] >> np.arange(count) & 1)
    else:
        signs = np.vstack([np.ones(count), np.random.default_rng(0).choice([-1.0, 1.0], (FLIPS - 1, count))])
    lengths = ((signs @ clusters) ** 2).sum(axis=1)
    return float(np.mean(lengths >= min(total @ total, lengths[0])))


def polynomial_features(study: Study, ranking: Array) -> tuple[Array, Array]:
    """Standardised covariates; and their squares, with products among the first of `ranking`."""
    linear = clipped_standard(study, study.x)
    chosen = ranking[:MAX_IN_PRODUCTS]
    if study.is_wide:
        linear, chosen = linear[:, chosen], np.arange(len(chosen))
    first, second = np.triu_indices(len(chosen), 1)
    return linear, np.hstack([linear**2, linear[:, chosen[first]] * linear[:, chosen[second]]])


def score_test(
    estimate: Estimate,
    baseline: WorkingFit,
    moments: Moments,
    effect: Array | float,
    null: Array,
    features: Array,
) -> ScoreTest:
    """Sum the residual against what is new in `features`, beyond the null model's `null` columns.

    Taking those columns out makes the sums blind, to first order, to the null model's own errors.
    """
    weights = moments.h2 / moments.h2.sum()
    null = null @ inverse_root(weighted_gram(null, weights))
    features = features - weights @ features
    features = features @ inverse_root(weighted_gram(features, weights) + ROUNDING * np.eye(features.shape[1]))
    features -= null @ (null.T @ (features * weights[:, None]))
    new, turn = np.linalg.eigh(weighted_gram(features, weights))
    features = features @ (turn[:, new > LEAST_NEW] / moments.h2.sum())
    terms = moments.linearise(features, effect)
    study, total, influence = estimate.study, terms.own.sum(axis=0), terms.influence(estimate.propensity, baseline)
    clusters = None
    if study.clusters is not None and study.units <= FEW_CLUSTERS:
        clusters = study.by_unit(influence) * np.sqrt(1 - 1 / study.units)
        clusters += (total - clusters.sum(axis=0)) / study.units  # the working models' parts need not add to zero
        # Each arm's mean was fitted, which takes more out of a cluster the more of its arm it is.
        held = np.array([np.bincount(study.clusters, study.weights * arm) for arm in (study.a, 1 - study.a)])
        leverage = (held**2 / held.sum(axis=1, keepdims=True)).sum(axis=0) / held.sum(axis=0)
        clusters /= np.sqrt(1 - np.minimum(leverage, MOST_LEVERAGE))[:, None]
    return ScoreTest(total, study.covariance(influence), np.diag(new[new > LEAST_NEW]), clusters)


def one_row(study: Study, name: str, found: ScoreTest, p_value: float, level: float) -> Columns:
    size, error = found.explained_variance()
    reach = critical_value(level, degrees_of_freedom(study)) * error
    row = {"estimate": size, "std_error": error, "conf_low": size - reach, "conf_high": size + reach}
    return {column: [value] for column, value in {"term": name, **row, "p_value": p_value}.items()}
