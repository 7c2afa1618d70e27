"""A test of whether one index is enough."""

import numpy as np

from itrstat._core.estimate import Estimate
from itrstat._core.moments import Moments
from itrstat._core.spline import choose_spline
from itrstat._core.threads import serial_blas
from itrstat._fit import Fit
from itrstat._input.options import as_level
from itrstat.inference._result import Result, estimate_of
from itrstat.inference._score_test import Score, one_row, polynomial_features, score


@serial_blas()
def single_index_check(fit: Fit, *, level: float = 0.95) -> Result:
    """Test the hypothesis that the effect depends on the covariates through one index.

    It is a doubly robust score test against linear and quadratic terms in the covariates, beyond
    what a change of the curve or of the direction could absorb. A small p-value says that a
    richer model could do better; the rule may still beat treating everyone alike.

    Parameters
    ----------
    fit : Fit
    level : float

    Returns
    -------
    Result
        One row with the ``p_value``. Its ``estimate`` is a rough size: the variance of the effect
        that those terms explain, less what chance would. ``terms`` holds the ``chi_square`` and ``dof``.
    """
    estimate, level = estimate_of(fit), as_level(level)
    found = fit._keep("single_index_check", lambda: run_test(estimate))
    statistic, dof, p_value = found.chi_square()
    note = "The estimate is the variance of the effect that further terms explain beyond chance."
    table = one_row(estimate, "single_index", found, p_value, level)
    notes = [note if dof else "The covariates leave no room for a second index."]
    return Result("Is one index enough?", table, notes, terms={"chi_square": statistic, "dof": dof})


def run_test(estimate: Estimate) -> Score:
    study, t, pi = estimate.study, estimate.curve.smoother.t, estimate.propensity.fitted
    moments = Moments.of(study, pi, estimate.baseline.fitted, study.weights * pi * (1 - pi))
    spline = choose_spline(t, moments.weights, moments.products, estimate.z.shape[1])
    effect, slope = spline.value_and_slope(t)
    null = np.hstack([spline.basis(t), estimate.z * slope[:, None]])
    ranking = np.argsort(-np.abs(estimate.loadings * estimate.whitening.scale))
    features = np.hstack(polynomial_features(estimate, ranking)) if len(ranking) > 1 else np.empty((study.n, 0))
    return score(estimate, estimate.baseline, moments, effect, null, features)
