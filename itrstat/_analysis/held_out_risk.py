"""Each patient's risk, from a model that never saw their row or their cluster."""

from typing import NamedTuple

import numpy as np

from itrstat._analysis.held_out import FOLDS
from itrstat._base.types import Array
from itrstat._numerics.threads import serial_blas
from itrstat._numerics.tolerances import SLIGHT, TINY
from itrstat._working.links import link_of
from itrstat._working.prognosis import GRID_POINTS, LEAST_SCALE, LEAST_SHIFT, effect_scale
from itrstat._working.risk_score import fit_risk_model
from itrstat._working.study import Settings, Study


class HeldOutRisk(NamedTuple):
    score: Array  # the outcome rises with it. It has no intercept, which would differ between the folds by chance.
    scales: Array  # [row, arm]: each arm's effect against the control under a constant ratio, up to a factor
    means: Array  # [row, arm]: the outcomes that the model predicts
    slopes: Array  # [row, arm]: their derivatives in the score
    offsets: Array  # [row, arm]: what the arm adds to the score
    penalty: float  # on the regression's slopes, in the median fold

    @classmethod
    @serial_blas()
    def of(cls, study: Study, settings: Settings, folds: Array) -> "HeldOutRisk":
        link, arms = link_of(study, settings.scale), len(settings.costs) + 1
        score, penalties = np.empty(study.n), []
        scales, means, slopes, offsets = np.empty((4, study.n, arms))
        for held in (folds == fold for fold in range(FOLDS)):
            model = fit_risk_model(study.take(~held), link)
            penalties.append(model.penalty)
            own = score[held] = model.score.at(study.x[held])
            offsets[held] = model.offsets
            grid = np.linspace(own.min(), own.max() + SLIGHT, GRID_POINTS)
            for arm in range(arms):
                scales[held, arm] = np.interp(own, grid, effect_scale(model, grid, arm))
                mean = model.mean(grid + model.offsets[arm])
                means[held, arm] = np.interp(own, grid, mean)
                slopes[held, arm] = np.interp(own, grid, np.gradient(mean, grid))
        return cls(score, scales, means, slopes, offsets, float(np.median(penalties)))

    def take(self, rows: Array, against: int, arm: int) -> "HeldOutRisk":
        """Of two arms. Their scale is the difference of their means over that of their offsets, or its limit."""
        means, slopes, offsets = (by_arm[rows][:, [against, arm]] for by_arm in (self.means, self.slopes, self.offsets))
        shift = np.diff(offsets)[:, 0]
        scale = np.divide(np.diff(means)[:, 0], shift, out=slopes.mean(axis=1), where=np.abs(shift) > LEAST_SHIFT)
        scale = np.maximum(scale, max(LEAST_SCALE * scale.max(), TINY))
        return HeldOutRisk(
            self.score[rows], np.column_stack([slopes[:, 0], scale]), means, slopes, offsets, self.penalty
        )
