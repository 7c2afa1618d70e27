"""The two outcomes of a net benefit, each with its own analysis and its own outcome models."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from itrstat._analysis.dr_scores import DoublyRobustScores
from itrstat._base.caching import cached_property
from itrstat._base.types import Array

OUTCOMES = ("benefit", "harm")  # in the order of the components


class Component(NamedTuple):
    analysis: Any  # of that outcome alone, whose rows are in an order of their own
    order: Array  # each of the net benefit's rows among those
    rate: float  # 1 for the benefit, and the exchange rate for the harm

    @property
    def weight(self) -> float:
        """Of its outcome in the net one."""
        return self.rate * self.analysis.settings.sign

    def in_own_order(self, by_row: Array) -> Array:
        return by_row[np.argsort(self.order)]

    def of_pair(self, arm: int) -> "Component":
        """For one of several arms against the control."""
        inside = np.isin(self.analysis.study.a, (0, arm))
        order = (np.cumsum(inside) - 1)[self.order[inside[self.order]]]
        return Component(self.analysis.contrasts[arm - 1], order, self.rate)

    def scores(self, net: DoublyRobustScores) -> DoublyRobustScores:
        """Of its outcome alone, with the rows and the propensities of the `net` scores. No cost is charged."""
        return replace(net.free_of_cost(), means=SummedModels([self], [1.0]))

    def under(self, folds: Array, held_out_arms: Array) -> Any:
        """Its analysis, as far as it judges a rule, with another rule's [fold, row] arms in place of its own."""
        self.analysis.scores  # noqa: B018 - which rest on its own folds
        found = copy(self.analysis)
        found.folds = self.in_own_order(folds)
        found.held_out_arms = self.in_own_order(held_out_arms.T).T
        found.kept = {}
        return found


@dataclass(frozen=True, eq=False)
class SummedModels:
    """The `OutcomeModels` of a weighted sum of outcomes. Means, residuals and influences are all linear in them."""

    components: Sequence[Component]
    weights: Sequence[float]

    def total(self, each: Sequence[Array]) -> Array:
        terms = zip(self.components, self.weights, each, strict=True)
        return np.sum([weight * values[one.order] for one, weight, values in terms], axis=0)

    @cached_property
    def fitted(self) -> Array:
        return self.total([one.analysis.outcome_models.fitted for one in self.components])

    @cached_property
    def residual(self) -> Array:
        return self.total([one.analysis.outcome_models.residual for one in self.components])

    def influence(self, sensitivity: Array) -> Array:
        return self.total(
            [one.analysis.outcome_models.influence(one.in_own_order(sensitivity)) for one in self.components]
        )
