"""One arm's effect against another, where that is no single kernel curve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.threads import serial_blas
from itrstat._working.assignment import method_in_words, propensity_label
from itrstat._working.fitted import WorkingFit
from itrstat._working.prognosis import Prognosis

LEAST_RISE = 0.25  # the slope of the control's mean outcome on that of all the arms, if it truly follows risk
OTHER_FIT = (
    "The coefficients, the curve, the roots and Theorem 3's value describe the fit on one index alone, "
    'which scale="absolute" gives, and not the rule in use.'
)
PAIR_ALONE = (
    "The coefficients, the curve, the roots and Theorem 3's value describe each arm's fit against the control alone, "
    "on one index, and not the rule in use, which fits the arms together."
)


def deviations(arms: Calculation, x: Array) -> Array:
    """[row, arm], from a calculation that names its results by the arms' numbers."""
    return arms.at(x, *(name for name in arms.results if name != "mean"))


def contrast_of(arms: Calculation, first: int, second: int) -> Calculation:
    """The second arm's "effect" against the first, and the first's outcome as the "control"."""
    steps = Steps(arms.columns)
    found = steps.include(arms, [name for name in ("mean", str(first), str(second)) if name in arms.results])
    control = steps.sum([found[name] for name in ("mean", str(first)) if name in found])
    return steps.giving(effect=steps.difference(found[str(second)], found[str(first)]), control=control)


@dataclass(frozen=True, eq=False, kw_only=True)
class ContrastEstimate(Estimate):
    arms: Calculation  # each arm's deviation; and their "mean", unless that is the `prognosis`
    pair: tuple[int, int]  # among those: the one that it is against, and its own
    find_index: Callable[[], IndexEstimate] | None  # on first use, since the rule does not need it
    find_prognosis: Callable[[], Prognosis] | None = None
    line: Any = None  # its curve along the index that all the arms share, if they share one
    structure: str  # in words

    def __post_init__(self) -> None:
        if vars(self)["baseline"] is None:  # the user named none, so the property below stands
            del vars(self)["baseline"]

    @cached_property
    def calculation(self) -> Calculation:
        return contrast_of(self.arms, *self.pair)

    @cached_property  # type: ignore[misc]
    def baseline(self) -> WorkingFit:  # type: ignore[override]
        x = self.study.x
        return WorkingFit(self.prognosis.mean(x) + self.calculation.at(x, "control")[:, 0])

    def effect(self, x: Array) -> Array:
        return np.diff(self.arms.at(x, *map(str, self.pair)))[:, 0]

    @cached_property
    def fitted(self) -> Array:
        return self.effect(self.study.x)

    @cached_property
    def index(self) -> IndexEstimate | None:
        with serial_blas():
            return None if self.find_index is None else self.find_index()

    @cached_property
    def prognosis(self) -> Prognosis:
        if self.find_prognosis is None:
            return Prognosis.constant(0.0, self.arms.columns, np.array(self.study.outcome.limits))
        return self.find_prognosis()

    @property
    def is_sum(self) -> bool:
        return self.find_prognosis is None

    @property
    def follows_risk(self) -> bool:
        """A score that only mirrors the effect, which it holds a share of, says nothing of the control's outcome."""
        if not (self.is_sum and self.model.follows_risk):
            return False
        covariance = np.cov(self.model.means[:, self.places[0]], self.model.means @ self.model.effect.shares)
        return bool(covariance[0, 1] > LEAST_RISE * covariance[1, 1])

    def describe(self) -> list[str]:
        study, is_flexible = self.study, self.settings.method == "flexible"
        propensity = (
            "boosted" if is_flexible and study.propensity.is_default else propensity_label(study, self.settings)
        )
        baseline = "boosted" if is_flexible and study.baseline.kind == "auto" else study.baseline.label
        return [method_in_words(self.settings.method, propensity, baseline), self.structure]

    def on_other_fit(self) -> list[str]:
        if self.find_index is None or self.line is not None:
            return []
        return [OTHER_FIT if self.study.whole is None else PAIR_ALONE]

    def on_index(self) -> list[str]:
        return self.index.on_index() if self.line is not None and self.index else self.on_other_fit()

    def refit_settings(self) -> Any:
        """A given bandwidth keeps its width against the index's spread."""
        has_width = self.settings.bandwidth is not None and self.index is not None
        return self.index.refit_settings() if has_width and self.index else super().refit_settings()
