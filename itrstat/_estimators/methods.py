"""The table of estimators, and the one way to run them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.errors import EstimationError, NoCovariateError, Note
from itrstat._estimators.constant import estimate_constant
from itrstat._estimators.default import estimate_default
from itrstat._estimators.estimate import Estimate, Problem
from itrstat._estimators.flexible import estimate_flexible, fit_flexible_propensity
from itrstat._estimators.paper import estimate_paper
from itrstat._numerics.threads import serial_blas
from itrstat._working.baseline import fit_named_baseline
from itrstat._working.fitted import WorkingFit
from itrstat._working.outliers import without_revealing_columns
from itrstat._working.propensity import fit_propensity
from itrstat._working.study import Settings, Study
from itrstat._working.unbiased import with_unbiased_outcome


class Method(NamedTuple):
    run: Callable[[Problem], Estimate]
    baseline: str  # where the user names none
    fit_propensity: Callable[[Study, Settings, list[Note]], WorkingFit] = fit_propensity


METHODS = {
    "efficient": Method(estimate_default, "auto"),
    "paper": Method(estimate_paper, "linear"),
    "flexible": Method(estimate_flexible, "auto", fit_flexible_propensity),
}


@serial_blas()
def run_method(study: Study, settings: Settings) -> Estimate:
    if np.ptp(study.a) == 0:
        raise EstimationError("These rows hold one arm only. More data are needed.")
    return run_on_outcome(with_unbiased_outcome(study, settings), settings)


def problem_of(study: Study, settings: Settings) -> Problem:
    """For a study whose outcome is ready."""
    notes = list[Note]()
    propensity = METHODS[settings.method].fit_propensity(study, settings, notes)
    return Problem(study, settings, propensity, fit_named_baseline(study, settings, notes), notes)


def run_on_outcome(study: Study, settings: Settings) -> Estimate:
    problem = problem_of(study, settings)
    # A refit is never saved.
    study, remarks = (
        (study, ()) if settings.is_refit or study.is_wide else without_revealing_columns(study, settings.anchor)
    )
    problem = replace(problem, study=study)
    try:
        found = METHODS[settings.method].run(problem)
    except NoCovariateError:
        if not settings.is_fold:
            raise
        return estimate_constant(problem)
    return replace(found, remarks=(*found.remarks, *remarks)) if remarks else found


def refit(estimate: Estimate, study: Study, **changes: Any) -> Estimate:
    """The same analysis on other rows."""
    return run_method(study, replace(estimate.refit_settings(), **changes))
