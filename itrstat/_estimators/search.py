"""The global search for the direction, from the data alone.

Starts come from the linear fit, from the eigenvectors of E[r zz'] (Li 1992), and from a screen of many
directions by binned sums of squares. Each descends under a smooth or a rich spline. A richer
curve wins only if it beats a simpler one by more than searching noise would give it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.subsets import signed_subsets
from itrstat._numerics.threads import as_rows, blocks, in_threads, some_rows
from itrstat._numerics.tolerances import EXACT, SINGULAR, SLIGHT, TINY
from itrstat._numerics.whitening import Whitening, unit
from itrstat._search import Screen, rough_descent

# tests/estimators/test_search.py checks these on eight curves and five populations, and benchmarks/speed.py their cost.
SPAN, LEAST_SPAN = 2.5, 1.0  # the splines bend within this many standard deviations, which hold 99% of a normal index
SMOOTH, RICH = 5, 12  # segments: enough for a U or a hump, and for a few waves or a narrow bump
PENALTY = 2.0  # in rows' worth of weight, which keeps an empty segment or bin from fitting anything
OUTLIER_LIMIT = 4.0  # standard deviations, which clip 6 normal rows in 100,000
BIN_SPAN = 4.4  # of the screen's 16 bins, in standard deviations: about as fine as the rich spline
CELLS_PER_TASK = 2_000_000  # rows times directions: enough of a screen to pay for handing it to a thread
STEPS, TOLERANCE = 16, 0.02  # of a descent, in radians: a start needs only the right basin
GROWTH_STEP = 0.55  # added to a unit direction, it turns that by about 30 degrees
SAME_BASIN = 0.9  # the cosine of two starts that would descend to one place
CANDIDATES_PER_START = 30  # so that enough are left once those in one basin are dropped
# The first screen: its sparse directions, those in a round of growth, and its starts for each spline. It has a round
# for each four covariates, up to three, and one more.
QUICK_SPARSE, MOST_GROWN, QUICK_STARTS = 500, 3000, 2
COVARIATES_PER_ROUND, QUICK_ROUNDS = 4, 3
# The wide screen tries at most 30 directions for each orthant, and at most 16 MB of them. It adds a random one for
# each four sparse ones, and a round of growth is a quarter as large.
PER_ORTHANT, MOST_ORTHANTS, MOST_ENTRIES = 30, 20, 4e6
SPARSE_PER_RANDOM, BUDGET_PER_BEAM, DEEP_ROUNDS = 4, 8, 5
# The chi-square that a search of pure noise passes a few times in a hundred, as a + b p for each number of
# segments. It was fitted to simulations; the part `moderate` of the benchmarks checks it.
NOISE_CHI_SQUARE = {0: (5, 1.5), SMOOTH: (11, 3.2), RICH: (17, 4.8)}
DECISIVE = 1.3  # times the rich spline's, past which no wider search follows
MOST_MARGIN = 60  # of a clear chi-square beyond the rich spline's: a likelihood ratio of e^30
# A search needs only find the right basin. It starts on so many rows, or so many for each covariate, and takes
# GROWTH times more while the evidence is weak: all the smaller searches then cost a seventh of the last.
FIRST_SUBSAMPLE, ROWS_PER_COVARIATE, GROWTH = 4000, 100, 8
NEARLY_ALL = 1.5  # times the subsample, up to which all the rows cost little more


class Effort(NamedTuple):
    """How wide the search goes where the first starts are not decisive."""

    work: float  # rows times directions screened
    directions: float
    beam: int  # directions that are grown, for each covariate
    starts: int  # for each kind of spline
    trial_steps: int  # after which only the best starts go on
    finalists: int


# The default has the other families to fall back on, so it searches about a third as widely as the paper's method.
USUAL = Effort(work=3e7, directions=5000, beam=2, starts=6, trial_steps=3, finalists=2)
THOROUGH = Effort(work=1e8, directions=np.inf, beam=5, starts=24, trial_steps=STEPS, finalists=0)


@dataclass(frozen=True, eq=False)
class Candidate:
    direction: Array
    gain: float  # the fall in the sum of squares
    segments: int  # 0 for a straight line


def noise_chi_square(segments: int, p: int) -> float:
    """A chi-square that a search of pure noise passes a few times in a hundred."""
    intercept, slope = NOISE_CHI_SQUARE[segments]
    return intercept + slope * p


def clear_chi_square(p: int) -> float:
    """A chi-square that leaves no doubt of the searched index, however rich its curve."""
    return noise_chi_square(RICH, p) + min(noise_chi_square(RICH, p), MOST_MARGIN)


def highest(gains: Array, count: int) -> Array:
    """The positions of the highest gains, in order. Of equal ones, the first comes first."""
    among = (
        np.flatnonzero(gains >= np.partition(gains, -count)[-count]) if len(gains) > count else np.arange(len(gains))
    )
    return among[np.argsort(-gains[among], kind="stable")[:count]]


class Search:
    """Least squares of the pseudo-outcome products / weights on a curve of one index."""

    def __init__(self, z: Array, whitening: Whitening, weights: Array, products: Array) -> None:
        self.z, self.weights, self.p = z, weights, z.shape[1]
        products = products - weights * products.sum() / weights.sum()
        limit = OUTLIER_LIMIT * np.sqrt(weights * (products @ products) / weights.sum())
        # Outliers are winsorised: the search only supplies a start, so this biases nothing.
        limited = np.clip(products, -limit, limit)
        self.products = limited - weights * limited.sum() / weights.sum()
        self.total = float(self.products @ (self.products / weights))
        self.by_column, self.penalty = np.ascontiguousarray(z.T), PENALTY * weights.mean()
        # Sparse directions are sparse in the covariates themselves, not in whitened ones.
        self.to_whitened = whitening.backward / whitening.scale
        self.from_whitened = whitening.forward * whitening.scale[:, None]
        self.given, covariance = self.to_whitened.shape[1], self.to_whitened.T @ self.to_whitened
        columns = self.to_whitened.T @ self.by_column
        self.bins = Screen(columns, covariance, weights, self.products, BIN_SPAN, self.penalty)
        self.found: list[Candidate] = []

    def descend(self, starts: Sequence[tuple[Array, int]], steps: int = STEPS) -> None:
        """From each direction, under a spline of so many segments."""

        def descent(start: tuple[Array, int]) -> Candidate:
            (direction, segments), rows = start, (self.by_column, self.weights, self.products)
            found = rough_descent(*rows, direction, LEAST_SPAN, SPAN, segments, self.penalty, steps, TOLERANCE)
            return Candidate(*found, segments)

        self.found += [one for one in in_threads(descent, starts, as_rows(self.z.size)) if np.isfinite(one.gain)]

    def screen(self, directions: Array) -> tuple[Array, Array]:
        """Scale directions in standardised covariates to unit variance; also their gains in fine and coarse bins."""
        scaled, n = directions.astype(np.float32), len(self.z)
        parts = blocks(len(scaled), max(2, CELLS_PER_TASK // n))
        gains = in_threads(lambda part: self.bins.gains(scaled[part], SLIGHT), parts, n * len(scaled))
        return scaled, np.vstack(list(gains))

    def grow(self, directions: Array, gains: Array, beam: int) -> Array:
        """Add or take away a share of each covariate in turn, to each of the best directions."""
        best = directions[highest(gains[:, 0] + gains[:, 1], beam)]
        steps = GROWTH_STEP * np.vstack([np.eye(best.shape[1]), -np.eye(best.shape[1])])
        return (best[:, None] + steps).reshape(-1, best.shape[1])

    def descend_from_screen(self, pool: list[Array], beam: int, rounds: int, starts: int, steps: int = STEPS) -> None:
        screened = [self.screen(np.vstack(pool))]
        for _ in range(rounds):
            screened.append(self.screen(self.grow(*screened[-1], beam)))
        directions, gains = (np.vstack(part) for part in zip(*screened, strict=True))
        chosen = []
        for column, segments in enumerate((RICH, SMOOTH)):
            ranked = highest(gains[:, column], CANDIDATES_PER_START * starts)
            best = directions[ranked[np.isfinite(gains[ranked, column])]] @ self.to_whitened.T
            for _ in range(starts):
                if len(best):
                    chosen.append((unit(best[0]), segments))
                    best = best[np.abs(best @ best[0]) < SAME_BASIN]
        self.descend(chosen, steps)

    def sparse_pool(self, budget: float) -> list[Array]:
        q, pool = self.given, []
        for size in range(1, q + 1):
            budget -= comb(q, size) * 2 ** (size - 1)
            if size > 1 and budget < 0:
                break
            pool.append(signed_subsets(q, size))
        return pool

    def quick(self) -> None:
        z, weights, products = self.z, self.weights, self.products
        trend, gram = products @ z, weighted_gram(z, weights, weights @ z / weights.sum())  # the products add up to 0
        slope = np.linalg.lstsq(gram, trend, rcond=SINGULAR)[0]
        self.found.append(Candidate(unit(slope), float(slope @ trend), 0))
        values, vectors = np.linalg.eigh(weighted_gram(z, products))
        self.descend([(start, SMOOTH) for start in (unit(slope), *vectors.T[np.argsort(-np.abs(values))[:2]])])
        beam = min(2 + self.p // 2, 1 + MOST_GROWN // (2 * self.given))
        rounds = 1 + min(self.p // COVARIATES_PER_ROUND, QUICK_ROUNDS)
        self.descend_from_screen(self.sparse_pool(QUICK_SPARSE), beam, rounds, QUICK_STARTS)
        self.enrich()

    def deep(self, effort: Effort, random: np.random.Generator) -> None:
        by_orthant = PER_ORTHANT * 2.0 ** min(self.p, MOST_ORTHANTS)
        budget = min(effort.work / len(self.z), effort.directions, by_orthant, MOST_ENTRIES / self.given)
        # Each covariate takes the draws of its rank by trend, so that the columns' order and signs do not matter.
        draws, trend = random.standard_normal((int(budget / SPARSE_PER_RANDOM) + 1, self.p)), self.products @ self.z
        dense = (draws[:, np.argsort(np.argsort(np.abs(trend)))] * np.where(trend < 0, -1, 1)) @ self.from_whitened.T
        pool = [*self.sparse_pool(budget), dense]
        beam = int(min(effort.beam * self.p, 1 + budget / (BUDGET_PER_BEAM * self.given)))
        known = len(self.found)
        self.descend_from_screen(
            pool, beam, min(self.p // 2, DEEP_ROUNDS), min(2 * self.p, effort.starts), effort.trial_steps
        )
        tried = sorted(self.found[known:], key=lambda c: -c.gain)
        by_kind = ([c for c in tried if c.segments == segments] for segments in (RICH, SMOOTH))
        self.descend([(c.direction, c.segments) for kind in by_kind for c in kind[: effort.finalists]])
        self.enrich()

    def enrich(self) -> None:
        """Let the best smooth curve turn rich, and the best rich curve smooth."""
        for have, want in ((SMOOTH, RICH), (RICH, SMOOTH)):
            if found := [c for c in self.found if c.segments == have]:
                self.descend([(max(found, key=lambda c: c.gain).direction, want)])

    def best(self) -> tuple[Array, bool]:
        """The winning direction, and whether it is so far beyond chance that the search can stop."""
        unexplained = max(self.total - max(c.gain for c in self.found), EXACT * self.total)
        noise = max(unexplained / len(self.z), TINY)
        winner = max(self.found, key=lambda c: c.gain / noise - noise_chi_square(c.segments, self.p))
        return winner.direction, winner.gain / noise > DECISIVE * noise_chi_square(RICH, self.p)


def search(
    z: Array, whitening: Whitening, weights: Array, products: Array, effort: Effort | None, random: np.random.Generator
) -> tuple[Array, bool]:
    """Return a unit direction in z, and whether the evidence for it is decisive. No `effort` is one screen."""
    if z.shape[1] == 1:
        return np.ones(1), True
    state = Search(z, whitening, weights, products)
    state.quick()
    if effort is not None and not state.best()[1]:
        state.deep(effort, random)
    return state.best()


def search_in_samples(
    z: Array, whitening: Whitening, weights: Array, products: Array, effort: Effort | None, random: np.random.Generator
) -> Array:
    """On a sample of the rows, and on larger ones for as long as the evidence is not decisive."""
    size = max(FIRST_SUBSAMPLE, ROWS_PER_COVARIATE * z.shape[1])
    while True:
        rows = some_rows(len(z), len(z) if len(z) <= NEARLY_ALL * size else size)
        direction, is_decisive = search(z[rows], whitening, weights[rows], products[rows], effort, random)
        if is_decisive or isinstance(rows, slice):
            return direction
        size *= GROWTH
