"""The R-loss on which simple models are weighed (Nie and Wager 2021)."""

from dataclasses import replace
from typing import NamedTuple

from itrstat._base.types import Array
from itrstat._estimators.estimate import Problem
from itrstat._working.fitted import WorkingFit
from itrstat._working.moments import Moments, r_loss_terms
from itrstat._working.ridge import RidgeFit, fit_ridge
from itrstat._working.study import Study


class RLoss(NamedTuple):
    """sum(weights g^2 - 2 products g), for the whole effect g."""

    study: Study  # with its outliers winsorised
    weights: Array
    products: Array

    def of(self, effect: Array) -> float:
        return float(self.weights @ effect**2 - 2 * self.products @ effect)

    def divided_by(self, variance: Array) -> "RLoss":
        return RLoss(self.study, self.weights / variance, self.products / variance)


def loss_around_constant(problem: Problem, study: Study, flat_fit: RidgeFit | None = None) -> RLoss:
    """Of what a constant effect leaves of the outcome, with the doubly robust average effect put back."""
    pi, flat_fit = problem.propensity.fitted, flat_fit or fit_ridge(study, study.y - problem.offset)
    level = Moments.of(study, pi, problem.offset + flat_fit.fitted, study.weights * pi * (1 - pi)).average_effect()
    weights, products = r_loss_terms(study, pi, flat_fit.noise)
    return RLoss(study, weights, products + weights * (level - products.sum() / weights.sum()))


def loss_around(problem: Problem, study: Study, guess: Array, untreated: Array) -> RLoss:
    """Of what a `guess` at the effect leaves of the outcome, with that guess put back.

        products = w (A - pi) (Y - mu - A guess) + weights * guess

    The loss is least at the true effect if pi is right; and if mu is right, once the guess is. `untreated` is where
    the ridge starts from, unless the user named a baseline.
    """
    start = untreated if problem.named_baseline is None else problem.offset
    found = loss_around_constant(
        replace(problem, named_baseline=WorkingFit(start)), replace(study, y=study.y - study.a * guess)
    )
    return RLoss(study, found.weights, found.products + found.weights * guess)
