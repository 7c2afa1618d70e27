"""An outcome of any kind that some patients lack. It is taken to be missing at random, given the covariates and arm."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.tolerances import ROUNDING
from itrstat._working.follow_up import FollowUp
from itrstat._working.laws import Drawn, Law
from itrstat._working.links import Identity, Link
from itrstat._working.outcomes import Indicator, Models, Outcome, Reading, States

AT_RANDOM = (
    "Patients without the outcome were kept in the analysis, and it was assumed to be missing at random, given the "
    "covariates and the treatment."
)
OF_MISSING = (
    "To allow for missing outcomes, every estimate is doubly robust in a model of the outcome and a model of the "
    "probability that it was observed (Robins, Rotnitzky and Zhao 1994), each fitted within each arm."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Incomplete(Outcome):
    seen: Array  # whether each row has the outcome
    complete: Outcome  # of those rows alone
    values: Array  # likewise: their `y`

    @classmethod
    def of(cls, complete: Outcome, values: Array, seen: Array) -> "Incomplete":
        return cls(limits=complete.limits, seen=seen, complete=complete, values=values)

    def of_all(self, values: Array, otherwise: Any) -> Array:
        """From the rows that were seen to all of them."""
        found = np.full(len(self.seen), otherwise, dtype=values.dtype)
        found[self.seen] = values
        return found

    def in_place(self, other: Outcome) -> "Incomplete":
        """Another outcome that the same rows have."""
        return self if other is self.complete else self.of(other, other.observed(self.values), self.seen)

    @property
    def ratio(self) -> str:
        return self.complete.ratio

    @property
    def scales(self) -> Mapping[str, str]:
        return self.complete.scales

    @property
    def account(self) -> str:
        return self.complete.account

    @property
    def intercurrent(self) -> str:
        return self.complete.intercurrent

    @property
    def incompleteness(self) -> str:
        return f"{self.complete.incompleteness} {AT_RANDOM}".strip()

    @property
    def methods(self) -> str:
        return f"{self.complete.methods} {OF_MISSING}".strip()

    @property
    def follow_up(self) -> FollowUp | None:
        """For other packages, a patient without a time was lost at the start."""
        if (times := self.complete.follow_up) is None:
            return None
        time, event, competing = (self.of_all(own, 0) for own in (times.time, times.event, times.competing))
        return times._replace(time=time, event=event, competing=competing)

    @property
    def is_categorical(self) -> bool:
        return self.complete.is_categorical

    @property
    def is_probability(self) -> bool:
        return self.complete.is_probability

    @property
    def effect_limit(self) -> float:
        return self.complete.effect_limit

    def in_words(self, columns: Mapping[str, str]) -> str:
        return self.complete.in_words(columns)

    def reading(self, name: str, columns: Mapping[str, str], maximize: bool) -> Reading:
        return self.complete.reading(name, columns, maximize)

    def take(self, rows: Array) -> "Incomplete":
        kept = (np.cumsum(self.seen) - 1)[rows][self.seen[rows]]
        return replace(self, seen=self.seen[rows], complete=self.complete.take(kept), values=self.values[kept])

    def observed(self, y: Array) -> Array:
        """The others stand at a middle value, which widens no range."""
        return self.of_all(self.values, np.quantile(self.values, 0.5, method="lower"))

    def recorded(self, y: Array) -> tuple[Array, Array]:
        given, further = self.complete.recorded(self.values)
        return self.of_all(given, given.mean()), self.of_all(further, further.max() + 1)

    def is_missing(self, y: Array) -> Array:
        return ~self.seen

    def is_known(self, y: Array) -> Array:
        return self.of_all(self.complete.is_known(self.values), False)

    def tallies(self, y: Array) -> dict[str, Array]:
        found = {words: self.of_all(counted, 0) for words, counted in self.complete.tallies(self.values).items()}
        return found | {"outcome missing": ~self.seen}

    def unbiased(self, y: Array, models: Models) -> Array:
        """To be seen is an exposure of 1, and to be missing one of 0."""
        found = models.unbiased_among(self.seen, self.complete, self.values)
        return models.augmented(self.of_all(found, found.mean()), 1.0 * self.seen, Indicator(holds=self.seen))

    def endpoints(self, scale: str) -> Sequence[Outcome]:
        return list(map(self.in_place, self.complete.endpoints(scale)))

    def linked_endpoints(self, scale: str) -> Sequence[Outcome]:
        return list(map(self.in_place, self.complete.linked_endpoints(scale)))

    def events(self, y: Array) -> Array | None:
        found = self.complete.events(self.values)
        return None if found is None else self.of_all(found, 0.0)

    def states(self) -> States | None:
        found = self.complete.states()
        return found and found._replace(beyond=list(map(self.in_place, found.beyond)))

    def for_classifier(self, y: Array, weights: Array, rows: Array) -> tuple[Array, Array]:
        labels, own = self.complete.for_classifier(self.values, weights[self.seen], rows[self.seen])
        return self.of_all(labels, labels.min()), self.of_all(own, 0.0)

    def as_modelled(self, scale: str) -> Outcome:
        return self.in_place(self.complete.as_modelled(scale))

    def link(self, y: Array, weights: Array) -> Link:
        """A number is fitted in its unbiased form."""
        if not self.ratio:
            return Identity(y, weights)
        return OnSeenRows(self.complete.link(self.values, weights[self.seen]), self.seen, weights)

    def law(self, y: Array, weights: Array, linear: Array) -> Law:
        """A number's residuals are those of its unbiased form, which holds what its missing values cost."""
        if not self.ratio:
            return super().law(y, weights, linear)
        return PartlySeen(self.complete.law(self.values, weights[self.seen], linear[self.seen]), self.seen.mean())

    def to_plain(self) -> dict[str, Any]:
        return self.complete.to_plain()


@dataclass(frozen=True, eq=False)
class PartlySeen(Law):
    complete: Law
    share: float  # of the patients, who are seen at random

    def exact_mean(self, linear: Array) -> Array:
        return self.complete.exact_mean(linear)

    def draw(self, random: np.random.Generator, linear: Array, rows: Array) -> Drawn:
        seen = random.random(len(rows)) < self.share
        found = Incomplete.of(*self.complete.draw(random, linear[seen], rows[seen]), seen)
        return found, found.observed(linear)


class OnSeenRows(Link):
    """The likelihood of the rows that have the outcome. The model's check of its link then takes in the others."""

    def __init__(self, link: Link, seen: Array, weights: Array) -> None:
        super().__init__(weights)
        self.link, self.seen, self.start = link, seen, link.start

    def derivatives(self, linear: Array) -> tuple[Array, Array]:
        gradient, curvature = np.zeros(len(linear)), np.full(len(linear), ROUNDING)
        gradient[self.seen], curvature[self.seen] = self.link.derivatives(linear[self.seen])
        return gradient, curvature

    def variance(self, gradient: Array, curvature: Array, spent: float) -> Array:
        return self.link.variance(gradient, curvature, spent)

    def outcome_variance(self, linear: Array, score: Array) -> Array:
        return self.link.outcome_variance(linear[self.seen], score)

    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        return self.link.inverse(linear[self.seen])
