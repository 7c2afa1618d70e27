"""The card for one set of rows: which to choose, and its questions in words."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from itrstat._analysis.questions import Questions
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import Binned
from itrstat._estimators.cards.points import PointsSearch, rising_bands
from itrstat._estimators.cards.targets import Targets
from itrstat._estimators.cards.tree import Split, best_tree
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._rule.groupings import Grouping, Points, Question, Tree
from itrstat._working.study import Settings, Study

POINTS_ROWS = 10_000  # on which a score is searched: the benefits hold little noise, so a sample will do
# The rest were set on the tuning parts of benchmarks/small_rules.py. Errors are those of an average effect.
LEAST_SHARE = 0.08  # of the full rule's predicted gain over one arm, over 2^depth: what each question must add
CHANCE_GAIN = 0.2  # and in errors, times the weight of the doubly robust scores, since a question can fit their noise
ITEM_DISCOUNT = 0.25  # of a question's at depth 2, for an item of a score, which needs many small ones to follow a line
LEAST_GAIN = 0.1  # of the whole card, in errors: about 95% of studies with no variation then give one arm for all
UNSHRUNK_GAIN = 1.0  # the same for a fit that is not shrunk, whose predictions hold its noise
# The spread of the predictions, in errors, at which the doubly robust scores count as much as they do. Choosing among
# all the covariates has more ways to fit noise than placing the cuts on the few that were chosen.
CHOOSING_ERRORS, PLACING_ERRORS = 15, 6


class Chosen(NamedTuple):
    grouping: Grouping
    arms: Array  # of each group
    effects: Array  # [row, arm but the control]: those that it was searched on


@dataclass(frozen=True, eq=False)
class CardSearch:
    study: Study  # whose `x` is what the questions read
    settings: Settings
    questions: Questions
    targets: Targets

    @cached_property
    def binned(self) -> Binned:
        return self.questions.binned(self.study.x)

    @cached_property
    def shares(self) -> Array:
        return self.study.weights / self.study.n

    @cached_property
    def weight(self) -> float:
        return self.targets.weight(CHOOSING_ERRORS)

    def benefits(self, weight: float) -> Array:
        """[row, arm], with the control's 0."""
        return np.c_[np.zeros(self.study.n), self.settings.sign * self.targets.effects(weight) - self.settings.costs]

    def penalty(self, depth: int) -> float:
        predicted = self.benefits(0)
        gain = self.shares @ predicted.max(axis=1) - (self.shares @ predicted).max()
        return max(LEAST_SHARE * gain / 2**depth + CHANCE_GAIN * self.weight * self.targets.error, TINY)

    def or_one_arm(self, card: Chosen) -> Chosen:
        """The card, if it gains enough to be worth its questions."""
        benefits = self.benefits(self.weight)
        single = self.shares @ benefits
        least = (LEAST_GAIN if self.settings.averages else UNSHRUNK_GAIN) * self.targets.error
        own = benefits[np.arange(self.study.n), card.arms[card.grouping.group_of(self.study.x)]]
        if self.shares @ own - single.max() > least:
            return card
        return Chosen(Tree([], []), np.array([single.argmax()]), card.effects)

    def best_tree(self, depth: int) -> Chosen:
        """It is searched twice: for its covariates, and then among those for its cuts."""
        first = self.or_one_arm(self.tree(self.binned, depth, self.weight))
        if not (chosen := [one.column for one in first.grouping.questions]):
            return first
        return self.tree(self.binned.keeping(chosen), depth, self.targets.weight(PLACING_ERRORS))

    def tree(self, binned: Binned, depth: int, weight: float) -> Chosen:
        gains, asked, branches, leaves = self.shares[:, None] * self.benefits(weight), list[Question](), [], 0

        def add(split: Split | None) -> int:
            nonlocal leaves
            if split is None:
                leaves += 1
                return -leaves
            node = len(asked)
            asked.append(self.questions.at(split.column, binned.cuts[split.column][split.cut]))
            branches.append(list[int]())
            branches[node] += [add(split.below), add(split.above)]
            return node

        add(best_tree(binned, gains[:, 1:], depth, self.penalty(depth)))
        tree = Tree(asked, branches)
        group = tree.group_of(self.study.x)
        totals = np.column_stack([np.bincount(group, own, leaves) for own in gains.T])
        return Chosen(tree, totals.argmax(axis=1), self.targets.effects(weight))

    def best_points(self, most_items: int) -> Chosen:
        weight, rows = self.weight, some_rows(self.study.n, POINTS_ROWS)
        benefit, effects, shares = self.benefits(weight)[:, 1], self.targets.effects(weight), self.shares
        sample = self.binned.take(rows), self.questions.covariates, benefit[rows], shares[rows] / shares[rows].sum()
        items, threshold = PointsSearch(*sample, most_items, ITEM_DISCOUNT * self.penalty(2)).best()
        if not items:
            return Chosen(Tree([], []), np.array([int(shares @ benefit > 0)]), effects)
        asked = [self.questions.at(item.column, self.binned.cuts[item.column][item.cut]) for item in items]
        asked = [one if item.is_above else one.turned() for one, item in zip(asked, items, strict=True)]
        score = Points(asked, [item.points for item in items], [0])
        totals, starts = score.totals(self.study.x), []
        for first, side in ((0, totals < threshold), (threshold, totals >= threshold)):
            starts += [first, *rising_bands(totals[side], benefit[side], shares[side])[1:]]
        return self.or_one_arm(Chosen(replace(score, starts=starts), 1 * (np.array(starts) >= threshold), effects))
