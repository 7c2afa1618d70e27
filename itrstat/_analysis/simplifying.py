"""From a fitted rule to one that fits on a card. It is learned again inside each fold, from that fold's own fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.judged import Applied, Judged, judged
from itrstat._analysis.questions import Questions
from itrstat._base.arguments import as_choice, as_count
from itrstat._base.errors import InputError, listing
from itrstat._base.options import SMALL_KINDS
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import Binned
from itrstat._estimators.cards.points import PointsSearch
from itrstat._estimators.cards.tree import Split, best_tree
from itrstat._input.plain import restricted
from itrstat._numerics.pooling import POOL, pooled_means
from itrstat._numerics.threads import serial_blas, some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._rule.card import Card, CardEffect
from itrstat._rule.groupings import Grouping, Points, Question, Tree
from itrstat._rule.spread import usual_reach
from itrstat._rule.threshold import Threshold
from itrstat._working.outliers import winsorised
from itrstat._working.prognosis import Prognosis
from itrstat._working.study import Study

DEPTH, MOST_DEPTH = 2, 3
ITEMS, MOST_ITEMS = 8, 12
SKEW_ALLOWANCE = 2  # on how far out a value may lie without a warning, since a card reads it with no transform
MISFIT_ERRORS = 10
LEAST_PROPENSITY = 0.1  # of its mean, so that no one patient can move a cut
POINTS_ROWS = 10_000  # on which a score is searched: predictions hold no noise, so a sample will do
# A question must earn its place: this share of all that the full rule is predicted to gain over one arm, and this many
# standard errors of an average effect. The tuning parts of benchmarks/small_rules.py set both.
LEAST_SHARE = {"tree": 0.02, "points": 0.005}
CHANCE_GAIN, LEAST_GAIN = 0.2, 0.05


@dataclass(frozen=True, eq=False)
class Simplifier:
    host: AnyAnalysis
    questions: Questions
    kind: str
    size: int  # a tree's depth, or a score's most items

    @cached_property
    def patients(self) -> Study:
        return replace(self.host.study.population, x=self.questions.x, whole=None)

    @cached_property
    def outcomes(self) -> Array:
        """[row, arm], as the full rule predicts them."""
        return self.host.outcomes_of(self.host.study.x)

    @cached_property
    def propensities(self) -> Array:
        """[row, arm]."""
        found = self.host.unclipped_propensities()
        return np.maximum(found, LEAST_PROPENSITY * found.mean(axis=0))

    def residuals(self, effects: Array) -> Array:
        """Of each row's outcome, given its mean over the arms and these [row, arm but the control] effects."""
        study, by_arm = self.host.study, np.column_stack([np.zeros(len(effects)), effects])
        mean = np.average(self.outcomes - by_arm, axis=1, weights=self.propensities)
        found = study.y - mean - by_arm[np.arange(study.n), study.a.astype(np.intp)]
        return found if study.has_two_outcomes else winsorised(found)

    def corrected(self, effects: Array, rows: Array) -> tuple[Array, float, float]:
        """The effects Q on some rows, moved towards their doubly robust scores D; by how much; and an average's error.

            Q + {var(Q) / (var(Q) + MISFIT_ERRORS^2 e^2)} (D - Q)

        e is the standard error of an arm's mean. That is the posterior mean of a group's effect if the fit's own error
        there is a fixed share of its spread. So weak evidence leaves the fit alone, and strong evidence lets a card
        find an edge that one index cannot.
        """
        got = self.host.study.a[:, None] == np.arange(self.outcomes.shape[1])
        by_arm = (got * self.residuals(effects)[:, None] / self.propensities)[rows]
        each = np.column_stack([np.zeros(len(by_arm)), effects[rows]])
        spread, noise = ((part - part.mean(axis=1, keepdims=True)).var(axis=0).mean() for part in (each, by_arm))
        weight = spread / max(spread + MISFIT_ERRORS**2 * noise / len(each), TINY)
        error = np.sqrt(2 * by_arm.var(axis=0).mean() / len(each))
        return effects[rows] + weight * (by_arm[:, 1:] - by_arm[:, :1]), float(weight), float(error)

    def of_all_rows(self) -> Applied:
        host, level = self.host, float(self.patients.mean(self.outcomes[:, 0]))
        effects = np.column_stack([one.effect_of(host.study.x) for one in host.contrasts])
        found = self.learn(effects, self.outcomes[:, 0] - level, np.ones(len(effects), dtype=bool))
        limits = host.contrasts[0].prognosis.limits
        return found._replace(prognosis=Prognosis.constant(level, found.x.shape[1], limits))

    def without_fold(self, fold: int) -> Applied:
        own = [one.held_out.thresholds[fold].effect for one in self.host.contrasts]
        effects = np.column_stack([effect.effect_of(self.host.study.x) for effect in own])
        return self.learn(effects, np.zeros(len(effects)), self.host.folds != fold)

    def learn(self, predicted: Array, controls: Array, rows: Array) -> Applied:
        """From some `rows`, given every row's predicted effects and outcome under the control."""
        study, settings = self.patients.take(rows), self.host.settings
        binned, shares = self.questions.binned(study.x), study.weights / study.n
        benefits = settings.sign * predicted[rows] - settings.costs
        gain = shares @ np.maximum(benefits.max(axis=1), 0) - max((shares @ benefits).max(), 0)
        effects, weight, error = self.corrected(predicted, rows)
        benefits = settings.sign * effects - settings.costs
        penalty = max(LEAST_SHARE[self.kind] * gain + CHANCE_GAIN * weight * error, TINY)
        if self.kind == "tree":
            grouping, arms = self.tree(binned, study.x, shares[:, None] * benefits, penalty)
        else:
            grouping, arms = self.points(binned, study.x, benefits[:, 0], shares, penalty)
        by_arm = np.column_stack([np.zeros(study.n), benefits])
        own, single = by_arm[np.arange(study.n), arms[grouping.group_of(study.x)]], shares @ by_arm
        if shares @ own - single.max() <= LEAST_GAIN * error:
            grouping, arms = Tree([], []), single.argmax(keepdims=True)
        return self.as_card(grouping, arms, study, effects, controls[rows])

    def tree(self, binned: Binned, x: Array, gains: Array, penalty: float) -> tuple[Grouping, Array]:
        questions, branches, leaves = list[Question](), list[list[int]](), 0

        def add(split: Split | None) -> int:
            nonlocal leaves
            if split is None:
                leaves += 1
                return -leaves
            node = len(questions)
            questions.append(self.questions.at(split.column, binned.cuts[split.column][split.cut]))
            branches.append([])
            branches[node] += [add(split.below), add(split.above)]
            return node

        add(best_tree(binned, gains, self.size, penalty))
        tree = Tree(questions, branches)
        totals = np.column_stack([np.zeros(leaves), *(np.bincount(tree.group_of(x), own, leaves) for own in gains.T)])
        return tree, totals.argmax(axis=1)

    def points(self, binned: Binned, x: Array, benefit: Array, shares: Array, penalty: float) -> tuple[Grouping, Array]:
        rows = some_rows(len(x), POINTS_ROWS)
        sample = binned.take(rows), self.questions.covariates, benefit[rows], shares[rows] / shares[rows].sum()
        items, threshold = PointsSearch(*sample, self.size, penalty).best()
        if not items:
            return Tree([], []), np.array([int(shares @ benefit > 0)])
        asked = [self.questions.at(item.column, binned.cuts[item.column][item.cut]) for item in items]
        asked = [one if item.is_above else one.turned() for one, item in zip(asked, items, strict=True)]
        score = Points(asked, [item.points for item in items], [0])
        totals = score.totals(x)
        starts = [
            start
            for first, side in ((0, totals < threshold), (threshold, totals >= threshold))
            for start in (first, *rising_bands(totals[side], benefit[side], shares[side])[1:])
        ]
        return replace(score, starts=starts), 1 * (np.array(starts) >= threshold)

    def as_card(self, grouping: Grouping, arms: Array, study: Study, effects: Array, controls: Array) -> Applied:
        """It reads only the covariates that it asks about."""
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
        each = [CardEffect(effects=np.bincount(group, study.weights * one) / totals, **shared) for one in effects.T]
        thresholds = [
            Threshold.of(study, replace(settings, cost=float(cost)), effect)
            for effect, cost in zip(each, settings.costs, strict=True)
        ]
        policy = Card(each, arms, self.questions.on_unknowns(grouping.questions))
        return Applied(encoding, self.questions.x[:, kept], policy, thresholds)


def rising_bands(totals: Array, benefit: Array, shares: Array) -> list[int]:
    """The least total of each band. Neighbours are pooled until each holds POOL patients and the mean benefit rises."""
    bands = list[Array]()  # of a least total, a count, a share and a gain
    for total in np.unique(totals):
        own = totals == total
        bands.append(np.array([total, own.sum(), shares[own].sum(), shares[own] @ benefit[own]]))
        while len(bands) > 1 and (
            bands[-2][1] < POOL
            or (bands[-1][1] < POOL and total == totals.max())
            or bands[-2][3] / bands[-2][2] >= bands[-1][3] / bands[-1][2]
        ):
            last = bands.pop()
            bands[-1][1:] += last[1:]
    return [int(band[0]) for band in bands]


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
