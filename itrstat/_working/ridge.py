"""The automatic baseline: linear terms free, splines and pairwise products under a ridge.

It is fitted on all rows, beside columns that stand for the treatment's effect, so that it does
not inherit the error of a first guess at that effect. Each row gets the fit that leaves it out, or with
clusters, the fit that leaves out its cluster.
"""

from dataclasses import dataclass

import numpy as np

from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._numerics.rows import LONG_BLOCK
from itrstat._numerics.threads import blocks, each_block, some_rows, stack_blocks, sum_blocks
from itrstat._numerics.whitening import inverse_root
from itrstat._working.features import TUNING_ROWS, Design, EffectTerms
from itrstat._working.fitted import Sensitivity, WorkingFit
from itrstat._working.study import Study

PENALTIES = np.geomspace(1e-5, 1e2, 15)  # per row: from least squares to linear terms alone, in half decades
TRAINING_ROWS = 100_000  # with these, the baseline's own error is under 0.4% of the noise
DERIVATIVE_ROWS = 65_536  # estimating a derivative from these adds under 1% to a variance
FREE_SHRINKAGE = 1e-7  # a trace on the free terms, which keeps a row that is alone in its level from leverage 1
CLUSTER_FOLDS = 20  # with more clusters than this, a twentieth of them are left out at a time
LEAST_LEFT = 1e-8  # of 1 - leverage, which that trace keeps above this but for rounding


@dataclass(frozen=True, eq=False)
class RidgeFit(WorkingFit):
    design: Design
    training: Array  # the rows fitted: all of them, unless there are very many
    inverse: Array  # of the penalised Gram matrix
    weights: Array
    noise: Array  # out-of-sample residuals of the whole model
    own_share: Array  # the weight that a row's outcome would have had in its own baseline

    def own_error(self) -> tuple[Array, float]:
        """A smoother's variance at a row is about the row's weight in its own fit, times the noise's variance."""
        return self.own_share / self.weights * np.mean((self.weights * self.noise) ** 2), 0.0

    def add_influence(self, sensitivity: Sensitivity, total: Array) -> None:
        """Row i moves the coefficients by M X_i w_i noise_i, and so every row's untreated mean but its own."""
        own, n = self.design.own, len(self.fitted)
        sample = np.arange(n)[some_rows(n, DERIVATIVE_ROWS)]

        def derivative(part: slice) -> Array:
            rows = within(sample, part, n)
            return self.design[rows][:, :own].T @ sensitivity[rows]

        carried = self.inverse[:, :own] @ sum_blocks(derivative, len(sample)) * (n / len(sample))

        def add(part: slice) -> None:
            rows = within(self.training, part, n)
            through_others = self.design[rows] @ carried * self.weights[rows, None]
            total[rows] += (through_others - sensitivity[rows] * self.own_share[rows, None]) * self.noise[rows, None]

        each_block(add, len(self.training))


@dataclass(frozen=True, eq=False)
class ClusterRidgeFit(RidgeFit):
    """Its `inverse` holds one matrix for each fold, from the other folds' rows."""

    folds: Array

    def add_influence(self, sensitivity: Sensitivity, total: Array) -> None:
        """Row i moves the coefficients of each fold f but its own, by M_f X_i w_i noise_i."""
        own, members = self.design.own, fold_members(self.folds)
        carried = np.zeros((*self.inverse.shape[:2], sensitivity.matrix.shape[1]))
        for fold, rows in members:
            carried[fold] += self.inverse[fold, :, :own] @ (self.design[rows][:, :own].T @ sensitivity[rows])
        carried = carried.sum(axis=0) - carried
        for fold, rows in members:
            total[rows] += self.design[rows] @ carried[fold] * (self.weights[rows] * self.noise[rows])[:, None]


def fold_members(folds: Array) -> list[tuple[int, Array]]:
    """Each fold's rows, a block at a time."""
    members = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
    return [(fold, rows[part]) for fold, rows in enumerate(members) for part in blocks(len(rows))]


def within(sample: Array, part: slice, n: int) -> slice | Array:
    """A block of a sample of the n rows; a slice, which copies nothing, if the sample is all of them."""
    return part if len(sample) == n else sample[part]


def diagonalise(gram: Array, penalised: Array) -> tuple[Array, Array, Array]:
    """Coordinates in which the Gram matrix and the penalty are both diagonal, and the two diagonals."""
    free, rest = np.flatnonzero(~penalised), np.flatnonzero(penalised)
    root = inverse_root(gram[free][:, free])
    shared = root.T @ gram[free][:, rest]
    values, vectors = np.linalg.eigh(gram[rest][:, rest] - shared.T @ shared)
    rank = root.shape[1]
    change = np.zeros((len(gram), rank + len(rest)))
    change[free, :rank], change[free, rank:], change[rest, rank:] = root, -root @ shared @ vectors, vectors
    diagonal = np.concatenate([np.full(rank, 1 + FREE_SHRINKAGE), np.maximum(values, 0)])
    return change, diagonal, np.arange(change.shape[1]) >= rank


def fit_ridge(study: Study, response: Array, effect: EffectTerms | Array | None = None) -> RidgeFit:
    """Fit the untreated mean of `response`, beside terms or columns for the effect. With none it is constant.

    With design X, M = (X'WX + penalty)^-1 and leverage h_i = w_i X_i' M X_i, the residual that leaves row i out is

        noise_i = (y_i - X_i' M X'Wy) / (1 - h_i)        (Allen 1974)

    The penalty minimises sum w noise^2. Row i's untreated mean then loses own_share_i noise_i, its own pull on it.
    """
    tick()
    design, weights, n = Design(study, effect), study.weights, study.n
    if study.clusters is not None and 1 < study.units < n:
        return fit_without_clusters(study, response, design)
    level, training = study.mean(response), np.arange(n)[some_rows(n, TRAINING_ROWS)]
    y, weighted = response - level, weights.min() < weights.max()

    def moments(part: slice) -> Array:
        rows = within(training, part, n)
        root = np.sqrt(weights[rows])
        scaled = design[rows] * root[:, None] if weighted else design[rows]
        return np.vstack([scaled.T @ scaled, (root * y[rows]) @ scaled])

    both = sum_blocks(moments, len(training))
    change, diagonal, penalised = diagonalise(both[:-1], design.penalised)
    shrink = 1 / (diagonal[:, None] + np.outer(penalised, PENALTIES * len(training)))
    projected = both[-1] @ change

    rows = slice(None) if n <= TUNING_ROWS else training[some_rows(len(training), TUNING_ROWS)]
    u = design[rows] @ change
    errors = y[rows] - (shrink.T * projected) @ u.T
    leverages = shrink.T @ np.square(u, out=u).T * weights[rows]
    errors /= 1 - leverages
    chosen = np.argmin(errors**2 @ weights[rows])
    best, own = shrink[:, chosen], design.own
    inverse, coefficients = (change * best) @ change.T, change @ (best * projected)

    def own_shares(part: slice) -> Array:
        """A training row's weight in its own baseline, and in its own effect."""
        rows = within(training, part, n)
        block = design[rows]

        def share(columns: slice) -> Array:
            return weights[rows] * np.einsum("ij,ij->i", block @ inverse[:, columns], block[:, columns])

        in_effect = share(slice(own, None))
        return np.column_stack(
            [leverages[chosen, rows] - in_effect if n <= TUNING_ROWS else share(slice(own)), in_effect]
        )

    shares = np.zeros((2, n))
    shares[:, training] = stack_blocks(own_shares, len(training)).T

    fitted, noise, own_share = np.empty(n), np.empty(n), shares[0].copy()

    def leave_out(rows: slice) -> None:
        baseline, effect = design.parts(rows, coefficients)
        noise[rows] = (y[rows] - baseline - effect) / np.maximum(1 - own_share[rows] - shares[1, rows], LEAST_LEFT)
        fitted[rows] = level + baseline - own_share[rows] * noise[rows]

    each_block(leave_out, n, LONG_BLOCK)
    return RidgeFit(
        fitted=fitted,
        design=design,
        training=training,
        inverse=inverse,
        weights=weights,
        noise=noise,
        own_share=own_share,
    )


def fit_without_clusters(study: Study, response: Array, design: Design) -> ClusterRidgeFit:
    """The same ridge, fitted without each fold of whole clusters in turn, at the penalty that predicts them best.

    A cluster's other rows share its shock, so leaving out one row would let the ridge fit that shock.
    """
    folds = study.folds(min(CLUSTER_FOLDS, study.units), np.random.default_rng(0))
    members, level, size, own = fold_members(folds), study.mean(response), len(design.penalised), design.own
    sums = np.zeros((folds.max() + 1, size + 1, size + 1))  # of the design and the outcome
    for fold, rows in members:
        both = np.column_stack([design[rows], response[rows] - level]) * np.sqrt(study.weights[rows, None])
        sums[fold] += both.T @ both
    paths, errors = [], np.zeros(len(PENALTIES))
    for fold, left_out in enumerate(sums):
        others = np.delete(sums, fold, axis=0).sum(axis=0)
        change, diagonal, penalised = diagonalise(others[:-1, :-1], design.penalised)
        shrink = 1 / (diagonal[:, None] + np.outer(penalised, PENALTIES * study.n))
        path = change @ (shrink * (others[-1, :-1] @ change)[:, None])
        errors += (path * (left_out[:-1, :-1] @ path - 2 * left_out[:-1, -1:])).sum(axis=0)
        paths.append((change, shrink, path))
    best = np.argmin(errors)
    inverse = np.array([(change * shrink[:, best]) @ change.T for change, shrink, _ in paths])
    fitted, noise, own_share = np.empty((3, study.n))
    for fold, rows in members:
        block, coefficients = design[rows], paths[fold][2][:, best]
        fitted[rows] = level + block[:, :own] @ coefficients[:own]
        noise[rows] = response[rows] - level - block @ coefficients
        own_share[rows] = study.weights[rows] * np.einsum("ij,ij->i", block @ inverse[fold, :, :own], block[:, :own])
    return ClusterRidgeFit(
        fitted=fitted,
        design=design,
        training=np.arange(study.n),
        inverse=inverse,
        weights=study.weights,
        noise=noise,
        own_share=own_share,
        folds=folds,
    )
