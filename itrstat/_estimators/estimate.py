"""What every estimator is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.errors import Note
from itrstat._base.types import Array
from itrstat._working.fitted import WorkingFit
from itrstat._working.links import link_of
from itrstat._working.prognosis import FittedPrognosis, fit_prognosis
from itrstat._working.study import Settings, Study


@dataclass(frozen=True, eq=False)
class Problem:
    """A study with the working models that could be fitted before its effect is known."""

    study: Study
    settings: Settings
    propensity: WorkingFit
    named_baseline: WorkingFit | None  # None where the estimator is to fit its own, beside the effect
    notes: list[Note]  # the estimator adds its own

    @property
    def offset(self) -> Array:
        """The named baseline, or zero."""
        return np.zeros(self.study.n) if self.named_baseline is None else self.named_baseline.fitted


class Posterior(NamedTuple):
    """What the average over simple models says of a fit."""

    squared_error: Array  # that is to be expected in each row's fitted effect
    log_bayes_factor: float  # for an effect that varies, against a constant difference


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(ABC):
    """An effect as a function of the covariates, with the working models behind it."""

    study: Study
    settings: Settings
    propensity: WorkingFit
    baseline: WorkingFit
    notes: tuple[Note, ...]
    remarks: tuple[str, ...]  # on how it was fitted, for the summary
    # From the estimate that averaged over models, and some fitted effects. None if the method does not average.
    weigh: Callable[["Estimate", Array], Posterior] | None = None
    is_simple: bool = False  # simple models alone made it, so its folds may be brief
    kind: ClassVar[str]  # names the form in which its effect is saved

    @abstractmethod
    def effect(self, x: Array) -> Array:
        """The effect for any rows of covariates."""

    @property
    @abstractmethod
    def fitted(self) -> Array:
        """The effect for the study's own rows."""

    @cached_property
    def prognosis(self) -> FittedPrognosis:
        """Fitted on first use, since many effects need none."""
        return fit_prognosis(self.study, self.propensity.fitted, link_of(self.study, self.settings.scale))

    @cached_property
    def posterior(self) -> Posterior | None:
        return None if self.weigh is None else self.weigh(self, self.fitted)

    @property
    def is_shrunk(self) -> bool:
        """Whether a patient's interval must come from the `posterior`, as the theorems describe another fit."""
        return True

    @property
    def index(self) -> Any:
        """The `IndexEstimate` that the theorems describe, or None if there is no such fit."""
        return None

    @property
    def by_risk(self) -> Any:
        """The `ByRisk` that is its effect, if it has that form."""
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
