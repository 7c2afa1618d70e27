"""Rules that never saw the rows they are applied to."""

from dataclasses import dataclass
from functools import cached_property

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
    effects: Array  # [fold, row]: each fold's rule on every row
    shapes: tuple[Shape, ...]

    @classmethod
    def of(cls, estimate: Estimate, folds: Array, **changes: object) -> "HeldOut":
        study = estimate.study
        shapes = [shape_of(refit(estimate, study.take(folds != fold), anchor=None, **changes)) for fold in range(FOLDS)]
        return cls(folds, np.array([shape.effect_of(study.x) for shape in shapes]), tuple(shapes))

    @cached_property
    def effect(self) -> Array:
        """Each row's effect, from the rule that did not see it."""
        return self.effects[self.folds, np.arange(len(self.folds))]

    def chances(self, fold: int, budget: float = 1.0) -> Array:
        """Every row's chance of treatment under one fold's rule: 0 or 1, unless it ties at a budget's threshold."""
        return self.shapes[fold].chances(self.effects[fold], budget)

    def decisions(self, budget: float = 1.0) -> Array:
        return np.choose(self.folds, [self.chances(fold, budget) for fold in range(FOLDS)])
