"""What a card may ask of a patient, and in which words."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, groupby
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import Binned, round_cuts
from itrstat._estimators.cards.tree import Split
from itrstat._input.encoding import Encoding, level_text
from itrstat._input.labels import Labels
from itrstat._input.plain import plain_covariates
from itrstat._input.prepare import Prepared
from itrstat._numerics.pooling import POOL
from itrstat._numerics.tolerances import TINY
from itrstat._rule.groupings import Choice, Question, Tree, tightest

MOST_RANKINGS = 6  # of one factor, by as many pairs of arms


class Ranking(NamedTuple):
    """A factor's levels in some order. A cut of it asks about a range of an ordered factor, or a set of any other."""

    covariate: str
    order: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Questions:
    """Whether a number is above a round cut-off, whether a factor has some levels, and whether a value is missing.

    The search sees the encoding's columns, and then one for each `Ranking`.
    """

    encoding: Encoding
    x: Array
    labels: Labels
    allowed: Sequence[str]
    rankings: Sequence[Ranking]
    ordered: Collection[str]  # the factors whose levels have an order of their own

    @classmethod
    def of(cls, prepared: Prepared, covariates: Any) -> "Questions":
        encoding, x = plain_covariates(prepared)
        names = list(encoding.uses)
        allowed: Any = names if covariates is None else [covariates] if isinstance(covariates, str) else covariates
        if not np.iterable(allowed) or not list(allowed) or any(one not in names for one in allowed):
            raise InputError(
                f"covariates must list some of {listing(names, 20)}, which the fit used, not {covariates!r}."
            )
        found = cls(encoding, x, prepared.labels, list(allowed), (), ())
        ordered = [name for name in found.many_levelled if getattr(prepared.column(name), "ordered", False)]
        rankings = [Ranking(name, tuple(range(len(encoding.levels[name])))) for name in ordered]
        return replace(found, rankings=rankings, ordered=ordered)

    @property
    def many_levelled(self) -> list[str]:
        return [name for name in self.allowed if len(self.encoding.levels.get(name, ())) > 2]

    def ranked_by(self, x: Array, benefits: Array, weights: Array) -> "Questions":
        """With each other factor's levels in the order of their mean [row, arm] benefits, for each two arms.

        For two arms, the best split of a factor is a cut of that order (Fisher 1958).
        """
        rankings = list(self.rankings)
        for name in (name for name in self.many_levelled if name not in self.ordered):
            shares = weights[:, None] * x[:, self.encoding.uses[name][: len(self.encoding.levels[name])]]
            # A level that these rows lack takes the mean of them all.
            means = (
                shares.T
                @ (benefits - weights @ benefits / weights.sum())
                / np.maximum(shares.sum(axis=0), TINY)[:, None]
            )
            gaps = sorted((one - other for one, other in combinations(means.T, 2)), key=np.ptp, reverse=True)
            rankings += [Ranking(name, tuple(np.argsort(-gap, kind="stable").tolist())) for gap in gaps[:MOST_RANKINGS]]
        return replace(self, rankings=rankings)

    @cached_property
    def covariates(self) -> Array:
        """Of each column."""
        found = {j: name for name, columns in self.encoding.uses.items() for j in columns}
        return np.array(
            [*(found[j] for j in range(len(found))), *(one.covariate for one in self.rankings)], dtype=object
        )

    @cached_property
    def pairs(self) -> dict[int, list[float]]:
        """The two values of each column that has no others, but for a filled one between them."""
        found, filled = {}, self.encoding.imputation.means if self.encoding.imputation else []
        for j, column in enumerate(self.x.T):
            ends = [float(column.min()), float(column.max())]
            rarer = min((column == end).sum() for end in ends)
            if rarer >= POOL and np.isin(column, [*ends, *filled[j : j + 1]]).all():
                found[j] = ends
        return found

    def binned(self, x: Array, window: int) -> Binned:
        """Some rows, among the cuts that they allow."""
        cuts = []
        for j, column in enumerate(x.T):
            name = self.covariates[j]
            is_twin = len(self.encoding.levels.get(name, ())) == 2 and j == self.encoding.uses[name][0]
            is_asked = name in self.allowed and not is_twin and (self.encoding.names[j] == name or j in self.pairs)
            if is_asked:
                cuts.append(np.array([np.mean(self.pairs[j])]) if j in self.pairs else round_cuts(column, window))
            else:
                cuts.append(np.empty(0))
        places = [self.places(x, one) for one in self.rankings]
        for own in places:
            below = np.cumsum(np.bincount(own))[:-1]
            cuts.append(
                np.flatnonzero((np.minimum(below, len(x) - below) >= POOL) & (np.diff(below, prepend=0) > 0)) + 0.5
            )
        return Binned.of(np.column_stack([x, *places]), cuts)

    def places(self, x: Array, ranking: Ranking) -> Array:
        """Each row's place in the ranking: for how many of its cuts the `Question` is answered yes."""
        flags = x[:, self.encoding.uses[ranking.covariate][0] + np.array(ranking.order[:0:-1])]
        return (np.cumsum(flags, axis=1) > 0.5).sum(axis=1)

    def about(self, name: str, chosen: Iterable[int]) -> Question:
        levels = list(map(level_text, self.encoding.levels[name]))
        choice = Choice(self.labels.of(name), levels, sorted(chosen), name in self.ordered)
        return Question.about(self.encoding.uses[name][0], choice)

    def at(self, column: int, cut: float) -> Question:
        name = self.covariates[column]
        if column >= self.x.shape[1]:
            return self.about(name, self.rankings[column - self.x.shape[1]].order[int(cut) + 1 :])
        words, levels = self.labels.of(name), self.encoding.levels.get(name)
        place = self.encoding.uses[name].index(column)  # a flag for missing values comes after the others
        if place == len(levels or [name]):
            no, yes = "recorded", "not recorded"
        elif levels is not None:
            return self.about(name, [place])
        elif column in self.pairs:
            no, yes = (f"= {level_text(value)}" for value in self.pairs[column])
        else:
            no, yes = (f"{sign} {level_text(float(cut))}" for sign in ("<=", ">"))
        return Question(column, float(cut), True, f"{words} {yes}", f"{words} {no}")

    def tree_of(self, root: Split | None, binned: Binned) -> Tree:
        asked, branches, leaves = list[Question](), list[list[int]](), 0

        def add(split: Split | None) -> int:
            nonlocal leaves
            if split is None:
                leaves += 1
                return -leaves
            node = len(asked)
            asked.append(self.at(split.column, binned.cuts[split.column][split.cut]))
            branches.append([])
            branches[node] += [add(split.below), add(split.above)]
            return node

        add(root)
        return Tree(asked, branches)

    def on_unknowns(self, asked: Sequence[Question]) -> str:
        """A missing value is filled as in the fit, and so always gets the same answer."""
        if self.encoding.imputation is None:
            return ""
        filled = np.array([self.encoding.imputation.means])
        held = [one if one.answers(filled)[0] else one.turned() for one in asked if one.column < filled.size]
        held.sort(key=lambda one: (one.column, not one.is_above, -abs(one.cut - filled[0, one.column])))
        by_covariate = groupby(tightest(held), lambda one: self.covariates[one.column])
        parts = [" and ".join(one.yes for one in own) for _, own in by_covariate]
        return f"Where a value is unknown, take it that {'; '.join(parts)}." if parts else ""
