"""The policy of two arms: treat where the benefit passes a threshold, which a budget raises."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from itrstat._base.display import number, percent
from itrstat._base.types import Array
from itrstat._input.costs import columns_among
from itrstat._input.treatment import Labelled
from itrstat._numerics.pooling import rounded_span
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes
from itrstat._rule.policy import Policy
from itrstat._rule.rationing import Rationing
from itrstat._working.study import CostSource, Settings, Study


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold(Rationing, Policy):
    kind: ClassVar[str] = "threshold"
    script: ClassVar[str] = "(policy, x, benefits) => (benefits[0] > 0 ? 1 : 0)"
    weighs_costs: ClassVar[bool] = True
    sizes: ClassVar[Sizes] = {"sign": (), "cost": (), **Rationing.sizes}

    effect: Effect
    sign: float
    cost: float  # the mean, where patients have their own
    cost_sources: tuple[CostSource, ...] = ()  # then those of the control and of the arm

    @classmethod
    def of(cls, study: Study, settings: Settings, effect: Effect) -> "Threshold":
        """`study` holds the patients whom it is for."""
        own = cls.unrationed(settings, effect)
        benefit = benefits_of([own], study.x, study.costs)[:, 1]
        parts = {"effect": effect, "sign": own.sign, "cost": own.cost, "cost_sources": own.cost_sources}
        return cls.among(study, benefit, benefit_bound([own], study.costs), **parts)

    @classmethod
    def unrationed(cls, settings: Settings, effect: Effect) -> "Threshold":
        """For a fold: it decides, but has no table for a budget, and does not know the share that it treats."""
        zero, none = np.zeros(1), np.empty(0)
        table: dict[str, Any] = {"thresholds": zero, "shares": zero, "tied": none, "lottery": none}
        return cls(effect=effect, sign=settings.sign, cost=settings.cost, cost_sources=settings.cost_sources, **table)

    @property
    def cost_columns(self) -> list[str]:
        """Two of several arms may have none, although another has."""
        return columns_among(self.cost_sources)

    def benefit(self, effect: Array) -> Array:
        """At the mean cost, as a plot shows it."""
        return self.sign * effect - self.cost

    @property
    def edge(self) -> float:
        """The effect at which the decision flips."""
        return self.sign * self.cost

    def arms(self, x: Array, costs: Array | None, labels: pd.Index | None = None) -> Array:
        return self.is_treated(benefits_of([self], x, costs)[:, 1], x, labels).astype(np.intp)

    @property
    def arm_shares(self) -> Array:
        return np.array([1 - self.share_treated, self.share_treated])

    @property
    def single_arm(self) -> int | None:
        if self.cost_columns:  # so no point of the effect's own says who is treated
            return Effect.single_arm(self.effect, self.sign, self.cost, self.share_treated)
        return self.effect.single_arm(self.sign, self.cost, self.share_treated)

    @property
    def rationed(self) -> Rationing:
        return self

    def who_benefits(self, names: Sequence[str]) -> str:
        if self.cost_columns:
            columns = ", ".join(self.cost_columns)
            return f"the predicted {self.effect.benefit_name} is above the patient's own cost ({columns})"
        return self.effect.who_benefits(self.sign, self.cost, names)

    def in_words(self, arms: Labelled, names: Sequence[str]) -> str:
        if self.single_arm is not None:
            return self.in_plain_words(arms, names, with_index=True)
        cost = f", after a cost of {number(self.cost)}" if self.cost and not self.cost_columns else ""
        share = f"That treats {percent(self.share_treated)} of the study's patients{cost}."
        return f"give {arms.words(1)} if {self.who_benefits(names)}, and otherwise {arms.words(0)}. {share}"

    def in_plain_words(self, arms: Labelled, names: Sequence[str], with_index: bool) -> str:
        if self.single_arm is not None:
            edge = f"the cost of {number(self.cost)}" if self.cost else "zero"
            edge = "the own cost of any patient in the study" if self.cost_columns else edge
            return f"{arms.for_everyone(self.single_arm)} The estimated effect never crosses {edge}."
        is_general = not (with_index or self.cost_columns)
        condition = (
            Effect.who_benefits(self.effect, self.sign, self.cost, names) if is_general else self.who_benefits(names)
        )
        return f"give {arms.words(1)} if {condition}, and otherwise {arms.words(0)}."

    def to_plain(self) -> dict[str, Any]:
        return {}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], thresholds: Sequence["Threshold"]) -> "Threshold":
        (only,) = thresholds
        return only


def benefits_of(thresholds: Sequence[Threshold], x: Array, costs: Array | None) -> Array:
    """[row, arm], the control first: each arm's predicted benefit against the control, after its cost."""
    assert costs is not None or not any(one.cost_columns for one in thresholds), "each row needs its own cost"
    signed = np.column_stack([np.zeros(len(x)), *(one.sign * one.effect.effect_of(x) for one in thresholds)])
    return signed - (np.array([0, *(one.cost for one in thresholds)]) if costs is None else costs)


def benefit_bound(thresholds: Sequence[Threshold], costs: Array | None) -> float:
    """That no patient with one of these costs passes."""
    spread = 0.0 if costs is None else rounded_span(costs)
    return max(one.effect.bound + abs(one.cost) for one in thresholds) + spread
