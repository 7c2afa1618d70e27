"""The policy of two arms: treat where the benefit passes a threshold, which a budget raises."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from itrstat._base.display import number, percent
from itrstat._base.types import Array
from itrstat._input.treatment import Labelled
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes
from itrstat._rule.policy import Policy
from itrstat._rule.rationing import Rationing
from itrstat._working.study import Settings, Study


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold(Rationing, Policy):
    kind: ClassVar[str] = "threshold"
    script: ClassVar[str] = "(policy, x, benefits) => (benefits[0] > 0 ? 1 : 0)"
    sizes: ClassVar[Sizes] = {"sign": (), "cost": (), **Rationing.sizes}

    effect: Effect
    sign: float
    cost: float

    @classmethod
    def of(cls, study: Study, settings: Settings, effect: Effect) -> "Threshold":
        """`study` holds the patients whom it is for."""
        benefit, bound = settings.benefit(effect.effect_of(study.x)), effect.bound + abs(settings.cost)
        return cls.among(study, benefit, bound, effect=effect, sign=settings.sign, cost=settings.cost)

    @classmethod
    def unrationed(cls, settings: Settings, effect: Effect) -> "Threshold":
        """For a fold: it decides, but has no table for a budget, and does not know the share that it treats."""
        zero, none = np.zeros(1), np.empty(0)
        return cls(
            effect=effect, sign=settings.sign, cost=settings.cost, thresholds=zero, shares=zero, tied=none, lottery=none
        )

    def benefit(self, effect: Array) -> Array:
        return self.sign * effect - self.cost

    @property
    def edge(self) -> float:
        """The effect at which the decision flips."""
        return self.sign * self.cost

    def arms(self, x: Array, labels: pd.Index | None = None) -> Array:
        return self.is_treated(self.benefit(self.effect.effect_of(x)), x, labels).astype(np.intp)

    @property
    def arm_shares(self) -> Array:
        return np.array([1 - self.share_treated, self.share_treated])

    @property
    def single_arm(self) -> int | None:
        return self.effect.single_arm(self.sign, self.cost, self.share_treated)

    @property
    def rationed(self) -> Rationing:
        return self

    def who_benefits(self) -> str:
        return self.effect.who_benefits(self.sign, self.cost)

    def in_words(self, arms: Labelled, names: Sequence[str]) -> str:
        return self.sentence(arms, self.who_benefits())

    def in_plain_words(self, arms: Labelled, names: Sequence[str], with_index: bool) -> str:
        effect = self.effect
        if words := effect.who_benefits_plainly(self.sign, self.cost, names):
            return self.sentence(arms, words)
        if with_index or not effect.rests_on_index:
            return self.in_words(arms, names)
        return self.sentence(arms, Effect.who_benefits(effect, self.sign, self.cost))

    def sentence(self, arms: Labelled, condition: str) -> str:
        untreated, treated = arms.every
        if self.single_arm is not None:
            edge = f"the cost of {number(self.cost)}" if self.cost else "zero"
            return f"{arms.for_everyone(self.single_arm)} The estimated effect never crosses {edge}."
        cost = f", after a cost of {number(self.cost)}" if self.cost else ""
        return (
            f"treat when {condition}: {percent(self.share_treated)} of these patients{cost}. "
            f"Treated means {arms.name} = {treated!r}; the others get {untreated!r}."
        )

    def to_plain(self) -> dict[str, Any]:
        return {}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], thresholds: Sequence["Threshold"]) -> "Threshold":
        (only,) = thresholds
        return only
