"""What a card may ask of a patient, and in which words."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import Binned, round_cuts
from itrstat._input.encoding import Encoding, level_text
from itrstat._input.labels import Labels
from itrstat._input.plain import plain_covariates
from itrstat._input.prepare import Prepared
from itrstat._numerics.pooling import POOL
from itrstat._rule.groupings import Question, tightest


@dataclass(frozen=True, eq=False)
class Questions:
    """Whether a number is above a round cut-off, whether a factor has one level, and whether a value is missing."""

    encoding: Encoding
    x: Array
    labels: Labels
    allowed: Sequence[str]

    @classmethod
    def of(cls, prepared: Prepared, covariates: Any) -> "Questions":
        encoding, x = plain_covariates(prepared)
        names = list(encoding.uses)
        allowed: Any = names if covariates is None else [covariates] if isinstance(covariates, str) else covariates
        if not np.iterable(allowed) or not list(allowed) or any(one not in names for one in allowed):
            raise InputError(
                f"covariates must list some of {listing(names, 20)}, which the fit used, not {covariates!r}."
            )
        return cls(encoding, x, prepared.labels, list(allowed))

    @cached_property
    def covariates(self) -> Array:
        """Of each column."""
        found = {j: name for name, columns in self.encoding.uses.items() for j in columns}
        return np.array([found[j] for j in range(len(found))], dtype=object)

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
            own = np.array([np.mean(self.pairs[j])]) if j in self.pairs else round_cuts(column, window)
            name = self.covariates[j]
            is_twin = len(self.encoding.levels.get(name, ())) == 2 and j == self.encoding.uses[name][0]
            is_asked = name in self.allowed and not is_twin and (self.encoding.names[j] == name or j in self.pairs)
            cuts.append(own if is_asked else own[:0])
        return Binned.of(x, cuts)

    def at(self, column: int, cut: float) -> Question:
        name = self.covariates[column]
        words, levels = self.labels.of(name), self.encoding.levels.get(name)
        place = self.encoding.uses[name].index(column)  # a flag for missing values comes after the others
        if place == len(levels or [name]):
            no, yes = "is known", "is unknown"
        elif levels is not None:
            yes = f"is {level_text(levels[place])}"
            no = f"is {level_text(levels[1 - place])}" if len(levels) == 2 else f"is not {level_text(levels[place])}"
        elif column in self.pairs:
            no, yes = (f"= {level_text(value)}" for value in self.pairs[column])
        else:
            no, yes = (f"{sign} {level_text(float(cut))}" for sign in ("<=", ">"))
        return Question(column, float(cut), True, f"{words} {yes}", f"{words} {no}")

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
