"""The error in the curve at chosen points, stacked from those of gamma, alpha, beta and Q."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.index.estimate import IndexEstimate


@dataclass(frozen=True, eq=False)
class LocalError:
    """The curve's error at a few values of the index.

    Intervals come from a local-quadratic fit of about the curve's width. Its difference from
    the curve estimates the bias, and its larger variance pays for estimating that.
    """

    bias: Array
    slope: Array
    typical: Array  # [point, covariate]: the mean of z among rows with that index
    influence: Array  # [row, point], for a patient with the typical covariates
    dof: Array  # Satterthwaite's, for how few rows a variance rests on

    def influence_for(self, estimate: IndexEstimate, z: Array) -> Array:
        """The influence for patients z, one at each point, whom an error in beta moves along the curve."""
        return self.influence + estimate.direction_influence @ ((z - self.typical) * self.slope[:, None]).T


def local_error(estimate: IndexEstimate, points: Array) -> LocalError:
    curve, study = estimate.curve, estimate.study
    moments = curve.moments
    kernels, slope = curve.equivalent_kernels(points, curve.interval_widths(points))
    quadratic, drawn_is_smoother = kernels[2], curve.degree > 0 and curve.bandwidth > 2 * curve.interval_bandwidth
    residual = moments.residual(curve.left_out)
    terms = moments.linearise(quadratic.T, curve.fitted, residual, separately=True)
    shares = study.by_unit((quadratic * moments.products_by_mu).T ** 2)
    return LocalError(
        bias=np.interp(points, curve.grid, curve.values) - quadratic @ moments.products,
        slope=np.interp(points, curve.grid, curve.gradient) if drawn_is_smoother else slope @ moments.products,
        typical=(kernels[1] * moments.weights) @ estimate.z,
        influence=terms.influence(estimate.propensity, estimate.baseline),
        dof=np.clip(shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0), 2, max(2, study.units - 1)),
    )


def patients_with_score(estimate: IndexEstimate, scores: Array) -> Array:
    """Whitened patients whose score is the same under every beta: all of it is in the anchor."""
    x = np.zeros((len(scores), len(estimate.coef)))
    x[:, estimate.anchor] = scores
    return (x - estimate.whitening.centre) @ estimate.whitening.forward


def corrected_curve(estimate: IndexEstimate, points: Array, bandwidth: float) -> Array:
    """The local-quadratic fit on which intervals are centred, held constant beyond the data.

    Bootstrap draws all take the fit's bandwidth, so that they vary as the fit's own centre does.
    """
    curve = estimate.curve
    points = np.clip(points, curve.grid[0], curve.grid[-1])
    weights, products, least = curve.moments.weights, curve.moments.products, curve.least_widths(points)
    return curve.smoother.fit(weights, products, bandwidth, 2, points=points, least_widths=least)
