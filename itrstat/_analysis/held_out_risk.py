"""Each patient's risk, from a model that never saw their row or their cluster."""

from typing import NamedTuple

import numpy as np

from itrstat._analysis.held_out import FOLDS
from itrstat._base.types import Array
from itrstat._numerics.threads import serial_blas
from itrstat._numerics.tolerances import SLIGHT
from itrstat._working.links import link_of
from itrstat._working.prognosis import GRID_POINTS, effect_scale
from itrstat._working.risk_score import fit_risk_model
from itrstat._working.study import Settings, Study


class HeldOutRisk(NamedTuple):
    score: Array  # the outcome rises with it. It has no intercept, which would differ between the folds by chance.
    scales: Array  # [row, arm]: each arm's effect against the control under a constant ratio, up to a factor
    means: Array  # [row, arm]: the outcomes that the model predicts
    slopes: Array  # [row, arm]: their derivatives in the score
    penalty: float  # on the regression's slopes, in the median fold

    @classmethod
    @serial_blas()
    def of(cls, study: Study, settings: Settings, folds: Array) -> "HeldOutRisk":
        link, arms = link_of(study, settings.scale), len(settings.costs) + 1
        score, penalties = np.empty(study.n), []
        scales, means, slopes = np.empty((3, study.n, arms))
        for held in (folds == fold for fold in range(FOLDS)):
            model = fit_risk_model(study.take(~held), link)
            penalties.append(model.penalty)
            own = score[held] = model.score.at(study.x[held])
            grid = np.linspace(own.min(), own.max() + SLIGHT, GRID_POINTS)
            for arm in range(arms):
                scales[held, arm] = np.interp(own, grid, effect_scale(model, grid, arm))
                mean = model.mean(grid + model.offsets[arm])
                means[held, arm] = np.interp(own, grid, mean)
                slopes[held, arm] = np.interp(own, grid, np.gradient(mean, grid))
        return cls(score, scales, means, slopes, float(np.median(penalties)))

    def take(self, rows: Array, arm: int) -> "HeldOutRisk":
        """Of one arm and the control."""
        scales, means, slopes = (by_arm[rows][:, [0, arm]] for by_arm in (self.scales, self.means, self.slopes))
        return HeldOutRisk(self.score[rows], scales, means, slopes, self.penalty)
