"""From a fitted rule to one that fits on a card. It is learned again inside each fold, from that fold's own fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.card_search import CardSearch, Chosen
from itrstat._analysis.judged import Applied, Judged, judged
from itrstat._analysis.leading import leading
from itrstat._analysis.questions import Questions
from itrstat._base.arguments import as_choice, as_count
from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, listing
from itrstat._base.options import SMALL_KINDS
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._estimators.cards.targets import Targets
from itrstat._input.plain import restricted
from itrstat._numerics.pooling import pooled_means
from itrstat._numerics.threads import serial_blas
from itrstat._rule.card import Card, CardEffect
from itrstat._rule.effect import Effect
from itrstat._rule.spread import usual_reach
from itrstat._rule.threshold import Threshold
from itrstat._working.prognosis import Prognosis
from itrstat._working.study import Study

DEPTH, MOST_DEPTH = 2, 3
ITEMS, MOST_ITEMS = 8, 12
SKEW_ALLOWANCE = 2  # on how far out a value may lie without a warning, since a card reads it with no transform


@dataclass(frozen=True, eq=False)
class Simplifier:
    host: AnyAnalysis
    questions: Questions
    kind: str
    size: int  # a tree's depth, or a score's most items

    @cached_property
    def patients(self) -> Study:
        return replace(self.host.study.population, x=self.questions.x, whole=None)

    def of_all_rows(self) -> Applied:
        host, x = self.host, self.host.study.x
        untreated, limits = host.outcomes_of(x)[:, 0], host.contrasts[0].prognosis.limits
        level = float(self.patients.mean(untreated))
        found = self.learn([one.effect for one in host.contrasts], untreated - level, np.ones(len(x), dtype=bool))
        return found._replace(prognosis=Prognosis.constant(level, found.x.shape[1], limits))

    def without_fold(self, fold: int) -> Applied:
        effects = [one.held_out.thresholds[fold].effect for one in self.host.contrasts]
        return self.learn(effects, np.zeros(self.host.study.n), self.host.folds != fold)

    def learn(self, effects: Sequence[Effect], controls: Array, rows: Array) -> Applied:
        """From some `rows` and the effects that were fitted to them. `controls` is as a `CardEffect` has it, by row."""
        fitted, study = self.host.study.take(rows), self.patients.take(rows)
        predicted = np.column_stack([effect.effect_of(fitted.x) for effect in effects])
        targets = Targets.of(fitted, predicted, self.host.unclipped_propensities()[rows])
        questions, uses = self.questions, self.host.encoding.uses
        if fitted.is_wide:
            allowed = leading({name: uses[name] for name in questions.allowed if name in uses}, effects, fitted)
            questions = replace(
                questions, allowed=[*allowed, *(name for name in questions.allowed if name not in uses)]
            )
        search = CardSearch.of(study, self.host.settings, questions, targets)
        chosen = search.best_tree(self.size) if self.kind == "tree" else search.best_points(self.size)
        return self.as_card(chosen, study, controls[rows])

    def as_card(self, chosen: Chosen, study: Study, controls: Array) -> Applied:
        """It reads only the covariates that it asks about."""
        grouping, arms, effects = chosen
        asked = self.questions.covariates[[one.column for one in grouping.questions]].tolist()
        own, settings = self.host.encoding, self.host.settings
        encoding, kept = restricted(self.questions.encoding, asked, () if own.factors else own.terms.columns)
        group, study = grouping.group_of(study.x), replace(study, x=study.x[:, kept])
        totals = np.bincount(group, study.weights)
        shared: dict[str, Any] = {
            "grouping": grouping.on_columns(kept),
            "controls": np.bincount(group, study.weights * controls) / totals,
            "shares": totals / totals.sum(),
            "centre": pooled_means(study.x),
            "usual": SKEW_ALLOWANCE * usual_reach(study, study.x.std(axis=0)),
        }
        most = np.ptp(study.outcome.limits) if study.outcome.limits else np.inf
        means = [np.clip(np.bincount(group, study.weights * one) / totals, -most, most) for one in effects.T]
        each = [CardEffect(effects=own, **shared) for own in means]
        thresholds = [
            Threshold.of(study.costed_as(0, arm), settings.between(0, arm), effect)
            for arm, effect in enumerate(each, 1)
        ]
        policy = Card(each, arms, self.questions.on_unknowns(grouping.questions))
        return Applied(encoding, self.questions.x[:, kept], policy, thresholds)


@serial_blas()
@progress("simplifying")
def simplified(analysis: AnyAnalysis, kind: Any, depth: Any, items: Any, covariates: Sequence[str] | None) -> Judged:
    host, kind = analysis.full_rule or analysis, as_choice(kind, "kind", SMALL_KINDS)
    if (items if kind == "tree" else depth) is not None:
        raise InputError('depth= is for a "tree", and items= for "points". Leave out the other.')
    if kind == "points" and len(host.contrasts) > 1:
        raise InputError(
            f"A points score has one threshold, so it chooses between two arms, and there are "
            f'{listing(host.arms.every)}. Use a "tree", or simplify one arm against the control, fit[label].'
        )
    if kind == "tree":
        size = as_count(DEPTH if depth is None else depth, "depth", least=1, most=MOST_DEPTH)
    else:
        size = as_count(ITEMS if items is None else items, "items", least=1, most=MOST_ITEMS)
    simplifier = Simplifier(host, Questions.of(host.prepared, covariates), kind, size)
    return judged(host, simplifier.of_all_rows(), simplifier.without_fold)
