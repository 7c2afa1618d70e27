"""The doubly robust residual r = H1 - H2 Q, and the linearisation of any equation built from it.

With a working propensity pi and a working untreated mean mu (Ghosh, Ma, Zhu and Wang 2021, section 2):

    H1 = (A - pi)(Y - mu) / {pi (1 - pi)}        H2 = A / pi

E(r | X) = 0 at the true effect Q if either pi or mu is right.
"""

from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.rows import LONG_BLOCK, paired_dots
from itrstat._numerics.threads import each_block
from itrstat._numerics.tolerances import TINY
from itrstat._working.fitted import Sensitivity, WorkingFit
from itrstat._working.study import Study


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Sums over rows, to first order: each row's own part, and the derivatives in pi and mu."""

    own: Array
    by_pi: Sensitivity
    by_mu: Sensitivity

    def __add__(self, other: "Linearisation") -> "Linearisation":
        ones = np.ones(len(self.own))
        return Linearisation(
            self.own + other.own,
            Sensitivity(self.by_pi[:] + other.by_pi[:], ones),
            Sensitivity(self.by_mu[:] + other.by_mu[:], ones),
        )

    def influence(self, propensity: WorkingFit, baseline: WorkingFit, *, in_place: bool = False) -> Array:
        """own + B_gamma (gamma's influence) + B_alpha (alpha's influence), for the derivatives B of Theorem 1."""
        total = self.own if in_place else self.own.copy()
        propensity.add_influence(self.by_pi, total)
        baseline.add_influence(self.by_mu, total)
        return total


# The untreated mean's error never explains more than this share of the residuals' squares, however noisy its estimate.
MOST_FROM_MU = 0.5


@dataclass(frozen=True, eq=False)
class Moments:
    """H1 and H2 times a row's `scale`, with their derivatives.

    The scale may be any function of the covariates: the residual keeps mean zero given them if
    either working model is right, so the error in the scale does not matter to first order.
    """

    scale: Array
    h1: Array
    h2: Array
    h1_by_pi: Array
    h2_by_pi: Array
    h1_by_mu: Array
    inflation: Array | float = 1.0  # puts back in a residual what fitting the baseline to its row took out
    mu_variance: Array | float = 0.0  # of each row's fitted baseline

    @classmethod
    def of(cls, study: Study, pi: Array, mu: Array, scale: Array) -> "Moments":
        """H1 = {A / pi - (1 - A) / (1 - pi)} (Y - mu), which is the same as above, and H2 = A / pi."""
        h1, h2 = np.empty((2, study.n))
        h1_by_pi, h2_by_pi, h1_by_mu = np.empty((3, study.n))

        def fill(rows: slice) -> None:
            a, p, outcome = study.a[rows], pi[rows], study.y[rows] - mu[rows]
            treated, untreated = scale[rows] * a / p, scale[rows] * (1 - a) / (1 - p)
            h1[rows], h2[rows] = (treated - untreated) * outcome, treated
            h1_by_pi[rows], h2_by_pi[rows] = -(treated / p + untreated / (1 - p)) * outcome, -treated / p
            h1_by_mu[rows] = untreated - treated

        each_block(fill, study.n, LONG_BLOCK)
        return cls(scale, h1, h2, h1_by_pi, h2_by_pi, h1_by_mu)

    def with_working_curve(self, working: Array) -> "Moments":
        """Take the pseudo-outcome H1 + (1 - H2) working for H1, and 1 for H2, as Proposition 1 allows."""
        return replace(
            self,
            h1=self.h1 + (self.scale - self.h2) * working,
            h2=self.scale,
            h1_by_pi=self.h1_by_pi - self.h2_by_pi * working,
            h2_by_pi=np.zeros(len(self.scale)),
        )

    def average_effect(self) -> float:
        """The root of sum(H1 - H2 Q) = 0 in a constant Q."""
        return self.h1.sum() / self.h2.sum()

    def residual(self, effect: Array | float) -> Array:
        return self.h1 - self.h2 * effect

    def linearise(
        self, instrument: Array, effect: Array | float, residual: Array | None = None, *, separately: bool = False
    ) -> Linearisation:
        """Linearise sum(instrument * r). `residual` replaces r where it is corrected for leverage.

        The baseline's error has its own term in an influence, so its share of the residuals' sum of
        squares is taken out: for each column `separately`, or pooled over the parts of one vector.
        """
        residual = self.residual(effect) if residual is None else residual
        squares = instrument**2 if separately else paired_dots(instrument, instrument)
        whole, doubled = residual**2 @ squares, (self.h1_by_mu**2 * self.mu_variance) @ squares
        kept = np.sqrt(1 - np.minimum(doubled, MOST_FROM_MU * whole) / np.maximum(whole, TINY))
        own, scale = np.empty(instrument.shape), (self.inflation * residual)[:, None]
        each_block(lambda rows: np.multiply(instrument[rows], scale[rows] * kept, out=own[rows]), len(own), LONG_BLOCK)
        return Linearisation(
            own,
            Sensitivity(instrument, self.h1_by_pi - self.h2_by_pi * effect),
            Sensitivity(instrument, self.h1_by_mu),
        )


def r_loss_terms(study: Study, pi: Array, cleared: Array) -> tuple[Array, Array]:
    """The weights and products of the R-loss in an effect g (Nie and Wager 2021).

        sum w {cleared - (A - pi) g}^2 = constant + sum(weights g^2 - 2 products g)

    `cleared` is the outcome less what the covariates predict of it.
    """
    centred = study.a - pi
    return study.weights * centred**2, study.weights * centred * cleared
