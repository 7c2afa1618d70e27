"""Rules that never saw the rows they are applied to."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.methods import refit
from itrstat._rule.shape import Shape
from itrstat._rule.shapes import shape_of
from itrstat._working.study import Settings, Study

FOLDS = 5


def evaluation_folds(study: Study, settings: Settings) -> Array:
    return study.folds(FOLDS, settings.random("held out"))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The whole analysis, search and working models included, rerun without each fold in turn."""

    folds: Array
    effect: Array
    shapes: tuple[Shape, ...]

    @classmethod
    def of(cls, estimate: Estimate, **changes: object) -> "HeldOut":
        study = estimate.study
        folds, effect, shapes = evaluation_folds(study, estimate.settings), np.empty(study.n), []
        for fold in range(FOLDS):
            held = folds == fold
            shape = shape_of(refit(estimate, study.take(~held), anchor=None, **changes))
            effect[held] = shape.effect_of(study.x[held])
            shapes.append(shape)
        return cls(folds, effect, tuple(shapes))

    def decisions(self, budget: float = 1.0) -> Array:
        """Each row's chance of treatment, which is 0 or 1 unless it ties at a budget's threshold."""
        chances = np.empty(len(self.folds))
        for fold, shape in enumerate(self.shapes):
            chances[self.folds == fold] = shape.chances(self.effect[self.folds == fold], budget)
        return chances
