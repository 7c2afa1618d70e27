"""One effect for everyone, for a fold in which no covariate varies in both arms, or a study that only judges a rule."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate, Problem
from itrstat._working.moments import Moments
from itrstat._working.ridge import fit_ridge


@dataclass(frozen=True, eq=False, kw_only=True)
class ConstantEstimate(Estimate):
    level: float
    kind: ClassVar[str] = "constant"

    def effect(self, x: Array) -> Array:
        return np.full(len(x), self.level)

    @property
    def fitted(self) -> Array:
        return self.effect(self.study.x)

    def describe(self) -> list[str]:
        return ["The effect is taken to be the same for everyone."]


def estimate_constant(problem: Problem) -> ConstantEstimate:
    study, baseline = problem.study, problem.named_baseline or fit_ridge(problem.study, problem.study.y)
    return ConstantEstimate(
        study=study,
        settings=problem.settings,
        propensity=problem.propensity,
        baseline=baseline,
        notes=tuple(problem.notes),
        remarks=(),
        level=Moments.of(study, problem.propensity.fitted, baseline.fitted, study.weights).average_effect(),
    )
