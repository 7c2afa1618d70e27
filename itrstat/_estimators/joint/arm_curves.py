"""Each arm's deviation from the arms' mean outcome, as plain data. An effect is the difference of two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.flexible.blend import Blend
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.threads import stack_blocks
from itrstat._numerics.tolerances import EXACT, TINY
from itrstat._numerics.whitening import row_dots
from itrstat._working.prognosis import Prognosis
from itrstat._working.study import Study

FREE_SHARE = 0.8  # of the way from a patient's mean outcome to its limit, within which a deviation is left as it is


@dataclass(frozen=True, eq=False, kw_only=True)
class ArmCurves:
    """R_k(risk score) + S(risk score) {level_k + the sum over terms of Q_k(index)} + a blend for arm k.

    Without a prognosis R is 0 and S is 1. Each term's index is (x - centre) @ its coef.
    """

    levels: Array
    centre: Array
    coefs: Array  # [term, covariate]
    grids: Array  # [term, point]
    curves: Array  # [term, arm, point]
    prognosis: Prognosis | None = None
    offsets: Array | None = None  # R, as [arm, point of the prognosis's grid]
    scale: Array | None = None  # S, likewise
    blends: Sequence[Blend | None] = ()

    def of_arms(self, arms: Sequence[int] | Array) -> "ArmCurves":
        return replace(
            self,
            levels=self.levels[arms],
            curves=self.curves[:, arms],
            offsets=None if self.offsets is None else self.offsets[arms],
            blends=[self.blends[arm] for arm in arms] if self.blends else (),
        )

    def flat(self) -> "ArmCurves":
        """With no difference between the arms."""
        return ArmCurves(
            levels=0 * self.levels,
            centre=self.centre,
            coefs=self.coefs[:0],
            grids=self.grids[:0],
            curves=self.curves[:0],
        )

    def anchored(self, anchor: int | None, scale: Array) -> "ArmCurves":
        """With a coefficient of 1 in each index: the anchor's if it has a part, or else the strongest covariate's."""
        coefs, grids, curves = self.coefs.copy(), self.grids.copy(), self.curves.copy()
        for term, coef in enumerate(self.coefs):
            size = coef[anchor if anchor is not None and coef[anchor] else np.argmax(np.abs(coef * scale))]
            order = slice(None, None, int(np.sign(size)))
            coefs[term], grids[term], curves[term] = (
                coef / size + 0.0,
                self.grids[term, order] / size,
                self.curves[term, :, order],
            )
        return replace(self, coefs=coefs, grids=grids, curves=curves)

    def effect(self, x: Array) -> Array:
        """Of its second arm against its first."""
        if self.prognosis is not None or self.blends:
            return stack_blocks(lambda rows: np.diff(self.of_block(x[rows]))[:, 0], len(x))
        differences = self.curves[:, 1] - self.curves[:, 0]
        found = np.where(np.isnan(x.sum(axis=1)), np.nan, self.levels[1] - self.levels[0])
        for term in np.flatnonzero(
            np.abs(differences).max(axis=1, initial=0) > EXACT * np.abs(self.curves).max(initial=0)
        ):
            found = found + np.interp(self.index(int(term), x), self.grids[term], differences[term])
        return found

    def by_risk(self) -> Array:
        """That effect on the prognosis's grid, without the terms."""
        assert self.offsets is not None and self.scale is not None
        return self.offsets[1] - self.offsets[0] + self.scale * (self.levels[1] - self.levels[0])

    def along_index(self, study: Study, at: Array) -> Array:
        """That effect's mean among the study's patients with each value of its one index."""
        if self.prognosis is None:
            return self.levels[1] - self.levels[0] + np.interp(at, self.grids[0], self.curves[0, 1] - self.curves[0, 0])
        t, effect = self.index(0, study.x), self.effect(study.x)
        spline = choose_spline(t / t.std(), study.weights, study.weights * effect, 0)
        return spline.value_and_slope(at / t.std())[0].clip(effect.min(), effect.max())

    @property
    def bound(self) -> float:
        """That no difference between two arms passes."""
        found = np.ptp(self.levels) + np.ptp(self.curves, axis=1).max(axis=1, initial=0).sum()
        if self.offsets is not None and self.scale is not None:
            found = np.ptp(self.offsets, axis=0).max() + self.scale.max() * found
        return float(found + sum(blend.reach for blend in self.blends if blend is not None))

    def index(self, term: int, x: Array) -> Array:
        return row_dots(x - self.centre, self.coefs[term])

    def deviations(self, x: Array) -> Array:
        """[row, arm]."""
        return stack_blocks(lambda rows: self.of_block(x[rows]), len(x))

    def of_block(self, x: Array) -> Array:
        found = np.where(np.isnan(x.sum(axis=1, keepdims=True)), np.nan, self.levels)
        for term, (grid, curves) in enumerate(zip(self.grids, self.curves, strict=True)):
            found += read(self.index(term, x), grid, curves)
        if (prognosis := self.prognosis) is not None:
            score = prognosis.at(x)
            found = (
                read(score, prognosis.grid, self.offsets) + read(score, prognosis.grid, np.array([self.scale])) * found
            )
        for arm, blend in enumerate(self.blends):
            found[:, arm] += 0.0 if blend is None else blend.effect_of(x)
        if prognosis is None or not prognosis.ratio:
            return found
        mean = prognosis.mean_at(score)[:, None]
        return within(found, np.where(found > 0, prognosis.limits[1] - mean, mean - prognosis.limits[0]))


def read(at: Array, grid: Array, tables: Array | None) -> Array:
    assert tables is not None
    return np.column_stack([np.interp(at, grid, table) for table in tables])


def within(deviations: Array, room: Array) -> Array:
    """Bend a deviation so that it never uses up its `room`. Clipping would make arms tie.

    A share u of the room above FREE_SHARE = f becomes 1 - (1 - f)^2 / (u + 1 - 2 f), which has the same slope there.
    """
    share = np.abs(deviations) / np.maximum(room, TINY)
    bent = 1 - (1 - FREE_SHARE) ** 2 / (np.maximum(share, FREE_SHARE) + 1 - 2 * FREE_SHARE)
    return np.where(share > FREE_SHARE, np.sign(deviations) * room * bent, deviations)
