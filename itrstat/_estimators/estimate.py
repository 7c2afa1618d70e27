"""What every estimator is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.errors import Note
from itrstat._base.types import Array
from itrstat._estimators.model import Model, fit_model
from itrstat._estimators.variation import Variation, tests_of_variation
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.threads import serial_blas
from itrstat._terms.table import Search
from itrstat._working.fitted import WorkingFit
from itrstat._working.prognosis import Prognosis, fit_prognosis
from itrstat._working.regression import balancing_weights
from itrstat._working.study import Settings, Study

T = TypeVar("T")
# Of a posterior squared error. The terms are drawn apart from each other, and a true effect is rarely quite in any
# family. The part `weak_tuning` of the benchmarks set it.
WIDENING = 1.3
RISK = "risk"  # which starts the name of any result of a calculation that is a risk score


def itself(value: T) -> T:
    """For what is usually found on first use, and is known already. Unlike a lambda, it can be pickled."""
    return value


@dataclass(frozen=True, eq=False)
class Problem:
    """A study of two arms, with the working models that could be fitted before its effect is known."""

    study: Study
    settings: Settings
    propensity: WorkingFit
    named_baseline: WorkingFit | None  # None where the estimator is to fit its own, beside the effect
    notes: list[Note]  # the estimator adds its own

    @property
    def offset(self) -> Array:
        """The named baseline, or zero."""
        return np.zeros(self.study.n) if self.named_baseline is None else self.named_baseline.fitted

    @property
    def propensities(self) -> Array:
        """[row, arm], by which the sum of terms balances the arms."""
        treated = self.propensity.fitted if self.propensity.shrunk is None else self.propensity.shrunk
        return np.column_stack([1 - treated, treated])

    def fit_model(self, search: Search | None = None) -> Model:
        return fit_model(self.study, self.settings, self.propensities, self.named_baseline, search)


class Posterior(NamedTuple):
    """What the one model says of a fitted effect."""

    x: Array  # some rows of covariates
    squared_error: Array  # that is to be expected in each one's fitted effect


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(ABC):
    """An effect as a function of the covariates, with the working models behind it."""

    study: Study
    settings: Settings
    propensity: WorkingFit
    baseline: WorkingFit
    notes: tuple[Note, ...]
    remarks: tuple[str, ...]  # on how it was fitted, for the summary
    find_model: Callable[[], Model] | None = None  # the sum of terms, if there is one already
    places: tuple[int, int] = (0, 1)  # among that model's arms: the one that it is against, and its own

    @abstractmethod
    def effect(self, x: Array) -> Array:
        """The effect for any rows of covariates."""

    @property
    @abstractmethod
    def fitted(self) -> Array:
        """The effect for the study's own rows."""

    @property
    @abstractmethod
    def calculation(self) -> Calculation:
        """Of the "effect"; and of the "control" outcome beyond the `prognosis`, if it says anything of that."""

    @property
    def problem(self) -> Problem:
        named = None if self.study.baseline.kind == "auto" else self.baseline
        return Problem(self.study, self.settings, self.propensity, named, [])

    @cached_property
    @serial_blas()
    def model(self) -> Model:
        """Fitted on first use, for an estimator that needed none."""
        return (self.problem.fit_model() if self.find_model is None else self.find_model()).on_all_rows()

    @cached_property
    @serial_blas()
    def variation(self) -> Variation:
        problem = self.problem
        return tests_of_variation(self.study, self.settings, problem.propensities, problem.named_baseline)

    @cached_property
    def mean_outcome(self) -> Prognosis:
        """Over both arms, by a model that does not rest on this effect."""
        weights = balancing_weights(self.study, self.problem.propensities)
        return fit_prognosis(self.study, weights, self.settings.scale).prognosis

    @property
    def prognosis(self) -> Prognosis:
        """What the `calculation` needs beside it, to give each arm's outcome."""
        return self.mean_outcome

    @property
    def drawn_effects(self) -> Array:
        """[draw, row], on the rows of the model's draws."""
        first, second = self.places
        return self.model.draws.means[:, :, second] - self.model.draws.means[:, :, first]

    def posterior(self, effect: Callable[[Array], Array]) -> Posterior:
        """For any function of the covariates that is offered as the effect."""
        x = self.model.study.x[self.model.draws.rows]
        return Posterior(x, WIDENING * ((self.drawn_effects - effect(x)) ** 2).mean(axis=0))

    @property
    def is_shrunk(self) -> bool:
        """Whether a patient's interval must come from the `posterior`, as the theorems describe another fit."""
        return True

    @property
    def is_one_curve(self) -> bool:
        """Whether it is its own `index`."""
        return False

    @property
    def is_sum(self) -> bool:
        """Whether it is the sum of terms itself."""
        return False

    @property
    def follows_risk(self) -> bool:
        return False

    def with_risk_score(self) -> Calculation:
        """The `calculation`, with the score as a further result if the effect follows it."""
        if not self.follows_risk:
            return self.calculation
        steps = Steps(self.calculation.columns)
        return steps.giving(**steps.include(self.calculation), **{RISK: steps.include(self.model.risk)["score"]})

    @property
    def index(self) -> Any:
        """The `IndexEstimate` that the theorems describe, or None if there is no such fit."""
        return None

    @abstractmethod
    def describe(self) -> list[str]:
        """The method and its working models, in words."""

    def on_index(self) -> list[str]:
        """How to read its coefficients, in words."""
        return []

    def on_other_fit(self) -> list[str]:
        """For a theorem's result, where that is not about the rule in use."""
        return []

    def refit_settings(self) -> Settings:
        return replace(self.settings, is_refit=True)
