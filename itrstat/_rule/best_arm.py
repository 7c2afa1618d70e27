"""The policy of several arms: each patient gets the one with the most benefit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from itrstat._base.display import percent
from itrstat._base.types import Array
from itrstat._input.treatment import Labelled
from itrstat._rule.fields import checked_fields
from itrstat._rule.policy import Policy
from itrstat._rule.threshold import Threshold
from itrstat._working.study import Study


@dataclass(frozen=True, eq=False)
class BestArm(Policy):
    kind: ClassVar[str] = "best_arm"
    script: ClassVar[str] = "(policy, x, benefits) => [0, ...benefits].indexOf(Math.max(0, ...benefits))"
    no_budget: ClassVar[str] = (
        "A budget is a share of patients for one treatment, so it has no meaning for several arms. "
        "Give each arm a cost, or use one arm's fit against the control, fit[label]."
    )

    thresholds: Sequence[Threshold]  # of each arm against the control
    shares: Array

    @classmethod
    def of(cls, thresholds: Sequence[Threshold], study: Study) -> "BestArm":
        policy = cls(thresholds, np.empty(0))
        return replace(policy, shares=np.bincount(policy.arms(study.x), study.weights, len(thresholds) + 1) / study.n)

    def arms(self, x: Array, labels: pd.Index | None = None) -> Array:
        benefits = [one.benefit(one.effect.effect_of(x)) for one in self.thresholds]
        return np.argmax(np.column_stack([np.zeros(len(x)), *benefits]), axis=1)

    @property
    def arm_shares(self) -> Array:
        return self.shares

    def in_words(self, arms: Labelled, names: Sequence[str]) -> str:
        if self.single_arm is not None:
            return arms.for_everyone(self.single_arm)
        parts = ", ".join(f"{arms.every[arm]!r} for {percent(self.shares[arm])}" for arm in np.flatnonzero(self.shares))
        costs = ", after its cost" if any(one.cost for one in self.thresholds) else ""
        return (
            f"give each patient the arm with the most predicted benefit{costs}. "
            f"That is {arms.name} = {parts} of these patients."
        )

    def to_plain(self) -> dict[str, Any]:
        return {"shares": self.shares}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], thresholds: Sequence[Threshold]) -> "BestArm":
        return cls(thresholds, **checked_fields({"shares": ("arms",)}, given, {"arms": len(thresholds) + 1}))
