"""Shrink the direction where many covariates seem to play no part.

Each inactive covariate adds its noise to the index. Those that look inactive are found by backward
elimination, and the direction moves towards the fit without them by James and Stein's rule: all
the way if together they look like noise, and less the more they do not. Intervals are not
shrunk, so selection does not spoil them.
"""

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._estimators.efficient.equation import TOLERANCE, EfficientEquation
from itrstat._numerics.rows import transformed
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.tolerances import TINY
from itrstat._numerics.whitening import Whitening, unit

LEAST_INACTIVE = 5  # James and Stein's rule needs three to gain anything, and gains little with under five
ABUNDANT_ROWS = 50_000  # with which the first refit's curve is sharp already
FALSE_DISCOVERY_RATE = 0.05  # of the covariates that are kept, at the usual level


def inactive_covariates(coef: Array, covariance: Array, anchor: int | None) -> tuple[Array, float]:
    """Drop the weakest covariate until the rest stand out. Return those dropped, and their Wald chi-square.

    With k of p kept, the weakest stays if its p-value is below FALSE_DISCOVERY_RATE k / p (Benjamini and Hochberg
    1995). Dropping j conditions the rest on its being zero: b - V_j b_j / V_jj, with covariance V - V_j V_j' / V_jj.
    """
    coef, covariance, p = coef.copy(), covariance.copy(), len(coef)
    kept, total = np.ones(p, dtype=bool), 0.0
    while kept.sum() > 1:
        squares = np.where(kept, coef**2 / np.maximum(np.diag(covariance), TINY), np.inf)
        if anchor is not None:
            squares[anchor] = np.inf
        j = int(np.argmin(squares))
        if squares[j] > special.chdtri(1, FALSE_DISCOVERY_RATE * kept.sum() / p):
            break
        pull = covariance[j] / max(covariance[j, j], TINY)
        coef -= pull * coef[j]
        covariance -= np.outer(pull, covariance[j])
        kept[j], total = False, total + squares[j]
    return ~kept, total


def shrink_inactive(
    equation: EfficientEquation, whitening: Whitening, covariance: Array, anchor: int | None
) -> tuple[Array, float]:
    """Return the shrunken direction, and the share of its degrees of freedom that it keeps.

    With k inactive covariates, the direction is kept * (full fit) + (1 - kept) * (fit without them), where

        kept = max(0, 1 - k / chi-square)        (James and Stein 1961, with k for k - 2)
    """
    direction, forward, p = equation.direction, whitening.forward, len(equation.direction)
    varied = np.flatnonzero(whitening.varied)
    if p <= LEAST_INACTIVE or len(varied) > p:
        return direction, 1.0
    forward, anchor = forward[varied], None if anchor is None else int(np.searchsorted(varied[:-1], anchor))
    inactive, chi_square = inactive_covariates(forward @ direction, forward @ covariance @ forward.T, anchor)
    if inactive.sum() < LEAST_INACTIVE:
        return direction, 1.0
    span = np.linalg.qr((whitening.backward / whitening.scale)[:, varied[~inactive]])[0]
    z, found, moments = transformed(equation.z, span), unit(direction @ span), equation.moments
    # Fewer covariates can bear a sharper curve, which in turn sharpens the direction, unless rows abound.
    for _ in range(2 if len(z) < ABUNDANT_ROWS else 1):
        spline = choose_spline(z @ found, moments.h2, moments.h1, len(found))
        found = spline.descend(z, found, moments.h2, moments.h1, TOLERANCE)[0]
    count = int(inactive.sum())
    kept = 1 - count / max(float(chi_square), count)
    return unit(kept * direction + (1 - kept) * span @ found), 1 - (1 - kept) * count / (p - 1)
