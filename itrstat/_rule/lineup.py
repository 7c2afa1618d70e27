"""Several arms' curves along the one index that they share, and which of them is best where."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._rule.index_curve import IndexCurve
from itrstat._rule.threshold import Threshold

FINER = 16  # times the curves' grid, so that an arm which is best between two of its points is seen


class Switch(NamedTuple):
    """Where the best arm changes."""

    at: float
    below: int
    above: int


@dataclass(frozen=True, eq=False)
class Lineup:
    thresholds: Sequence[Threshold]
    curves: Sequence[IndexCurve]  # of each arm against the control; if they follow risk too, for the usual patient
    decides: bool  # whether the index alone settles each patient's arm

    @property
    def index(self) -> IndexCurve:
        return self.curves[0]

    def benefits(self, centred: Array) -> Array:
        """[arm, point], after costs."""
        each = zip(self.thresholds, self.curves, strict=True)
        return np.array([np.zeros(len(centred)), *(one.benefit(curve.effect_at(centred)) for one, curve in each)])

    @cached_property
    def switches(self) -> list[Switch]:
        grid = self.index.grid
        grid = (
            self.index.values if len(self.index.values) else np.linspace(grid[0], grid[-1], FINER * (len(grid) - 1) + 1)
        )
        benefits = self.benefits(grid)
        best, found = benefits.argmax(axis=0), []
        for point in np.flatnonzero(np.diff(best)):
            below, above = best[point : point + 2]
            lead = benefits[above, point : point + 2] - benefits[below, point : point + 2]
            found.append(Switch(np.interp(0, lead, grid[point : point + 2]) + self.index.offset, below, above))
        return found

    def stretches(self) -> list[tuple[float, float, int]]:
        """From, to, and the best arm there. The outermost are open-ended."""
        edges = [-np.inf, *(switch.at for switch in self.switches), np.inf]
        first = self.switches[0].below if self.switches else int(self.benefits(np.zeros(1)).argmax())
        return list(zip(edges, edges[1:], [first, *(switch.above for switch in self.switches)], strict=False))

    def ranges(self) -> dict[int, list[tuple[float, float]]]:
        found: dict[int, list[tuple[float, float]]] = {}
        for low, high, arm in self.stretches():
            found.setdefault(arm, []).append((low, high))
        return found

    def axis(self, names: Sequence[str], with_index: bool) -> str:
        """What to call the index in a sentence; empty if a reader could not use it."""
        return (self.index.sole_covariate(names) or ("the index" if with_index else "")) if self.switches else ""

    def as_text(self, value: float) -> str:
        return self.index.as_text(value)


def lineup_of(thresholds: Sequence[Threshold]) -> Lineup | None:
    """None unless the arms share an index."""
    curves = [curve for one in thresholds if (curve := one.effect.shared_curve) is not None]
    decides = not (thresholds[0].effect.follows_risk or thresholds[0].cost_sources)
    return Lineup(thresholds, curves, decides) if curves else None
