"""The policy of several arms: each patient gets the one with the most benefit, as far as a budget allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from itrstat._base.display import in_a_row, percent
from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._input.treatment import Labelled
from itrstat._rule.fields import checked_fields
from itrstat._rule.index_curve import ranges_in_words
from itrstat._rule.lineup import lineup_of
from itrstat._rule.policy import Policy
from itrstat._rule.rationing import Rationing
from itrstat._rule.threshold import Threshold, benefit_bound, benefits_of
from itrstat._working.study import Study


@dataclass(frozen=True, eq=False)
class BestArm(Policy):
    kind: ClassVar[str] = "best_arm"
    script: ClassVar[str] = "(policy, x, benefits) => [0, ...benefits].indexOf(Math.max(0, ...benefits))"
    weighs_costs: ClassVar[bool] = True
    no_budget: ClassVar[str] = (
        "This rule for several arms was saved before format version 4, so it does not hold what a budget needs. "
        "Fit and save it again."
    )

    thresholds: Sequence[Threshold]  # of each arm against the control
    shares: Array  # without a budget
    rationing: Rationing | None = None  # of the best arm's benefit against the control

    @classmethod
    def of(cls, thresholds: Sequence[Threshold], study: Study) -> "BestArm":
        benefits = benefits_of(thresholds, study.x, study.costs)
        shares = np.bincount(benefits.argmax(axis=1), study.weights, len(thresholds) + 1) / study.n
        bound = benefit_bound(thresholds, study.costs)
        return cls(thresholds, shares, Rationing.among(study, benefits.max(axis=1), bound))

    def arms(self, x: Array, costs: Array | None, labels: pd.Index | None = None) -> Array:
        benefits = benefits_of(self.thresholds, x, costs)
        is_treated = True if self.rationing is None else self.rationing.is_treated(benefits.max(axis=1), x, labels)
        return benefits.argmax(axis=1) * is_treated

    @property
    def rationed(self) -> Rationing | None:
        return self.rationing

    def under_budget(self, budget: float) -> "BestArm":
        if self.rationing is not None:
            return replace(self, rationing=self.rationing.under_budget(budget))
        if budget < 1:
            raise InputError(self.no_budget)
        return self

    @property
    def arm_shares(self) -> Array:
        return self.shares

    def in_words(self, arms: Labelled, names: Sequence[str]) -> str:
        words = self.in_plain_words(arms, names, with_index=True)
        if self.single_arm is not None:
            return words
        parts = [f"{arms.words(arm)} to {percent(self.shares[arm])}" for arm in np.flatnonzero(self.shares).tolist()]
        return f"{words} That gives {in_a_row(parts)} of the study's patients."

    def in_plain_words(self, arms: Labelled, names: Sequence[str], with_index: bool) -> str:
        if self.single_arm is not None:
            return arms.for_everyone(self.single_arm)
        costs = ", after its cost" if any(one.cost or one.cost_sources for one in self.thresholds) else ""
        benefit, lineup = self.thresholds[0].effect.benefit_name, lineup_of(self.thresholds)
        words = f"give each patient the treatment with the greatest predicted {benefit}{costs}."
        if lineup is None or not lineup.decides or not (axis := lineup.axis(names, with_index)):
            return words
        ranges = [f"{arms.words(arm)} {ranges_in_words(own, lineup.as_text)}" for arm, own in lineup.ranges().items()]
        return f"{words} By {axis}, it is {'; '.join(ranges)}."

    def to_plain(self) -> dict[str, Any]:
        return {"shares": self.shares, "rationing": self.rationing and self.rationing.table()}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], thresholds: Sequence[Threshold]) -> "BestArm":
        shares = checked_fields({"shares": ("arms",)}, given, {"arms": len(thresholds) + 1})["shares"]
        return cls(thresholds, shares, given["rationing"] and Rationing.from_table(given["rationing"]))
