"""Several arms, fitted together, and reported as contrasts.

The fit sees the arms in an order that their rows decide, so nothing in it depends on which is called the control.
The default's rule is the joint fit. The other estimators take two arms, so they fit each arm against a hub that the
joint fit chooses; or with a shared index, each one's curve against the hub along that index.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.errors import EstimationError, NoCovariateError, Note
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.joint.arm_curves import ArmCurves
from itrstat._estimators.joint.estimate import JointEstimate
from itrstat._estimators.joint.estimator import JointFit
from itrstat._estimators.joint.patterns import hub_of
from itrstat._estimators.joint.shared import SharedIndex
from itrstat._estimators.joint.spokes import along_one_index, with_own_indices
from itrstat._estimators.joint.term import PROJECTED_ROWS
from itrstat._estimators.joint.words import structure_in_words
from itrstat._estimators.methods import problem_of, refit, run_on_outcome
from itrstat._estimators.pairs import Pairs, joint_propensities
from itrstat._numerics.threads import serial_blas, some_rows
from itrstat._working.censoring import with_unbiased_outcome
from itrstat._working.fitted import WorkingFit
from itrstat._working.outliers import without_revealing_columns
from itrstat._working.study import Settings, Study


@dataclass(frozen=True, eq=False)
class Contrasts:
    pairs: Pairs
    place: Array  # of each arm, in the joint fit's order
    remarks: tuple[str, ...]

    @property
    def study(self) -> Study:
        return self.pairs.study

    @property
    def settings(self) -> Settings:
        return self.pairs.settings

    @cached_property
    def propensities(self) -> Array:
        """[row, arm]."""
        return np.maximum(self.pairs.unclipped, self.pairs.floor)

    @property
    def reference(self) -> int:
        """The arm that tests compare the others with, whatever the control: the largest."""
        return 0 if self.settings.against_control else int(np.argmin(self.place))

    @cached_property
    def joint(self) -> JointFit:
        settings = self.settings if self.is_averaged else replace(self.settings, scale="absolute")
        return JointFit(in_places(self.study, self.place), settings, self.propensities[:, np.argsort(self.place)], [])

    @property
    def is_averaged(self) -> bool:
        """Whether the rule is the joint fit's. A bandwidth or a start asks for a pair's own kernel curve."""
        settings = self.settings
        return settings.averages and (
            settings.scale == "relative" or (settings.bandwidth, settings.start) == (None, None)
        )

    @cached_property
    def shared(self) -> SharedIndex | None:
        settings = self.settings
        if settings.against_control or settings.method == "flexible" or settings.shared_index is False:
            return None
        return SharedIndex(self.joint, self.is_averaged) if settings.shared_index or self.joint.has_one_index else None

    @cached_property
    def hub(self) -> int:
        if self.settings.against_control:
            return 0
        study = self.joint.study
        deviations = self.joint.curves.deviations(study.x[some_rows(study.n, PROJECTED_ROWS)])
        return int(np.argsort(self.place)[hub_of(deviations, np.bincount(study.a.astype(np.intp)))])

    def along_shared(self, first: int, second: int) -> IndexEstimate:
        assert self.shared is not None
        again = partial(refit_along_shared, replace(self.settings, shared_index=True, is_refit=True), first, second)
        return self.shared.along(problem_of(*self.pairs.of(first, second)), self.pairs.rows(first, second), again)

    @cached_property
    def spokes(self) -> dict[int, Estimate]:
        """Each arm against the hub. Boosted trees are fitted to what the joint fit leaves."""
        pairs, others = self.pairs, [arm for arm in range(len(self.place)) if arm != self.hub]
        if self.shared is not None:
            return {arm: self.along_shared(self.hub, arm) for arm in others}
        if not self.settings.against_control:
            pairs = replace(pairs, settings=replace(pairs.settings, scale="absolute"))
        if self.is_averaged and not self.settings.against_control:
            study = self.study
            own = self.joint.curves.deviations(study.x)[np.arange(study.n), self.joint.study.a.astype(np.intp)]
            pairs = replace(pairs, study=replace(study, y=study.y - own, follow_up=None))
        return {arm: run_on_outcome(*pairs.of(self.hub, arm)) for arm in others}

    @property
    def has_spokes(self) -> bool:
        return not self.is_averaged or self.settings.method == "flexible"

    @cached_property
    def curves(self) -> ArmCurves:
        """The rule, with the arms in the study's own order."""
        found, anchor = self.joint.curves.of_arms(self.place), self.settings.anchor
        if self.settings.method == "flexible":
            blends = [getattr(self.spokes.get(arm), "blend", None) for arm in range(len(self.place))]
            found = replace(found if self.is_averaged else found.flat(), blends=blends)
        elif self.has_spokes:
            shares = np.bincount(self.study.a.astype(np.intp), self.study.weights) / self.study.n
            found = (with_own_indices if self.shared is None else along_one_index)(found.flat(), self.spokes, shares)
        if self.shared is not None and not self.settings.is_fold:
            anchor = self.shared.anchor
        return found.anchored(anchor, self.joint.patients.whitening.scale)

    def effect(self, x: Array) -> Array:
        """[row, arm but the control]."""
        if self.settings.against_control:
            return np.column_stack([spoke.effect(x) for spoke in self.spokes.values()])
        deviations = self.curves.deviations(x)
        return deviations[:, 1:] - deviations[:, :1]

    def index_of(self, first: int, second: int) -> IndexEstimate:
        """The fit that the theorems describe: the pair's own, or the rule's curve along the shared index."""
        if self.shared is None:
            study, settings = self.pairs.of(first, second)
            return run_on_outcome(study, replace(settings, scale="absolute")).index
        found, curves = self.along_shared(first, second), self.curves.of_arms([first, second])
        return found.redrawn(curves.along_index(found.study, found.curve.grid / found.loadings[found.anchor]))

    def between(self, first: int, second: int) -> Estimate:
        """The second arm's effect against the first."""
        is_own_fit = self.has_spokes and self.shared is None and self.settings.method != "flexible"
        if self.settings.against_control or (is_own_fit and first == self.hub):
            return self.spokes[second]
        problem, curves = problem_of(*self.pairs.of(first, second)), self.curves.of_arms([first, second])
        study, arms = problem.study, np.eye(len(self.place))
        return JointEstimate(
            study=study,
            settings=problem.settings,
            propensity=problem.propensity,
            baseline=cast(WorkingFit, problem.named_baseline),
            notes=tuple(problem.notes),
            remarks=self.all_remarks,
            joint=self.joint,
            contrast=arms[self.place[second]] - arms[self.place[first]],
            rows=self.pairs.rows(first, second),
            curves=curves,
            is_shared=self.shared is not None,
            find_index=None if self.settings.method == "flexible" else partial(self.index_of, first, second),
            structure=structure_in_words(self.joint, self.shared is not None, self.has_spokes, self.is_averaged),
        )

    @cached_property
    def all_remarks(self) -> tuple[str, ...]:
        return *self.remarks, *self.joint.remarks

    @property
    def notes(self) -> list[Note]:
        """Those that are of no one contrast."""
        return [] if self.shared is None else self.shared.notes

    def log_bayes_factor(self) -> float:
        """That the differences between the arms vary."""
        if not self.settings.against_control:
            return self.joint.weighed.log_bayes_factor()
        logs = [spoke.posterior.log_bayes_factor for spoke in self.spokes.values() if spoke.posterior is not None]
        return float(np.logaddexp.reduce(logs) - np.log(len(logs)))

    def refit_settings(self) -> Settings:
        """A given bandwidth keeps its width against the index's spread."""
        settings, width = self.settings, None
        if settings.bandwidth is not None and (settings.against_control or self.has_spokes):
            width = self.spokes[min(self.spokes, key=self.place.__getitem__)].refit_settings().width
        return replace(settings, is_refit=True, width=width)


def places_of(study: Study) -> Array:
    """Each arm's rank by size. Of equal ones, that with the earlier row comes first."""
    first_rows, counts = np.unique(study.a, return_index=True, return_counts=True)[1:]
    return np.argsort(np.lexsort((first_rows, -counts)))


def in_places(study: Study, place: Array) -> Study:
    return replace(study, a=1.0 * place[study.a.astype(np.intp)])


def arm_propensities(study: Study, settings: Settings, place: Array) -> Array:
    if study.propensity.kind == "known":
        return study.propensity.columns
    return joint_propensities(in_places(study, place), settings)[:, place]


@serial_blas()
def run_contrasts(study: Study, settings: Settings) -> Contrasts:
    if len(np.unique(study.a)) <= len(settings.arm_costs):
        raise EstimationError("These rows lack an arm. More data are needed.")
    study, place, remarks = with_unbiased_outcome(study), places_of(study), tuple[str, ...]()
    propensities = arm_propensities(study, settings, place)
    if not (settings.is_refit or settings.against_control):  # a refit is never saved
        study, remarks = without_revealing_columns(study, settings.anchor)
    found = Contrasts(Pairs(study, settings, propensities), place, remarks)
    try:
        found.effect(study.x[:1])  # which fits the rule, here where BLAS is held to one thread
    except NoCovariateError:
        if not settings.is_fold or settings.against_control:
            raise
        vars(found)["curves"] = found.joint.constant_curves().of_arms(place)
    return found


def refit_along_shared(settings: Settings, first: int, second: int, study: Study, anchor: int) -> IndexEstimate:
    return run_contrasts(study, replace(settings, anchor=anchor)).index_of(first, second)


def refit_any(fitted: Estimate | Contrasts, study: Study, **changes: Any) -> Estimate | Contrasts:
    """The same analysis on other rows, with two arms or more."""
    if isinstance(fitted, Estimate):
        return refit(fitted, study, **changes)
    return run_contrasts(study, replace(fitted.refit_settings(), **changes))
