"""The card for one set of rows: which to choose, and its questions in words."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itrstat._analysis.questions import Questions
from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import NARROW, WIDE, Binned
from itrstat._estimators.cards.points import PointsSearch, rising_bands
from itrstat._estimators.cards.targets import Targets
from itrstat._estimators.cards.tree import best_tree
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._rule.groupings import Grouping, Points, Tree
from itrstat._working.study import Settings, Study

POINTS_ROWS = 10_000  # on which a score is searched: the benefits hold little noise, so a sample will do
SHARP_ODDS = 2.0  # the log of a Bayes factor of 7, for cuts that are less round
# The rest were set on the parts `cards_tuning` and `risk_tuning`. Errors are those of an average effect.
LEAST_SHARE = 0.08  # of the full rule's predicted gain over one arm, over 2^depth: what each question must add
CHANCE_GAIN = 0.2  # and in errors, times the weight of the doubly robust scores, since a question can fit their noise
ITEM_DISCOUNT = 0.25  # of a question's at depth 2, for an item of a score, which needs many small ones to follow a line
LEAST_GAIN = 0.1  # of the whole card, in errors: most studies with no variation then give one arm for all
UNSHRUNK_GAIN = 1.0  # the same for a fit that is not shrunk, whose predictions hold its noise


class Chosen(NamedTuple):
    grouping: Grouping
    arms: Array  # of each group
    effects: Array  # [row, arm but the control]: those that it was searched on


@dataclass(frozen=True, eq=False)
class CardSearch:
    study: Study  # whose `x` is what the questions read
    settings: Settings
    questions: Questions
    binned: Binned
    targets: Targets

    @classmethod
    def of(cls, study: Study, settings: Settings, questions: Questions, fitted: Targets) -> "CardSearch":
        """On the roundest cuts, unless the effect has an edge that clearly lies between them."""
        both = {window: questions.binned(study.x, window) for window in (WIDE, NARROW)}
        targets = {window: fitted.with_steps(binned, study.weights) for window, binned in both.items()}
        window = NARROW if targets[NARROW].steps_odds > max(targets[WIDE].steps_odds, 0) + SHARP_ODDS else WIDE
        # Levels are ranked only now, and by the predictions: the price of a step does not allow for so many sets.
        ranked = questions.ranked_by(study.x, targets[window].predicted, study.weights)
        binned = both[window] if ranked.rankings == questions.rankings else ranked.binned(study.x, window)
        return cls(study, settings, ranked, binned, targets[window])

    @cached_property
    def shares(self) -> Array:
        return self.study.weights / self.study.n

    def benefits(self, weight: float) -> Array:
        """[row, arm], with the control's 0."""
        return self.settings.benefits(self.targets.effects(weight), self.study.costs)

    def penalty(self, depth: int) -> float:
        predicted = self.benefits(0)
        gain = self.shares @ predicted.max(axis=1) - (self.shares @ predicted).max()
        return max(LEAST_SHARE * gain / 2**depth + CHANCE_GAIN * self.targets.weight * self.targets.error, TINY)

    def or_one_arm(self, card: Chosen) -> Chosen:
        """The card, if it gains enough to be worth its questions."""
        benefits = self.benefits(self.targets.weight)
        single = self.shares @ benefits
        least = (LEAST_GAIN if self.settings.averages else UNSHRUNK_GAIN) * self.targets.error
        own = benefits[np.arange(self.study.n), card.arms[card.grouping.group_of(self.study.x)]]
        if self.shares @ own - single.max() > least:
            return card
        return Chosen(Tree([], []), np.array([single.argmax()]), card.effects)

    def best_tree(self, depth: int) -> Chosen:
        weight = self.targets.weight
        gains = self.shares[:, None] * self.benefits(weight)
        tree = self.questions.tree_of(best_tree(self.binned, gains[:, 1:], depth, self.penalty(depth)), self.binned)
        group = tree.group_of(self.study.x)
        totals = np.column_stack([np.bincount(group, own, len(tree.questions) + 1) for own in gains.T])
        return self.or_one_arm(Chosen(tree, totals.argmax(axis=1), self.targets.effects(weight)))

    def best_points(self, most_items: int) -> Chosen:
        weight, rows = self.targets.weight, some_rows(self.study.n, POINTS_ROWS)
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
