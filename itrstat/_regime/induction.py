"""Backward induction: learn the last decision first, and each earlier one as if the later rules were followed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import DoublyRobustScores, neutral_means
from itrstat._analysis.fitting import analyse, recipe_of
from itrstat._analysis.held_out import evaluation_folds
from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError
from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._estimators.contrasts import run_contrasts
from itrstat._estimators.methods import run_method
from itrstat._input.costs import columns_among
from itrstat._input.limits import MIN_PER_ARM
from itrstat._input.ordering import in_content_order
from itrstat._numerics.pooling import rounded_span
from itrstat._regime import checks
from itrstat._regime.cohort import Cohort, known_before, study_options
from itrstat._regime.history import Dropout, history_matrix, plain_study, staying_weights
from itrstat._regime.learned import EARLIER_STAGE, when_in_words
from itrstat._regime.offers import Offer, cost_sources_at, costs_at, offers_at, prepare_offer
from itrstat._regime.splitting import arm_to_split_on
from itrstat._working.study import CostSource, Model, Settings, Study
from itrstat._working.unbiased import with_unbiased_outcome


class Fitted(NamedTuple):
    """An offer's patients, or those of them with one earlier arm, and what was learned of them."""

    offer: Offer
    effects: Array  # [row, option], against the control
    analysis: AnyAnalysis | None = None


Learner = Callable[[Offer, Array], Iterator[Fitted]]  # from an offer and every patient's outcome


@dataclass(frozen=True, eq=False)
class Induction:
    cohort: Cohort
    dropouts: Sequence[Dropout]
    sign: float

    @cached_property
    def offers(self) -> list[list[Offer]]:
        return [offers_at(self.cohort, stage) for stage in range(len(self.cohort.records))]

    @cached_property
    def cost_sources(self) -> list[list[CostSource]]:
        """For each stage, each label's."""
        found = []
        for record, offers in zip(self.cohort.records, self.offers, strict=True):
            found.append(cost_sources_at(record, [offer.arms[0] for offer in offers if len(offer.arms) > 1]))
        return found

    @cached_property
    def costs(self) -> list[Array]:
        """For each stage, [patient, label]."""
        found = []
        for record, offers, sources in zip(self.cohort.records, self.offers, self.cost_sources, strict=True):
            with checks.at_stage(record.name):
                found.append(costs_at(self.cohort, offers, sources))
        return found

    def limits(self, first_stage: int) -> tuple[float, ...]:
        """Of a mean outcome, less the costs from that stage on. Empty for an outcome that has none."""
        if not self.cohort.kind.limits:
            return ()
        low, high = self.cohort.kind.limits
        for costs, sources in zip(self.costs[first_stage:], self.cost_sources[first_stage:], strict=True):
            charges = self.sign * np.array([0, costs.min(), costs.max()])
            if columns_among(sources):  # a limit is saved, so it must be no patient's own cost
                charges = np.sign(charges) * rounded_span(charges)
            low, high = low - charges.max(), high - charges.min()
        return low, high

    def with_numbers(self, study: Study, y: Array, limits: tuple[float, ...]) -> Study:
        """With an outcome that was constructed from the cohort's."""
        return replace(study, y=y, outcome=self.cohort.kind.complete.as_number(y, limits))

    @cached_property
    def y(self) -> Array:
        """Each patient's outcome as one number. A rate is in its unbiased form, given the whole history."""
        cohort, rows = self.cohort, np.flatnonzero(self.cohort.completed)
        if "exposure" not in cohort.named:
            return cohort.y
        history = history_matrix(cohort, known_before(cohort, len(cohort.records), "outcome"), rows)
        study = plain_study(cohort, rows, history, np.zeros(len(rows)), cohort.y[rows])
        baseline = Model("auto", "auto", history.matrix, history.names)
        study, order = in_content_order(replace(study, outcome=cohort.kind.take(rows).complete, baseline=baseline))
        found, settings = cohort.y.copy(), next(one.prepared.settings for one in self.offers[0] if one.prepared)
        found[rows[order]] = with_unbiased_outcome(study, settings).y
        return found

    def run(self, learn: Learner) -> tuple[list[list[Fitted]], Array]:
        """What was learned at each stage, and [stage, patient] the label to give; -1 where no decision was faced.

        With effects Q, the arm given A and the best arm d, the outcome for the stage before is

            Y + Q(d) - Q(A) - cost(d)        (Murphy 2003; Robins 2004)

        and Y itself for those who did not face the decision.
        """
        offers, y = self.offers, self.y.copy()
        fitted, decisions = [list[Fitted]() for _ in offers], np.full((len(offers), self.cohort.n), -1, dtype=np.int8)
        for stage in reversed(range(len(offers))):
            for offer in offers[stage]:
                fitted[stage] += (
                    learn(offer, y) if len(offer.arms) > 1 else [Fitted(offer, np.zeros((len(offer.rows), 1)))]
                )
            for offer, effects, _ in fitted[stage]:
                costs, each = self.costs[stage][np.ix_(offer.rows, offer.arms)], np.arange(len(offer.rows))
                best = (self.sign * effects - costs).argmax(axis=1)
                given = (self.cohort.records[stage].arm[offer.rows, None] == offer.arms).argmax(axis=1)
                y[offer.rows] += effects[each, best] - effects[each, given] - self.sign * costs[each, best]
                decisions[stage, offer.rows] = offer.arms[best]
        return fitted, decisions

    def study_of(self, offer: Offer, y: Array, used: Array) -> Study:
        """The offer's patients who are `used`, with the outcome `y`, and weighted to stand for those who left."""
        assert offer.prepared is not None
        study, rows = offer.prepared.study, offer.rows[used]
        if self.dropouts or not used.all():
            study = study.take(used, staying_weights(self.cohort.n, self.dropouts, offer.stage)[rows])
        if offer.stage < len(self.offers) - 1:
            return self.with_numbers(study, y[rows], self.limits(offer.stage + 1))
        return replace(study, y=y[rows], outcome=self.cohort.kind.take(rows).complete)

    def settings_of(self, offer: Offer) -> Settings:
        """A constructed outcome is a number, so it has no odds ratio."""
        assert offer.prepared is not None
        settings, is_last = offer.prepared.settings, offer.stage == len(self.offers) - 1
        return replace(settings, scale="auto") if settings.scale == "relative" and not is_last else settings

    def split_of(self, offer: Offer, y: Array, used: Array) -> str | None:
        """The earlier treatment whose arms need an index each, by the evidence of the rows in use."""
        record, names = self.cohort.records[offer.stage], [one.name for one in self.cohort.records[: offer.stage]]
        earlier = {name: self.cohort.levels_of(name, offer.rows)[0] for name in names if name in record.terms.columns}
        # An arm that only the rows out of use have would be left without a rule.
        earlier = {name: arms[used] for name, arms in earlier.items() if np.isin(arms, arms[used]).all()}
        if not earlier or self.settings_of(offer).start is not None:
            return None
        return arm_to_split_on(self.study_of(offer, y, used), offer.propensities[used], earlier)

    def learn(self, offer: Offer, y: Array) -> Iterator[Fitted]:
        """From all the patients, with an analysis of each group."""
        tick(f"stage {offer.stage + 1} of {len(self.offers)}")
        name, parts = self.split_of(offer, y, self.cohort.completed[offer.rows]), [offer]
        if name is not None:
            codes, levels = self.cohort.levels_of(name, rows := np.sort(offer.rows))
            parts = [
                prepare_offer(self.cohort, offer.stage, {**offer.when, name: (level,)}, rows[codes == k], offer.arms)
                for k, level in enumerate(levels)
            ]
        for part in parts:
            with checks.at_stage(f"{self.cohort.records[offer.stage].name}{when_in_words(part.when, ', for ')}"):
                yield self.analysed(part, y)

    def analysed(self, offer: Offer, y: Array) -> Fitted:
        assert offer.prepared is not None
        record, used = self.cohort.records[offer.stage], self.cohort.completed[offer.rows]
        counts = np.bincount(record.arm[offer.rows[used]], minlength=len(record.labels))[offer.arms]
        if counts.min() < MIN_PER_ARM:
            raise InputError(
                f"Only {counts.min()} of those who got {record.labels[offer.arms[counts.argmin()]]!r} stayed to the "
                f"outcome, and the minimum is {MIN_PER_ARM}. Merge that arm with another, or leave the stage out."
            )
        study, settings = self.study_of(offer, y, used), self.settings_of(offer)
        if not study.names:
            return Fitted(offer, untailored_effects(offer, study, settings, used))
        prepared = replace(
            offer.prepared,
            study=study,
            settings=settings,
            rows=offer.prepared.rows[used],
            withheld=EARLIER_STAGE if offer.stage < len(self.offers) - 1 else "",
        )
        formula = f"`{self.cohort.outcome}` {record.stage.formula}"
        analysis = analyse(prepared, recipe_of(formula, record.name, study_options(record.options)))
        return Fitted(offer, with_control(analysis.effect_of(offer.prepared.study.x)), analysis)

    def relearn(self, whole: Sequence[Sequence[Fitted]], training: Array, offer: Offer, y: Array) -> Iterator[Fitted]:
        """From the `training` patients alone, whether to split included. `whole` is what they all gave."""
        assert offer.prepared is not None
        used, settings = (training & self.cohort.completed)[offer.rows], self.settings_of(offer)
        if not offer.prepared.study.names:
            yield Fitted(offer, untailored_effects(offer, self.study_of(offer, y, used), settings, used))
            return
        like = next(one.analysis for one in whole[offer.stage] if one.offer.rows[0] in offer.rows)
        width = None if like is None else like.estimate.refit_settings().width
        settings = replace(settings, is_refit=True, is_fold=True, anchor=None, width=width)
        name, effects = self.split_of(offer, y, used), np.empty((len(offer.rows), len(offer.arms)))
        groups = np.zeros(len(used)) if name is None else self.cohort.levels_of(name, offer.rows)[0]
        for group in np.unique(groups):
            inside, fit = groups == group, run_method if len(offer.arms) == 2 else run_contrasts
            estimate = fit(self.study_of(offer, y, used & inside), settings)
            effects[inside] = with_control(estimate.effect(offer.prepared.study.x[inside]))
        yield Fitted(offer, effects)


def with_control(effects: Array) -> Array:
    return np.column_stack([np.zeros(len(effects)), effects])


def untailored_effects(offer: Offer, study: Study, settings: Settings, used: Array) -> Array:
    """With nothing to tailor on, each arm's doubly robust average effect, for every row of the offer."""
    means = neutral_means(study, evaluation_folds(study, settings), None, lambda: None)
    scores = DoublyRobustScores(study, means, offer.propensities[used], np.zeros(len(offer.arms)), None)
    values = study.mean(scores.outcomes)
    return np.tile(values - values[0], (len(offer.rows), 1))
