"""A function of the covariates as plain data: a list of steps, each of which makes one new column from earlier ones.

The covariates are columns 0 to p - 1, and step k makes column p + k. Every fitted effect and prognosis has this form.
`form.js` evaluates it in the same way.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import BLOCK_ROWS, stack_blocks
from itrstat._numerics.trees import Trees
from itrstat._splines import interpolate
from itrstat._steps import quadratic_form, weighted_sum

CELLS_AT_ONCE = 4_000_000  # rows times columns that are held while a block is worked out: 32 MB
NONE = np.empty(0)


def curve(columns: Array, of: Array, knots: Array, heights: Array) -> Array:
    """The broken line through the heights, which is constant beyond the knots."""
    return interpolate(columns[of[0]], knots, heights[:, None])[:, 0]


def sum_of_trees(columns: Array, of: Array, **nodes: Array) -> Array:
    return Trees(**nodes).sum_at(columns[of].T)


# Each takes all the columns, as the rows of an array, and the positions of its inputs among them.
KINDS: dict[str, Callable[..., Array]] = {
    "sum": weighted_sum,
    "curve": curve,
    "form": quadratic_form,
    "trees": sum_of_trees,
    "product": lambda columns, of: columns[of[0]] * columns[of[1]],
    "ratio": lambda columns, of: columns[of[0]] / columns[of[1]],
    "least": lambda columns, of: columns[of].min(axis=0),
    "most": lambda columns, of: columns[of].max(axis=0),
}


def step_bound(kind: str, sizes: Array, numbers: Mapping[str, Any]) -> float:
    """Given those of its inputs."""
    if kind == "sum":
        centre, low, high = numbers["centre"], numbers["low"], numbers["high"]
        sizes = np.maximum(np.abs(low - centre), np.abs(high - centre)) if len(low) else sizes + np.abs(centre)
        return abs(numbers["level"]) + np.abs(numbers["coef"]) @ sizes
    if kind == "curve":
        return np.abs(numbers["heights"]).max()
    if kind == "form":
        return np.abs(numbers["matrix"]) @ np.outer(sizes, sizes).ravel()
    if kind == "trees":
        return np.abs(numbers["value"][numbers["column"] < 0]).sum()
    return np.inf if kind == "ratio" else sizes.prod() if kind == "product" else sizes.max()


class Step(NamedTuple):
    kind: str  # in KINDS
    of: Array  # the columns that it reads
    numbers: Mapping[str, Any]  # the other arguments of its kind's function


@dataclass(frozen=True, eq=False)
class Calculation:
    columns: int  # of covariates
    steps: Sequence[Step]
    results: Mapping[str, int]  # the column that holds each

    @classmethod
    def constant(cls, columns: int, **results: float) -> "Calculation":
        steps = Steps(columns)
        return steps.giving(**{name: steps.constant(level) for name, level in results.items()})

    def at(self, x: Array, *names: str) -> Array:
        """[row, result]. A row with a missing covariate has missing results."""
        size = int(np.clip(CELLS_AT_ONCE // (self.columns + len(self.steps) + 1), 1, BLOCK_ROWS))
        wanted = [self.results[name] for name in names]
        needed = self.needed_for(wanted)
        return stack_blocks(lambda rows: self.of_block(x[rows], needed, wanted), len(x), size)

    def of_block(self, x: Array, needed: Array, wanted: Sequence[int]) -> Array:
        columns, is_missing = np.empty((self.columns + len(self.steps), len(x))), np.isnan(x.sum(axis=1))
        columns[: self.columns] = np.where(is_missing, 0.0, x.T) if is_missing.any() else x.T
        for k in np.flatnonzero(needed[self.columns :]).tolist():
            kind, of, numbers = self.steps[k]
            columns[self.columns + k] = KINDS[kind](columns, of, **numbers)
        return np.where(is_missing, np.nan, columns[wanted]).T

    def needed_for(self, wanted: Sequence[int]) -> Array:
        """Whether each column has a part in those."""
        found, needed = set(wanted), np.zeros(self.columns + len(self.steps), dtype=bool)
        for k in reversed(range(len(self.steps))):
            if self.columns + k in found:
                found.update(self.steps[k].of.tolist())
        needed[list(found)] = True
        return needed

    def given(self, names: Sequence[str]) -> "Calculation":
        """The same, but that some of its results are not worked out. They are further covariates, after the others."""
        moved = np.r_[np.arange(self.columns), self.columns + len(names) + np.arange(len(self.steps))]
        moved[[self.results[name] for name in names]] = self.columns + np.arange(len(names))
        steps = [step._replace(of=moved[step.of]) for step in self.steps]
        return Calculation(self.columns + len(names), steps, {name: int(moved[k]) for name, k in self.results.items()})

    def bound(self, name: str) -> float:
        """That a result never passes in size, whatever the covariates."""
        sizes = np.full(self.columns + len(self.steps), np.inf)
        for k, (kind, of, numbers) in enumerate(self.steps):
            sizes[self.columns + k] = step_bound(kind, sizes[of], numbers)
        return float(sizes[self.results[name]])

    def parts_in(self, x: Array, name: str) -> Array:
        """Roughly the standard deviation that each covariate brings to a result, in one pass back through the steps.

        A sum shares its part among its inputs by their sizes. Any other step gives its whole part to each.
        """
        everything = np.arange(self.columns + len(self.steps))
        spread = self.of_block(x, everything >= 0, everything.tolist()).std(axis=0)
        parts = np.where(everything == self.results[name], spread, 0.0)
        for column in everything[: self.columns - 1 : -1].tolist():
            kind, of, numbers = self.steps[column - self.columns]
            shares = np.abs(numbers["coef"]) * spread[of] / (spread[column] or 1.0) if kind == "sum" else 1.0
            if kind == "trees":
                shares = np.isin(of, numbers["column"]) * 1.0
            np.add.at(parts, of, parts[column] * shares)
        return parts[: self.columns]


class Steps:
    """Writes a calculation. Each method adds a step and gives its column. A step that is already there is reused."""

    def __init__(self, columns: int) -> None:
        self.columns, self.steps, self.known = columns, list[Step](), dict[tuple[Any, ...], int]()

    def add(self, kind: str, of: Any, **numbers: Any) -> int:
        of = np.asarray(of, dtype=np.intp)
        key = (kind, of.tobytes(), *(np.asarray(number).tobytes() for number in numbers.values()))
        if key not in self.known:
            self.known[key] = self.columns + len(self.steps)
            self.steps.append(Step(kind, of, numbers))
        return self.known[key]

    def sum(
        self, of: Any, coef: Any = 1.0, level: float = 0.0, centre: Any = 0.0, low: Array = NONE, high: Array = NONE
    ) -> int:
        """An input whose coefficient is zero is left out."""
        of = np.asarray(of, dtype=np.intp)
        coef, centre = coef + np.zeros(len(of)), centre + np.zeros(len(of))
        used = coef != 0
        low, high = (low[used], high[used]) if len(low) else (NONE, NONE)
        return self.add("sum", of[used], coef=coef[used], centre=centre[used], low=low, high=high, level=float(level))

    def constant(self, level: float) -> int:
        return self.sum([], level=level)

    def difference(self, first: int, second: int) -> int:
        return self.sum([first, second], [1.0, -1.0])

    def held(self, of: int, low: float, high: float) -> int:
        return self.sum([of], low=np.array([low], dtype=float), high=np.array([high], dtype=float))

    def curve(self, of: int, knots: Any, heights: Any) -> int:
        return self.add("curve", [of], knots=np.array(knots, dtype=float), heights=np.array(heights, dtype=float))

    def form(self, of: Any, matrix: Array) -> int:
        return self.add("form", of, matrix=np.ravel(matrix).astype(float)) if len(of) else self.constant(0.0)

    def trees(self, trees: Trees) -> int:
        nodes = {name: getattr(trees, name) for name in ("roots", "column", "below", "value")}
        return self.add("trees", np.arange(self.columns), **nodes) if len(trees.roots) else self.constant(0.0)

    def include(
        self, other: Calculation, names: Sequence[str] | None = None, covariates: Array | None = None
    ) -> dict[str, int]:
        """Add what another calculation needs for some of its results, and give their columns.

        Its covariates are the same as these, or else the columns `covariates` of them.
        """
        wanted = {name: other.results[name] for name in (other.results if names is None else names)}
        moved = np.arange(other.columns + len(other.steps))
        if covariates is not None:
            moved[: other.columns] = covariates
        for k in np.flatnonzero(other.needed_for(list(wanted.values()))[other.columns :]).tolist():
            kind, of, numbers = other.steps[k]
            moved[other.columns + k] = self.add(kind, moved[of], **numbers)
        return {name: int(moved[column]) for name, column in wanted.items()}

    def giving(self, **results: int) -> Calculation:
        """The calculation of these results, without the steps that they do not need."""
        needed = Calculation(self.columns, self.steps, results).needed_for(list(results.values()))
        needed[: self.columns] = True
        moved, kept = np.cumsum(needed, dtype=np.intp) - 1, compress(self.steps, needed[self.columns :].tolist())
        steps = tuple(Step(kind, moved[of], numbers) for kind, of, numbers in kept)
        return Calculation(self.columns, steps, {name: int(moved[column]) for name, column in results.items()})
