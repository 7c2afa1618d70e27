"""Rules that never saw the rows they are applied to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.methods import refit
from itrstat._numerics.threads import in_threads, serial_blas
from itrstat._rule.shape import Shape
from itrstat._rule.shapes import shape_of
from itrstat._working.study import Settings, Study

FOLDS = 5
MANY_ROWS = 200_000  # from which each fit keeps every core busy by itself, and two would take twice the memory
ROW_COST = 25  # a row of a whole fit, in rows of one pass over the data
T = TypeVar("T")


def over_folds(work: Callable[[int], T], study: Study) -> list[T]:
    """Side by side where that pays, and where no function of the user's would be called from a thread."""
    is_ours = study.propensity.engine is None and study.baseline.engine is None
    found: list[T] = []
    tick(f"held-out fit 1 of {FOLDS}")
    with serial_blas():
        for one in in_threads(work, range(FOLDS), ROW_COST * study.n * (is_ours and study.n < MANY_ROWS)):
            found.append(one)
            tick(f"held-out fit {len(found) + 1} of {FOLDS}" * (len(found) < FOLDS))
    return found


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
        shapes = over_folds(
            lambda fold: shape_of(refit(estimate, study.take(folds != fold), anchor=None, **changes)), study
        )
        return cls.from_shapes(study.x, folds, shapes)

    @classmethod
    def from_shapes(cls, x: Array, folds: Array, shapes: Sequence[Shape]) -> "HeldOut":
        return cls(folds, np.array([shape.effect_of(x) for shape in shapes]), tuple(shapes))

    @cached_property
    def effect(self) -> Array:
        """Each row's effect, from the rule that did not see it."""
        return self.effects[self.folds, np.arange(len(self.folds))]

    def chances(self, fold: int, budget: float = 1.0) -> Array:
        """Every row's chance of treatment under one fold's rule: 0 or 1, unless it ties at a budget's threshold."""
        return self.shapes[fold].chances(self.effects[fold], budget)

    def decisions(self, budget: float = 1.0) -> Array:
        return np.choose(self.folds, [self.chances(fold, budget) for fold in range(FOLDS)])
