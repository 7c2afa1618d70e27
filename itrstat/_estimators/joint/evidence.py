"""The posterior of one term: which arms it moves, along which index, and how.

It is the average of `efficient.evidence` with one more choice, the pattern. A model's features have the same Gram
matrix G in every arm, but for chance, since the weights balance the arms. So each of a pattern's contrasts is a
regression of its own, and in G's eigenvectors each feature is too. For its sum u, information v and prior variance r:

    posterior mean = u r / (1 + v r)        2 log evidence = u^2 r / (1 + v r) - log(1 + v r)
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import comb, log
from typing import NamedTuple

import numpy as np
from scipy import special

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.efficient.evidence import (
    MOST_AVERAGED,
    MOST_IN_PAIRS,
    MOST_IN_TRIPLES,
    NEGLIGIBLE,
    SHARP_BEND,
    SIZE_PRIOR,
    SIZES,
    SMOOTH_BEND,
)
from itrstat._estimators.joint.loss import ArmsLoss
from itrstat._estimators.joint.patterns import Pattern, contrasts_of, free, in_proportion, leading_contrast
from itrstat._numerics.bins import BINS, LIMIT, bin_centres, curve_basis, signed_subsets, sums_in_bins
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.tolerances import ROUNDING, SLIGHT
from itrstat._working.moments import design_effects

# Each family's prior probability, given that there is a term. They are those of two arms, with the subgroups' share
# given to the curves in one, two and three covariates, as a term has one index.
PRIOR = {"line_in_one": 0.2, "line_in_all": 0.32, "one": 0.12, "two": 0.22, "three": 0.1, "searched": 0.04}
Rows = Array | slice


@dataclass(frozen=True, eq=False)
class Family:
    """Models with as many features each, in coordinates where their Gram matrices are diagonal."""

    log_priors: Array
    information: Array  # [model, feature], for each unit of an arm's weight
    sums: Array  # [model, feature, arm]
    spread: Array  # each model's variance over the patients, if its coefficients had unit variance
    vectors: Array  # [model, feature as given, feature]
    features: Callable[[int, Rows], Array]  # of one model, as given and centred
    directions: Array | None  # [model, covariate] in the standardised covariates; None if each feature is a covariate

    def scores(self, model: int, contrasts: Array, total: float) -> Array:
        """[feature, contrast], standardised, and smaller for a feature that the prior makes slight."""
        information = self.information[model]
        return (
            self.sums[model] @ contrasts / np.sqrt(total * np.sqrt(information * information.max()) + ROUNDING)[:, None]
        )


class Weighed(NamedTuple):
    family: Family
    logs: Array  # [size, model, pattern]: prior times evidence, against no term


class Evidence:
    def __init__(self, loss: ArmsLoss) -> None:
        self.loss, self.patients, self.total = loss, loss.patients, loss.totals.sum()
        self.products, self.noise = loss.weights * loss.residual, loss.dispersion(loss.residual)

    def family(
        self,
        gram: Array,
        sums: Array,
        log_priors: Array | float,
        shared: Array,
        features: Callable[[int, Rows], Array],
        directions: Array | None,
    ) -> Family:
        """From centred Gram matrices over all arms and each arm's sums. `shared` is each model's design effect."""
        values, vectors = np.linalg.eigh(gram / self.total)
        values, scale = np.maximum(values, 0), self.noise * shared
        return Family(
            log_priors=np.broadcast_to(log_priors, len(gram)),
            information=values / scale[:, None],
            sums=vectors.swapaxes(1, 2) @ sums / scale[:, None, None],
            spread=np.maximum(values.sum(axis=1), ROUNDING),
            vectors=vectors,
            features=features,
            directions=directions,
        )

    def design_effects(self, centred: Array) -> Array:
        """For each column, the mean over the contrasts."""
        if self.patients.study.clusters is None:
            return np.ones(centred.shape[1])
        each = (self.loss.along(contrast) for contrast in contrasts_of(self.loss.shares).T)
        return np.mean([design_effects(self.patients.study, *terms, centred) for terms in each], axis=0)

    def sums_by_arm(self, columns: Array) -> Array:
        return np.column_stack([self.products[rows] @ columns[rows] for rows in self.patients.members])

    def lines(self, columns: Array, log_prior: float, directions: Array | None) -> Family:
        """In one of the columns."""
        centred = columns - self.loss.weights @ columns / self.total
        gram, sums = (self.loss.weights @ centred**2)[:, None, None], self.sums_by_arm(centred)[:, None]
        features = partial(one_column, columns, self.loss.weights @ columns / self.total)
        return self.family(gram, sums, log_prior - log(len(gram)), self.design_effects(centred), features, directions)

    def curves(self, columns: Sequence[Array], directions: Array, bend: float) -> tuple[Array, Array, Array]:
        """The Gram matrices, sums and means of a smooth curve's features along each direction. `columns` are by arm."""
        basis, weights = curve_basis(bend), self.loss.weights
        binned = np.array(
            [
                sums_in_bins(own, directions, weights[rows], self.products[rows], BINS, 2 * LIMIT)
                for own, rows in zip(columns, self.patients.members, strict=True)
            ]
        )
        in_bins = binned[..., 0].sum(axis=0)
        means = in_bins @ basis / self.total
        squares = (in_bins @ (basis[:, :, None] * basis[:, None]).reshape(BINS, -1)).reshape(-1, *[basis.shape[1]] * 2)
        return (
            squares - self.total * means[:, :, None] * means[:, None],
            np.moveaxis(binned[..., 1] @ basis, 0, 2),
            means,
        )

    def curves_along(
        self, indices: Array, log_priors: Array | float, bend: float, directions: Array, inflation: float = 1.0
    ) -> Family:
        """Of standardised indices, which are the columns."""
        columns = [np.ascontiguousarray(indices[rows].T, dtype=np.float32) for rows in self.patients.members]
        gram, sums, means = self.curves(columns, picks := np.eye(indices.shape[1]), bend)
        features = partial(curve_features, indices, picks, means, bend)
        return self.family(gram, sums, log_priors, inflation * self.design_effects(indices), features, directions)

    def searched(self, directions: Array, log_charges: Array, inflation: float = 1.0) -> list[Family]:
        """Smooth and sharp curves along directions in z, whose sums have `inflation` times the usual variance."""
        whitening = self.patients.whitening
        standardised, indices = directions @ whitening.forward.T * whitening.scale, self.patients.z @ directions.T
        log_priors = log(PRIOR["searched"] / 2) - log_charges
        return [
            self.curves_along(indices, log_priors, bend, standardised, inflation) for bend in (SMOOTH_BEND, SHARP_BEND)
        ]

    @cached_property
    def line_in_all(self) -> Family:
        held = self.patients.held
        means = self.loss.weights @ held / self.total
        centred = held - means
        gram, shared = weighted_gram(centred, self.loss.weights)[None], self.design_effects(centred).max(keepdims=True)
        features = partial(all_columns, held, means)
        return self.family(gram, self.sums_by_arm(centred)[None], log(PRIOR["line_in_all"]), shared, features, None)

    def sparse(self, patterns: Sequence[Pattern]) -> list[Family]:
        """Lines, and curves in one covariate, or in a sum or difference of two or three that have the most evidence."""
        held = self.patients.held
        centred = held - self.loss.weights @ held / self.total
        gram = weighted_gram(centred, self.loss.weights)
        varied, shared = np.flatnonzero(np.diag(gram) > ROUNDING * self.total), self.design_effects(centred)
        p, support = len(varied), np.full(len(gram), -np.inf)
        found = [
            self.lines(held[:, varied], log(PRIOR["line_in_one"]), np.eye(len(gram))[varied]),
            self.line_in_all,
        ]
        support[varied] = special.logsumexp(self.weigh(found[0], patterns).logs, axis=(0, 2))
        for size, name, most in ((1, "one", p), (2, "two", MOST_IN_PAIRS), (3, "three", MOST_IN_TRIPLES))[:p]:
            among = np.sort(varied[np.argsort(-support[varied], kind="stable")[:most]])
            directions = np.zeros((comb(len(among), size) * 2 ** (size - 1), len(gram)))
            directions[:, among] = signed_subsets(len(among), size)
            variance = ((directions @ gram) * directions).sum(axis=1) / self.total
            if not len(directions := directions[variance > SLIGHT] / np.sqrt(variance[variance > SLIGHT, None])):
                continue
            grams, sums, centres = self.curves(self.patients.columns, directions, SMOOTH_BEND)
            log_prior = log(PRIOR[name] / comb(p, size) / 2 ** (size - 1))
            features = partial(curve_features, held, directions, centres, SMOOTH_BEND)
            found.append(
                self.family(grams, sums, log_prior, (shared * (directions != 0)).max(axis=1), features, directions)
            )
            if size < 3 and p > MOST_IN_TRIPLES:
                logs = special.logsumexp(self.weigh(found[-1], patterns).logs, axis=(0, 2))
                support = np.maximum(support, np.where(directions.T != 0, logs, -np.inf).max(axis=1))
        return found

    def prior_variances(self, family: Family) -> Array:
        """[size, model]."""
        return np.outer(SIZES**2 * self.loss.mean_square, 1 / family.spread)

    def weigh(self, family: Family, patterns: Sequence[Pattern], is_one_index: bool = True) -> Weighed:
        """A line in all the covariates for each arm is not one index."""
        columns, counts = np.hstack([one.columns for one in patterns]), [one.columns.shape[1] for one in patterns]
        prior = self.prior_variances(family)[:, :, None, None]
        signal = family.information[:, :, None] * (self.loss.totals @ columns**2) * prior
        logs = ((family.sums @ columns) ** 2 * prior / (1 + signal) - np.log1p(signal)).sum(axis=2) / 2
        logs = np.add.reduceat(logs, np.cumsum([0, *counts[:-1]]), axis=2)
        logs += np.log(SIZE_PRIOR)[:, None, None] + family.log_priors[:, None] + [one.log_prior for one in patterns]
        if family.directions is None and is_one_index:
            logs[:, :, np.array(counts) > 1] = -np.inf
        return Weighed(family, logs)

    def proportions(self, families: Sequence[Family]) -> Pattern:
        """The arms' proportions that fit best, in whichever family's leading model makes them likeliest."""
        contrasts, tried = contrasts_of(self.loss.shares), []
        for family in families:
            model = np.argmax(self.weigh(family, [free(self.loss.shares)]).logs.max(axis=0))
            pattern = in_proportion(*leading_contrast(family.scores(int(model), contrasts, self.total), contrasts))
            tried.append((self.weigh(family, [pattern]).logs.max(), pattern))
        return max(tried, key=lambda one: one[0])[1]


def one_column(columns: Array, means: Array, model: int, rows: Rows) -> Array:
    return columns[rows, model, None] - means[model]


def all_columns(columns: Array, means: Array, model: int, rows: Rows) -> Array:
    return columns[rows] - means


def curve_features(columns: Array, directions: Array, means: Array, bend: float, model: int, rows: Rows) -> Array:
    basis, centres = curve_basis(bend), bin_centres()
    position = ((columns[rows] @ directions[model] - centres[0]) / (centres[1] - centres[0])).clip(0, BINS - 1)
    lower = np.minimum(position.astype(np.intp), BINS - 2)
    return basis[lower] + (position - lower)[:, None] * np.diff(basis, axis=0)[lower] - means[model]


@dataclass(frozen=True, eq=False)
class Average:
    """The posterior over families, models, patterns and sizes, given that there is a term."""

    evidence: Evidence
    patterns: Sequence[Pattern]
    weighed: Sequence[Weighed]

    @classmethod
    def of(cls, evidence: Evidence, families: Sequence[Family], patterns: Sequence[Pattern]) -> "Average":
        return cls(evidence, patterns, [evidence.weigh(family, patterns) for family in families])

    @cached_property
    def log_bayes_factor(self) -> float:
        return float(special.logsumexp(np.concatenate([one.logs.ravel() for one in self.weighed])))

    @cached_property
    def probabilities(self) -> list[Array]:
        """For each family, as [size, model, pattern]."""
        return [np.exp(one.logs - self.log_bayes_factor) for one in self.weighed]

    @property
    def likeliest_pattern(self) -> Pattern:
        return self.patterns[int(np.argmax(sum(one.sum(axis=(0, 1)) for one in self.probabilities)))]

    def leading_models(self) -> Iterator[tuple[int, int]]:
        """The family and model of those that matter, from the likeliest."""
        by_model = [one.sum(axis=(0, 2)) for one in self.probabilities]
        starts, flat = np.cumsum([0, *map(len, by_model)]), np.concatenate(by_model)
        for position in np.argsort(-flat, kind="stable")[: min(MOST_AVERAGED, (flat > NEGLIGIBLE * flat.max()).sum())]:
            family = int(np.searchsorted(starts, position, side="right") - 1)
            yield family, int(position - starts[family])

    def coefficients(self, family: Family, model: int, columns: Array) -> tuple[Array, Array]:
        """Their posterior means and variances, as [size, feature, contrast]."""
        prior = self.evidence.prior_variances(family)[:, model, None, None]
        variance = prior / (1 + prior * np.outer(family.information[model], self.evidence.loss.totals @ columns**2))
        return family.sums[model] @ columns * variance, variance

    def mean_coefficients(self, position: int, model: int) -> Array:
        """[feature, arm]: one model's posterior mean, times its probability."""
        columns, counts = (
            np.hstack([one.columns for one in self.patterns]),
            [one.columns.shape[1] for one in self.patterns],
        )
        family, probabilities = (
            self.weighed[position].family,
            self.probabilities[position][:, model].repeat(counts, axis=1),
        )
        means = np.einsum("sfj,sj->fj", self.coefficients(family, model, columns)[0], probabilities)
        return family.vectors[model] @ means @ columns.T

    def mean(self, rows: Rows) -> Array:
        """[row, arm]."""
        return sum(
            (
                self.weighed[position].family.features(model, rows) @ self.mean_coefficients(position, model)
                for position, model in self.leading_models()
            ),
            np.zeros(1),
        )

    def draws(self, count: int, random: np.random.Generator, rows: Rows, contrast: Array) -> Iterator[Array]:
        """From the posterior of a contrast of the arms' deviations, on some rows."""
        starts = np.cumsum([0, *(one.size for one in self.probabilities)])
        cumulative = np.cumsum(np.concatenate([one.ravel() for one in self.probabilities]))
        for drawn in np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1]):
            position = np.searchsorted(starts, drawn, side="right") - 1
            family, logs = self.weighed[position]
            size, model, pattern = np.unravel_index(drawn - starts[position], logs.shape)
            columns = self.patterns[pattern].columns
            mean, variance = (part[size] for part in self.coefficients(family, int(model), columns))
            coefficients = random.normal(mean, np.sqrt(variance)) @ (contrast @ columns)
            yield family.features(int(model), rows) @ (family.vectors[model] @ coefficients)
