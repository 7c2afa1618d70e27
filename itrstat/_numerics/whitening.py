"""Coordinates in which covariates have mean 0 and identity covariance."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.rows import column_ranges, transformed, weighted_gram
from itrstat._numerics.threads import sum_blocks
from itrstat._numerics.tolerances import SLIGHT

RANK_TOLERANCE = 1e-11  # an eigenvalue of a correlation matrix below this is rounding


@dataclass(frozen=True, eq=False)
class Standard:
    """Each column's mean and standard deviation. That of a constant column is 1."""

    centre: Array
    scale: Array
    reach: Array  # its largest distance from its centre

    @classmethod
    def of(cls, x: Array, weights: Array) -> "Standard":
        low, high = column_ranges(x)
        centre = np.where(low < high, weights @ x / weights.sum(), low)
        scale = np.sqrt(sum_blocks(lambda rows: weights[rows] @ (x[rows] - centre) ** 2, len(x)) / len(x))
        return cls(centre, np.where(scale > 0, scale, 1.0), np.maximum(high - centre, centre - low))


@dataclass(frozen=True, eq=False)
class Whitening(Standard):
    """z = (x - centre) @ forward, and x - centre = z @ backward.

    A fold or a resample can make columns constant or collinear; z then has fewer columns than x.
    """

    forward: Array
    backward: Array

    @classmethod
    def of(cls, x: Array, weights: Array) -> "Whitening":
        # A constant column stays exactly constant.
        low, high = column_ranges(x)
        centre = np.where(low < high, weights @ x / weights.sum(), low)
        covariance = weighted_gram(x, weights, centre) / len(x)
        scale = np.sqrt(np.diag(covariance))
        scale[scale == 0] = 1.0
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        kept = values > RANK_TOLERANCE
        root, vectors = np.sqrt(values[kept]), vectors[:, kept]
        # The symmetric root varies smoothly with the data; eigenvectors alone do not.
        turn = vectors.T if kept.all() else np.eye(kept.sum())
        forward, backward = (vectors / root) @ turn / scale[:, None], turn.T @ (vectors * root).T * scale
        return cls(centre, scale, np.maximum(high - centre, centre - low), forward, backward)

    @property
    def varied(self) -> Array:
        """Which columns of x have a part in z."""
        return np.abs(self.backward / self.scale).max(axis=0, initial=0) > SLIGHT

    def apply(self, x: Array) -> Array:
        return transformed(x, self.forward, centre=self.centre)


def unit(vector: Array) -> Array:
    """Scale to length 1; a zero vector becomes the first axis."""
    length = np.sqrt(vector @ vector)
    return vector / length if length > 0 else np.eye(len(vector))[0]


def row_dots(rows: Array, vector: Array) -> Array:
    """rows @ vector. Unlike a matrix product, this gives a row the same digits in any batch."""
    return np.einsum("ij,j->i", np.ascontiguousarray(rows), vector)


def tangent_basis(direction: Array) -> Array:
    """Orthonormal columns that span the plane at right angles to a unit vector, by Householder's reflection."""
    mirror = direction.copy()
    mirror[0] += 1.0 if direction[0] >= 0 else -1.0
    return (np.eye(len(mirror)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror))[:, 1:]


def inverse_root(gram: Array) -> Array:
    """Columns T with T' gram T = I, leaving out what the matrix cannot tell from zero."""
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > RANK_TOLERANCE
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]


def sorted_quantiles(ordered: Array, shares: Array) -> Array:
    """Quantiles of values that are already sorted along the first axis."""
    return ordered[np.rint(shares * (len(ordered) - 1)).astype(np.intp)]


def geometric(first: float, last: float, count: int) -> Array:
    """np.geomspace without its checks, which cost twenty times the arithmetic."""
    return first * (last / first) ** (np.arange(count) / (count - 1))
