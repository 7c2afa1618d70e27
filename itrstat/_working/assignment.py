"""Which arm a patient got, as a sum of terms. This is the propensity where the user names no model.

p_k(X) is proportional to q_k exp{tau_k(X)}        gradient = 1(A = k) - p_k(X)
"""

from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import ROUNDING
from itrstat._terms.patterns import Patterns, contrasts_of
from itrstat._terms.sums import Derivatives, Sum
from itrstat._working.priors import WORKING_MODEL
from itrstat._working.regression import FITTING_ROWS, MOST_SWEEPS, SETTLED, effective_rows, first_covariates
from itrstat._working.study import Settings, Study

LINES = ("line", "levels", "line in all", "line in an index")


class Assignment(NamedTuple):
    log_odds: Array  # [row, arm], up to a constant in each row
    is_linear: bool  # so that refitting its linear part is just logistic regression


def selects_terms(study: Study, settings: Settings) -> bool:
    """Whether the propensity is a sum of terms."""
    return study.propensity.is_default and bool(study.covariate_names) and (settings.averages or study.is_wide)


def propensity_label(study: Study, settings: Settings) -> str:
    return "logistic with selected terms" if selects_terms(study, settings) else study.propensity.label


def method_in_words(method: str, propensity: str, baseline: str) -> str:
    return f'The fit used method="{method}". The propensity model was {propensity}, and the outcome model {baseline}.'


def softmax(log_odds: Array) -> Array:
    by_arm = np.ascontiguousarray(log_odds.T)  # since NumPy is slow along a short last axis
    odds = np.exp(by_arm - by_arm.max(axis=0))
    return (odds / odds.sum(axis=0)).T


def fit_assignment(study: Study) -> Assignment:
    """With no evidence for any term, the log odds are those of the arms' shares."""
    rows = some_rows(study.n, FITTING_ROWS)
    sample = study if isinstance(rows, slice) else study.take(rows)
    arm, weights = sample.a.astype(np.intp), sample.weights
    shares = np.bincount(study.a.astype(np.intp), study.weights) / study.n
    contrasts, count = contrasts_of(shares), len(shares) - 1
    own, squares = contrasts[arm], (contrasts**2).sum(axis=1)

    def derivatives(values: Array) -> Derivatives:
        p = softmax(np.log(shares) + values @ contrasts.T)
        expected = p @ contrasts
        gradient = own - expected
        variance = p @ squares - np.einsum("ij,ij->i", expected, expected)
        curvature = weights * ((variance + np.einsum("ij,ij->i", gradient, gradient)) / (2 * count) + ROUNDING)
        return Derivatives(weights[:, None] * gradient, curvature, weights @ curvature / curvature.sum())

    covariates = first_covariates(sample, study.covariates.shape[1])
    found = Sum(covariates, WORKING_MODEL, Patterns.free(count), effective_rows(weights) / count, sample.clusters)
    for _ in range(MOST_SWEEPS):
        if found.sweep(derivatives) < SETTLED * found.freedom or not found.found:
            break
    if not found.found:
        return Assignment(np.tile(np.log(shares), (study.n, 1)), True)
    log_odds = np.log(shares) + (found.values if sample is study else found.at(study.covariates)) @ contrasts.T
    return Assignment(log_odds, all(term.posterior and term.posterior.share_of(LINES) > 0.5 for term in found.found))
