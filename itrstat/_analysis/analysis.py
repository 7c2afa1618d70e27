"""A rule together with the data that it was learned from."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from itrstat._analysis.components import Component
from itrstat._analysis.dr_scores import DoublyRobustScores, OutcomeModels, neutral_means, two_arm_choices
from itrstat._analysis.drivers import Driver, drivers_of, profiles_of, reasons_of
from itrstat._analysis.held_out import FOLDS, HeldOut, evaluation_folds
from itrstat._analysis.held_out_risk import HeldOutRisk
from itrstat._analysis.paper_scores import PaperScores
from itrstat._base.caching import cached_property
from itrstat._base.errors import Note
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._input.coding import Codebook
from itrstat._input.gaps import Gap
from itrstat._input.prepare import Prepared
from itrstat._numerics.threads import serial_blas
from itrstat._rule.bands import Bands
from itrstat._rule.best_arm import BestArm
from itrstat._rule.effect import Effect
from itrstat._rule.fitted_effect import FittedEffect
from itrstat._rule.kinds import bands_of, threshold_of
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.origin import Origin
from itrstat._rule.policy import Policy
from itrstat._rule.profile import Profile
from itrstat._rule.rationing import Rationing
from itrstat._rule.reasons import Reasons
from itrstat._rule.threshold import Threshold
from itrstat._working.moments import Moments
from itrstat._working.prognosis import Prognosis
from itrstat._working.study import CostSource, Settings, Study

T = TypeVar("T")


@dataclass(frozen=True)
class Recipe:
    """How a fit was asked for, so that new data can be read in the same way."""

    formula: str | None
    treatment: str | None
    options: Mapping[str, Any]
    by_row: tuple[str, ...]  # the options that were arrays, which cannot carry over


class AnyAnalysis(AnyRule):
    """What an analysis has, with two arms or more."""

    estimate: Any  # with its study, its settings and its effect
    contrasts: Sequence["Analysis"]
    outcome_models: OutcomeModels  # of its scores
    scores: DoublyRobustScores
    components: Sequence[Component] = ()  # of a net benefit: the benefit, and then the harm

    def __init__(self, prepared: Prepared, estimate: Any, recipe: Recipe) -> None:
        self.prepared, self.estimate, self.recipe = prepared, estimate, recipe
        self.encoding, self.arms, self.outcome = prepared.encoding, prepared.arms, prepared.outcome
        self.study: Study = estimate.study
        self.settings: Settings = estimate.settings
        self.nobs, self.notes, self.withheld = self.study.n, prepared.notes, prepared.withheld
        self.kept: dict[str, Any] = {}

    @cached_property
    def folds(self) -> Array:
        return evaluation_folds(self.study, self.settings)

    @cached_property
    def fold_policies(self) -> Sequence[Policy]:
        """The policy as it is learned without each fold in turn."""
        return [self.policy_on([one.held_out.thresholds[fold] for one in self.contrasts]) for fold in range(FOLDS)]

    @cached_property
    def held_out_arms(self) -> Array:
        """[fold, row]: every row's arm, by the policy that was learned without one fold."""
        return np.array([policy.arms(self.study.x, self.study.costs) for policy in self.fold_policies], dtype=np.int8)

    @cached_property
    def policy(self) -> Policy:  # type: ignore[override]
        return self.policy_on([one.threshold for one in self.contrasts])

    @cached_property
    def own_arms(self) -> Array:
        """Each row's arm, by the policy that was learned from them all."""
        return self.policy.arms(self.study.x, self.study.costs)

    @property
    def cost_sources(self) -> tuple[CostSource, ...]:
        return self.settings.cost_sources

    def policy_on(self, thresholds: Sequence[Threshold]) -> Policy:
        """The usual policy, given each arm's against the control."""
        return thresholds[0] if len(thresholds) == 1 else BestArm.of(thresholds, self.study)

    def rationing(self, fold: int | None = None) -> Rationing:
        """What meets a budget: of the rule, or of the one that was learned without a fold."""
        if fold is None:
            thresholds = [one.threshold for one in self.contrasts]
            found = thresholds[0] if len(thresholds) == 1 else BestArm.of(thresholds, self.study).rationing
        else:
            thresholds, (whole, arm) = [one.held_out.thresholds[fold] for one in self.contrasts], self.among_all_arms()
            training = whole.study.take(whole.folds != fold)
            found = BestArm.of(thresholds, training if whole is self else training.costed_as(0, arm)).rationing
        assert found is not None
        return found

    @property
    def full_rule(self) -> "AnyAnalysis | None":
        """The analysis that this is a simpler form of."""
        return None

    @property
    def is_card(self) -> bool:
        """Whether it is a small rule, or one arm of one."""
        return any(one.policy.grouping is not None for one in (self, self.among_all_arms()[0]))

    @property
    def is_new_study(self) -> bool:
        """Whether the rule was fixed before it saw any of these rows. It then has a single fold."""
        return False

    @property
    def unseen(self) -> str:
        """Where the rule is judged, in words."""
        return "in the new study" if self.is_new_study else "in cross-validation"

    @cached_property
    def origin(self) -> Origin:  # type: ignore[override]
        return Origin.of(self.among_all_arms()[0].prepared)

    @property
    def codebook(self) -> Codebook:
        """As the `origin` has it, which a prediction is spared the making of."""
        return self.among_all_arms()[0].prepared.codebook

    @property
    def gaps(self) -> Sequence[Gap]:
        return self.prepared.gaps

    @cached_property
    def held_out_risk(self) -> HeldOutRisk:
        return HeldOutRisk.of(self.study, self.settings, self.folds)

    @property
    def ratio(self) -> str:
        """The ratio that it takes account of, as a link has it; or an empty string."""
        whole = self.among_all_arms()[0].study
        return whole.outcome.as_modelled(self.settings.scale).ratio if self.settings.averages else ""

    def among_all_arms(self) -> tuple["AnyAnalysis", int]:
        """The analysis of every arm of the study, and the position of this one's treated arm in it."""
        return self, 1

    @property
    def arm_places(self) -> Array:
        """Where each arm is among those of the estimate's `model`."""
        return np.arange(2) if len(self.arms.every) == 2 else self.estimate.place

    def as_given(self, by_row: Array) -> Array:
        """A result for one arm of several is on the rows of that arm and the control, or on them all."""
        return (self if len(by_row) == self.study.n else self.among_all_arms()[0]).prepared.as_given(by_row)

    @property
    def tested_pairs(self) -> Sequence["Analysis"]:
        """The contrasts in which to look for an effect that varies. They do not depend on which arm is the control."""
        return self.contrasts

    def log_bayes_factor(self) -> float:
        """That the benefit varies, as a difference. After costs that vary, it is certain to."""
        return np.inf if self.study.has_varying_costs else self.estimate.variation.difference.log_bayes_factor

    def risk_to_start_from(self) -> HeldOutRisk | None:
        """For the scores' outcome models. A ridge alone fits a risk poorly near 0 and 1, and cannot select."""
        is_needed = self.ratio or self.study.is_wide or self.settings.method == "flexible"
        return self.held_out_risk if is_needed else None

    @abstractmethod
    def unclipped_propensities(self) -> Array:
        """[row, arm]. Clipping steadies the weights, but the arms overlap no better for it."""

    @abstractmethod
    def intermediates(self) -> pd.DataFrame: ...

    def by_arm_frame(self, parts: Mapping[str, Array]) -> pd.DataFrame:
        """From [row, arm] parts, which may leave out the control; and then the arm that the rule gives."""
        columns = dict[str, Array]()
        for name, part in parts.items():
            by_arm = part.reshape(len(part), -1).T
            columns |= {
                f"{name}[{label}]": own for label, own in zip(self.arms.every[-len(by_arm) :], by_arm, strict=True)
            }
        return self.prepared.frame_of(columns | {"arm": self.arms.labels(self.own_arms)})

    def once(self, name: str, compute: Callable[[Self], T]) -> T:
        """Keep what a higher floor derives, so that it is computed on first use only."""
        if name not in self.kept:
            self.kept[name] = compute(self)
        return self.kept[name]


class Analysis(AnyAnalysis, LearnedRule):  # type: ignore[misc]
    """Of two arms."""

    estimate: Estimate

    def __init__(self, prepared: Prepared, estimate: Estimate, recipe: Recipe) -> None:
        super().__init__(prepared, estimate, recipe)
        self.notes = (*prepared.notes, *estimate.notes)

    @property
    def fitted_index(self) -> IndexEstimate | None:
        """The fit that the theorems describe."""
        return self.estimate.index

    @cached_property
    def determined(self) -> bool:  # type: ignore[override]
        return self.fitted_index is not None and self.fitted_index.determined

    @property
    def given_notes(self) -> Sequence[Note]:
        return self.estimate.notes

    @property
    def index_notes(self) -> list[Note]:
        """Those of the fit that the theorems describe, which the analysis has not given already."""
        index = self.fitted_index
        return [note for note in (() if index is None else index.notes) if note not in self.given_notes]

    def index_coef(self) -> pd.Series:
        return super().coef

    @property
    def coef(self) -> pd.Series:
        """An index beside the rule is fitted only now, so this is when to warn of it."""
        found = self.index_coef()
        if not self.kept.get("warned of the index"):
            self.kept["warned of the index"] = True
            for note in self.index_notes:
                note.warn()
        return found

    def index_estimate(self, what: str, instead: str = "Use inference.held_out_value") -> IndexEstimate:
        """The estimate, for whatever needs an index."""
        if self.fitted_index is None:
            raise self.needs_index(what, instead)
        return self.fitted_index

    @cached_property
    def effect(self) -> Effect:  # type: ignore[override]
        return FittedEffect.of(self.estimate)

    @cached_property
    def threshold(self) -> Threshold:  # type: ignore[override]
        return threshold_of(self.estimate, self.effect)

    @cached_property
    def bands(self) -> Bands | None:  # type: ignore[override]
        return None if self.withheld else bands_of(self.estimate, self.effect)

    @cached_property
    def prognosis(self) -> Prognosis:  # type: ignore[override]
        with serial_blas():
            return self.estimate.prognosis

    @property
    def described_in(self) -> AnyAnalysis:
        """The analysis of every arm; or this one, if it is a card for one arm, and so reads other columns."""
        whole = self.among_all_arms()[0]
        return whole if whole.encoding is self.encoding else self

    @cached_property
    @serial_blas()
    def drivers(self) -> tuple[Driver, ...]:
        return drivers_of(self.effect, self.described_in.study.population, self.encoding.with_uses().uses)

    @cached_property
    @serial_blas()
    def reasons(self) -> Reasons:  # type: ignore[override]
        return reasons_of(self.effect, self.described_in.study.population, self.encoding.with_uses().uses)

    @cached_property
    @serial_blas()
    def profiles(self) -> Sequence[Profile]:  # type: ignore[override]
        """An effect that is the same for all is still drawn against the first covariate."""
        covariates = [one.covariate for one in self.drivers] or list(self.encoding.uses)[:1]
        return profiles_of(self, self.described_in.study.population, self.described_in.prepared, covariates)

    @cached_property
    def held_out(self) -> HeldOut:
        return HeldOut.of(self.estimate, self.folds)

    @cached_property
    def held_out_arms(self) -> Array:
        """From the folds' effects, which are known already."""
        return (self.settings.benefit(self.held_out.effects, self.study.costs) > 0).astype(np.int8)

    @cached_property
    def population(self) -> Study:
        return self.study.population

    @cached_property
    def outcome_models(self) -> OutcomeModels:  # type: ignore[override]
        """The automatic baseline was fitted beside the effect, and so is no neutral start."""
        baseline = None if self.study.baseline.kind == "auto" else self.estimate.baseline.fitted
        return neutral_means(self.population, self.folds, baseline, self.risk_to_start_from)

    @cached_property
    def scores(self) -> DoublyRobustScores:  # type: ignore[override]
        propensity, charges = self.estimate.propensity, self.settings.charges(self.study.costs)
        propensities = two_arm_choices(propensity.fitted)
        return DoublyRobustScores(self.population, self.outcome_models, propensities, charges, propensity)

    def unclipped_propensities(self) -> Array:
        fit = self.estimate.propensity
        return two_arm_choices(fit.fitted if fit.unclipped is None else fit.unclipped)

    def intermediates(self) -> pd.DataFrame:
        estimate, index = self.estimate, self.estimate.index
        pi, mu, effect = estimate.propensity.fitted, estimate.baseline.fitted, estimate.fitted
        moments = Moments.of(estimate.study, pi, mu, np.ones(estimate.study.n))
        untreated, treated = PaperScores(estimate, effect).arms()
        columns = {
            "pi": pi,
            "mu": mu,
            "H1": moments.h1,
            "H2": moments.h2,
            **({} if index is None else {"score": index.to_reported(index.own_index)}),
            "effect": effect,
            "residual": moments.residual(effect),
            "treat": estimate.settings.benefit(effect, estimate.study.costs) > 0,
            "dr_untreated": untreated,
            "dr_treated": treated,
        }
        return self.prepared.frame_of(columns)
