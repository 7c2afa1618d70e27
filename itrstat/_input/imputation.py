"""Use rows with missing covariates: fill each missing value with the fit's mean, and flag the common ones.

This is the missing-indicator method, which is valid in a trial whatever caused a value to be missing
(White and Thompson 2005).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input.limits import MAX_UNSELECTED
from itrstat._numerics.pooling import POOL, pooled_mean, pooled_quantiles
from itrstat._numerics.whitening import Whitening
from itrstat._working.outliers import revealing_columns

LEAST_FLAGGED = 10  # rows with the value and without it; a flag on fewer would be a level too thin to fit


@dataclass(frozen=True)
class Imputation:
    means: list[float]  # of each column, over the rows that had it
    flagged: list[int]  # the columns whose missing values have a 0/1 column of their own, after the others

    @classmethod
    def learn(
        cls, matrix: Array, names: Sequence[str], sources: Mapping[str, Array]
    ) -> tuple["Imputation", tuple[str, ...]]:
        """Return them with the covariates that are flagged. `sources` marks each covariate's missing values."""
        absent = np.isnan(matrix)
        if (empty := absent.all(axis=0)).any():
            raise InputError(f"{listing(np.array(names)[empty])} is missing in every row. Remove it.")
        imputation = cls(filling_values(matrix), [])
        patterns = {absent[:, j].tobytes(): j for j in np.flatnonzero(absent.any(axis=0))[::-1]}
        candidates = {
            name: int(patterns[mask.tobytes()])
            for name, mask in sources.items()
            if mask.tobytes() in patterns and LEAST_FLAGGED <= mask.sum() <= len(mask) - LEAST_FLAGGED
        }
        is_new = adds_to(imputation.fill(matrix), absent[:, list(candidates.values())])
        flags = tuple(name for name, new in zip(candidates, is_new, strict=True) if new)
        return replace(imputation, flagged=[candidates[name] for name in flags]), flags

    def fill(self, matrix: Array) -> Array:
        absent = np.isnan(matrix)
        return np.hstack([np.where(absent, self.means, matrix), absent[:, np.array(self.flagged, dtype=np.intp)]])


def filling_values(matrix: Array) -> list[float]:
    """Each column's mean; or its pooled median, where the means would give a few patients away."""
    means, complete = [pooled_mean(column) for column in matrix.T], matrix[~np.isnan(matrix).any(axis=1)]
    if len(complete) >= 2 * POOL and matrix.shape[1] <= MAX_UNSELECTED:
        whitening = Whitening.of(complete, np.ones(len(complete)))
        for j in revealing_columns(complete, whitening, whitening.apply(complete)):
            means[j] = float(pooled_quantiles(np.sort(complete[:, j]), np.array([0.5]))[0])
    # A column of one value or a blank becomes its own flag.
    is_flag = (np.nanmin(matrix, axis=0) == np.nanmax(matrix, axis=0)) & (np.isnan(matrix).sum(axis=0) >= LEAST_FLAGGED)
    return np.where(is_flag, np.equal(means, 0), means).tolist()


def adds_to(known: Array, further: Array) -> Array:
    """Whether each further column says something that the known ones, and those before it, do not."""
    if not further.size:
        return np.zeros(further.shape[1], dtype=bool)
    if known.shape[1] + further.shape[1] > min(MAX_UNSELECTED, len(known) - 1):  # too many to be told apart
        return np.ptp(1.0 * further, axis=0) > 0
    z, centred = Whitening.of(known, np.ones(len(known))).apply(known), further - further.mean(axis=0)
    shared, gram = z.T @ centred, centred.T @ centred
    left, is_new = gram - shared.T @ shared / len(z), np.zeros(len(gram), dtype=bool)
    for j in range(len(left)):
        if left[j, j] > 1e-8 * gram[j, j] and np.ptp(1.0 * further[:, j]):
            is_new[j], left = True, left - np.outer(left[j], left[j]) / left[j, j]
    return is_new
