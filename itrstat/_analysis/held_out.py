"""Rules that never saw the rows they are applied to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.methods import refit
from itrstat._numerics.threads import in_threads, serial_blas
from itrstat._rule.fitted_effect import FittedEffect
from itrstat._rule.threshold import Threshold
from itrstat._working.study import Settings, Study

FOLDS = 5  # each rule then has 80% of the rows, at five times the cost of a fit
MANY_ROWS = 200_000  # from which each fit keeps every core busy by itself, and two would take twice the memory
LEAST_CELLS = 25_000  # rows times columns; a smaller fit is mostly Python's own work, which threads only slow
T = TypeVar("T")


def over_folds(work: Callable[[int], T], study: Study) -> list[T]:
    """Side by side where that pays, and where no function of the user's would be called from a thread."""
    is_ours = study.propensity.engine is None and study.baseline.engine is None
    found: list[T] = []
    tick(f"held-out fit 1 of {FOLDS}")
    with serial_blas():
        pays = is_ours and study.x.size >= LEAST_CELLS and study.n < MANY_ROWS
        for one in in_threads(work, range(FOLDS), study.x.size if pays else 0):
            found.append(one)
            tick(f"held-out fit {len(found) + 1} of {FOLDS}" if len(found) < FOLDS else "")
    return found


def evaluation_folds(study: Study, settings: Settings) -> Array:
    return study.folds(FOLDS, settings.random("held out"))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The whole analysis, search and working models included, rerun without each fold in turn."""

    folds: Array
    effects: Array  # [fold, row]: each fold's rule on every row
    thresholds: tuple[Threshold, ...]  # each fold's, with its effect

    @classmethod
    def of(cls, estimate: Estimate, folds: Array, **changes: object) -> "HeldOut":
        study, changes = estimate.study, {"anchor": None, "is_fold": True, **changes}

        def learn(fold: int) -> Threshold:
            found = refit(estimate, study.take(folds != fold), **changes)
            return Threshold.unrationed(found.settings, FittedEffect(calculation=found.calculation))

        thresholds = over_folds(learn, study)
        return cls.from_thresholds(study.x, folds, thresholds)

    @classmethod
    def from_thresholds(cls, x: Array, folds: Array, thresholds: Sequence[Threshold]) -> "HeldOut":
        return cls(folds, np.array([one.effect.effect_of(x) for one in thresholds]), tuple(thresholds))

    @cached_property
    def effect(self) -> Array:
        """Each row's effect, from the rule that did not see it."""
        return own_fold(self.effects, self.folds)


def own_fold(by_fold: Array, folds: Array) -> Array:
    """From [fold, row, ...], each row's entry by the fold that it is in."""
    return by_fold[folds, np.arange(len(folds))]
