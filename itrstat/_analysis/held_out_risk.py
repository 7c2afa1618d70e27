"""Each patient's risk, from a model that never saw their row or their cluster."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from itrstat._analysis.held_out import FOLDS
from itrstat._base.types import Array
from itrstat._numerics.threads import serial_blas, some_rows
from itrstat._numerics.tolerances import SLIGHT, TINY
from itrstat._working.prognosis import fit_prognosis, regression_of
from itrstat._working.regression import FITTING_ROWS, Regression
from itrstat._working.study import Settings, Study

LEAST_SCALE = 1e-3  # of the largest, so that a patient whose outcome is all but certain still has a weight
LEAST_SHIFT = 0.01  # of the linear predictor: a difference over less than this is the derivative


class HeldOutRisk(NamedTuple):
    score: Array  # the outcome rises with it. It has no intercept, which would differ between the folds by chance.
    means: Array  # [row, arm]: the outcomes that the model predicts
    slopes: Array  # [row, arm]: their derivatives in the score
    offsets: Array  # [row, arm]: what the arm adds to the score
    penalty: float  # of a ridge on the standardised covariates, under whose prior the score has its variance

    @classmethod
    @serial_blas()
    def of(cls, study: Study, settings: Settings, folds: Array) -> "HeldOutRisk":
        # The scores of a wide study have no ridge to take in the confounders.
        study, score = replace(study, x=study.covariates) if study.is_wide else study, np.empty(study.n)
        means, slopes, offsets = np.empty((3, study.n, len(settings.costs) + 1))
        for held in (folds == fold for fold in range(FOLDS)):
            training = study.take(~held)
            fitted = fit_prognosis(training, training.weights, settings.scale)
            own = fitted.score_at(study.x[held])
            score[held], offsets[held] = own - training.mean(fitted.score), fitted.offsets
            for arm, mean in enumerate(fitted.means):
                means[held, arm] = np.interp(own, fitted.grid, mean)
                slopes[held, arm] = np.interp(own, fitted.grid, np.gradient(mean, fitted.grid))
        return cls(score, means, slopes, offsets, study.x.shape[1] / max(score.var(), SLIGHT))

    def take(self, rows: Array, against: int, arm: int) -> "HeldOutRisk":
        """Of two arms."""
        means, slopes, offsets = (by_arm[rows][:, [against, arm]] for by_arm in (self.means, self.slopes, self.offsets))
        return HeldOutRisk(self.score[rows], means, slopes, offsets, self.penalty)

    @property
    def scale(self) -> Array:
        """Of two arms: the effect under a constant ratio, for each unit of its logarithm."""
        shift = np.diff(self.offsets)[:, 0]
        is_apart = np.abs(shift) > LEAST_SHIFT
        found = np.divide(np.diff(self.means)[:, 0], shift, out=self.slopes.mean(axis=1), where=is_apart)
        return np.maximum(found, max(LEAST_SCALE * found.max(), TINY))


@serial_blas()
def control_score(study: Study, settings: Settings, folds: Array) -> Array:
    """The linear predictor under the control, with which the outcome rises. It has no intercept either.

    All the arms inform it, but the effect may vary here. Otherwise it would take in a share of whatever modifies that.
    """
    study, score = replace(study, x=study.covariates) if study.is_wide else study, np.empty(study.n)
    for held in (folds == fold for fold in range(FOLDS)):
        training = study.take(np.flatnonzero(~held)[some_rows(int((~held).sum()), FITTING_ROWS)])
        fit = regression_of(training, training.weights, settings.scale).fit(follows_risk=False)

        def under_control(x: Array, fit: Regression = fit) -> Array:
            return fit.prognosis.at(x)[:, 0] + fit.effect.at(x) @ fit.contrasts[0]

        score[held] = under_control(study.x[held]) - training.mean(under_control(training.x))
    return score
