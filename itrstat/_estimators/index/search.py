"""The global search for the direction, from the data alone.

Starts come from the linear fit, from the eigenvectors of E[r zz'], and from a screen of many
directions by binned sums of squares. Each descends under a smooth or a rich spline. A richer
curve wins only if it beats a simpler one by more than searching noise would give it.
"""

from dataclasses import dataclass
from math import comb
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.bins import signed_subsets, sums_in_bins
from itrstat._numerics.whitening import Whitening, unit
from itrstat._search import Descent, bin_squares

SPAN = 2.5  # the splines bend within this many standard deviations
SMOOTH, RICH = 5, 12  # segments
PENALTY = 2.0  # in rows' worth of weight
OUTLIER_LIMIT = 4.0
BINS, BIN_SPAN = 16, 4.4  # of the screen, in standard deviations
MOST_GROWN = 3000  # directions in one round of the first screen
STEPS, TOLERANCE = 12, 0.02  # of a descent


class Effort(NamedTuple):
    """How wide the search goes where the first starts are not decisive."""

    work: float  # rows times directions screened
    directions: float
    beam: int  # directions that are grown, for each covariate
    starts: int  # for each kind of spline
    trial_steps: int  # after which only the best starts go on
    finalists: int


USUAL, THOROUGH = Effort(3e7, 5000, 2, 10, 2, 2), Effort(1e8, np.inf, 5, 24, STEPS, 0)


@dataclass(frozen=True, eq=False)
class Candidate:
    direction: Array
    gain: float  # the fall in the sum of squares
    segments: int  # 0 for a straight line


def chance_gain(segments: int, p: int) -> float:
    """A chi-square that a search of pure noise passes a few times in a hundred, fitted to simulations."""
    return {0: 5 + 1.5 * p, SMOOTH: 11 + 3.2 * p, RICH: 17 + 4.8 * p}[segments]


def clear_gain(p: int) -> float:
    """A chi-square that leaves no doubt of the searched index, however rich its curve."""
    return chance_gain(RICH, p) + min(chance_gain(RICH, p), 60)


def highest(scores: Array, count: int) -> Array:
    """The positions of the highest scores, in order. Of equal ones, the first comes first."""
    among = (
        np.flatnonzero(scores >= np.partition(scores, -count)[-count])
        if len(scores) > count
        else np.arange(len(scores))
    )
    return among[np.argsort(-scores[among], kind="stable")[:count]]


class Search:
    """Least squares of the pseudo-outcome products / weights on a curve of one index."""

    def __init__(self, z: Array, whitening: Whitening, weights: Array, products: Array) -> None:
        self.z, self.weights, self.row_weight, self.p = z, weights, weights.mean(), z.shape[1]
        products = products - weights * products.sum() / weights.sum()
        limit = OUTLIER_LIMIT * np.sqrt(weights * (products @ products) / weights.sum())
        # Outliers are pulled in: the search only supplies a start, so this biases nothing.
        limited = np.clip(products, -limit, limit)
        self.products = limited - weights * limited.sum() / weights.sum()
        self.total = float(self.products @ (self.products / weights))
        self.descent = Descent(z, weights, self.products)
        # Sparse directions are sparse in the covariates themselves, not in whitened ones.
        self.to_whitened = whitening.backward / whitening.scale
        self.from_whitened = whitening.forward * whitening.scale[:, None]
        self.columns = np.ascontiguousarray((z @ self.to_whitened).T, dtype=np.float32)
        self.found: list[Candidate] = []

    def descend(self, start: Array, segments: int, steps: int = STEPS) -> None:
        t = self.z @ start
        low, high = max(t.min(), -SPAN), min(t.max(), SPAN)
        low, high = min(low, -1.0), max(high, 1.0)  # room for the index to change its shape
        direction, _, gain, _ = self.descent.run(
            start, low, high, segments, PENALTY * self.row_weight, steps, TOLERANCE
        )
        if np.isfinite(gain):
            self.found.append(Candidate(direction, gain, segments))

    def screen(self, directions: Array) -> tuple[Array, Array]:
        """Scale directions in standardised covariates to unit variance, and score them by fine and coarse bins."""
        whitened = directions @ self.to_whitened.T
        spread = np.sqrt(np.einsum("ij,ij->i", whitened, whitened))
        scaled = (directions / np.maximum(spread, 1e-6)[:, None]).astype(np.float32)
        scaled = scaled if spread.min() > 1e-6 else scaled[spread > 1e-6]
        sums = sums_in_bins(self.columns, scaled, self.weights, self.products, BINS, BIN_SPAN)
        return scaled, bin_squares(sums, 2 * self.row_weight)  # the prior keeps a nearly empty bin from scoring

    def grow(self, directions: Array, scores: Array, beam: int) -> Array:
        """Add or take away a share of each covariate in turn, to each of the best directions."""
        best = directions[highest(scores[:, 0] + scores[:, 1], beam)]
        steps = 0.55 * np.vstack([np.eye(best.shape[1]), -np.eye(best.shape[1])])
        return (best[:, None] + steps).reshape(-1, best.shape[1])

    def descend_from_screen(self, pool: list[Array], beam: int, rounds: int, starts: int, steps: int = STEPS) -> None:
        screened = [self.screen(np.vstack(pool))]
        for _ in range(rounds):
            screened.append(self.screen(self.grow(*screened[-1], beam)))
        directions, scores = (np.vstack(part) for part in zip(*screened, strict=True))
        for column, segments in enumerate((RICH, SMOOTH)):
            best = directions[highest(scores[:, column], 30 * starts)] @ self.to_whitened.T
            for _ in range(starts):
                if len(best):
                    self.descend(unit(best[0]), segments, steps)
                    best = best[np.abs(best @ best[0]) < 0.9]

    def sparse_pool(self, budget: float) -> list[Array]:
        q, pool = len(self.columns), []
        for size in range(1, q + 1):
            budget -= comb(q, size) * 2 ** (size - 1)
            if size > 1 and budget < 0:
                break
            pool.append(signed_subsets(q, size))
        return pool

    def quick(self) -> None:
        z, weights, products = self.z, self.weights, self.products
        centred = z - weights @ z / weights.sum()
        score = products @ centred
        slope = np.linalg.lstsq(centred.T @ (centred * weights[:, None]), score, rcond=1e-10)[0]
        self.found.append(Candidate(unit(slope), float(slope @ score), 0))
        values, vectors = np.linalg.eigh(z.T @ (z * products[:, None]))
        for start in (unit(slope), *vectors.T[np.argsort(-np.abs(values))[:2]]):
            self.descend(start, SMOOTH)
        beam = min(2 + self.p // 2, 1 + MOST_GROWN // (2 * len(self.columns)))
        self.descend_from_screen(self.sparse_pool(500), beam=beam, rounds=1 + min(self.p // 4, 3), starts=2)
        self.enrich()

    def deep(self, effort: Effort, random: np.random.Generator) -> None:
        budget = min(effort.work / len(self.z), effort.directions, 30 * 2.0 ** min(self.p, 20), 4e6 / len(self.columns))
        dense = random.standard_normal((int(budget / 4) + 1, self.p)) @ self.from_whitened.T
        pool = [*self.sparse_pool(budget), dense]
        beam = int(min(effort.beam * self.p, 1 + budget / (8 * len(self.columns))))
        known = len(self.found)
        self.descend_from_screen(pool, beam, min(self.p // 2, 5), min(2 * self.p, effort.starts), effort.trial_steps)
        tried = sorted(self.found[known:], key=lambda c: -c.gain)
        for segments in (RICH, SMOOTH):
            for candidate in [c for c in tried if c.segments == segments][: effort.finalists]:
                self.descend(candidate.direction, segments)
        self.enrich()

    def enrich(self) -> None:
        """Let the best smooth curve turn rich, and the best rich curve smooth."""
        for have, want in ((SMOOTH, RICH), (RICH, SMOOTH)):
            if found := [c for c in self.found if c.segments == have]:
                self.descend(max(found, key=lambda c: c.gain).direction, want)

    def best(self) -> tuple[Array, bool]:
        """The winning direction, and whether it is so far beyond chance that the search can stop."""
        unexplained = max(self.total - max(c.gain for c in self.found), 1e-12 * self.total)
        noise = max(unexplained / len(self.z), 1e-300)
        winner = max(self.found, key=lambda c: c.gain / noise - chance_gain(c.segments, self.p))
        return winner.direction, winner.gain / noise > 1.3 * chance_gain(RICH, self.p)


def search(
    z: Array, whitening: Whitening, weights: Array, products: Array, effort: Effort, random: np.random.Generator
) -> tuple[Array, bool]:
    """Return a unit direction in z, and whether the evidence for it is decisive."""
    if z.shape[1] == 1:
        return np.ones(1), True
    state = Search(z, whitening, weights, products)
    state.quick()
    if not state.best()[1]:
        state.deep(effort, random)
    return state.best()
