"""The error in the curve at chosen points, stacked from those of gamma, alpha, beta and Q."""

from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.index.estimate import IndexEstimate


@dataclass(frozen=True, eq=False)
class LocalError:
    """The curve's error at a few values of the index.

    Intervals come from a local-quadratic fit of about the curve's width. Its difference from
    the curve estimates the bias, and its larger variance pays for estimating that (Calonico, Cattaneo and
    Farrell 2018).
    """

    bias: Array
    slope: Array
    typical: Array  # [point, covariate]: the mean of z among rows with that index
    influence: Array  # [row, point], for a patient with the typical covariates
    dof: Array  # Satterthwaite's, for how few rows a variance rests on

    def influence_for(self, estimate: IndexEstimate, z: Array) -> Array:
        """The influence for patients z, one at each point. An error in beta moves them along the curve.

        That adds Q'(t) {z - E(z | t)}' times the direction's influence.
        """
        return estimate.with_direction(self.influence, ((z - self.typical) * self.slope[:, None]).T)


def local_error(estimate: IndexEstimate, points: Array) -> LocalError:
    """Lemma 3, with l the local quadratic's equivalent kernel and r the leave-one-out residual.

    bias = curve - sum l H1        influence_i = l_i r_i + what fitting gamma and alpha add
    dof = (sum v)^2 / sum v^2, for each unit's share v of the variance        (Satterthwaite 1946)
    """
    curve, study = estimate.curve, estimate.study
    moments = curve.moments
    kernels, slope = curve.equivalent_kernels(points, curve.interval_widths(points))
    quadratic, drawn_is_smoother = kernels[2], curve.degree > 0 and curve.bandwidth > 2 * curve.interval_bandwidth
    residual = moments.residual(curve.left_out)
    terms = moments.linearise(quadratic.T, curve.fitted, residual, separately=True)
    shares = study.by_unit((quadratic * moments.h1_by_mu).T ** 2)
    return LocalError(
        bias=np.interp(points, curve.grid, curve.values) - quadratic @ moments.h1,
        slope=np.interp(points, curve.grid, curve.gradient) if drawn_is_smoother else slope @ moments.h1,
        typical=(kernels[1] * moments.h2) @ estimate.z,
        influence=terms.influence(estimate.propensity, estimate.baseline),
        dof=np.clip(shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0), 2, max(2, study.units - 1)),
    )


def patients_with_index(estimate: IndexEstimate, reported: Array) -> Array:
    """Whitened patients whose reported index is the same under every beta: all of it is in the anchor."""
    x = np.zeros((len(reported), len(estimate.coef)))
    x[:, estimate.anchor] = reported
    return (x - estimate.whitening.centre) @ estimate.whitening.forward


def corrected_curve(estimate: IndexEstimate, points: Array, bandwidth: float) -> Array:
    """The local-quadratic fit on which intervals are centred, held constant beyond the data.

    Bootstrap draws all take the fit's bandwidth, so that they vary as the fit's own centre does.
    """
    curve = estimate.curve
    points = np.clip(points, curve.grid[0], curve.grid[-1])
    weights, products, least = curve.moments.h2, curve.moments.h1, curve.least_widths(points)
    return curve.smoother.fit(weights, products, bandwidth, 2, points=points, least_widths=least)
