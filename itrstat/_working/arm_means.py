"""Each arm's mean outcome given the covariates, by a model that assumes no index and so favours no method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.threads import blocks, some_rows
from itrstat._numerics.tolerances import EXACT, ROUNDING, TINY
from itrstat._terms.covariates import LINEAR_LIMIT
from itrstat._working.features import ridge_features
from itrstat._working.fitted import linear_design
from itrstat._working.outliers import winsorised
from itrstat._working.study import Study

PENALTIES = np.geomspace(1e-5, 1e4, 19)  # per row: from least squares to a constant, in half decades
FITTING_ROWS = 100_000  # with these, the models' own error is under 1% of the noise


@dataclass(frozen=True, eq=False)
class RiskStart:
    """The means of a regression through a link, from which the smoothers start."""

    study: Study
    means: Array  # [row, arm]
    slopes: Array  # [row, arm]: their derivatives in the linear predictor
    penalty: float  # on each standardised covariate's coefficient

    def own(self, by_arm: Array) -> Array:
        return by_arm[np.arange(self.study.n), self.study.a.astype(np.intp)]

    @cached_property
    def design(self) -> Array:
        """A column for each arm, and then the standardised covariates."""
        study, whitening = self.study, self.study.standardised(self.study.x)
        arms = study.a[:, None] == np.arange(self.means.shape[1])
        return np.hstack([arms, ((study.x - whitening.centre) / whitening.scale).clip(-LINEAR_LIMIT, LINEAR_LIMIT)])

    def influence(self, sensitivity: Array) -> Array:
        """What fitting its linear terms adds to statistics with these [row, arm, statistic] derivatives in the means.

        As a quasi-likelihood whose variance is the dispersion d times the slope v (Wedderburn 1974), row i adds

            w_i residual_i X_i' (X' W v X + d penalty)^-1 (X' v derivative)

        It is near zero where the propensity is right. Where that is wrong, an estimate leans on this regression.
        """
        weights, arms, residual = self.study.weights, self.means.shape[1], self.study.y - self.own(self.means)
        moved = sensitivity * self.slopes[:, :, None]
        right = np.vstack([moved.sum(axis=0), self.design[:, arms:].T @ moved.sum(axis=1)])
        information = weighted_gram(self.design, weights * self.own(self.slopes))
        dispersion = weights @ residual**2 / max(weights @ self.own(self.slopes), TINY)
        ridge = dispersion * np.r_[np.zeros(arms), np.full(self.study.x.shape[1], self.penalty)]
        change = np.linalg.lstsq(information + np.diag(ridge), right, rcond=EXACT)[0]
        return self.design @ change * (weights * residual)[:, None]


@dataclass(frozen=True, eq=False)
class ArmMeans:
    """Linear smoothers, one for each arm and fold."""

    study: Study
    design: Callable[[Array], Array]  # the features of some rows, with the intercept first
    folds: Array
    training: Array  # whether each row is among those fitted
    inverses: Array  # [arm, fold]: of the penalised Gram matrix that predicts that fold
    fitted: Array  # [row, arm]
    residual: Array  # of each row's own arm
    start: RiskStart | None = None

    def influence(self, sensitivity: Array) -> Array:
        """What fitting the models adds to statistics with these [row, arm, statistic] derivatives in the means.

        A fit is X (X'WX + penalty)^-1 X'Wy, so row i adds w_i residual_i X_i' (X'WX + penalty)^-1 (X' derivative),
        over the folds that it trains. An error in the start counts only as far as the smoothers do not take it back.
        """
        by_outcome = self.in_outcomes(sensitivity)
        influence = by_outcome * self.residual[:, None]
        if self.start is not None:
            by_start = sensitivity.copy()
            by_start[np.arange(self.study.n), self.study.a.astype(np.intp)] -= by_outcome
            influence += self.start.influence(by_start)
        return influence

    def in_outcomes(self, sensitivity: Array) -> Array:
        """From [row, arm, statistic] derivatives in the means, to [row, statistic] ones in the fitted outcomes."""
        arms, count = self.inverses.shape[:2]
        carried = np.zeros((count, arms, self.inverses.shape[2], sensitivity.shape[2]))
        for fold, rows in fold_blocks(self.folds):
            carried[fold] += self.inverses[:, fold] @ (self.design(rows).T @ sensitivity[rows].swapaxes(0, 1))
        carried = carried.sum(axis=0) - carried if count > 1 else carried  # a row trains every fold but its own
        arm, by_outcome = self.study.a.astype(np.intp), np.zeros(sensitivity.shape[::2])
        for cell, rows in fold_blocks(np.where(self.training, self.folds * arms + arm, -1)):
            by_outcome[rows] = self.design(rows) @ carried[divmod(cell, arms)] * self.study.weights[rows, None]
        return by_outcome

    def smooth(self, outcomes: Array) -> Array:
        """[row, arm, column]: the same smoothers' means of other [row, column] outcomes."""
        (arms, count, size), arm = self.inverses.shape[:3], self.study.a.astype(np.intp)
        sums, level = np.zeros((count, arms, size, outcomes.shape[1])), self.study.mean(outcomes)
        for cell, rows in fold_blocks(np.where(self.training, self.folds * arms + arm, -1)):
            sums[divmod(cell, arms)] += self.design(rows).T @ (
                (outcomes[rows] - level) * self.study.weights[rows, None]
            )
        sums = sums.sum(axis=0) - sums if count > 1 else sums
        means = np.empty((self.study.n, arms, outcomes.shape[1]))
        for fold, rows in fold_blocks(self.folds):
            means[rows] = (self.design(rows) @ (self.inverses[:, fold] @ sums[fold])).swapaxes(0, 1) + level
        return means


def fold_blocks(cells: Array) -> Iterator[tuple[int, Array]]:
    """Each cell's rows, a block at a time. A cell below zero is left out."""
    for cell in np.unique(cells[cells >= 0]):
        rows = np.flatnonzero(cells == cell)
        yield from ((int(cell), rows[part]) for part in blocks(len(rows)))


def flexible_means(study: Study, folds: Array, offset: Array) -> ArmMeans:
    """Splines and pairwise products under a ridge, cross-fitted, beyond an `offset` for each row, or row and arm."""
    offset = offset.reshape(study.n, -1)
    response = study.y - (offset[:, 0] if offset.shape[1] == 1 else offset[np.arange(study.n), study.a.astype(np.intp)])
    response = response if study.outcome.is_categorical else winsorised(response)
    return fit_means(study, ridge_features(replace(study, y=response)), folds, response, offset, PENALTIES)


def means_from_risk(folds: Array, start: RiskStart) -> ArmMeans:
    return replace(flexible_means(start.study, folds, start.means), start=None if start.study.is_wide else start)


def linear_means(study: Study, columns: Array) -> ArmMeans:
    """Least squares within each arm, on all its rows."""
    design = linear_design(study, columns)[0]
    return fit_means(
        study, design.__getitem__, np.zeros(study.n, np.intp), study.y, np.zeros((study.n, 1)), np.array([EXACT])
    )


def fit_means(
    study: Study, design: Callable[[Array], Array], folds: Array, y: Array, offset: Array, penalties: Array
) -> ArmMeans:
    arm, count, level = study.a.astype(np.intp), folds.max() + 1, study.mean(y)
    arms, size = arm.max() + 1, design(np.arange(1)).shape[1]
    training = np.zeros(study.n, dtype=bool)
    training[some_rows(study.n, FITTING_ROWS) if count > 1 else slice(None)] = True
    sums = np.zeros((arms * count, size + 1, size + 1))  # of the features and the outcome, for each arm and fold
    for cell, rows in fold_blocks(np.where(training, arm * count + folds, -1)):
        both = np.column_stack([design(rows), y[rows] - level]) * np.sqrt(study.weights[rows, None])
        sums[cell] += both.T @ both
    by_arm = [cross_fit_arm(part, penalties) for part in sums.reshape(arms, count, size + 1, -1)]
    inverses, coefficients = map(np.array, zip(*by_arm, strict=True))
    fitted = np.empty((study.n, arms))
    for fold, rows in fold_blocks(folds):
        fitted[rows] = design(rows) @ coefficients[:, fold].T + level + offset[rows]
    return ArmMeans(study, design, folds, training, inverses, fitted, study.y - fitted[np.arange(study.n), arm])


def cross_fit_arm(by_fold: Array, penalties: Array) -> tuple[Array, Array]:
    """Each fold's inverse and coefficients, at the penalty with the least out-of-fold error.

    `by_fold` holds each fold's sums of squares and products of (1, features, y). With V diag(d) V' the centred
    Gram matrix of the other folds, the slopes are V diag{1 / (d + penalty)} V' X'y (Hoerl and Kennard 1970).
    """
    whole, paths, errors = by_fold.sum(axis=0), [], np.zeros(len(penalties))
    for own in by_fold:
        others = whole - own if whole[0, 0] > own[0, 0] * (1 + ROUNDING) else whole
        total, means = others[0, 0], others[0, 1:] / others[0, 0]
        centred = others[1:, 1:] - total * np.outer(means, means)
        values, vectors = np.linalg.eigh(centred[:-1, :-1])
        change = np.vstack([-means[:-1] @ vectors, vectors])  # to the features, intercept first
        shrink = 1 / (np.maximum(values, 0)[:, None] + penalties * total)
        path = change @ (shrink * (centred[-1, :-1] @ vectors)[:, None])
        path[0] += means[-1]
        errors += (path * (own[:-1, :-1] @ path - 2 * own[:-1, -1:])).sum(axis=0)
        paths.append((change, shrink, path, total))
    best = np.argmin(errors)
    inverses = np.array([(change * shrink[:, best]) @ change.T for change, shrink, _, _ in paths])
    inverses[:, 0, 0] += [1 / total for *_, total in paths]
    return inverses, np.array([path[:, best] for _, _, path, _ in paths])
