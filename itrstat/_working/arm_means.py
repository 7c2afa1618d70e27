"""Each arm's mean outcome given the covariates, by a model that assumes no index and so favours no method."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.rows import weighted_gram
from itrstat._numerics.threads import blocks, in_threads, some_rows
from itrstat._numerics.tolerances import EXACT, ROUNDING, TINY
from itrstat._terms.covariates import LINEAR_LIMIT
from itrstat._working.features import ridge_features
from itrstat._working.fitted import linear_design
from itrstat._working.outliers import winsorised
from itrstat._working.study import Study

PENALTIES = np.geomspace(1e-5, 1e4, 19)  # per row: from least squares to a constant, in half decades
FITTING_ROWS = 100_000  # with these, the models' own error is under 1% of the noise
FEATURES_KEPT = 32_000_000  # rows times features, or 256 MB, since every result takes a pass over them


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


class Cell(NamedTuple):
    """A block of rows from one fold, which train one arm's models or none."""

    fold: int
    arm: int | None
    rows: Array
    features: Callable[[], Array]  # of those rows, with the intercept first


def cells_of(design: Callable[[Array], Array], folds: Array, arms: Array) -> list[Cell]:
    """An arm below zero marks a row that trains no model. The features are kept, unless they are too many."""
    is_kept, count = len(folds) * design(np.arange(1)).shape[1] <= FEATURES_KEPT, int(arms.max()) + 2
    codes, found = (count * folds + arms + 1).astype(np.int16), []
    by_code = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))
    for code, rows in enumerate(by_code):
        fold, arm = divmod(code, count)
        found += [(fold, arm - 1 if arm else None, rows[part]) for part in blocks(len(rows))]

    def cell(given: tuple[int, int | None, Array]) -> Cell:
        return Cell(*given, partial(np.asarray, design(given[2])) if is_kept else partial(design, given[2]))

    return list(in_threads(cell, found, len(folds)))


def training(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell.arm is not None]


def each_cell(work: Callable[[Cell], Array], cells: Sequence[Cell]) -> Iterator[tuple[Cell, Array]]:
    return zip(cells, in_threads(work, cells, sum(len(cell.rows) for cell in cells)), strict=True)


@dataclass(frozen=True, eq=False)
class ArmMeans:
    """Linear smoothers, one for each arm and fold."""

    study: Study
    cells: Sequence[Cell]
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
            by_start = sensitivity.copy(order="K")
            by_start[np.arange(self.study.n), self.study.a.astype(np.intp)] -= by_outcome
            influence += self.start.influence(by_start)
        return influence

    def in_outcomes(self, sensitivity: Array) -> Array:
        """From [row, arm, statistic] derivatives in the means, to [row, statistic] ones in the fitted outcomes."""
        (arms, count, size), by_row = self.inverses.shape[:3], np.ascontiguousarray(sensitivity.T)
        sums = np.zeros((count, len(by_row) * arms, size))
        flat = by_row.reshape(-1, self.study.n)
        for cell, own in each_cell(lambda cell: flat.take(cell.rows, axis=1) @ cell.features(), self.cells):
            sums[cell.fold] += own
        carried = sums.reshape(count, -1, arms, size).swapaxes(1, 2) @ self.inverses.swapaxes(0, 1)
        carried = carried.sum(axis=0) - carried if count > 1 else carried  # a row trains every fold but its own
        by_outcome = np.zeros((len(by_row), self.study.n))
        for cell, own in each_cell(lambda cell: carried[cell.fold, cell.arm] @ cell.features().T, training(self.cells)):
            by_outcome[:, cell.rows] = own * self.study.weights[cell.rows]
        return by_outcome.T

    def smooth(self, outcomes: Array) -> Array:
        """[row, arm, column]: the same smoothers' means of other [row, column] outcomes."""
        (arms, count, size), level = self.inverses.shape[:3], self.study.mean(outcomes)
        sums, centred = np.zeros((count, arms, size, len(level))), (outcomes - level) * self.study.weights[:, None]
        for cell in training(self.cells):
            sums[cell.fold, cell.arm] += cell.features().T @ centred[cell.rows]
        sums = sums.sum(axis=0) - sums if count > 1 else sums
        means = np.empty((self.study.n, arms, len(level)))
        for fold, _, rows, features in self.cells:
            means[rows] = (features() @ (self.inverses[:, fold] @ sums[fold])).swapaxes(0, 1) + level
        return means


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
    trained = np.full(study.n, -1)
    rows = some_rows(study.n, FITTING_ROWS) if count > 1 else slice(None)
    trained[rows] = arm[rows]
    cells, arms, size = cells_of(design, folds, trained), arm.max() + 1, design(np.arange(1)).shape[1]

    def squares(cell: Cell) -> Array:
        both = np.column_stack([cell.features(), y[cell.rows] - level]) * np.sqrt(study.weights[cell.rows, None])
        return both.T @ both

    sums = np.zeros((arms, count, size + 1, size + 1))  # of the features and the outcome
    for cell, own in each_cell(squares, training(cells)):
        sums[cell.arm, cell.fold] += own
    inverses, coefficients = map(np.array, zip(*(cross_fit_arm(part, penalties) for part in sums), strict=True))
    fitted = np.empty((study.n, arms), order="F")
    for cell, own in each_cell(lambda cell: cell.features() @ coefficients[:, cell.fold].T, cells):
        fitted[cell.rows] = own + level + offset[cell.rows]
    return ArmMeans(study, cells, inverses, fitted, study.y - fitted[np.arange(study.n), arm])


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
