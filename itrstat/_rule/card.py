"""A rule that fits on a card: a few groups of patients, each with one arm and one predicted effect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._input.treatment import Labelled
from itrstat._rule.chart import Chart
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._rule.groupings import Advice, Grouping, grouping_from_plain
from itrstat._rule.picture import Picture, ranked_picture
from itrstat._rule.policy import Policy
from itrstat._rule.spread import far_covariates
from itrstat._working.prognosis import Prognosis

PERCENTILES = (np.arange(100) + 0.5) / 100


@dataclass(frozen=True, eq=False, kw_only=True)
class CardEffect(Effect):
    """The mean, in each of the card's groups, of the effect that the full rule predicts."""

    kind: ClassVar[str] = "card"
    sizes: ClassVar[Sizes] = {
        "effects": ("groups",), "controls": ("groups",), "shares": ("groups",), "centre": ("p",), "usual": ("p",),
    }  # fmt: skip
    no_index: ClassVar[str] = "{what} needs a single index, which a small rule does not have. Ask the full fit."
    no_intervals: ClassVar[str] = "A small rule has no interval for one patient. The full rule has."

    grouping: Grouping
    effects: Array
    controls: Array  # the outcome under the control, less the prognosis's mean
    shares: Array  # of the fitted patients
    centre: Array
    usual: Array  # how far from the centre each covariate may lie without a warning

    def effect_of(self, x: Array) -> Array:
        return np.where(np.isnan(x.sum(axis=1)), np.nan, self.effects[self.grouping.group_of(x)])

    def untreated(self, x: Array, prognosis: Prognosis) -> Array:
        return prognosis.mean(x) + self.controls[self.grouping.group_of(x)]

    @property
    def bound(self) -> float:
        return float(np.abs(self.effects).max())

    def picture(self, names: Sequence[str]) -> Picture:
        order = np.argsort(self.effects)
        return ranked_picture(self.effects[order][np.searchsorted(np.cumsum(self.shares[order])[:-1], PERCENTILES)])

    def formula(self, names: Sequence[str]) -> str:
        return "The predicted effect is the full rule's mean in the patient's group on the card."

    def far_outside(self, x: Array) -> str:
        return far_covariates(x - self.centre, self.usual)

    def to_plain(self) -> dict[str, Any]:
        return super().to_plain() | {"grouping": self.grouping.to_plain()}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        grouping = grouping_from_plain(given["grouping"], columns)
        lengths = {"p": columns, "groups": len(grouping.group_names())}
        return cls(grouping=grouping, **checked_fields(cls.sizes, given, lengths))


@dataclass(frozen=True, eq=False)
class Card(Policy):
    kind: ClassVar[str] = "card"
    script: ClassVar[str] = "(policy, x, benefits, group) => policy.arms[group]"
    no_budget: ClassVar[str] = "A small rule does not rank its patients, so it takes no budget. Use the full rule."

    effects: Sequence[CardEffect]  # of each arm against the control
    given: Array  # each group's arm
    unknowns: str  # a sentence on where a missing value goes; empty if it gets no answer

    @property
    def grouping(self) -> Grouping:
        return self.effects[0].grouping

    def arms(self, x: Array, costs: Array | None, labels: pd.Index | None = None) -> Array:
        return self.given[self.grouping.group_of(x)]

    @property
    def arm_shares(self) -> Array:
        return np.bincount(self.given, self.effects[0].shares, len(self.effects) + 1)

    def advice(self, arms: Labelled) -> list[Advice]:
        pairs = zip(self.given.tolist(), self.effects[0].shares.tolist(), strict=True)
        return [Advice(arm, arms.words(arm), share) for arm, share in pairs]

    def in_words(self, arms: Labelled, names: Sequence[str]) -> str:
        if self.single_arm is not None:
            return arms.for_everyone(self.single_arm)
        return f"{self.grouping.sentence(self.advice(arms))} {self.unknowns}".rstrip()

    def with_shares_of(self, x: Array, weights: Array) -> "Card":
        shares = np.bincount(self.grouping.group_of(x), weights, len(self.given)) / weights.sum()
        return replace(self, effects=[replace(one, shares=shares) for one in self.effects])

    def lines(self, arms: Labelled) -> list[str]:
        if self.single_arm is not None:
            return ["No question on a card would gain enough to be worth asking."]
        return self.grouping.lines(self.advice(arms))

    def chart(self, arms: Labelled) -> Chart:
        return self.grouping.chart(self.advice(arms))._replace(note=self.unknowns)

    def to_plain(self) -> dict[str, Any]:
        return {"arms": self.given, "unknowns": self.unknowns}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], thresholds: Sequence[Any]) -> "Card":
        effects, arms = [one.effect for one in thresholds], np.array(given["arms"], dtype=np.intp)
        if arms.shape != effects[0].shares.shape or not np.isin(arms, np.arange(len(effects) + 1)).all():
            raise ValueError("its card's arms do not match its groups")
        return cls(effects, arms, str(given["unknowns"]))
