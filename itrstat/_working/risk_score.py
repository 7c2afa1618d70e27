"""A score of the patient's prognosis, from the index's covariates, fitted on every arm.

It is the covariates' part of a regression with a term for each arm and no interaction, as the PATH statement advises
(Kent and others 2020): fitting the controls alone would make noise look like benefit. Linear terms come first. Curves
and then products join them only if the evidence is for them, each kind under the ridge that has the most evidence.
The part `risk_tuning` of the benchmarks set this module's constants.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._numerics.bins import bin_centres, curve_basis
from itrstat._numerics.rows import column_ranges
from itrstat._numerics.spline import interpolated
from itrstat._numerics.threads import some_rows, stack_blocks
from itrstat._numerics.whitening import ridge_evidence, row_dots
from itrstat._working.hazards import LONGEST_STEP
from itrstat._working.links import Link
from itrstat._working.outliers import CLIPPED_AT, winsorised_covariates
from itrstat._working.study import Study

FITTING_ROWS = 100_000  # with these, the score's own error is a few hundredths of its spread
LINEAR_LIMIT = 6.0  # standard deviations: a skewed covariate stays linear, and a slip of the pen does little harm
BEND = 1.0  # a curve's length scale, in standard deviations: up to two waves
MOST_CURVED, MOST_PAIRED = 20, 10  # the strongest covariates, which make at most 120 and 45 columns
PRIOR_SDS = np.geomspace(0.003, 3, 19)  # of a coefficient, on a standardised column: from no effect to a huge one
FREE_PENALTY = 0.05  # on the level and the arms: a prior sd of 4.5, which keeps an arm with no events finite
LEAST_EVIDENCE = 2.0  # the log of a Bayes factor of 7, for curves or products
NEWTON_STEPS, TOLERANCE = 30, 0.1  # after a step that moves no row by 0.1, the error is about 0.005


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskScore:
    """u'slopes + a curve of each `curved` u + a quadratic form in the `paired` u, for standardised covariates u.

    The outcome rises with it.
    """

    centre: Array
    scale: Array
    slopes: Array
    curved: Array
    curves: Array  # for each of those in turn, its values at the bins' centres
    paired: Array
    products: Array  # the form's rows in turn

    def at(self, x: Array) -> Array:
        return stack_blocks(lambda rows: self.of_block(x[rows]), len(x))

    def of_block(self, x: Array) -> Array:
        u, centres = (x - self.centre) / self.scale, bin_centres()
        total = row_dots(u.clip(-LINEAR_LIMIT, LINEAR_LIMIT), self.slopes)
        for j, curve in zip(self.curved.astype(np.intp), self.curves.reshape(-1, len(centres)), strict=True):
            total += interpolated(u[:, j], centres, curve)
        held = np.ascontiguousarray(u[:, self.paired.astype(np.intp)].clip(-CLIPPED_AT, CLIPPED_AT))
        form = self.products.reshape(len(self.paired), len(self.paired))
        # By einsum, for the same reason as `row_dots`.
        return total + np.einsum("ik,ik->i", np.einsum("ij,jk->ik", held, form), held)


class RiskModel(NamedTuple):
    score: RiskScore
    evidence: float  # the log of the Bayes factor for the score, against a prognosis that is the same for all
    mean: Callable[[Array], Array]  # of the outcome, at any value of score + offset
    offsets: Array  # of each arm
    penalty: float  # on the slope of each standardised covariate


class Regression:
    """A penalised likelihood, to which blocks of columns are added in turn."""

    def __init__(self, link: Link, free: Array) -> None:
        self.link, self.design, self.evidence = link, free, 0.0
        self.penalty, self.coefficients = np.full(free.shape[1], FREE_PENALTY), np.zeros(free.shape[1])
        self.solve()

    @property
    def linear(self) -> Array:
        return self.design @ self.coefficients

    def solve(self, derivatives: tuple[Array, Array] | None = None) -> None:
        for _ in range(NEWTON_STEPS):
            tick()
            gradient, information = derivatives or self.link.derivatives(self.design, self.linear)
            step = np.linalg.solve(information + np.diag(self.penalty), gradient - self.penalty * self.coefficients)
            size, derivatives = np.abs(self.design @ step).max(), None
            self.coefficients = self.coefficients + step / max(1.0, size / LONGEST_STEP)
            if size < TOLERANCE or (self.link.is_quadratic and size <= LONGEST_STEP):
                break

    def add(self, block: Array, least_evidence: float) -> bool:
        """Add the columns, if they have that much evidence beyond those that are in already.

        Those are partialled out: with A their penalised information and B that shared with the block, the block's
        information is its own less B' A^-1 B.
        """
        if not block.shape[1]:
            return False
        design, old, linear = np.hstack([self.design, block]), len(self.penalty), self.linear
        (gradient, information), dispersion = self.link.derivatives(design, linear), self.link.dispersion(linear)
        shared = np.linalg.solve(information[:old, :old] + np.diag(self.penalty), information[:old, old:])
        own_gradient = gradient[old:] - (gradient[:old] - self.penalty * self.coefficients) @ shared
        own_information = information[old:, old:] - information[old:, :old] @ shared
        evidence = ridge_evidence(own_gradient / dispersion, own_information / dispersion, PRIOR_SDS**-2)
        if evidence.max() < least_evidence:
            return False
        self.design, self.evidence = design, self.evidence + evidence.max()
        self.penalty = np.r_[self.penalty, np.full(block.shape[1], dispersion / PRIOR_SDS[evidence.argmax()] ** 2)]
        self.coefficients = np.r_[self.coefficients, np.zeros(block.shape[1])]
        self.solve((gradient, information))
        return True


def fit_risk_model(
    study: Study, link: type[Link], balance: Array | float = 1.0, most_rows: int = FITTING_ROWS
) -> RiskModel:
    """`balance` multiplies the rows' weights."""
    weights = study.weights * balance
    if study.n > most_rows:
        rows = np.arange(study.n)[some_rows(study.n, most_rows)]
        study, weights = study.take(rows), weights[rows]
    x = winsorised_covariates(replace(study, covariates=study.x))
    whitening = study.whitened(x)[0]
    u, count = (x - whitening.centre) / whitening.scale, int(study.a.max()) + 1
    # Of several arms the control has a term too, so that the ridge treats all alike.
    marked = np.arange(1 if count == 2 else 0, count)
    others, arms = study.a[:, None] == marked, 1 + len(marked)
    fit = Regression(link(study, weights / weights.mean()), np.column_stack([np.ones(study.n), others]))
    fit.add(u.clip(-LINEAR_LIMIT, LINEAR_LIMIT), -np.inf)

    # A covariate may matter by its slope, or by a bend that has none.
    held, basis = u.clip(-CLIPPED_AT, CLIPPED_AT), curve_basis(BEND)
    squares = held**2
    squares -= squares.mean(axis=0)
    gradient, information = fit.link.derivatives(squares, fit.linear)
    strength = np.abs(fit.coefficients[arms:]) + np.abs(gradient) / (np.diag(information) + FREE_PENALTY)
    strongest = np.argsort(-strength, kind="stable")
    curved = strongest[has_three_values(x)[strongest]][:MOST_CURVED]
    shapes = interpolated(u[:, curved].ravel(), bin_centres(), basis)
    if not fit.add(shapes.reshape(study.n, -1), LEAST_EVIDENCE):
        curved = curved[:0]
    paired = strongest[:MOST_PAIRED]
    first, second = np.triu_indices(len(paired), 1)
    if not fit.add(held[:, paired[first]] * held[:, paired[second]], LEAST_EVIDENCE):
        paired = paired[:0]

    free, slopes, on_shapes, on_products = np.split(
        fit.coefficients, np.cumsum([arms, u.shape[1], len(curved) * basis.shape[1]])
    )
    form = np.zeros((len(paired), len(paired)))
    form[np.triu_indices(len(paired), 1)] = on_products
    score = RiskScore(
        centre=whitening.centre,
        scale=whitening.scale,
        slopes=slopes,
        curved=curved,
        curves=(on_shapes.reshape(-1, basis.shape[1]) @ basis.T).ravel(),
        paired=paired,
        products=form.ravel(),
    )
    return RiskModel(
        score, fit.evidence, fit.link.inverse(fit.linear), free[0] + np.r_[0, free[1:]][-count:], fit.penalty[arms]
    )


def has_three_values(x: Array) -> Array:
    low, high = column_ranges(x)
    return ((x > low) & (x < high)).sum(axis=0) > 0
