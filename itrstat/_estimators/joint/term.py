"""One term of the arms' deviations: a curve for every arm along one index."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import comb, log

import numpy as np
from scipy import special

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.efficient.evidence import PRIOR as TWO_ARMS
from itrstat._estimators.efficient.projection import nearest_direction
from itrstat._estimators.joint.arm_curves import read
from itrstat._estimators.joint.curves import CurveFit
from itrstat._estimators.joint.evidence import Average, Evidence, Rows
from itrstat._estimators.joint.loss import ArmsLoss, Patients
from itrstat._estimators.joint.patterns import IN_PROPORTION, ONE_ARM, free, one_arm
from itrstat._numerics.spline import SEGMENTS, roughness
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._numerics.whitening import unit
from itrstat._splines import basis
from itrstat._working.prognosis import grid_of

# The prior probability that there is no term, as with two arms; and that there is no further one. The part
# `arms_tuning` of the benchmarks set the second.
NO_TERM, NO_FURTHER_TERM = TWO_ARMS["flat"], 0.55
PROJECTED_ROWS = 2000  # a posterior mean holds no noise, so a sample will do
PROJECTION_PENALTY = 0.1  # rows' worth, which only keeps its spline defined
# Given how many, a generator, some patients and a contrast of the arms: that contrast for each patient, in each draw.
Draws = Callable[[int, np.random.Generator, Array, Array], Iterator[Array]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    direction: Array | None  # in z; None if its index is the standardised risk score
    grid: Array
    curves: Array  # [arm, point]
    log_bayes_factor: float  # against no such term, given the others
    complexity: float  # by how much its log evidence falls short of its log-likelihood
    arm: int | None  # that stands apart
    is_clear: bool  # so that it is the searched fit, and not a posterior mean
    draws: Draws | None  # from its posterior, given that it is there; None if another term's are of both

    def index(self, patients: Patients, rows: Rows = slice(None)) -> Array:
        return patients.risk[rows] if self.direction is None else patients.z[rows] @ self.direction

    def extended(self, t: Array, curve: Array) -> Array:
        """A curve on the grid, and straight beyond it. If it were flat there, a ridge would single out those rows."""
        grid, slopes = self.grid, np.diff(curve)[[0, -1]] / (self.grid[1] - self.grid[0])
        beyond = t - t.clip(grid[0], grid[-1])
        return np.interp(t, grid, curve) + beyond * np.where(beyond < 0, *slopes)

    @cached_property
    def kept(self) -> dict[Patients, Array]:
        return {}

    def on_rows(self, patients: Patients) -> Array:
        """The curve of each row's own arm. Every other term's fit asks for it, so it is kept."""
        if patients not in self.kept:
            t, each = self.index(patients), zip(patients.members, self.curves, strict=True)
            self.kept[patients] = np.concatenate([self.extended(t[rows], curve) for rows, curve in each])
        return self.kept[patients]


def less(loss: ArmsLoss, terms: Sequence[Term]) -> ArmsLoss:
    return loss.less(sum(term.on_rows(loss.patients) for term in terms))


def deviations_on(patients: Patients, rows: Rows, terms: Sequence[Term]) -> Array:
    """[row, arm]."""
    return np.sum([read(term.index(patients, rows), term.grid, term.curves) for term in terms], axis=0)


def balanced_fall(loss: ArmsLoss, terms: Sequence[Term]) -> float:
    """What the terms would take off the loss if every arm had the same covariates, as the evidence supposes."""
    patients, rows = loss.patients, some_rows(loss.patients.study.n, PROJECTED_ROWS)
    variances = np.diag(np.cov(deviations_on(patients, rows, terms).T, aweights=loss.weights[rows], bias=True))
    right = (loss.weights * loss.residual) @ sum(term.on_rows(patients) for term in terms)
    return float(2 * right - loss.totals @ variances)


def probability(log_bayes_factor: float, is_first: bool) -> float:
    """That a term is there."""
    return float(special.expit(log_bayes_factor - special.logit(NO_TERM if is_first else NO_FURTHER_TERM)))


def log_charge(fit: CurveFit, used: int) -> float:
    """For a searched direction in so many covariates, as in `efficient.evidence.Evidence.searched`."""
    information = fit.loss.weights @ fit.own[1] ** 2 / fit.loss.dispersion(fit.loss.residual)
    return (used - 1) / 2 * np.log1p(information / used) + log(comb(len(fit.direction), used))


def clear_term(start: CurveFit, anchor: int | None) -> Term:
    """Solve for the direction in all the covariates, in those that seem active, and in the strongest alone.

    The three directions are averaged by their evidence, and the curves are then fitted along that.
    """
    full, p = start.with_likeliest_prior().descended()[0], len(start.direction)
    fewer, inactive = full.without_inactive(anchor)
    by_count = {p: full, p - inactive: fewer}
    if anchor is None and 1 not in by_count:
        by_count[1] = full.in_strongest()
    used, fits = list(by_count), list(by_count.values())
    loss, noise = full.loss, full.loss.dispersion(full.residual)
    costs = np.array([fit.complexity + log_charge(fit, count) for fit, count in zip(fits, used, strict=True)]) + log(
        len(fits)
    )
    falls = np.array([loss.value - loss.weights @ fit.residual**2 for fit in fits]) / noise / 2
    shares_of_fits = special.softmax(falls - costs)
    fit = full.turned(shares_of_fits @ [one.direction for one in fits])
    shares, grid = loss.shares, grid_of(fit.t)
    log_prior = log(IN_PROPORTION if fit.arm is None else ONE_ARM / len(shares))
    log_bayes_factor = float(special.logsumexp(falls - costs)) + log_prior
    complexity = shares_of_fits @ falls - log_bayes_factor
    assert fit.prior is not None
    size = fit.prior.loadings.shape[2]
    spread = shares_of_fits @ np.add(used, 1) / (p + 1) * full.direction_covariance  # as far as covariates are in use
    normals = (fit.parameters[:size], fit.inverse[:size, :size]), (fit.direction, spread)
    return Term(
        direction=fit.direction,
        grid=grid,
        curves=fit.curves_at(grid) - shares @ fit.curves_at(grid),
        log_bayes_factor=log_bayes_factor,
        complexity=complexity,
        arm=fit.arm,
        is_clear=True,
        draws=partial(normal_draws, fit.loss.patients.z, fit.ends, fit.prior.loadings, normals),
    )


def normal_draws(
    z: Array,
    ends: tuple[float, float],
    loadings: Array,
    normals: Sequence[tuple[Array, Array]],
    count: int,
    random: np.random.Generator,
    rows: Array,
    contrast: Array,
) -> Iterator[Array]:
    """From the normal approximations to the posteriors of the curves' parameters, and of the direction."""
    z, loadings = z[rows], np.tensordot(contrast, loadings, 1)
    drawn = [random.multivariate_normal(*normal, count, check_valid="ignore") for normal in normals]
    for parameters, direction in zip(*drawn, strict=True):
        yield basis(z @ unit(direction), *ends, SEGMENTS) @ (loadings @ parameters)


def shrunk_term(average: Average, is_first: bool, starts: Array | None, anchor: int | None, alone: bool) -> Term:
    """The index and curves nearest to the posterior mean. Without `starts`, the index is the risk score.

    If one arm must stand `alone`, it is the likeliest.
    """
    loss, pattern = average.evidence.loss, average.likeliest_pattern
    patients, rows = loss.patients, some_rows(loss.patients.study.n, PROJECTED_ROWS)
    mean, root = probability(average.log_bayes_factor, is_first) * average.mean(rows), np.sqrt(loss.shares)
    leading = unit(root * pattern.columns[:, 0]) if alone else np.linalg.eigh((mean * root).T @ (mean * root))[1][:, -1]
    if alone:
        mean = np.outer(mean * root @ leading, leading / root)
    direction = None
    if starts is not None:
        sample = patients.z[rows], patients.whitening, loss.weights[rows]
        direction = nearest_direction(*sample, mean * root @ leading, starts, anchor)
    t = patients.risk if direction is None else patients.z @ direction
    grid = grid_of(t)
    found = Term(
        direction=direction,
        grid=grid,
        curves=nearest_curves(grid, t[rows], loss.weights[rows], mean),
        log_bayes_factor=average.log_bayes_factor,
        complexity=0.0,
        arm=pattern.arm,
        is_clear=False,
        draws=average.draws,
    )
    # The evidence takes the arms as balanced everywhere. Where one crowds a tail by chance, its curve would overshoot.
    fitted = ArmsLoss(patients, loss.weights, found.on_rows(patients))
    kept = np.clip((loss.weights * loss.residual) @ fitted.residual / max(fitted.value, TINY), 0, 1)
    fall, none = balanced_fall(loss, [found]) / average.evidence.noise, NO_TERM if is_first else NO_FURTHER_TERM
    log_evidence = np.logaddexp(log(none), log(1 - none) + average.log_bayes_factor)
    return replace(found, curves=kept * found.curves, complexity=max(fall / 2 - log_evidence, 0.0))


def line_for_each(loss: ArmsLoss) -> list[Term]:
    """A term for each arm, which is a line in all the covariates. They share one prior, and so borrow its size."""
    evidence, patterns, whitening = Evidence(loss), [free(loss.shares)], loss.patients.whitening
    average = Average(evidence, patterns, [evidence.weigh(evidence.line_in_all, patterns, is_one_index=False)])
    slopes, terms = whitening.backward / whitening.scale @ average.mean_coefficients(0, 0), []
    for arm, own in enumerate(slopes.T):
        grid = grid_of(loss.patients.z @ unit(own))
        term = Term(
            direction=unit(own),
            grid=grid,
            curves=np.outer(one_arm(loss.shares, arm).columns, np.linalg.norm(own) * grid),
            log_bayes_factor=average.log_bayes_factor,
            complexity=0.0,
            arm=arm,
            is_clear=False,
            draws=None if arm else average.draws,
        )
        terms.append(term)
    fall = balanced_fall(loss, terms) / evidence.noise
    return [replace(terms[0], complexity=fall / 2 - average.log_bayes_factor - log(1 - NO_TERM)), *terms[1:]]


def nearest_term(loss: ArmsLoss, rows: Rows, apart: Array, arm: int, starts: Array) -> Term:
    """The one that best sets an arm apart by these amounts on some rows. It is only a start, and has no evidence."""
    patients, weights = loss.patients, loss.weights[rows]
    direction = nearest_direction(patients.z[rows], patients.whitening, weights, apart, starts, None)
    grid = grid_of(t := patients.z @ direction)
    curves = one_arm(loss.shares, arm).columns * nearest_curves(grid, t[rows], weights, apart[:, None])
    return Term(
        direction=direction,
        grid=grid,
        curves=curves,
        log_bayes_factor=0.0,
        complexity=0.0,
        arm=arm,
        is_clear=False,
        draws=None,
    )


def nearest_curves(grid: Array, t: Array, weights: Array, mean: Array) -> Array:
    """[arm, point]: the splines of t that come nearest to a [row, arm] posterior mean."""
    low, high = grid[[0, -1]]
    design = basis(t.clip(low, high), low, high, SEGMENTS)
    gram = design.T @ (design * weights[:, None]) + PROJECTION_PENALTY * weights.mean() * roughness()
    coefficients = np.linalg.lstsq(gram, design.T @ (mean * weights[:, None]), rcond=None)[0]
    return (basis(grid, low, high, SEGMENTS) @ coefficients).clip(mean.min(axis=0), mean.max(axis=0)).T
