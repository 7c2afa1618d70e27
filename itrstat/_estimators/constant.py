"""One effect for everyone, for a fold in which no covariate varies in both arms, or a study that only judges a rule."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate, Problem
from itrstat._numerics.steps import Calculation
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Moments
from itrstat._working.ridge import fit_ridge


@dataclass(frozen=True, eq=False, kw_only=True)
class ConstantEstimate(Estimate):
    level: float

    def effect(self, x: Array) -> Array:
        return np.full(len(x), self.level)

    @property
    def fitted(self) -> Array:
        return self.effect(self.study.x)

    @property
    def calculation(self) -> Calculation:
        return Calculation.constant(self.study.x.shape[1], effect=self.level)

    def describe(self) -> list[str]:
        return ["The effect is taken to be the same for everyone."]


def estimate_constant(problem: Problem) -> ConstantEstimate:
    study, baseline = problem.study, problem.named_baseline
    if baseline is None and study.is_wide:  # too wide for the ridge; its scores have outcome models of their own
        baseline = WorkingFit(np.full(study.n, np.average(study.y, weights=study.weights * (1 - study.a))))
    baseline = baseline or fit_ridge(study, study.y)
    return ConstantEstimate(
        study=study,
        settings=problem.settings,
        propensity=problem.propensity,
        baseline=baseline,
        notes=tuple(problem.notes),
        remarks=(),
        level=Moments.of(study, problem.propensity.fitted, baseline.fitted, study.weights).average_effect(),
    )
