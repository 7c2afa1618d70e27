"""The policy of two arms: treat where the benefit passes a threshold, which a budget raises."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from itrstat._base.display import number, percent
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._input.treatment import Labelled
from itrstat._numerics.pooling import POOL, most_tied, pooled_cuts
from itrstat._numerics.tolerances import EXACT
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._rule.policy import Policy

TIED_SHARE = 0.01  # of patients who tie, for a lottery to be kept among them
TICKET_STEPS = 128  # so that a large lottery meets a budget to within 1% of those who tie
ABOVE_ALL = 0.01  # of the largest benefit: how far past it the last threshold lies
GOLDEN = (5**0.5 - 1) / 2  # whose multiples spread most evenly between 0 and 1
MIXER = np.uint64(0x9E3779B97F4A7C15)  # saved lotteries rest on the hash that it makes, so neither may change


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold(Policy):
    """Under a budget, the best rule treats those who gain most (Luedtke and van der Laan 2016)."""

    kind: ClassVar[str] = "threshold"
    script: ClassVar[str] = "(policy, x, benefits) => (benefits[0] > 0 ? 1 : 0)"
    sizes: ClassVar[Sizes] = {
        "sign": (), "cost": (), "thresholds": ("steps",), "shares": ("steps",),
        "tied": ("ties",), "lottery": ("tickets",),
    }  # fmt: skip

    effect: Effect
    sign: float
    cost: float
    thresholds: Array  # of benefit, rising from 0
    shares: Array  # of patients whose benefit is above each threshold
    tied: Array  # the thresholds just below which many patients tie
    lottery: Array  # for each of those in turn, the share of the tied patients below each step of tickets
    budget: float = 1.0

    @classmethod
    def of(cls, estimate: Estimate, effect: Effect) -> "Threshold":
        settings, study = estimate.settings, estimate.study.everyone
        benefit = settings.benefit(effect.effect_of(study.x))
        ordered = np.sort(benefit[benefit > 0])
        thresholds = np.r_[0.0, pooled_cuts(ordered), (1 + ABOVE_ALL) * (effect.bound + abs(settings.cost))]
        step = np.searchsorted(thresholds, benefit)
        passed = np.bincount(step, study.weights, len(thresholds) + 1)
        cells = np.split(ordered, np.searchsorted(ordered, thresholds[1:-1], side="right"))
        least = max(POOL, TIED_SHARE * study.n)
        tied = 1 + np.flatnonzero([len(cell) >= least and most_tied(cell) >= least for cell in cells])
        drawn = tickets(study.x) if len(tied) else np.empty(0)
        return cls(
            effect=effect,
            sign=settings.sign,
            cost=settings.cost,
            thresholds=thresholds,
            shares=np.cumsum(passed[:0:-1])[::-1] / passed.sum(),
            tied=tied,
            lottery=np.ravel(
                [lottery_of(study.x[step == k], drawn[step == k], study.weights[step == k]) for k in tied]
            ),
        )

    def benefit(self, effect: Array) -> Array:
        return self.sign * effect - self.cost

    @property
    def edge(self) -> float:
        """The effect at which the decision flips."""
        return self.sign * self.cost

    def under_budget(self, budget: float) -> "Threshold":
        return replace(self, budget=budget)

    @property
    def step(self) -> int:
        """The first threshold that at most the budget's share of the fitted patients pass."""
        return int(np.argmax(self.shares <= self.budget + EXACT))

    def lottery_cut(self) -> tuple[float, float]:
        """The ticket below which patients who tie at the budget's threshold are treated, and the share of them."""
        step = self.step
        if step not in self.tied:
            return 0.0, 0.0
        reached = self.lottery.reshape(-1, TICKET_STEPS + 1)[np.argmax(self.tied == step)]
        room = max(self.budget - self.shares[step], 0.0) / (self.shares[step - 1] - self.shares[step])
        last = np.searchsorted(reached, room + EXACT, side="right") - 1
        return (last / TICKET_STEPS, reached[last]) if reached[last] else (0.0, 0.0)

    def treatment_probabilities(self, effect: Array) -> Array:
        """0 or 1, but for those who tie at a budget's threshold."""
        benefit, step = self.benefit(effect), self.step
        tied = np.where(benefit > self.thresholds[step - 1], self.lottery_cut()[1], 0.0)
        return np.where(benefit > self.thresholds[step], 1.0, tied)

    def arms(self, x: Array, labels: pd.Index | None = None) -> Array:
        benefit, step, cut = self.benefit(self.effect.effect_of(x)), self.step, self.lottery_cut()[0]
        is_treated = benefit > self.thresholds[step]
        if cut:
            is_treated |= (benefit > self.thresholds[step - 1]) & (tickets(x, labels) < cut)
        return is_treated.astype(np.intp)

    @property
    def share_treated(self) -> float:
        step = self.step
        return self.shares[step] + self.lottery_cut()[1] * (self.shares[step - 1] - self.shares[step])

    @property
    def arm_shares(self) -> Array:
        return np.array([1 - self.share_treated, self.share_treated])

    @property
    def single_arm(self) -> int | None:
        return self.effect.single_arm(self.sign, self.cost, self.share_treated)

    def who_benefits(self) -> str:
        return self.effect.who_benefits(self.sign, self.cost)

    def in_words(self, arms: Labelled, names: Sequence[str]) -> str:
        return self.sentence(arms, self.who_benefits())

    def in_plain_words(self, arms: Labelled, names: Sequence[str], with_index: bool) -> str:
        effect = self.effect
        if words := effect.who_benefits_plainly(self.sign, self.cost, names):
            return self.sentence(arms, words)
        if with_index or effect.index is not effect:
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

    def table(self) -> dict[str, Any]:
        """Its numbers, which are saved beside the effect, whatever the rule's policy."""
        return {name: getattr(self, name) for name in self.sizes}

    @classmethod
    def from_table(cls, given: Mapping[str, Any], effect: Effect) -> "Threshold":
        found = cls(effect=effect, **checked_fields(cls.sizes, given, {}))
        if not len(found.thresholds) or len(found.lottery) != len(found.tied) * (TICKET_STEPS + 1):
            raise ValueError("its thresholds or lotteries are incomplete")
        return found

    def to_plain(self) -> dict[str, Any]:
        return {}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], thresholds: Sequence["Threshold"]) -> "Threshold":
        (only,) = thresholds
        return only


def lottery_of(x: Array, drawn: Array, weights: Array) -> Array:
    """The share of some patients who are below each step of tickets, with steps merged until each holds POOL.

    A ticket is a hash of the covariates, so it gives nobody away if POOL patients of equal weight have each hash.
    """
    steps = TICKET_STEPS
    while steps > 1 and np.histogram(drawn, steps, (0, 1))[0].min() < POOL:
        steps //= 2
    if steps < TICKET_STEPS and not np.ptp(weights) and np.unique(x, axis=0, return_counts=True)[1].min() >= POOL:
        steps = TICKET_STEPS
    below = np.cumsum(np.histogram(drawn, steps, (0, 1), weights=weights)[0])
    return np.r_[0, np.repeat(below / below[-1], TICKET_STEPS // steps)]


def tickets(x: Array, labels: pd.Index | None = None) -> Array:
    """Lottery numbers from 0 to 1, made from each row's own covariates.

    Identical rows get numbers that are spread evenly, in the order of their labels.
    """
    keys = np.zeros(len(x), dtype=np.uint64)
    for column in np.ascontiguousarray(x.T.astype(np.float32) + 0).view(np.uint32):
        keys = (keys + column + np.uint64(1)) * MIXER
        keys ^= keys >> np.uint64(29)
    keys *= MIXER
    names = () if labels is None else (labels.astype(str).to_numpy(dtype=str),)
    order, copies = np.lexsort((*names, keys)), np.empty(len(x))
    copies[order] = np.arange(len(x)) - np.searchsorted(keys[order], keys[order])
    return (keys / 2.0**64 + GOLDEN * copies) % 1
