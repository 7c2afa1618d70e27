"""A rule that is judged on the rows and the working models of another analysis, its host.

That is a small rule on its own study, or any rule on a new one. Whatever holds for any rule takes it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis, Recipe
from itrstat._analysis.dr_scores import DoublyRobustScores
from itrstat._analysis.held_out import FOLDS, HeldOut
from itrstat._analysis.held_out_risk import HeldOutRisk
from itrstat._analysis.several_arms import ArmsAnalysis
from itrstat._base.caching import cached_property
from itrstat._base.errors import DiscreteIndexWarning, IdentificationWarning, InputError
from itrstat._base.types import Array
from itrstat._estimators.averages import average_of_two, averages_of_several
from itrstat._input.encoding import Encoding
from itrstat._input.prepare import Prepared
from itrstat._numerics.threads import serial_blas
from itrstat._rule.many_arms import ArmsRule
from itrstat._rule.origin import Origin
from itrstat._rule.policy import Policy
from itrstat._rule.rationing import Rationing
from itrstat._rule.threshold import Threshold
from itrstat._working.prognosis import Prognosis
from itrstat._working.study import Study

OF_THE_INDEX = (IdentificationWarning, DiscreteIndexWarning)


class Applied(NamedTuple):
    """A rule, and the host's rows as it reads them."""

    encoding: Encoding
    x: Array
    policy: Policy
    thresholds: Sequence[Threshold]  # of each arm against the control
    prognosis: Prognosis | None = None

    def of_pair(self, arm: int, rows: Array) -> "Applied":
        own = self.thresholds[arm - 1]
        return self._replace(x=self.x[rows], policy=own, thresholds=[own])


Relearn = Callable[[int], Applied]  # without one of the host's folds


class Judged(AnyAnalysis):
    """Its `study.x` is what the rule reads. Its estimate and its scores keep the host's covariates."""

    def __init__(self, host: AnyAnalysis, applied: Applied, relearn: Relearn | None) -> None:
        AnyAnalysis.__init__(self, host.prepared, host.estimate, host.recipe)
        self.host, self.applied, self.relearn = host, applied, relearn
        self.notes = tuple(note for note in host.notes if note.category not in OF_THE_INDEX)
        self.encoding, self.policy, self.components = applied.encoding, applied.policy, host.components
        self.study = reading(host.study, applied)

    @property
    def is_new_study(self) -> bool:
        return self.relearn is None

    @property
    def full_rule(self) -> AnyAnalysis | None:
        return None if self.is_new_study else self.host

    @cached_property
    def folds(self) -> Array:
        return np.zeros(self.study.n, dtype=np.intp) if self.is_new_study else self.host.folds

    @cached_property
    def by_fold(self) -> list[Applied]:
        with serial_blas():
            return [self.applied] if self.relearn is None else list(map(self.relearn, range(FOLDS)))

    @cached_property
    def held_out_arms(self) -> Array:
        if self.is_new_study:
            return self.own_arms[None].astype(np.int8)
        return np.array([one.policy.arms(one.x, self.study.costs) for one in self.by_fold], dtype=np.int8)

    def rationing(self, fold: int | None = None) -> Rationing:
        """A card has none, so only a rule that is the same in every fold has."""
        whole = self.among_all_arms()[0].policy
        policy = self.policy if whole.grouping is None else whole
        if policy.rationed is None:
            raise InputError(policy.no_budget)
        return policy.rationed

    @cached_property
    def scores(self) -> DoublyRobustScores:  # type: ignore[override]
        return self.host.scores

    @cached_property
    def held_out_risk(self) -> HeldOutRisk:
        return self.host.held_out_risk

    @property
    def tested_pairs(self) -> Sequence[Analysis]:
        return self.contrasts if self.is_new_study else self.host.tested_pairs

    def unclipped_propensities(self) -> Array:
        return self.host.unclipped_propensities()

    def intermediates(self) -> pd.DataFrame:
        parts = {"pi": self.scores.propensities, "effect": self.effect_of(self.study.x), "dr": self.scores.outcomes}
        return self.by_arm_frame(parts)


def reading(study: Study, applied: Applied) -> Study:
    """These rows alone, as the rule reads them."""
    return replace(study.population, x=applied.x, names=applied.encoding.names, whole=None)


class JudgedPair(Judged, Analysis):  # type: ignore[misc]
    """Of two arms, which may be among the several of a `whole`."""

    bands = None

    def __init__(
        self, host: Analysis, applied: Applied, relearn: Relearn | None, whole: tuple[AnyAnalysis, int] | None = None
    ) -> None:
        super().__init__(host, applied, relearn)
        self.whole, (self.threshold,) = whole, applied.thresholds
        self.effect, self.prognosis = self.threshold.effect, applied.prognosis  # type: ignore[assignment]

    @cached_property
    def origin(self) -> Origin:  # type: ignore[override]
        return (self.host if self.whole is None else self.whole[0]).origin

    def among_all_arms(self) -> tuple[AnyAnalysis, int]:
        if self.whole is not None:
            return self.whole
        found, arm = self.host.among_all_arms()
        return (self if found is self.host else found), arm

    @property
    def fitted_index(self) -> None:
        return None

    def needs_index(self, what: str, instead: str) -> InputError:
        if self.is_new_study:
            return InputError(
                f"{what} is of a fitted index, and a validation fits none. Ask the fit that gave the rule."
            )
        return super().needs_index(what, instead)

    @cached_property
    def held_out(self) -> HeldOut:
        thresholds = tuple(one.thresholds[0] for one in self.by_fold)
        effects = [own.effect.effect_of(one.x) for own, one in zip(thresholds, self.by_fold, strict=True)]
        return HeldOut(self.folds, np.array(effects), thresholds)


class JudgedArms(Judged, ArmsRule):  # type: ignore[misc]
    pair_kind = JudgedPair

    def __init__(self, host: AnyAnalysis, applied: Applied, relearn: Relearn | None) -> None:
        super().__init__(host, applied, relearn)
        self.contrasts = [self.pair(arm) for arm in range(1, len(self.arms.every))]

    def pair(self, arm: int) -> JudgedPair:
        rows = np.isin(self.study.a, (0, arm))
        relearn = None if self.relearn is None else partial(self.pair_in_fold, arm, rows)
        return self.pair_kind(self.host.contrasts[arm - 1], self.applied.of_pair(arm, rows), relearn, (self, arm))

    def pair_in_fold(self, arm: int, rows: Array, fold: int) -> Applied:
        return self.by_fold[fold].of_pair(arm, rows)


def working_models_alone(prepared: Prepared) -> AnyAnalysis:
    """A host that learns no rule of its own."""
    study, settings, recipe = prepared.study, prepared.settings, Recipe(None, None, {}, ())
    if len(prepared.arms.every) == 2:
        return Analysis(prepared, average_of_two(study, settings), recipe)
    return ArmsAnalysis(prepared, averages_of_several(study, settings), recipe)


def judged(host: AnyAnalysis, applied: Applied, relearn: Relearn | None = None) -> Judged:
    """A rule that came from the host's own rows must say how to `relearn` it, so that it is scored on others."""
    return JudgedPair(host, applied, relearn) if isinstance(host, Analysis) else JudgedArms(host, applied, relearn)
