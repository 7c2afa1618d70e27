"""For the estimators that take two arms: each arm is fitted against one hub, and the fits are put together."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.curve import GRID_POINTS
from itrstat._numerics.steps import Calculation, Steps

LEAST_HUB = 0.5  # of the mean arm's size: a smaller hub's noise would enter every comparison


class Lines(NamedTuple):
    """Each arm's curve along the one index (x - centre) @ coef."""

    coef: Array
    centre: Array
    grid: Array
    curves: Array  # [arm, point]

    def anchored(self, anchor: int) -> "Lines":
        """With a coefficient of 1 for that column."""
        size = self.coef[anchor]
        order = slice(None, None, int(np.sign(size)))
        return Lines(self.coef / size + 0.0, self.centre, self.grid[order] / size, self.curves[:, order])

    def calculation(self) -> Calculation:
        steps = Steps(len(self.coef))
        index = steps.sum(np.arange(len(self.coef)), self.coef, centre=self.centre)
        return steps.giving(**{str(arm): steps.curve(index, self.grid, own) for arm, own in enumerate(self.curves)})


def hub_of(deviations: Array, counts: Array) -> int:
    """The arm from which the others differ least variably, so that each difference is the likeliest to be simple."""
    apart = [(deviations - own[:, None]).std(axis=0).sum() for own in deviations.T]
    return int(np.argmin(np.where(counts >= LEAST_HUB * counts.mean(), apart, np.inf)))


def with_own_indices(spokes: Mapping[int, Estimate], shares: Array) -> Calculation:
    """Each arm's effect against the hub, less the arms' mean."""
    steps = Steps(next(iter(spokes.values())).study.x.shape[1])
    effects = [steps.include(spoke.calculation, ["effect"])["effect"] for spoke in spokes.values()]
    by_arm = (np.eye(len(shares)) - shares)[:, list(spokes)]
    return steps.giving(**{str(arm): steps.sum(effects, own) for arm, own in enumerate(by_arm)})


def along_one_index(spokes: Mapping[int, Estimate], shares: Array) -> Lines:
    """On a grid that spans all the arms' own."""
    indices = {arm: spoke.index for arm, spoke in spokes.items()}
    ends = np.array([index.curve.grid[[0, -1]] for index in indices.values()])
    grid, curves = np.linspace(ends.min(), ends.max(), GRID_POINTS), np.zeros((len(shares), GRID_POINTS))
    for arm, index in indices.items():
        curves[arm] = np.interp(grid, index.curve.grid, index.curve.values)
    return Lines(index.loadings, index.whitening.centre, grid, curves - shares @ curves)
