"""A good points score for two arms.

An item gives a few points to the patients on one side of a cut. With B_i patient i's predicted benefit, w_i their share
of the patients and S_i their total, the score maximises

    max over t of {sum over S_i >= t of w_i B_i}  -  penalty * items

No exact search is practical. Least squares picks the items, their weights are rounded as in Sullivan, Massaro and
D'Agostino (2004), and then each item in turn is dropped or swapped for the best of all others until none gains.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import Binned
from itrstat._numerics.pooling import POOL
from itrstat._numerics.tolerances import ROUNDING, TINY

MOST_POINTS, MOST_COVARIATES = 4, 6  # for one item, and in all: about what the scores in clinical use have
STARTS = 3  # the best roundings, each of which is then improved


class Item(NamedTuple):
    column: int
    cut: int  # counted among the column's cuts
    is_above: bool  # whether the points go to those above it
    points: int


@dataclass(frozen=True, eq=False)
class PointsSearch:
    binned: Binned
    covariates: Array  # of each column; a factor has several columns
    benefit: Array
    shares: Array
    most_items: int
    penalty: float

    def holds(self, item: Item) -> Array:
        return (self.binned.bins[item.column] > item.cut) == item.is_above

    def totals(self, items: Sequence[Item]) -> Array:
        return sum((item.points * self.holds(item) for item in items), np.zeros(len(self.benefit), dtype=np.intp))

    def best_threshold(self, items: Sequence[Item]) -> tuple[int, float]:
        """The least total that is treated, and the score's worth. It leaves no arm to under POOL patients."""
        totals = self.totals(items)
        counts, gains = (at_or_above(np.bincount(totals, own)) for own in (None, self.shares * self.benefit))
        fewer = np.minimum(counts, len(totals) - counts)
        gains = np.where((fewer > 0) & (fewer < POOL), -np.inf, gains)
        return int(gains.argmax()), gains.max() - self.penalty * len(items)

    def worth(self, items: Sequence[Item]) -> float:
        return self.best_threshold(items)[1]

    def open_cuts(self, items: Sequence[Item]) -> Array:
        """[column, cut]: whether it can join these items."""
        sizes, used = self.binned.sizes, {self.covariates[item.column] for item in items}
        is_open = np.arange(sizes.max() - 1) < sizes[:, None] - 1
        if len(used) >= MOST_COVARIATES:
            is_open &= np.isin(self.covariates, list(used))[:, None]
        for item in items:
            is_open[item.column, item.cut] = False
        return is_open

    def roundings(self) -> Iterator[list[Item]]:
        """Forward selection by least squares, with each set of items rounded on each scale.

        The benefit is levelled off far from zero, since only its sign decides.
        """
        target = np.tanh(self.benefit / max(self.shares @ np.abs(self.benefit), TINY))
        below, root = self.binned.sums(self.shares)[:, :-1, 0].cumsum(axis=1), np.sqrt(self.shares)
        items, residual = list[Item](), target - self.shares @ target
        while len(items) < self.most_items and (is_open := self.open_cuts(items)).any():
            explained = self.binned.sums(self.shares * residual)[:, :-1, 0].cumsum(axis=1) ** 2
            explained = np.where(is_open, explained / np.maximum(below * (1 - below), ROUNDING), -1)
            column, cut = map(int, np.unravel_index(explained.argmax(), explained.shape))
            items.append(Item(column, cut, True, 1))
            design = np.column_stack([np.ones(len(target)), *map(self.holds, items)])
            weights = np.linalg.lstsq(design * root[:, None], target * root, rcond=None)[0]
            residual = target - design @ weights
            for most in range(1, MOST_POINTS + 1):
                points = np.rint(most * weights[1:] / max(np.abs(weights[1:]).max(), TINY)).astype(int).tolist()
                pairs = zip(items, points, strict=True)
                yield [item._replace(is_above=own > 0, points=abs(own)) for item, own in pairs if own]

    def with_best_item(self, items: Sequence[Item]) -> list[Item]:
        """These and one more: the best of every cut, side, number of points and threshold."""
        if len(items) >= self.most_items or not (is_open := self.open_cuts(items)).any():
            return list(items)
        totals = self.totals(items)
        count = totals.max() + MOST_POINTS + 1
        running = at_or_above(self.binned.sums(self.shares * self.benefit, totals, count)).cumsum(axis=1)
        below, above = running[:, :-1], running[:, -1:] - running[:, :-1]  # [column, cut, threshold]
        lowered = np.maximum(np.arange(count + 1) - np.arange(1, MOST_POINTS + 1)[:, None], 0)  # [points, threshold]
        sides = [given[..., lowered] + other[:, :, None] for given, other in ((below, above), (above, below))]
        gains = np.where(is_open[..., None], np.max(sides, axis=-1), -np.inf)
        side, column, cut, points = map(int, np.unravel_index(gains.argmax(), gains.shape))
        return [*items, Item(column, cut, bool(side), points + 1)]

    def improved(self, items: list[Item]) -> list[Item]:
        while True:
            tick()
            fewer = [items[:k] + items[k + 1 :] for k in range(len(items))]
            best = max([*fewer, *map(self.with_best_item, [items, *fewer])], key=self.worth)
            if self.worth(best) <= self.worth(items) + ROUNDING * self.penalty:
                return items
            items = best

    def with_fewest_points(self, items: list[Item]) -> list[Item]:
        """Smaller numbers, wherever they do as well."""
        while items:
            halved = [item._replace(points=(item.points + 1) // 2) for item in items]
            lowered = [[one._replace(points=one.points - (one == item)) for one in items] for item in items]
            tries = [one for one in (halved, *lowered) if one != items and all(item.points for item in one)]
            same = [one for one in tries if self.worth(one) >= self.worth(items) - ROUNDING * self.penalty]
            if not same:
                break
            items = same[0]
        return items

    def best(self) -> tuple[list[Item], int]:
        """The items, and the least total that is treated."""
        starts = sorted(dict.fromkeys(map(tuple, self.roundings())), key=self.worth, reverse=True)[:STARTS]
        items = self.with_fewest_points(max([[], *map(self.improved, map(list, starts))], key=self.worth))
        return sorted(items), self.best_threshold(items)[0]


def at_or_above(by_total: Array) -> Array:
    """Sums from each total upwards along the last axis, and then 0 for a threshold that nobody reaches."""
    running = np.cumsum(by_total[..., ::-1], axis=-1)[..., ::-1]
    return np.concatenate([running, np.zeros((*running.shape[:-1], 1))], axis=-1)


def rising_bands(totals: Array, benefit: Array, shares: Array) -> list[int]:
    """The least total of each band. Neighbours are pooled until each holds POOL patients and the mean benefit rises."""
    bands = list[Array]()  # of a least total, a count, a share and a gain
    for total in np.unique(totals):
        own = totals == total
        bands.append(np.array([total, own.sum(), shares[own].sum(), shares[own] @ benefit[own]]))
        while len(bands) > 1 and (
            bands[-2][1] < POOL
            or (bands[-1][1] < POOL and total == totals.max())
            or bands[-2][3] / bands[-2][2] >= bands[-1][3] / bands[-1][2]
        ):
            last = bands.pop()
            bands[-1][1:] += last[1:]
    return [int(band[0]) for band in bands]
