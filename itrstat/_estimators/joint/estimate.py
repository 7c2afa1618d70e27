"""One arm's effect against another, from a fit of all the arms together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate, Posterior
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.joint.arm_curves import ArmCurves
from itrstat._estimators.joint.estimator import JointFit
from itrstat._numerics.threads import serial_blas
from itrstat._working.fitted import WorkingFit
from itrstat._working.ridge import fit_ridge

PAIR_ALONE = (
    "The coefficients, the curve, the roots and Theorem 3's value describe each arm's fit against the control alone, "
    "on one index, and not the rule in use, which fits the arms together."
)
AT_ANY_RISK = (
    "The index is the rule's, which also follows the patient's risk. "
    "The curve, the roots and Theorem 3's value are for the mean effect at each index."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class JointEstimate(Estimate):
    joint: JointFit
    contrast: Array  # of the joint fit's arms: 1 for this arm, and -1 for the one that it is against
    rows: Array  # of those two
    curves: ArmCurves  # of those two
    is_shared: bool  # whether one index serves all the arms
    find_index: Callable[[], IndexEstimate] | None  # on first use, since the rule does not need it
    structure: str  # in words
    kind: ClassVar[str] = "joint"

    def __post_init__(self) -> None:
        if vars(self)["baseline"] is None:  # the user named none, so the property below stands
            del vars(self)["baseline"]

    @cached_property  # type: ignore[misc]
    def baseline(self) -> WorkingFit:  # type: ignore[override]
        """On first use, since the rule has cleared the outcome already."""
        with serial_blas():
            return fit_ridge(self.study, self.study.y - self.study.a * self.fitted)

    def effect(self, x: Array) -> Array:
        return self.curves.effect(x)

    @cached_property
    def fitted(self) -> Array:
        return self.effect(self.study.x)

    @cached_property
    def index(self) -> IndexEstimate | None:
        with serial_blas():
            return None if self.find_index is None else self.find_index()

    @property
    def prognosis(self) -> Any:
        return self.joint.prognosis

    @cached_property
    def posterior(self) -> Posterior:
        error = self.joint.squared_error(np.flatnonzero(self.rows), self.contrast, self.fitted)
        return Posterior(error, self.joint.weighed.log_bayes_factor())

    def describe(self) -> list[str]:
        study, is_flexible = self.study, self.settings.method == "flexible"
        baseline = "boosted" if is_flexible and study.baseline.kind == "auto" else study.baseline.label
        return [
            f"Method {self.settings.method}; propensity {study.propensity.label}; untreated mean {baseline}.",
            self.structure,
        ]

    def on_other_fit(self) -> list[str]:
        if self.find_index is None:
            return []
        return [PAIR_ALONE] if not self.is_shared else [] if self.curves.prognosis is None else [AT_ANY_RISK]

    def on_index(self) -> list[str]:
        return [*self.on_other_fit(), *(self.index.on_index() if self.is_shared and self.index else [])]
