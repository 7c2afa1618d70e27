"""What makes any effect a rule. Nothing here grows with n or holds a patient's row."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate

TIED_SHARE = 0.01  # of patients between two thresholds, for a lottery to be kept among them
TICKET_STEPS = 128
GOLDEN = (5**0.5 - 1) / 2
MIXER = np.uint64(0x9E3779B97F4A7C15)  # saved lotteries rest on the hash that it makes, so neither may change
Sizes = dict[str, tuple[int | str, ...]]  # each field's shape. Lengths with one name agree, and "p" is the covariates'.


@dataclass(frozen=True, eq=False, kw_only=True)
class Shape(ABC):
    kind: ClassVar[str]
    sizes: ClassVar[Sizes] = {
        "sign": (), "cost": (), "thresholds": ("steps",), "shares": ("steps",),
        "tied": ("ties",), "lottery": ("tickets",),
    }  # fmt: skip

    sign: float
    cost: float
    thresholds: Array  # of benefit, rising from 0
    shares: Array  # of patients whose benefit is above each threshold
    tied: Array  # the thresholds just below which many patients tie
    lottery: Array  # for each of those in turn, the share of the tied patients below each step of tickets

    @classmethod
    @abstractmethod
    def of(cls, estimate: Any) -> "Shape": ...

    @abstractmethod
    def effect_of(self, x: Array) -> Array: ...

    @abstractmethod
    def who_is_treated(self) -> str:
        """Words that follow "treat when"."""

    @abstractmethod
    def formula(self, names: Sequence[str]) -> str:
        """How the covariates enter, in a line or two."""

    def far_outside(self, x: Array) -> str:
        """A warning, if some rows are beyond what the data can vouch for."""
        return ""

    @property
    def single_arm(self) -> bool | None:
        """Whether everyone is treated, if everyone gets the same arm."""
        return bool(self.shares[0] > 0.5) if abs(self.shares[0] - 0.5) > 0.5 - 1e-9 else None

    def benefit(self, effect: Array) -> Array:
        return self.sign * effect - self.cost

    def step(self, budget: float) -> int:
        """The first threshold that at most `budget` of the fitted patients pass."""
        return int(np.argmax(self.shares <= budget + 1e-12))

    def lottery_at(self, budget: float) -> tuple[float, float]:
        """The ticket below which patients who tie at the budget's threshold are treated, and the share of them."""
        step = self.step(budget)
        if step not in self.tied:
            return 0.0, 0.0
        reached = self.lottery.reshape(-1, TICKET_STEPS + 1)[np.argmax(self.tied == step)]
        room = max(budget - self.shares[step], 0.0) / (self.shares[step - 1] - self.shares[step])
        last = np.searchsorted(reached, room + 1e-12, side="right") - 1
        return (last / TICKET_STEPS, reached[last]) if reached[last] else (0.0, 0.0)

    def chances(self, effect: Array, budget: float, draw: Callable[[], Array] | None = None) -> Array:
        """Each row's chance of treatment under a budget; or 0 and 1, given a way to `draw` the rows' tickets."""
        benefit, step, (cut, share) = self.benefit(effect), self.step(budget), self.lottery_at(budget)
        above = benefit > self.thresholds[step]
        if not cut:
            return 1.0 * above
        return np.where(above, 1.0, (benefit > self.thresholds[step - 1]) * (draw() < cut if draw else share))

    def share_treated(self, budget: float) -> float:
        step = self.step(budget)
        return self.shares[step] + self.lottery_at(budget)[1] * (self.shares[step - 1] - self.shares[step])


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


def policy(estimate: Estimate, effects: Array) -> dict[str, Any]:
    """The fields of `Shape`, given effects that span those of the patients."""
    settings, study = estimate.settings, estimate.study
    levels = np.sort(settings.benefit(effects))
    # Thresholds lie between the levels, so that tied patients fall on one side.
    between = np.r_[(levels[1:] + levels[:-1]) / 2, levels[-1] + 0.01 * np.abs(levels).max()]
    thresholds = np.r_[0.0, np.maximum(between, 0.0)]
    step = np.searchsorted(thresholds, settings.benefit(estimate.fitted))
    passed = np.bincount(step, study.weights, len(thresholds) + 1)
    tied = 1 + np.flatnonzero(passed[1:] > TIED_SHARE * study.n)
    drawn = tickets(study.x) if len(tied) else np.empty(0)
    counts = [np.histogram(drawn[step == k], TICKET_STEPS, (0, 1), weights=study.weights[step == k])[0] for k in tied]
    return {
        "sign": settings.sign,
        "cost": settings.cost,
        "thresholds": thresholds,
        "shares": np.cumsum(passed[:0:-1])[::-1] / passed.sum(),
        "tied": tied,
        "lottery": np.ravel([np.r_[0, np.cumsum(count) / count.sum()] for count in counts]),
    }


def even_lotteries(shares: Array) -> dict[str, Array]:
    """For a rule that was saved without its lotteries: tickets are taken to be uniform."""
    tied = 1 + np.flatnonzero(-np.diff(shares) > TIED_SHARE)
    return {"tied": tied, "lottery": np.tile(np.linspace(0, 1, TICKET_STEPS + 1), len(tied))}
