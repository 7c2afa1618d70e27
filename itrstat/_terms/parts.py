"""The parts of a fitted sum as plain data, and how they are written as the steps of a calculation.

A sum has a column for each contrast of the arms, so the last axis of every array here is the contrast.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.steps import Steps
from itrstat._terms.axes import distinct_count
from itrstat._terms.covariates import Covariates

RISK = "risk"  # the source of the axis that is the patient's risk score


class Direction(NamedTuple):
    """An index of the standardised columns."""

    columns: Array
    coef: Array


class Writer:
    """Adds up parts for one combination of the contrasts."""

    def __init__(self, steps: Steps, covariates: Covariates, risk: int | None) -> None:
        self.steps, self.covariates, self.risk = steps, covariates, risk
        self.level, self.slopes = 0.0, np.zeros(covariates.count)
        self.curves, self.others = dict[tuple[int, bytes], Array](), list[int]()

    def column(self, j: int) -> int:
        columns, coef, level = self.covariates.sources[j]
        is_given = len(columns) == 1 and coef[0] == 1 and level == 0
        return int(columns[0]) if is_given else self.steps.sum(columns, coef, level)

    def line(self, columns: Array, coef: Array) -> int:
        own = self.covariates
        centre, scale, low, high = (part[columns] for part in (own.centre, own.scale, own.low, own.high))
        return self.steps.sum(list(map(self.column, columns)), coef / scale, 0.0, centre, low, high)

    def axis(self, source: Any) -> int:
        if isinstance(source, Direction):
            return self.line(*source)
        if source == RISK:
            assert self.risk is not None
            return self.risk
        return self.column(source)

    def add_curve(self, source: Any, knots: Array, heights: Array) -> None:
        count = max(distinct_count(knots), 2)
        key = self.axis(source), knots[:count].tobytes()
        self.curves[key] = self.curves.get(key, 0.0) + heights[:count]

    def total(self) -> int:
        curves = [self.steps.curve(axis, np.frombuffer(knots), own) for (axis, knots), own in self.curves.items()]
        used = np.flatnonzero(self.slopes)
        line = [self.line(used, self.slopes[used])] if len(used) else []
        return self.steps.sum([*line, *curves, *self.others], level=self.level)


class Level(NamedTuple):
    level: Array

    def write(self, writer: Writer, contrast: Array) -> None:
        writer.level += self.level @ contrast


class Line(NamedTuple):
    columns: Array
    slopes: Array  # [column, contrast]

    def write(self, writer: Writer, contrast: Array) -> None:
        writer.slopes[self.columns] += self.slopes @ contrast


class Curves(NamedTuple):
    sources: Sequence[Any]
    knots: Array  # [axis, knot]
    heights: Array  # [axis, knot, contrast]

    def write(self, writer: Writer, contrast: Array) -> None:
        for source, knots, heights in zip(self.sources, self.knots, self.heights @ contrast, strict=True):
            writer.add_curve(source, knots, heights)


class Products(NamedTuple):
    """A quadratic form in some ramps, and then in the constant 1."""

    columns: Array  # these three are as `Ramps` has them
    ends: Array
    heights: Array
    matrix: Array  # [ramp, ramp, contrast]

    def write(self, writer: Writer, contrast: Array) -> None:
        steps = writer.steps
        ramps = list(map(steps.curve, map(writer.column, self.columns.tolist()), self.ends, self.heights))
        writer.others.append(steps.form([*ramps, steps.constant(1.0)], self.matrix @ contrast))


Part = Level | Line | Curves | Products
