"""The covariates as the terms see them: standardised, with a column for every level of a factor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.memory import Memory
from itrstat._numerics.pooling import POOL
from itrstat._numerics.spline import QUANTILE_ROWS
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import ROUNDING
from itrstat._terms.axes import Axes, distinct_count, pooled_knots

LINEAR_LIMIT = 6.0  # standard deviations: a skewed covariate stays linear, and a slip of the pen does little harm
# A rare level or a small subgroup is scaled as if it had this standard deviation, which is that of a tenth of the
# patients. Otherwise its prior would expect a huge effect in it.
LEAST_SD = 0.3
ROWS_PER_POOL = 4  # in a study of under this many pools, a level may be that much smaller than one


class Block(NamedTuple):
    """Columns that together are one covariate: a factor's contrasts, or a spline's basis."""

    columns: Array
    levels: Array | None  # of a factor, as [1 + column, level]: what turns 1 and the columns into each level's flag

    @classmethod
    def of(cls, x: Array, columns: Array) -> "Block":
        """It is a factor, under any contrasts, if its rows have one more pattern than it has columns."""
        own = x[:, columns]
        firsts = np.unique(own @ np.random.default_rng(0).random(len(columns)), return_index=True)[1]
        if len(firsts) != len(columns) + 1:
            return cls(columns, None)
        patterns = np.column_stack([np.ones(len(firsts)), own[np.sort(firsts)]])  # in the order of their first rows
        levels = np.linalg.pinv(patterns)
        return cls(columns, np.where(np.abs(levels - np.rint(levels)) < ROUNDING, np.rint(levels), levels))


class Source(NamedTuple):
    """How a column is made from the study's: level + x[:, columns] @ coef."""

    columns: Array
    coef: Array
    level: float


class Covariates:
    """Each column is held within its outermost knots. One in which under POOL patients vary is left out, unless
    it is 0 or 1.

    No factor has a reference level here, so none can change a fit.
    """

    def __init__(self, x: Array, blocks: Sequence[Block] = ()) -> None:
        self.n, self.given = x.shape
        raw, sources, owners = expanded(x, blocks)
        least, most = raw.min(axis=1, keepdims=True), raw.max(axis=1, keepdims=True)
        is_flag = ((raw == least) | (raw == most)).all(axis=1)
        knots = pooled_knots(raw)
        middle = np.median(raw[:, some_rows(self.n, QUANTILE_ROWS)], axis=1, keepdims=True)
        is_kept = (raw != middle).sum(axis=1) >= max(1, min(POOL, self.n // ROWS_PER_POOL))
        is_kept |= is_flag & (least[:, 0] == 0) & (most[:, 0] == 1)
        is_kept &= is_flag | (distinct_count(knots) > 1)
        if not is_kept.all():
            raw, knots, least, most, is_flag = (part[is_kept] for part in (raw, knots, least, most, is_flag))
        self.sources = [source for source, kept in zip(sources, is_kept, strict=True) if kept]
        self.owners = np.unique(owners[is_kept], return_inverse=True)[1]  # each column's covariate
        self.is_flag, self.curved = is_flag, np.flatnonzero(~is_flag)
        self.knots, self.count = knots[self.curved], len(raw)

        centre, reach = raw.mean(axis=1), LINEAR_LIMIT * raw.std(axis=1)
        self.low = np.where(is_flag, least[:, 0], np.maximum(knots[:, 0], centre - reach))
        self.high = np.where(is_flag, most[:, 0], np.minimum(knots[:, -1], centre + reach))
        self.axes = Axes.of(raw[self.curved], self.knots, self.curved.tolist())
        z = np.clip(raw, self.low[:, None], self.high[:, None], out=raw)
        self.centre = z.mean(axis=1)
        self.scale = np.maximum(z.std(axis=1), is_flag * LEAST_SD * (self.high - self.low))
        z -= self.centre[:, None]
        self.z = np.divide(z, self.scale[:, None], out=z)  # [column, row]
        self.memory = Memory()

    @cached_property
    def sizes(self) -> Array:
        """How many columns each covariate has."""
        return np.bincount(self.owners)

    @cached_property
    def standard_knots(self) -> Array:
        return (self.knots - self.centre[self.curved, None]) / self.scale[self.curved, None]

    @cached_property
    def shares_above(self) -> Array:
        """[axis, segment]: of the patients, where those on a segment count in part."""
        return np.cumsum(self.axes.gram(np.full(self.n, 1 / self.n))[:, 0, :0:-1], axis=1)[:, ::-1]

    def segments_near(self, axes: Array, shares: Array) -> Array:
        """[axis, segment]: whether it has most nearly one of these shares of the patients above it, or is as near."""
        above = self.shares_above[axes]
        apart = np.where(np.abs(above - 0.5) < 0.5 - ROUNDING, np.abs(above - shares[:, None, None]), np.inf)
        return (apart < apart.min(axis=2, keepdims=True) + ROUNDING).any(axis=0)

    @cached_property
    def keys(self) -> Array:
        """A number for each column that its contents decide, and that changes sign with it."""
        return self.z @ np.random.default_rng(0).standard_normal(self.n)

    def in_own_order(self, among: Array) -> tuple[Array, Array]:
        """Some columns in an order that their contents decide, and a sign for each that they decide too.

        A search that takes them so finds the same index, however the user ordered or signed them.
        """
        keys = self.keys[among]
        order = np.argsort(np.abs(keys))
        return among[order], np.where(keys[order] < 0, -1.0, 1.0)

    def by_covariate(self, by_column: Array) -> Array:
        return np.bincount(self.owners, by_column)

    def in_given_columns(self, by_covariate: Array) -> Array:
        """Each of the given columns takes its covariate's value, or 0 if it was left out."""
        found = np.zeros(self.given)
        for source, owner in zip(self.sources, self.owners, strict=True):
            found[source.columns] = by_covariate[owner]
        return found

    def from_given_columns(self, by_column: Array) -> Array:
        """The reverse."""
        found = np.zeros(len(self.sizes))
        found[self.owners] = [by_column[source.columns[0]] for source in self.sources]
        return found

    def given_slopes(self, columns: Array, slopes: Array) -> Array:
        """Of a line in the given columns, from its slopes in some standardised ones, whose limits are ignored."""
        found = np.zeros(self.given)
        for j, slope in zip(columns, slopes / self.scale[columns], strict=True):
            found[self.sources[j].columns] += slope * self.sources[j].coef
        return found


def expanded(x: Array, blocks: Sequence[Block]) -> tuple[Array, list[Source], Array]:
    """The columns as rows, with a factor's contrasts replaced by its levels; their sources; and their covariates."""
    owners, is_plain, one = np.arange(x.shape[1]), np.ones(x.shape[1], dtype=bool), np.ones(1)
    factors = [block for block in blocks if block.levels is not None]
    for block in blocks:
        owners[block.columns], is_plain[block.columns] = block.columns[0], block.levels is None
    parts, of_parts = [x.T if is_plain.all() else x.T[is_plain]], [owners[is_plain]]
    sources = [Source(np.array([j]), one, 0.0) for j in np.flatnonzero(is_plain)]
    for columns, levels in factors:
        assert levels is not None
        parts.append(1.0 * (levels[0] + x[:, columns] @ levels[1:] > 0.5).T)
        of_parts.append(np.full(levels.shape[1], columns[0]))
        sources += [
            Source(columns[coef != 0], coef[coef != 0], level)
            for level, coef in zip(levels[0], levels[1:].T, strict=True)
        ]
    return np.ascontiguousarray(np.vstack(parts)), sources, np.concatenate(of_parts)
