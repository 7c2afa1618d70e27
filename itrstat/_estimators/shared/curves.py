"""Each arm's curve along one index, and the index itself, by penalised least squares on the arms' loss.

The curves are splines, which are fitted by contrast. The contrasts that vary most get a prior of their own, and the
rest share one. Each prior is a line plus a bend, whose sizes have the most evidence. So arms that move in proportion
cost one curve, and arms that differ a little are shrunk towards each other.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._estimators.index.direction import tangent_inverse
from itrstat._estimators.search import SMOOTH
from itrstat._estimators.shared.loss import ArmsLoss
from itrstat._numerics.spline import KNOT_SHARES, LEAST_KNOT_SPAN, QUANTILE_ROWS, SEGMENTS, value_and_slope
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import ROUNDING, SLIGHT
from itrstat._numerics.whitening import sorted_quantiles, unit
from itrstat._splines import basis, normal_equations
from itrstat._terms.patterns import contrasts_of, leading_contrast

SIZE = SEGMENTS + 3  # of a spline's basis
# A prior's variance over the sampling variance of its leading shape: from nothing to no shrinkage, in quarter decades.
SIGNALS = np.geomspace(1e-2, 1e8, 41)
LEAST_EVIDENCE = 1.5  # the log of a Bayes factor of 4.5, for a bend, or for the contrasts beyond the leading ones
NEGLIGIBLE_SIGNAL = 0.02  # a shape that would be shrunk to this share of itself is left out
MOST_LEADING = 3  # contrasts with a prior of their own; the rest of even twenty arms' curves are then nearly alike
BEND_POWER = 0.25  # of its prior variance, by which a bend is weighted, lest the leading contrast follow its noise
STEPS, HALVINGS, LONGEST_STEP = 30, 4, 0.5  # of Gauss-Newton steps, in radians
SOLVED = 0.02  # the chi-square of a step that is not worth taking: a seventh of a standard error


@cache
def bend_priors() -> tuple[Array, Array]:
    """[B-spline, shape]: roots of two priors, of which the first allows a kink, and the second is nearly a parabola.

    They are random walks in the coefficients' second and third differences (Lang and Brezger 2004).
    """
    summed = np.tril(np.ones((SIZE, SIZE)))
    third = np.linalg.pinv(np.diff(np.eye(SIZE), 3, axis=0))
    parabola = np.linspace(-1, 1, SIZE)[:, None] ** 2 * np.abs(third).max() * SIZE
    return (summed @ summed)[:, 2:], np.hstack([third, parabola])


class Shapes(NamedTuple):
    """Curves that are orthonormal over the patients, with their prior variances up to a factor."""

    coefficients: Array  # [B-spline, shape]
    variances: Array  # the largest is 1

    @classmethod
    def of(cls, root: Array, gram: Array, without: Array) -> "Shapes":
        root = root - without @ (without.T @ gram @ root)
        values, vectors = np.linalg.eigh(root.T @ gram @ root)
        kept = values > max(ROUNDING * values[-1], ROUNDING**2 * np.sum(root**2))
        return cls(root @ vectors[:, kept] / np.sqrt(values[kept]), values[kept] / (values[-1] or 1.0))

    def likeliest(self, sums: Array) -> tuple[float, Array]:
        """The most log evidence among SIGNALS, and that prior's root. `sums` is [B-spline, contrast], standardised.

        A score u with prior variance v has the log evidence {u^2 v / (1 + v) - log(1 + v)} / 2.
        """
        squares, tried = ((self.coefficients.T @ sums) ** 2).sum(axis=1), np.outer(SIGNALS, self.variances)
        logs = (squares * tried / (1 + tried) - sums.shape[1] * np.log1p(tried)).sum(axis=1) / 2
        best = tried[np.argmax(logs)]
        return logs.max(), (self.coefficients * np.sqrt(best))[
            :, best > min(NEGLIGIBLE_SIGNAL, best.max(initial=0) / 2)
        ]


class Prior(NamedTuple):
    log_evidence: float
    loadings: Array  # [arm, B-spline, parameter]: the arms' coefficients, for parameters with a standard normal prior


def likeliest_prior(loss: ArmsLoss, grams: Array, sums: Array, noise: float) -> Prior:
    """As if every arm had the pooled Gram matrix."""
    total, shares, ones = loss.totals.sum(), loss.shares, np.ones((SIZE, 1))
    gram, standard = grams.sum(axis=0) / total, sums.T / np.sqrt(total * noise)
    line = Shapes.of(np.arange(SIZE)[:, None] * 1.0, gram, ones)
    bends = [Shapes.of(root, gram, np.hstack([ones, line.coefficients])) for root in bend_priors()]

    def shared_by(contrasts: Array) -> Prior:
        log, root = line.likeliest(standard @ contrasts)
        bend_log, bend = max((one.likeliest(standard @ contrasts) for one in bends), key=lambda found: found[0])
        if bend_log > LEAST_EVIDENCE:
            log, root = log + bend_log - LEAST_EVIDENCE, np.hstack([root, bend])
        loadings = np.einsum("kj,bf->kbjf", contrasts, root).reshape(len(shares), SIZE, -1)
        return Prior(log, loadings * np.sqrt(noise / total))

    smooth = np.hstack([line.coefficients, bends[0].coefficients * bends[0].variances ** BEND_POWER])
    leading, others, priors = np.empty((len(shares), 0)), contrasts_of(shares), list[Prior]()
    rest = shared_by(others)
    while others.shape[1] > 1 and leading.shape[1] < MOST_LEADING:
        contrast, charge = leading_contrast(smooth.T @ standard @ others, others)
        leading = np.column_stack([leading, contrast])
        others = contrasts_of(shares, leading)
        first, remainder = shared_by(contrast[:, None]), shared_by(others)
        if first.log_evidence + remainder.log_evidence - charge < rest.log_evidence:
            break
        priors, rest = [*priors, first], remainder
    if not priors or rest.log_evidence > LEAST_EVIDENCE:
        priors.append(rest)
    logs, loadings = zip(*priors, strict=True)
    return Prior(sum(logs), np.concatenate(loadings, axis=2))


@dataclass(frozen=True, eq=False)
class CurveFit:
    """The curves along z @ direction, under a prior."""

    loss: ArmsLoss
    direction: Array
    ends: tuple[float, float]  # of the knots
    noise: float
    prior: Prior | None  # None only while the sums are taken from which to choose one

    @classmethod
    def along(cls, loss: ArmsLoss, direction: Array) -> "CurveFit":
        return cls(loss, direction, (-1.0, 1.0), loss.dispersion(loss.residual), None).with_likeliest_prior()

    def with_likeliest_prior(self) -> "CurveFit":
        low, high = sorted_quantiles(np.sort(self.t[some_rows(len(self.t), QUANTILE_ROWS)]), KNOT_SHARES)
        ends = (low, high) if high - low >= LEAST_KNOT_SPAN else (self.t.min(), self.t.max() + SLIGHT)
        noise = self.noise if self.prior is None else self.loss.dispersion(self.residual)
        placed = replace(self, ends=ends, noise=noise)
        found = replace(placed, prior=likeliest_prior(self.loss, *placed.sums, noise))
        vars(found).update(t=placed.t, sums=placed.sums)  # which the prior does not change
        return found

    @cached_property
    def t(self) -> Array:
        return self.loss.patients.z @ self.direction

    @cached_property
    def sums(self) -> tuple[Array, Array]:
        """Each arm's Gram matrix of the B-splines, and their sums against its residuals."""
        weights, products = self.loss.weights, self.loss.weights * self.loss.residual
        each = [
            normal_equations(self.t[rows], *self.ends, SEGMENTS, weights[rows], products[rows])
            for rows in self.loss.patients.members
        ]
        return np.array([gram for gram, _ in each]), np.array([sums for _, sums in each])

    @cached_property
    def loadings(self) -> Array:
        """The prior's, and then a free level for each arm."""
        assert self.prior is not None
        levels = np.diag(np.sqrt(self.noise / self.loss.totals / ROUNDING))
        return np.concatenate([self.prior.loadings, np.repeat(levels[:, None], SIZE, axis=1)], axis=2)

    @cached_property
    def inverse(self) -> Array:
        """The parameters' posterior covariance, (T' G T / noise + I)^-1 for the loadings T."""
        flat = self.loadings.reshape(-1, self.loadings.shape[2])
        information = flat.T @ (self.sums[0] @ self.loadings).reshape(flat.shape) / self.noise
        return np.linalg.inv(information + np.eye(len(information)))

    @cached_property
    def parameters(self) -> Array:
        return self.inverse @ np.einsum("kbd,kb->d", self.loadings, self.sums[1]) / self.noise

    @cached_property
    def coefficients(self) -> Array:
        """[arm, B-spline]."""
        return self.loadings @ self.parameters

    @cached_property
    def gain(self) -> float:
        """The fall in the penalised loss, as a chi-square."""
        return float(np.sum(self.coefficients * self.sums[1])) / self.noise

    @property
    def is_wiggly(self) -> bool:
        """Whether the curves spend more parameters than a line for each contrast and a smooth bend."""
        assert self.prior is not None
        size = self.prior.loadings.shape[2]
        return bool(size - np.trace(self.inverse[:size, :size]) > len(self.coefficients) + SMOOTH)

    def curve_leverage(self) -> Array:
        """Each row's on its own curve, for each unit of its weight."""
        spreads = self.loadings @ self.inverse @ self.loadings.swapaxes(1, 2) / self.noise
        designs = (basis(self.t[rows], *self.ends, SEGMENTS) for rows in self.loss.patients.members)
        return np.concatenate(
            [(design @ own * design).sum(axis=1) for design, own in zip(designs, spreads, strict=True)]
        )

    @cached_property
    def own(self) -> Array:
        """The value and the slope of each row's own arm's curve, as two rows."""
        found = np.empty((2, len(self.t)))
        for rows, coefficients in zip(self.loss.patients.members, self.coefficients, strict=True):
            found[:, rows] = value_and_slope(self.t[rows], *self.ends, np.ascontiguousarray(coefficients))
        return found

    @cached_property
    def residual(self) -> Array:
        return self.loss.residual - self.own[0]

    def moved(self, slopes: Array, arm: int) -> tuple[Array, Array, Array]:
        """For an arm's rows: the B-splines, the curve's derivative slope z in the direction, and the weights."""
        rows = self.loss.patients.members[arm]
        design = basis(self.t[rows], *self.ends, SEGMENTS)
        return design, self.loss.patients.z[rows] * slopes[rows, None], self.loss.weights[rows, None]

    def instruments(self, slopes: Array) -> Array:
        """[row, covariate]: slope z less its fit by the curves, which estimates slope {z - E(z | t)}."""
        parts = [self.moved(slopes, arm) for arm in range(len(self.coefficients))]
        cross = np.array([design.T @ (moved * weights) for design, moved, weights in parts])
        centring = self.loadings @ (self.inverse @ np.tensordot(self.loadings, cross, ((0, 1), (0, 1)))) / self.noise
        return np.vstack([moved - design @ own for (design, moved, _), own in zip(parts, centring, strict=True)])

    @cached_property
    def efficient_instruments(self) -> Array:
        return self.instruments(self.own[1])

    def information(self, instruments: Array) -> Array:
        """Minus the Jacobian, in the direction, of sum w instruments residual."""
        return instruments.T @ (self.loss.patients.z * (self.loss.weights * self.own[1])[:, None])

    def descended(self) -> tuple["CurveFit", bool]:
        """Solve for the direction under this prior by Gauss-Newton steps, and say whether that converged."""
        fit = self
        for _ in range(STEPS if len(self.direction) > 1 else 0):
            tick()
            information = fit.information(fit.efficient_instruments)
            gradient = (fit.loss.weights * fit.own[1] * fit.residual) @ fit.loss.patients.z
            step = tangent_inverse(information, fit.direction) @ gradient
            step /= max(1.0, np.linalg.norm(step) / LONGEST_STEP)
            if np.sum(step * (information @ step)) < SOLVED * fit.noise:
                return fit, True
            for halving in range(HALVINGS):
                if (trial := replace(fit, direction=unit(fit.direction + step / 2**halving))).gain >= fit.gain:
                    break
            else:
                return fit, True  # no step gains, so this is the least
            fit = trial
        return fit, len(self.direction) == 1
