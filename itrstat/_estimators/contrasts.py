"""Several arms, fitted together, and reported as contrasts.

The fit sees the arms in an order that their rows decide, so nothing in it depends on which is called the control.
The default's rule is the one model, or the one index nearest to it. The other estimators take two arms, so they fit
each arm against a hub that the model chooses; or with a shared index, each one's curve against the hub along it.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.errors import EstimationError, NoCovariateError, Note
from itrstat._base.types import Array
from itrstat._estimators.contrast_estimate import ContrastEstimate, deviations
from itrstat._estimators.default import remarks_on, terms_in_words
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.flexible import with_trees
from itrstat._estimators.index.curve import GRID_POINTS
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.methods import problem_of, refit, run_on_outcome
from itrstat._estimators.model import Model, fit_model
from itrstat._estimators.pairs import Pairs, joint_propensities
from itrstat._estimators.shared.index import SharedIndex
from itrstat._estimators.shared.spokes import Lines, along_one_index, hub_of, with_own_indices
from itrstat._estimators.variation import Variation, tests_of_variation
from itrstat._numerics.pooling import pooled_ends
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.threads import serial_blas
from itrstat._working.baseline import fit_named_baseline
from itrstat._working.fitted import WorkingFit
from itrstat._working.outliers import without_revealing_columns
from itrstat._working.prognosis import Prognosis
from itrstat._working.study import Settings, Study
from itrstat._working.unbiased import with_unbiased_outcome


@dataclass(frozen=True, eq=False)
class Contrasts:
    pairs: Pairs
    place: Array  # of each arm, in the model's order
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
        return int(np.argmin(self.place))

    @cached_property
    def placed(self) -> tuple[Study, Settings, Array, WorkingFit | None]:
        """The arguments of `fit_model`, with the arms in their places. A named baseline is fitted on the first."""
        study = in_places(self.study, self.place)
        propensities = np.maximum(self.pairs.shrunk, self.pairs.floor)[:, np.argsort(self.place)]
        named = (
            None
            if study.baseline.kind == "linear"
            else fit_named_baseline(replace(study, a=1.0 * (study.a > 0)), self.settings, [])
        )
        return study, self.settings, propensities, named

    @cached_property
    @serial_blas()
    def model(self) -> Model:
        study, settings, propensities, baseline = self.placed
        found = fit_model(
            study, settings if self.is_averaged else replace(settings, scale="absolute"), propensities, baseline
        )
        return with_trees(found) if settings.method == "flexible" else found.on_all_rows()

    @cached_property
    @serial_blas()
    def variation(self) -> Variation:
        return tests_of_variation(*self.placed)

    @cached_property
    def mean_outcome(self) -> Prognosis:
        """Over all the arms, by the model."""
        steps = Steps(self.study.x.shape[1])
        mean = steps.sum(list(steps.include(self.of_model).values()), [*self.shares, 1.0])
        return Prognosis(steps.giving(mean=mean), float(1 - self.shares[0]), np.array(self.study.outcome.limits))

    @property
    def is_averaged(self) -> bool:
        """Whether the rule is the model's. A bandwidth or a start asks for a pair's own kernel curve."""
        settings = self.settings
        has_kernel = (settings.bandwidth, settings.start) != (None, None) and settings.scale != "relative"
        return settings.method == "flexible" or (settings.averages and not has_kernel)

    @cached_property
    def shared(self) -> SharedIndex | None:
        """The evidence for one index does not count where a single arm stands apart along it."""
        settings, model = self.settings, self.model
        if settings.method == "flexible" or settings.shared_index is False:
            return None
        if settings.shared_index or (model.follows_one_index and not model.effect.sets_one_arm_apart):
            return SharedIndex(model, self.placed[3], self.is_averaged)
        return None

    @cached_property
    def hub(self) -> int:
        return int(np.argsort(self.place)[hub_of(self.model.means, np.bincount(self.model.effect.arm))])

    def along_shared(self, first: int, second: int) -> IndexEstimate:
        assert self.shared is not None
        again = partial(refit_along_shared, replace(self.settings, shared_index=True, is_refit=True), first, second)
        return self.shared.along(problem_of(*self.pairs.of(first, second)), self.pairs.rows(first, second), again)

    @cached_property
    def spokes(self) -> dict[int, Estimate]:
        """Each arm against the hub."""
        others = [arm for arm in range(len(self.place)) if arm != self.hub]
        if self.shared is not None:
            return {arm: self.along_shared(self.hub, arm) for arm in others}
        pairs = replace(self.pairs, settings=replace(self.settings, scale="absolute"))
        return {arm: run_on_outcome(*pairs.of(self.hub, arm)) for arm in others}

    @property
    def shares(self) -> Array:
        return np.bincount(self.study.a.astype(np.intp), self.study.weights) / self.study.n

    @cached_property
    def lines(self) -> Lines | None:
        """The arms' curves along the index that they share, in the study's own order."""
        if self.shared is None:
            return None
        if self.is_averaged:
            nearest = self.model.nearest
            grid = np.linspace(*pooled_ends(nearest.score(self.study.x)), GRID_POINTS)
            found = Lines(nearest.loadings, nearest.centre, grid, nearest.curves(grid)[self.place])
        else:
            found = along_one_index(self.spokes, self.shares)
        return found if self.settings.is_fold else found.anchored(self.shared.anchor)

    @cached_property
    def arms(self) -> Calculation:
        """The rule, with the arms in the study's own order."""
        if self.lines is not None:
            return self.lines.calculation()
        if not self.is_averaged:
            return with_own_indices(self.spokes, self.shares)
        return self.of_model

    @property
    def of_model(self) -> Calculation:
        found = self.model.calculation
        results = {str(arm): found.results[str(place)] for arm, place in enumerate(self.place)}
        return replace(found, results=results | {"mean": found.results["mean"]})

    def effect(self, x: Array) -> Array:
        """[row, arm but the control]."""
        found = deviations(self.arms, x)
        return found[:, 1:] - found[:, :1]

    def index_of(self, first: int, second: int) -> IndexEstimate:
        """The fit that the theorems describe: the pair's own, or the rule's curve along the shared index."""
        if self.lines is None:
            study, settings = self.pairs.of(first, second)
            return run_on_outcome(study, replace(settings, scale="absolute")).index
        found, (coef, centre, grid, curves) = self.along_shared(first, second), self.lines
        at = found.curve.grid / found.loadings[found.anchor] + (found.whitening.centre - centre) @ coef
        return found.redrawn(np.interp(at, grid, curves[second] - curves[first]))

    def between(self, first: int, second: int) -> Estimate:
        """The second arm's effect against the first."""
        if not self.is_averaged and self.shared is None and first == self.hub:
            return self.spokes[second]
        problem, lines = problem_of(*self.pairs.of(first, second)), self.lines
        has_index = self.settings.method != "flexible" and not self.study.is_wide
        return ContrastEstimate(
            study=problem.study,
            settings=problem.settings,
            propensity=problem.propensity,
            baseline=cast(WorkingFit, problem.named_baseline),
            notes=tuple(problem.notes),
            remarks=self.all_remarks,
            find_model=partial(getattr, self, "model"),
            places=(self.place[first], self.place[second]),
            arms=self.arms,
            pair=(first, second),
            find_index=partial(self.index_of, first, second) if has_index else None,
            find_prognosis=None if "mean" in self.arms.results else partial(getattr, self, "mean_outcome"),
            line=lines and lines._replace(curves=lines.curves[second] - lines.curves[first]),
            structure=f"{self.structure()} The control only sets how effects are reported.",
        )

    def structure(self) -> str:
        if self.shared is not None:
            why = "" if self.settings.shared_index else ", which is what the evidence favours"
            return f"The arms share one index, each with its own curve{why}."
        if not self.is_averaged:
            return "The arms were each fitted against the arm that is most like the rest."
        return f"The arms were fitted together. {terms_in_words(self.model)}"

    @cached_property
    def all_remarks(self) -> tuple[str, ...]:
        return *self.remarks, *remarks_on(self.model)

    @property
    def notes(self) -> list[Note]:
        """Those that are of no one contrast."""
        return [] if self.shared is None else self.shared.notes

    def refit_settings(self) -> Settings:
        """A given bandwidth keeps its width against the index's spread."""
        settings, width = self.settings, None
        if settings.bandwidth is not None and not self.is_averaged:
            width = self.spokes[min(self.spokes, key=self.place.__getitem__)].refit_settings().width
        return replace(settings, is_refit=True, width=width)


def places_of(study: Study) -> Array:
    """Each arm's rank by size. Of equal ones, that with the earlier row comes first."""
    first_rows, counts = np.unique(study.a, return_index=True, return_counts=True)[1:]
    return np.argsort(np.lexsort((first_rows, -counts)))


def in_places(study: Study, place: Array) -> Study:
    return replace(study, a=1.0 * place[study.a.astype(np.intp)])


def pairs_of(study: Study, settings: Settings) -> tuple[Pairs, Array]:
    """With the propensities; and each arm's place."""
    place = places_of(study)
    if study.propensity.kind == "known":
        return Pairs(study, settings, *joint_propensities(study, settings)), place
    found, shrunk = joint_propensities(in_places(study, place), settings)
    return Pairs(study, settings, found[:, place], shrunk[:, place]), place


@serial_blas()
def run_contrasts(study: Study, settings: Settings) -> Contrasts:
    if len(np.unique(study.a)) <= len(settings.arm_costs):
        raise EstimationError("These rows lack an arm. More data are needed.")
    (pairs, place), remarks = pairs_of(with_unbiased_outcome(study, settings), settings), tuple[str, ...]()
    if not (settings.is_refit or study.is_wide):  # a refit is never saved
        study, remarks = without_revealing_columns(pairs.study, settings.anchor)
        pairs = replace(pairs, study=study)
    found = Contrasts(pairs, place, remarks)
    try:
        found.effect(study.x[:1])  # which fits the rule, here where BLAS is held to one thread
    except NoCovariateError:
        if not settings.is_fold:
            raise
        vars(found)["arms"] = found.of_model
    return found


def refit_along_shared(settings: Settings, first: int, second: int, study: Study, anchor: int) -> IndexEstimate:
    return run_contrasts(study, replace(settings, anchor=anchor)).index_of(first, second)


def refit_any(fitted: Estimate | Contrasts, study: Study, **changes: Any) -> Estimate | Contrasts:
    """The same analysis on other rows, with two arms or more."""
    if isinstance(fitted, Estimate):
        return refit(fitted, study, **changes)
    return run_contrasts(study, replace(fitted.refit_settings(), **changes))
