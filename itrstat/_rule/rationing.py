"""Under a budget, the best rule treats those who gain most (Luedtke and van der Laan 2016)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._numerics.pooling import POOL, most_tied, pooled_cuts
from itrstat._numerics.tolerances import EXACT
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._working.study import Study

TIED_SHARE = 0.01  # of patients who tie, for a lottery to be kept among them
TICKET_STEPS = 128  # so that a large lottery meets a budget to within 1% of those who tie
ABOVE_ALL = 0.01  # of the largest benefit: how far past it the last threshold lies
GOLDEN = (5**0.5 - 1) / 2  # whose multiples spread most evenly between 0 and 1
MIXER = np.uint64(0x9E3779B97F4A7C15)  # saved lotteries rest on the hash that it makes, so neither may change


@dataclass(frozen=True, eq=False, kw_only=True)
class Rationing:
    """The threshold of benefit that meets each budget."""

    sizes: ClassVar[Sizes] = {
        "thresholds": ("steps",),
        "shares": ("steps",),
        "tied": ("ties",),
        "lottery": ("tickets",),
    }

    thresholds: Array  # of benefit, rising from 0
    shares: Array  # of patients whose benefit is above each threshold
    tied: Array  # the thresholds just below which many patients tie
    lottery: Array  # for each of those in turn, the share of the tied patients below each step of tickets
    budget: float = 1.0

    @classmethod
    def among(cls, study: Study, benefit: Array, bound: float, **more: Any) -> Self:
        """From the benefit of each of the study's rows, and a `bound` that no patient's passes."""
        ordered = np.sort(benefit[benefit > 0])
        thresholds = np.r_[0.0, pooled_cuts(ordered), (1 + ABOVE_ALL) * bound]
        step = np.searchsorted(thresholds, benefit)
        passed = np.bincount(step, study.weights, len(thresholds) + 1)
        cells = np.split(ordered, np.searchsorted(ordered, thresholds[1:-1], side="right"))
        least = max(POOL, TIED_SHARE * study.n)
        tied = 1 + np.flatnonzero([len(cell) >= least and most_tied(cell) >= least for cell in cells])
        drawn = tickets(study.x) if len(tied) else np.empty(0)
        lottery = np.ravel([lottery_of(study.x[step == k], drawn[step == k], study.weights[step == k]) for k in tied])
        shares = np.cumsum(passed[:0:-1])[::-1] / passed.sum()
        return cls(thresholds=thresholds, shares=shares, tied=tied, lottery=lottery, **more)

    def under_budget(self, budget: float) -> Self:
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

    def probabilities(self, benefit: Array) -> Array:
        """Of being treated: 0 or 1, but for those who tie at a budget's threshold."""
        tied = np.where(benefit > self.thresholds[self.step - 1], self.lottery_cut()[1], 0.0)
        return np.where(benefit > self.thresholds[self.step], 1.0, tied)

    def is_treated(self, benefit: Array, x: Array, labels: pd.Index | None) -> Array:
        step, cut = self.step, self.lottery_cut()[0]
        is_treated = (benefit > self.thresholds[step]) & (self.budget > 0)  # a new cost can pass any threshold
        if cut:
            is_treated |= (benefit > self.thresholds[step - 1]) & (tickets(x, labels) < cut)
        return is_treated

    @property
    def share_treated(self) -> float:
        step = self.step
        return self.shares[step] + self.lottery_cut()[1] * (self.shares[step - 1] - self.shares[step])

    def table(self) -> dict[str, Any]:
        """Its numbers, as they are saved."""
        return {name: getattr(self, name) for name in self.sizes}

    @classmethod
    def from_table(cls, given: Mapping[str, Any], **more: Any) -> Self:
        found = cls(**checked_fields(cls.sizes, given, {}), **more)
        if not len(found.thresholds) or len(found.lottery) != len(found.tied) * (TICKET_STEPS + 1):
            raise ValueError("its thresholds or lotteries are incomplete")
        return found


def are_copies(x: Array) -> bool:
    """Whether POOL patients have each row. Counting the first row's usually says no, and spares the sort."""
    if (x == x[0]).all(axis=1).sum() < POOL:
        return False
    return bool(np.unique(x, axis=0, return_counts=True)[1].min() >= POOL)


def lottery_of(x: Array, drawn: Array, weights: Array) -> Array:
    """The share of some patients who are below each step of tickets, with steps merged until each holds POOL.

    A ticket is a hash of the covariates, so it gives nobody away if POOL patients of equal weight have each hash.
    """
    steps, cells = TICKET_STEPS, (drawn * TICKET_STEPS).astype(np.intp)
    counts = np.bincount(cells, minlength=TICKET_STEPS)
    while steps > 1 and counts.reshape(steps, -1).sum(axis=1).min() < POOL:
        steps //= 2
    if steps < TICKET_STEPS and not np.ptp(weights) and are_copies(x):
        steps = TICKET_STEPS
    below = np.cumsum(np.bincount(cells // (TICKET_STEPS // steps), weights, steps))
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
