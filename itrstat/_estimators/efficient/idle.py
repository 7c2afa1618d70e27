"""Shrink the direction where many covariates seem to play no part.

Each idle covariate adds its noise to the score. Those that look idle are found by backward
elimination, and the direction moves towards the fit without them by James and Stein's rule: all
the way if together they look like noise, and less the more they do not. Intervals are not
shrunk, so selection does not spoil them.
"""

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._estimators.efficient.equation import TOLERANCE, EfficientEquation
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.whitening import Whitening, unit

LEAST_IDLE = 5  # with fewer, there is little to gain
ABUNDANT_ROWS = 50_000
FALSE_DISCOVERY_RATE = 0.05


def idle_covariates(coef: Array, covariance: Array, anchor: int | None) -> tuple[Array, float]:
    """Drop the weakest covariate until the rest stand out. Return those dropped, and their chi-square."""
    coef, covariance, p = coef.copy(), covariance.copy(), len(coef)
    kept, total = np.ones(p, dtype=bool), 0.0
    while kept.sum() > 1:
        squares = np.where(kept, coef**2 / np.maximum(np.diag(covariance), 1e-300), np.inf)
        if anchor is not None:
            squares[anchor] = np.inf
        j = int(np.argmin(squares))
        if squares[j] > special.chdtri(1, FALSE_DISCOVERY_RATE * kept.sum() / p):
            break
        pull = covariance[j] / max(covariance[j, j], 1e-300)
        coef -= pull * coef[j]
        covariance -= np.outer(pull, covariance[j])
        kept[j], total = False, total + squares[j]
    return ~kept, total


def shrink_idle(
    equation: EfficientEquation, whitening: Whitening, covariance: Array, anchor: int | None
) -> tuple[Array, float]:
    """Return the shrunken direction, and the share of its degrees of freedom that it keeps."""
    direction, forward, p = equation.direction, whitening.forward, len(equation.direction)
    varied = np.flatnonzero(whitening.varied)
    if p <= LEAST_IDLE or len(varied) > p:
        return direction, 1.0
    forward, anchor = forward[varied], None if anchor is None else int(np.searchsorted(varied[:-1], anchor))
    idle, chi_square = idle_covariates(forward @ direction, forward @ covariance @ forward.T, anchor)
    if idle.sum() < LEAST_IDLE:
        return direction, 1.0
    span = np.linalg.qr((whitening.backward / whitening.scale)[:, varied[~idle]])[0]
    z, found, moments = equation.z @ span, unit(direction @ span), equation.moments
    # Fewer covariates can bear a sharper curve, which in turn sharpens the direction, unless rows abound.
    for _ in range(2 if len(z) < ABUNDANT_ROWS else 1):
        spline = choose_spline(z @ found, moments.weights, moments.products, len(found))
        found = spline.descend(z, found, moments.weights, moments.products, TOLERANCE)[0]
    count = int(idle.sum())
    kept = 1 - count / max(float(chi_square), count)
    return unit(kept * direction + (1 - kept) * span @ found), 1 - (1 - kept) * count / (p - 1)
