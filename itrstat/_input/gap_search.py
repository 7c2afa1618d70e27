"""Search a study for its gaps: a range of one covariate, or of two together, in which an arm was hardly ever given.

A smooth model of the propensity cannot see one, since it runs on through it. So each covariate is scanned for the range
with the fewest patients of an arm, and that range is tested against the patients just beyond each of its ends. A chance
that only fades along a covariate passes that test, and is left to the checks of the estimated propensities.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import roundest
from itrstat._input.encoding import level_text
from itrstat._input.gaps import Gap, Span
from itrstat._input.labels import Labels
from itrstat._input.table import Column
from itrstat._input.treatment import Labelled, spelling
from itrstat._numerics.pooling import POOL
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._working.study import Study

SEARCHED_ROWS = 10_000  # among which a gap shows if it holds one patient in 300
HARDLY_EVER = 0.04  # of an arm's share of the study: 2% of a range, where half of all the patients got the arm
# Patients of the arm that a range would have at that share. A smaller one is often empty if the chance is just low.
LEAST_EXPECTED = 15
NEIGHBOURS = 100  # beyond each end of a range, or as many as it holds
FALSE_ALARM = 0.002  # the chance of finding a gap where there is none
CHOICES = 30  # roughly how many separate tests it amounts to, to choose one end of a range
UNEVEN = 2.0  # Kolmogorov's statistic, from which a second covariate is tried on the side where the arm is scarce
MOST_SIDES, MOST_GAPS = 3, 20  # for each arm


class Axis(NamedTuple):
    """A number, or whether a factor has one level."""

    covariate: str
    level: Any = None


class Range(NamedTuple):
    """Along an axis, with both ends included."""

    axis: int
    low: float
    high: float


Box = Sequence[Range]


@dataclass(frozen=True, eq=False)
class Search:
    """For one arm."""

    values: Array  # [axis, row]
    order: Array  # that sorts each axis, with its missing values last
    got: Array  # 1 for the rows of the arm
    design_effect: float  # by how much clusters raise the variance of the arm's share
    tests: int  # the axes times the arms

    @cached_property
    def share(self) -> float:
        return float(self.got.mean())

    @cached_property
    def lack(self) -> Array:
        """Its sum over some rows is positive if they hardly ever got the arm."""
        return HARDLY_EVER * self.share - self.got

    def inside(self, box: Box) -> Array:
        found = np.ones(len(self.got), dtype=bool)
        for axis, low, high in box:
            found &= (self.values[axis] >= low) & (self.values[axis] <= high)
        return found

    def emptiest_axes(self, rows: Array) -> Array:
        """Those along which some range of these rows could be a gap, the likeliest first. Ties are ignored."""
        running = np.cumsum((self.lack * rows)[self.order], axis=1)
        most = (running - np.minimum(np.minimum.accumulate(running, axis=1), 0)).max(axis=1)
        return np.argsort(-most, kind="stable")[: (most >= HARDLY_EVER * LEAST_EXPECTED).sum()]

    def emptiest_range(self, axis: int, rows: Array) -> Range:
        """The range of these rows with the largest sum of `lack`. An end is open if the rows beyond are much alike."""
        order = self.order[axis][(rows & ~np.isnan(self.values[axis]))[self.order[axis]]]
        values, lack = self.values[axis][order], np.r_[0, np.cumsum(self.lack[order])]
        edges = np.flatnonzero(np.r_[True, np.diff(values) > 0, True]) if len(order) else np.zeros(1, np.intp)
        last = int(np.argmax(lack[edges] - np.minimum.accumulate(lack[edges])))
        start, end = edges[np.argmin(lack[edges[: last + 1]])], edges[last]
        if start == end:
            return Range(axis, np.inf, -np.inf)
        below, above = (
            self.got[beyond].sum() <= 2 + 2 * HARDLY_EVER * self.share * len(beyond)
            for beyond in (order[:start], order[end:])
        )
        return Range(axis, -np.inf if below else values[start], np.inf if above else values[end - 1])

    def scarce_sides(self, rows: Array) -> Iterator[Range]:
        """Where the arm is unevenly spread along an axis, the side that has less of it."""
        running = np.cumsum(((self.got - self.got[rows].mean()) * rows)[self.order], axis=1)
        ordered = np.take_along_axis(self.values, self.order, axis=1)
        running = running[:, :-1] * (ordered[:, 1:] > ordered[:, :-1])  # no cut can part values that tie
        sizes = np.abs(running).max(axis=1) / np.sqrt(max(rows.sum() * self.got[rows].var(), TINY))
        for axis in np.argsort(-sizes, kind="stable")[: min((sizes > UNEVEN).sum(), MOST_SIDES)]:
            place = np.abs(running[axis]).argmax()
            if running[axis, place] < 0:
                yield Range(axis, -np.inf, self.values[axis, self.order[axis, place]])
            else:
                yield Range(axis, self.values[axis, self.order[axis, place + 1]], np.inf)

    def candidates(self, rows: Array) -> Iterator[Box]:
        for axis in self.emptiest_axes(rows)[:MOST_SIDES]:
            yield [self.emptiest_range(axis, rows)]
        for side in self.scarce_sides(rows):
            axes = [axis for axis in self.emptiest_axes(rows & self.inside([side])) if axis != side.axis]
            for axis in axes[:1]:
                first = self.emptiest_range(axis, rows & self.inside([side]))
                second = self.emptiest_range(side.axis, rows & self.inside([first]))
                yield [self.emptiest_range(axis, rows & self.inside([second])), second]

    def is_gap(self, box: Box, rows: Array) -> bool:
        """Whether the arm is clearly commoner just beyond every end, by likelihood ratios for two proportions."""
        own, ratios = self.got[rows & self.inside(box)], []
        if len(own) * self.share < LEAST_EXPECTED or own.mean() > HARDLY_EVER * self.share:
            return False
        for one in box:
            values, others = self.values[one.axis], rows & self.inside([other for other in box if other is not one])
            beyond = [one.low - values] * bool(one.low > -np.inf) + [values - one.high] * bool(one.high < np.inf)
            if not beyond:
                return False
            for distance in beyond:
                near = np.sort(distance[others & (distance > 0)])[: max(len(own), NEIGHBOURS)]
                next_door = self.got[others & (distance > 0) & (distance <= near.max(initial=0))]
                is_commoner = next_door.sum() > own.mean() * len(next_door)
                ratios.append(is_commoner * (log_lik(own) + log_lik(next_door) - log_lik(np.r_[own, next_door])))
        return bool(min(ratios) / self.design_effect > np.log(self.tests * CHOICES ** len(ratios) / FALSE_ALARM))

    def gaps(self) -> Iterator[Box]:
        """The largest first, and then each among the rows that are left."""
        rows = np.ones(len(self.got), dtype=bool)
        for _ in range(MOST_GAPS):
            if not (found := [box for box in self.candidates(rows) if self.is_gap(box, rows)]):
                return
            yield (best := max(found, key=lambda box: (rows & self.inside(box)).sum() / len(box)))
            rows = rows & ~self.inside(best)

    def rounded(self, one: Range, box: Box) -> tuple[float, float]:
        """Each end as the roundest number from POOL patients inside it to the first one outside."""
        others = self.inside([other for other in box if other is not one])
        values = np.sort(self.values[one.axis][others & ~np.isnan(self.values[one.axis])])
        first, last = np.searchsorted(values, one.low), np.searchsorted(values, one.high, side="right") - 1
        low, high = one.low, one.high
        if first:  # the range is of values above `low`
            inner = values[min(first + POOL - 1, last)]
            low = roundest(values[first - 1], np.nextafter(inner, np.inf))
            low = np.nextafter(low, -np.inf) if low in values[first:] else low
        if last < len(values) - 1:
            high = roundest(values[max(last - POOL + 1, first)], np.nextafter(values[last + 1], np.inf))
            high = high if high in values[: last + 1] else np.nextafter(high, -np.inf)
        return float(low if first else -np.inf), float(high if last < len(values) - 1 else np.inf)


def log_lik(got: Array) -> float:
    """Of a proportion, at its estimate."""
    count, size = got.sum(), max(len(got), 1)
    return float(special.xlogy(count, count / size) + special.xlogy(len(got) - count, 1 - count / size))


def axes_of(columns: Mapping[str, Column]) -> dict[Axis, Array]:
    found = {}
    for name, column in columns.items():
        if not isinstance(column, pd.Categorical):
            found[Axis(name)] = column
            continue
        present = np.unique(column.codes[column.codes >= 0])
        for code in present[1:] if len(present) == 2 else present:
            found[Axis(name, column.categories[code])] = np.where(column.codes < 0, np.nan, column.codes == code)
    return found


def find_gaps(
    study: Study, names: Sequence[str], column_of: Callable[..., Column], arms: Labelled, labels: Labels
) -> list[Gap]:
    """`column_of` gives a covariate as it came, on some of the study's rows or on all."""
    rows = some_rows(study.n, SEARCHED_ROWS)
    columns = {name: column_of(name, rows) for name in names}
    if not (axes := axes_of(columns)):
        return []
    values, found = np.array(list(axes.values())), list[Gap]()
    order = np.argsort(values, axis=1)
    for arm, label in enumerate(arms.every):
        got, design_effect = 1.0 * (study.a[rows] == arm), 1.0
        if study.clusters is not None and got.var():
            design_effect = (np.bincount(study.clusters[rows], got - got.mean()) ** 2).sum() / (len(got) * got.var())
        search = Search(values, order, got, max(design_effect, 1.0), len(axes) * len(arms.every))
        boxes = [[span_of(search, one, box, list(axes), columns) for one in box] for box in search.gaps()]
        for spans in with_levels_together(boxes):
            inside = np.all([span.holds(column_of(span.covariate)) for span in spans], axis=0)
            count = int((study.a[inside] == arm).sum())
            who = f"{inside.sum():,} patients with {' and '.join(span_in_words(span, labels) for span in spans)}"
            words = f"{f'only {count:,}' if count else 'none'} of the {who} got {labels.of(arms.name)} = {label!r}"
            found.append(Gap(arm=spelling(label), spans=spans, words=words))
    return found


def span_of(search: Search, one: Range, box: Box, axes: list[Axis], columns: Mapping[str, Column]) -> Span:
    name, level = axes[one.axis]
    if level is not None:
        levels = columns[name].remove_unused_categories().categories.tolist()
        return Span(name, [other for other in levels if (other == level) == (one.high >= 1)])
    if len(values := np.unique(search.values[one.axis][search.inside([one])])) == 1:
        return Span(name, values.tolist())
    low, high = (end if np.isfinite(end) else None for end in search.rounded(one, box))
    return Span(name, (), low, high)


def with_levels_together(boxes: list[list[Span]]) -> list[list[Span]]:
    """Gaps that are each a level of one covariate become one."""
    levels, others = dict[str, list[Any]](), list[list[Span]]()
    for box in boxes:
        if len(box) == 1 and box[0].levels:
            levels.setdefault(box[0].covariate, []).extend(box[0].levels)
        else:
            others.append(box)
    return [*others, *([Span(name, list(dict.fromkeys(own)))] for name, own in levels.items())]


def span_in_words(span: Span, labels: Labels) -> str:
    """An end that is just under a round number stands for a strict comparison with that number."""
    name = labels.of(span.covariate)
    if span.levels:
        return f"{name} = {' or '.join(map(level_text, span.levels))}"
    parts = []
    for end, at_it, under_it in ((span.low, ">", ">="), (span.high, "<=", "<")):
        if end is not None:
            text = level_text(0.0 if abs(end) < TINY else end)
            parts.append(f"{name} {at_it if float(text) == end else under_it} {text}")
    return " and ".join(parts)
