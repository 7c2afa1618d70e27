"""The posterior mean of the effect, averaged over simple models by their evidence.

A search's own loss cannot choose between models, because a search of noise gains a lot. Here each
model is a few features under a Gaussian prior, so its marginal likelihood is in closed form and
pays for its freedom. The likelihood is the R-loss: sum(weights * g^2 - 2 * products * g) / noise.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.bins import BINS, LIMIT, curve_basis, signed_subsets, sums_in_bins
from itrstat._numerics.rows import paired_dots, weighted_gram
from itrstat._numerics.spline import QUANTILE_ROWS, choose_spline
from itrstat._numerics.threads import some_rows, stack_blocks, sum_blocks
from itrstat._numerics.tolerances import ROUNDING, SLIGHT, TINY
from itrstat._numerics.whitening import sorted_quantiles
from itrstat._search import ridge_fits, sum_of_curves
from itrstat._working.moments import design_effects
from itrstat._working.outliers import clipped_standard
from itrstat._working.study import Study

# The priors were set on the part `modest` of the benchmarks, and are checked by `further`.
SIZES = np.array([0.05, 0.1, 0.2, 0.4, 0.8])  # the effect's standard deviation, over the noise's
SIZE_PRIOR = np.array([0.15, 0.25, 0.3, 0.2, 0.1])  # most on what a trial of usual size can just detect
SMOOTH_BEND, SHARP_BEND = 1.0, 0.5  # a curve's length scale, in standard deviations: a hump, and a wave
MOST_IN_PAIRS, MOST_IN_TRIPLES = 20, 8  # at most 380 and 224 curves, of the covariates with the most evidence
MOST_AVERAGED, NEGLIGIBLE = 40, 1e-3  # of a family's curves; the rest, and any so much lighter, add nothing visible
CUTS = np.array([0.25, 0.5, 0.75])  # of a covariate, as subgroups are usually drawn
LEAST_STEP, LEAST_BOX = 0.05, 0.1  # shares of the patients; a smaller subgroup's effect is mostly noise
# Each family's prior probability: simple shapes first, and least on the searched index, which has seen the data.
PRIOR = {
    "flat": 0.36,
    "line_in_one": 0.12,
    "line_in_all": 0.2,
    "curve_in_one": 0.05,
    "step_in_one": 0.03,
    "curve_in_two": 0.09,
    "box_in_two": 0.08,
    "curve_in_three": 0.05,
    "searched": 0.015,
    "searched_sharp": 0.005,
}

Key = TypeVar("Key")
OnRows = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Family:
    """Models that share a prior probability."""

    log_evidence: Array  # of each model against no variation, times its share of the family's prior
    coefficients: Array  # [model, feature]: the posterior means
    covariances: Callable[[], Array]  # [model, feature, feature]: the posterior's, which only intervals need
    effect: OnRows  # given coefficients that are weighted by their models' probabilities
    square: OnRows  # the centred effect's square, given the coefficients' products, weighted likewise

    @cached_property
    def total(self) -> float:
        return float(np.logaddexp.reduce(self.log_evidence, initial=-np.inf))

    @property
    def probabilities(self) -> Array:
        return np.exp(self.log_evidence - self.total)

    def mean(self) -> Array:
        return self.effect(self.coefficients * self.probabilities[:, None])

    def mean_square(self) -> Array:
        """Of the centred effect f'b: the sum over models of their probability times f' (var b + b b') f."""
        products = self.covariances() + self.coefficients[:, :, None] * self.coefficients[:, None]
        return self.square(products * self.probabilities[:, None, None])


class Families(NamedTuple):
    """Every way in which the effect may follow the covariates, under the names of PRIOR."""

    named: dict[str, Family]
    leading: Array  # the likeliest sparse directions, in the covariates' units

    def log_posteriors(self, flat: float = PRIOR["flat"]) -> dict[str, float]:
        """Prior times evidence, against a flat effect's evidence (Hoeting and others 1999). `flat` is its prior."""
        rest = (1 - flat) / (1 - PRIOR["flat"])
        return {"flat": np.log(flat)} | {name: np.log(rest * PRIOR[name]) + f.total for name, f in self.named.items()}


def normalised(logs: Mapping[Key, float]) -> dict[Key, float]:
    return dict(zip(logs, special.softmax(list(logs.values())), strict=True))


def averaged(families: Mapping[str, Family], probabilities: Mapping[str, float], rows: int) -> Array:
    """The sum of each family's posterior mean on the rows, times its probability."""
    least = NEGLIGIBLE * max(probabilities[name] for name in families)
    means = [probabilities[name] * family.mean() for name, family in families.items() if probabilities[name] > least]
    return np.sum(means, axis=0) if means else np.zeros(rows)


class Evidence:
    def __init__(self, study: Study, weights: Array, products: Array) -> None:
        self.total = weights.sum()
        self.level = products.sum() / self.total
        self.weights, self.products = weights, products - weights * products.sum() / self.total
        held = clipped_standard(study, study.x)
        self.held, self.scale = held - weights @ held / self.total, study.whitened(study.x)[0].scale
        self.columns = np.ascontiguousarray(self.held.T, dtype=np.float32)
        self.gram = weighted_gram(self.held, weights)
        self.varied = np.flatnonzero(np.diag(self.gram) > ROUNDING * self.total)
        # The sums' own variance, which allows for weights.
        self.noise = max(self.products @ self.products / self.total, TINY)
        self.row_noise = max(self.products**2 @ (1 / study.weights) / self.total, TINY)
        self.design_effect = partial(design_effects, study, self.weights, self.products)
        self.design_effects = self.design_effect(self.held)

    def centred(self, effect: Array) -> Array:
        return effect - self.weights @ effect / self.total

    def level_evidence(self) -> float:
        """The log evidence for a flat effect under a flat prior on its level, up to a constant."""
        return 0.5 * (self.level**2 * self.total / self.noise - np.log(self.total))

    def line_in(self, feature: Array, expected: float = 0.0) -> Family:
        """With a prior on the slope that is centred on `expected`, where the loss has fallen by 2 b s - b^2 G."""
        centred = self.centred(feature)
        square, right = np.array([[self.weights @ centred**2], [self.products @ centred]])
        shared = self.design_effect(centred[:, None])
        rest = self.single_features(
            square, right - expected * square, 1, shared, lambda b: b[0] * centred, lambda b2: b2[0] * centred**2
        )
        fall = (2 * expected * right - expected**2 * square) / shared
        return replace(
            rest, log_evidence=rest.log_evidence + fall / (2 * self.noise), coefficients=rest.coefficients + expected
        )

    def curve_in(self, t: Array, log_count: float = 0.0, bend: float = SMOOTH_BEND) -> Family:
        """`t` is standardised."""
        shared = self.design_effect(self.centred(t)[:, None])
        return self.curves(t[None].astype(np.float32), np.ones((1, 1)), log_count, shared, bend)

    def family(
        self, gram: Array, right: Array, log_count: float, shared: Array, effect: OnRows, square: OnRows
    ) -> Family:
        """Weigh models by their centred Gram matrices G and sums s. `log_count` is of those that share the prior.

        Each model's G and s are first divided by its design effect, `shared`.
        Under a prior N(0, noise / ridge) on each coefficient (O'Hagan and Forster 2004, chapter 11):

            posterior mean = (G + ridge)^-1 s        posterior variance = noise (G + ridge)^-1
            2 log evidence = s' (G + ridge)^-1 s / noise - log det(1 + G / ridge)

        The ridge is set so that the effect's prior standard deviation is one of SIZES, and those are averaged over.
        """
        spread = np.maximum(np.einsum("mff->m", gram) / self.total, ROUNDING)
        gram = gram / shared[:, None, None]
        ridge = self.noise * spread / (SIZES**2 * self.row_noise)[:, None]  # [size, model]
        means, (squares, log_dets) = ridge_fits(gram, right / shared[:, None], ridge)
        logs = 0.5 * (squares / self.noise - log_dets) + np.log(SIZE_PRIOR)[:, None]
        highest = logs.max(axis=0)
        odds = np.exp(logs - highest)
        by_model, by_size = highest + np.log(odds.sum(axis=0)), odds / odds.sum(axis=0)
        mean = np.einsum("sm,smk->mk", by_size, means)

        def covariances() -> Array:
            values, vectors = np.linalg.eigh(gram)
            own = np.einsum("sm,smk->mk", by_size, self.noise / (np.maximum(values, 0) + ridge[:, :, None]))
            between = np.einsum("sm,smj,smk->mjk", by_size, means - mean, means - mean)
            return between + (vectors * own[:, None]) @ vectors.swapaxes(1, 2)

        return Family(by_model - log_count, mean, covariances, effect, square)

    def single_features(
        self, squares: Array, right: Array, count: float, shared: Array, effect: OnRows, square: OnRows
    ) -> Family:
        """Models of one feature each, whose `effect` and `square` take one number for each."""
        return self.family(
            squares[:, None, None],
            right[:, None],
            np.log(max(count, 1)),
            shared,
            lambda coefficients: effect(coefficients[:, 0]),
            lambda products: square(products[:, 0, 0]),
        )

    def lines(self) -> tuple[Family, Family]:
        held, gram = self.held[:, self.varied], self.gram[self.varied][:, self.varied]
        right, shared = (self.products @ self.held)[self.varied], self.design_effects[self.varied]
        in_one = self.single_features(
            np.diag(gram), right, len(gram), shared, lambda b: held @ b, lambda b2: held**2 @ b2
        )
        in_all = self.family(
            gram[None],
            right[None],
            0.0,
            shared.max(keepdims=True),
            lambda b: held @ b[0],
            lambda b2: (held @ b2[0] * held).sum(axis=1),
        )
        return in_one, in_all

    def sparse_directions(self, among: Array, size: int) -> Array:
        """Sums and differences of `size` covariates, scaled to unit variance."""
        directions = np.zeros((comb(len(among), size) * 2 ** (size - 1), len(self.gram)))
        if len(directions):
            directions[:, among] = signed_subsets(len(among), size)
        variance = ((directions @ self.gram) * directions).sum(axis=1) / self.total
        return directions[variance > SLIGHT] / np.sqrt(variance[variance > SLIGHT, None])

    def curves(
        self, columns: Array, directions: Array, log_count: float, shared: Array, bend: float = SMOOTH_BEND
    ) -> Family:
        basis = curve_basis(bend)
        sums = sums_in_bins(columns, directions, self.weights, self.products, BINS, 2 * LIMIT)
        weights, products = np.moveaxis(sums, 2, 0).copy()
        means = weights @ basis / self.total
        squares = (weights @ (basis[:, :, None] * basis[:, None]).reshape(BINS, -1)).reshape(-1, *[basis.shape[1]] * 2)

        def effect(coefficients: Array) -> Array:
            sizes = np.abs(coefficients).sum(axis=1)
            chosen = np.argsort(-sizes)[: min(MOST_AVERAGED, (sizes > NEGLIGIBLE * sizes.max()).sum())]
            return sum_of_curves(columns, directions[chosen], coefficients[chosen] @ basis.T, 2 * LIMIT)

        def square(second: Array) -> Array:
            centred = basis - means[:, None]
            return sum_of_curves(columns, directions, (centred @ second * centred).sum(axis=2), 2 * LIMIT)

        gram = squares - self.total * means[:, :, None] * means[:, None]
        return self.family(gram, products @ basis, log_count, shared, effect, square)

    def subgroups(self, among: Array) -> tuple[Family, Family]:
        """Steps at a covariate's quartiles, and boxes that two of those mark out."""
        sample = np.sort(self.held[some_rows(len(self.held), QUANTILE_ROWS)][:, among], axis=0)
        cuts = sorted_quantiles(sample, CUTS)
        cuts = np.where(cuts < sample[-1], cuts, np.nextafter(cuts, -np.inf))
        above = (sample[:, None] > cuts).mean(axis=0)
        new = (np.diff(above, axis=0, prepend=1) < 0) & (np.abs(above - 0.5) < 0.5 - LEAST_STEP)
        owner, cuts = np.broadcast_to(among, cuts.shape)[new], cuts[new]

        # With a constant beside the sides above the cuts, those below are differences.
        width = len(owner)
        to_sides = np.vstack([np.eye(width, width + 1), np.c_[-np.eye(width), np.ones(width)]])

        def steps_of(rows: slice) -> Array:
            found = np.ones((len(held := self.held[rows]), width + 1))
            found[:, :width] = held[:, owner] > cuts
            return found

        def moments(rows: slice) -> Array:
            steps = steps_of(rows)
            return np.array([steps.T @ (steps * by[rows, None]) for by in (self.weights, self.products)])

        weights, products = to_sides @ sum_blocks(moments, len(self.held)) @ to_sides.T
        shared = np.maximum.outer(*[self.design_effects[np.tile(owner, 2)]] * 2)

        def family(chosen: Array, count: float) -> Family:
            def effect(heights: Array) -> Array:
                form = np.zeros(chosen.shape)
                form[chosen] = heights
                form = to_sides.T @ form @ to_sides
                return stack_blocks(lambda rows: paired_dots((s := steps_of(rows)) @ form, s), len(self.held))

            def square(second: Array) -> Array:
                """For a subgroup that holds a share q, (inside - q)^2 = inside (1 - 2q) + q^2."""
                return effect(second * (1 - 2 * share)) + second @ share**2

            share = weights[chosen] / self.total
            squares = weights[chosen] * (1 - share)
            return self.single_features(squares, products[chosen], chosen.sum() * count, shared[chosen], effect, square)

        unseen, owners = len(self.varied) / len(among), np.tile(owner, 2)
        steps = np.diag(np.arange(len(owners)) < len(owner))
        return family(steps, unseen), family((owners[:, None] < owners) & (weights > LEAST_BOX * self.total), unseen**2)

    def searched(self, t: Array, used: int) -> tuple[Family, Family]:
        """Curves of the searched index, charged for the covariates `used`, and for its direction by Laplace's rule.

        log charge = log C(p, used) + (used - 1) / 2 log{1 + sum(weights Q'(t)^2) / (noise used)}

        Each of the direction's free coefficients adds to the variance about what the level's does.
        """
        p = len(self.varied)
        slope = choose_spline(t, self.weights, self.products, p).value_and_slope(t)[1]
        used = min(used, p)
        log_count = (used - 1) / 2 * np.log1p(self.weights @ slope**2 / self.noise / used) + math.log(comb(p, used))

        def curve(bend: float) -> Family:
            found = self.curve_in(t, log_count, bend)
            return replace(found, square=lambda second: found.square(second) + (used - 1) * self.noise / self.total)

        return curve(SMOOTH_BEND), curve(SHARP_BEND)

    def families(self, t: Array | None, used: int = 0) -> Families:
        """`t` is any searched index, which rests on `used` covariates."""
        families: dict[str, Family] = {}
        families["line_in_one"], families["line_in_all"] = self.lines()
        if t is not None:
            families["searched"], families["searched_sharp"] = self.searched(t, used)
        p, support, leading = len(self.varied), np.full(len(self.gram), -np.inf), []
        support[self.varied] = families["line_in_one"].log_evidence

        def strongest(count: int) -> Array:
            return np.sort(self.varied[np.argsort(-support[self.varied], kind="stable")[:count]])

        for size, name, most in ((1, "one", p), (2, "two", MOST_IN_PAIRS), (3, "three", MOST_IN_TRIPLES)):
            if len(directions := self.sparse_directions(strongest(most), size)):
                shared = (self.design_effects * (directions != 0)).max(axis=1)
                found = self.curves(self.columns, directions, np.log(comb(p, size) * 2 ** (size - 1)), shared)
                families[f"curve_in_{name}"] = found
                support = np.maximum(support, np.where(directions.T != 0, found.log_evidence, -np.inf).max(axis=1))
                leading.append(directions[np.argmax(found.log_evidence)] / self.scale)
        families["step_in_one"], families["box_in_two"] = self.subgroups(strongest(MOST_IN_PAIRS))
        return Families(families, np.array(leading))
