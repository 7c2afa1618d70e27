"""Who gets each arm, in their covariates: the small tree that agrees best with a rule. It only describes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.questions import Questions
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import WIDE
from itrstat._estimators.cards.tree import best_tree
from itrstat._input.costs import columns_among
from itrstat._numerics.threads import some_rows
from itrstat._rule.groupings import Question, Tree, tightest

ROWS, DEPTH = 10_000, 2  # a rule holds no noise, so a sample will do; and a deeper tree would not fit in a sentence
LEAST_GAIN = 0.05  # of the patients who do not get the commonest arm: how many more each question must get right
MAINLY = 0.7  # of an arm's patients must meet its conditions, and as many of those who meet them must get it
EXACTLY = 0.99  # the same, for the conditions to be given as the rule itself


class Description(NamedTuple):
    """Of the patients who get one arm."""

    share: float
    conditions: Sequence[Sequence[Question]] = ()  # they meet all of any one of these; empty if none describe them
    accuracy: float = 0.0  # the lesser of the conditions' sensitivity and positive predictive value

    @property
    def is_exact(self) -> bool:
        return self.accuracy >= EXACTLY


def descriptions_of(analysis: AnyAnalysis) -> list[Description]:
    """For each arm, among this study's patients. The tree may ask about the effects' drivers and any costs."""
    study, count = analysis.study.population, len(analysis.arms.every)
    gets = 1.0 * (analysis.own_arms[:, None] == np.arange(count))
    shares, questions = study.mean(gets), Questions.of(analysis.prepared, None)
    wanted = {driver.covariate for one in analysis.contrasts for driver in one.drivers}
    allowed = [name for name in questions.allowed if name in wanted.union(columns_among(analysis.cost_sources))]
    if not allowed or np.count_nonzero(shares) == 1:
        return list(map(Description, shares.tolist()))
    rows = some_rows(study.n, ROWS)
    x, gets, weights = questions.x[rows], gets[rows], study.weights[rows] / study.weights[rows].sum()
    questions = replace(
        questions, allowed=allowed, rankings=[one for one in questions.rankings if one.covariate in allowed]
    )
    questions = questions.ranked_by(x, gets, weights)
    binned, gains = questions.binned(x, WIDE), weights[:, None] * (gets[:, 1:] - gets[:, :1])
    tree = questions.tree_of(best_tree(binned, gains, DEPTH, LEAST_GAIN * (1 - shares.max())), binned)
    group = tree.group_of(x)
    given = np.column_stack([np.bincount(group, weights * own) for own in gets.T]).argmax(axis=1)
    found = []
    for arm, share in enumerate(shares.tolist()):
        meets = given[group] == arm
        accuracy = weights @ (meets * gets[:, arm]) / (max(weights @ meets, weights @ gets[:, arm]) or 1.0)
        conditions = shortest_conditions(tree, np.flatnonzero(given == arm), x) if accuracy >= MAINLY else []
        found.append(Description(share, conditions, float(accuracy)) if any(conditions) else Description(share))
    return found


def shortest_conditions(tree: Tree, groups: Array, x: Array) -> list[list[Question]]:
    """For being in one of some groups. "Old, or young and ill" becomes "old, or ill"."""
    is_inside, found = np.isin(tree.group_of(x), groups), []
    for node, path in tree.walk(tree.root):
        if -1 - node in groups:
            is_needed = len(path) > 1 and not is_inside[path[-1].answers(x)].all()
            found.append(tightest(path if is_needed else path[-1:]))
    return sorted(found, key=len)
