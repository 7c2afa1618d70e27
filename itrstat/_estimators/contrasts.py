"""Several arms, as one contrast for each against the control. The estimators see two arms at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstat._base.errors import EstimationError
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.methods import METHODS, refit, run_on_outcome
from itrstat._numerics.threads import serial_blas
from itrstat._working.censoring import with_unbiased_outcome
from itrstat._working.multinomial import multinomial_propensities
from itrstat._working.propensity import FLOOR, fit_propensity
from itrstat._working.study import Model, Settings, Study


@dataclass(frozen=True, eq=False)
class Contrasts:
    study: Study
    settings: Settings
    propensities: Array  # [row, arm]
    unclipped: Array  # the same before any floor
    estimates: tuple[Estimate, ...]  # each on the rows of its arm and the control

    def rows(self, arm: int) -> Array:
        return (self.study.a == 0) | (self.study.a == arm)

    def effect(self, x: Array) -> Array:
        return np.column_stack([estimate.effect(x) for estimate in self.estimates])


def joint_propensities(study: Study, settings: Settings) -> Array:
    """Known, multinomial, or from a learner of each arm against the rest."""
    model, method = study.propensity, METHODS[settings.method]
    if model.kind == "known":
        return model.columns
    if is_multinomial(study, settings):
        return multinomial_propensities(study)
    each = [
        method.fit_propensity(replace(study, a=1.0 * (study.a == arm)), replace(settings, clip=None), []).fitted
        for arm in np.unique(study.a)
    ]
    return np.column_stack(each) / np.sum(each, axis=0)[:, None]


def is_multinomial(study: Study, settings: Settings) -> bool:
    has_own = study.propensity.is_default and METHODS[settings.method].fit_propensity is not fit_propensity
    return study.propensity.kind == "linear" and not has_own


@serial_blas()
def run_contrasts(study: Study, settings: Settings) -> Contrasts:
    """Fit each arm k against the control on the rows of those two, where its propensity is p_k / (p_0 + p_k)."""
    if len(np.unique(study.a)) <= len(settings.arm_costs):
        raise EstimationError("These rows lack an arm. More data are needed.")
    study, propensities, estimates = with_unbiased_outcome(study), joint_propensities(study, settings), []
    floor = settings.clip or (0.0 if study.propensity.kind == "known" else FLOOR)
    for arm, cost in enumerate(settings.arm_costs, 1):
        rows = (study.a == 0) | (study.a == arm)
        either = propensities[rows, 0] + propensities[rows, arm]
        pair, share = study.take(rows), propensities[rows, arm] / either
        if is_multinomial(study, settings):
            model = replace(pair.propensity, given=share)
        else:
            model = Model("known", "boosted" if pair.propensity.is_default else pair.propensity.label, share[:, None])
        pair = replace(
            pair, a=1.0 * (pair.a > 0), propensity=model, whole=study, stands_for=1 / np.maximum(either, 2 * floor)
        )
        estimates.append(run_on_outcome(pair, replace(settings, cost=cost, arm_costs=())))
    return Contrasts(study, settings, np.maximum(propensities, floor), propensities, tuple(estimates))


def refit_any(fitted: Estimate | Contrasts, study: Study, **changes: Any) -> Estimate | Contrasts:
    """The same analysis on other rows, with two arms or more."""
    if isinstance(fitted, Estimate):
        return refit(fitted, study, **changes)
    return run_contrasts(
        study, replace(fitted.estimates[0].refit_settings(), arm_costs=fitted.settings.arm_costs, **changes)
    )
