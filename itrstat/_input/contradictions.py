"""Hold what the user declares against the data: a propensity, weights and a cost.

A doubt needs a discrepancy that is both too large for chance and large enough to matter.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from itrstat._base.display import percent
from itrstat._base.errors import DataWarning, Note
from itrstat._base.types import Array
from itrstat._input.treatment import Labelled
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._working.outliers import clipped_standard
from itrstat._working.study import Settings, Study

FALSE_ALARM = 0.001  # the chance that one of these tests rejects what is true
TESTED_ROWS = 20_000  # which are enough to show any discrepancy that matters
LEAST_MISFIT = 0.002  # of the log-likelihood for each patient, as where 0.5 is declared and 0.53 is right
LEAST_IMBALANCE = 0.1  # a correlation with the arm: a standardised difference of 0.2, twice what is taken as alike
MOST_REMAINING = 0.5  # of the arms' imbalance, for weights to count as balancing them
FEW_DROPPED = 0.05  # of the rows; to drop more can itself unbalance the arms of a sound trial


def contradiction_notes(study: Study, settings: Settings, arms: Labelled, outcome: str, dropped: float) -> list[Note]:
    """`dropped` is the share of the given rows that lacked a value."""
    notes = list(cost_notes(study, settings.costs, outcome))
    is_declared, is_weighted = study.propensity.kind == "known" or study.propensity.is_constant, np.ptp(study.weights)
    if study.n > TESTED_ROWS and (is_declared or is_weighted):
        study = study.take(np.arange(study.n)[some_rows(study.n, TESTED_ROWS)])
    got = 1.0 * (study.a[:, None] == np.arange(len(arms.every)))
    if is_declared:
        declared = declared_propensities(study, got)
        notes += misfit_notes(study, got, declared, arms, dropped) or imbalance_notes(study, got, declared, arms)
    if is_weighted and study.covariate_names and weights_balance(study, got):
        message = (
            "The weights even out the differences between the arms, as inverse-probability-of-treatment weights do. "
            "But weights= is for sampling weights, and the analysis adjusts for confounding by itself. Balancing "
            "weights hide the confounders, so the overlap and the sensitivity analysis look better than they are. "
            "Leave them out, and give the probabilities behind them as propensity=."
        )
        notes.append(Note(DataWarning, message))
    return notes


def cost_notes(study: Study, costs: Array, outcome: str) -> Iterator[Note]:
    """No effect can be larger than the outcome's range."""
    limits, cost = study.outcome.limits, costs[np.abs(costs).argmax()]
    low, high = limits if len(limits) and np.isfinite(limits).all() else (study.y.min(), study.y.max())
    if abs(cost) < high - low:
        return
    remedy = "A cost is in the outcome's own units. Check it."
    if study.outcome.is_probability:
        remedy = f"The outcome is a probability, so {cost:g} percentage points are cost={cost / 100:g}."
    message = (
        f"A cost of {cost:g} is as large as the whole range of {outcome!r}, so it alone decides every patient's arm."
    )
    yield Note(DataWarning, f"{message} {remedy}")


def declared_propensities(study: Study, got: Array) -> Array:
    """[row, arm]."""
    if study.propensity.is_constant:
        return np.tile(study.mean(got), (study.n, 1))
    known = study.propensity.columns
    return known if known.shape[1] > 1 else np.hstack([1 - known, known])


def surprises(study: Study, got: Array, declared: Array, columns: Array) -> Array:
    """For one arm, the score test of each column c:   z = sum w c {1(A = k) - p_k} / its standard error.

    The variance is the larger of that under the declared p and the sandwich, which allows for clusters.
    """
    weighted = study.weights[:, None] * columns
    scores = weighted * (got - declared)[:, None]
    variance = np.maximum((declared * (1 - declared)) @ weighted**2, (study.by_unit(scores) ** 2).sum(axis=0))
    return scores.sum(axis=0) / np.sqrt(np.maximum(variance, TINY))


def is_significant(z: Array) -> Array:
    """Two-sided, with Bonferroni's correction."""
    return np.abs(z) > -special.ndtri(FALSE_ALARM / 2 / z.size)


def tested_arms(got: Array) -> range:
    """Of two arms, one says it all."""
    return range(1 if got.shape[1] == 2 else 0, got.shape[1])


def misfit_notes(study: Study, got: Array, declared: Array, arms: Labelled, dropped: float) -> list[Note]:
    """Probabilities that foretell the arms worse than the arms' plain shares do cannot be the right ones."""
    shares, expected = study.mean(got), study.mean(declared)
    if study.mean((got * np.log(np.maximum(shares, TINY) / declared)).sum(axis=1)) < LEAST_MISFIT:
        return []
    level_and_slope = (np.c_[np.ones(study.n), declared[:, k] - expected[k]] for k in tested_arms(got))
    each = zip(tested_arms(got), level_and_slope, strict=True)
    z = np.array([surprises(study, got[:, k], declared[:, k], columns) for k, columns in each])
    if not is_significant(z).any():
        return []
    place, is_slope = np.unravel_index(np.abs(z).argmax(), z.shape)
    arm = tested_arms(got)[place]
    label = f"{arms.name} = {arms.every[arm]!r}"
    fault = f"it gives {label} to {percent(expected[arm])} of the patients, but {percent(shares[arm])} got it"
    if is_slope:
        fault = f"it foretells who got {label} worse than a constant would"
    whose = f"It must be each patient's probability of {label}, and not of the other arm"
    message = (
        f"The arms contradict the propensity that was given: {fault}. "
        f"{whose if got.shape[1] == 2 else 'Each arm must have its own probability'}. "
        'Correct it, or estimate it with propensity="logistic".'
    )
    if dropped > FEW_DROPPED:
        message += " The rows that were left out for missing values may be the cause."
    return [Note(DataWarning, message, undermines=dropped <= FEW_DROPPED)]


def imbalance_notes(study: Study, got: Array, declared: Array, arms: Labelled) -> list[Note]:
    """Under the right probabilities, no covariate foretells who got an arm beyond them."""
    if not study.covariate_names:
        return []
    columns, tested = clipped_standard(study, study.covariates), tested_arms(got)
    z = np.array([surprises(study, got[:, k], declared[:, k], columns) for k in tested])
    residuals = (got - declared)[:, tested]
    correlations = (study.weights[:, None] * residuals).T @ columns / study.n / residuals.std(axis=0)[:, None]
    if not (is_clear := is_significant(z) & (np.abs(correlations) > LEAST_IMBALANCE)).any():
        return []
    name = study.covariate_names[np.abs(z * is_clear).max(axis=0).argmax()]
    message = (
        f"The arms of {arms.name!r} differ in {name!r} by far more than the "
        f"{'constant' if study.propensity.is_constant else 'given'} propensity allows, so they do not seem to have "
        'been randomised in that way. Check the allocation, or estimate it with propensity="logistic".'
    )
    return [Note(DataWarning, message)]


def weights_balance(study: Study, got: Array) -> bool:
    """Whether the weights take away most of the arms' difference in the direction in which they differ.

    Sampling weights do not know the arms, and so leave that difference much as it was.
    """
    if study.is_wide:  # where some direction tells the arms apart by chance alone
        return False
    plain = study.reweighted(np.ones(study.n))
    whitened, z, remaining = plain.whitened(study.covariates)[1], list[Array](), list[float]()
    for inside in got.T[tested_arms(got)]:
        score = whitened @ (whitened.T @ (inside - inside.mean()))  # the linear discriminant
        (before, own), (after, other) = (mean_difference(score, inside, one.weights) for one in (plain, study))
        z.append((before - after) / np.sqrt(study.covariance(own - other) + TINY))
        remaining.append(after / max(before, TINY))
    return bool((is_significant(np.array(z)) & (np.array(remaining) < MOST_REMAINING)).any())


def mean_difference(score: Array, inside: Array, weights: Array) -> tuple[float, Array]:
    """Between an arm and the rest, with its influence."""
    own, rest = (weights * side / (weights @ side) for side in (inside, 1 - inside))
    return (own - rest) @ score, own * (score - own @ score) - rest * (score - rest @ score)
