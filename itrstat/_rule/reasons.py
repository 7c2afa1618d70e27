"""Why a patient's predicted effect is what it is: the average effect, and a part for their risk and for each modifier.

Start from the typical patient, and give them this patient's values, one reason at a time. A reason's part is the change
that it makes, averaged over two opposite orders, less its mean in the study. That is its Shapley (1953) value wherever
no more than two reasons interact, and its own centred term where the effect is a sum. The parts always add up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import stack_blocks
from itrstat._rule.effect import Effect
from itrstat._rule.fields import checked_fields

AVERAGE, OTHERS = "average", "other covariates"


class Reason(NamedTuple):
    name: str
    columns: Sequence[int]  # among the covariates' columns, and then the effect's risk scores


@dataclass(frozen=True, eq=False)
class Reasons:
    each: Sequence[Reason]
    typical: Array  # the covariates' columns and the risk scores, at their means
    offsets: Array  # each reason's mean change
    average: float

    @property
    def names(self) -> list[str]:
        return [AVERAGE, *(one.name for one in self.each)]

    def parts(self, effect: Effect, x: Array) -> Array:
        """[row, name]. A row that lacks a covariate has none."""

        def of_block(rows: slice) -> Array:
            is_known = ~np.isnan(x[rows].sum(axis=1))
            found = np.full((len(is_known), len(self.names)), np.nan)
            if is_known.any():
                found[is_known, 0] = self.average
                found[is_known, 1:] = changes(effect, x[rows][is_known], self.each, self.typical) - self.offsets
            return found

        return stack_blocks(of_block, len(x))

    def to_plain(self) -> dict[str, Any]:
        return vars(self) | {"each": [{"name": name, "of": columns} for name, columns in self.each]}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], effect: Effect, columns: int) -> "Reasons":
        each = [Reason(str(one["name"]), list(map(int, one["of"]))) for one in given["each"]]
        lengths = {"p": with_risks(effect, np.zeros((1, columns))).size, "reasons": len(each)}
        if {column for one in each for column in one.columns} != set(range(lengths["p"])):
            raise ValueError("its reasons do not match its columns")
        return cls(each, **checked_fields({"typical": ("p",), "offsets": ("reasons",), "average": ()}, given, lengths))


def with_risks(effect: Effect, x: Array) -> Array:
    return np.column_stack([x, *effect.risks(x).values()])


def changes(effect: Effect, x: Array, reasons: Sequence[Reason], typical: Array) -> Array:
    """[row, reason], before they are centred."""
    own, found = with_risks(effect, x), np.zeros((len(x), len(reasons)))
    for order in (range(len(reasons)), range(len(reasons))[::-1]):
        moving, before = np.tile(typical, (len(x), 1)), effect.effect_given(typical[None])
        for k in order:
            moving[:, reasons[k].columns] = own[:, reasons[k].columns]
            after = effect.effect_given(moving)
            found[:, k] += (after - before) / 2
            before = after
    return found
