"""Find the likeliest term in what other terms leave: by the simple models' evidence, and by a search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import log
from typing import NamedTuple

import numpy as np

from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._estimators.efficient.estimator import SEARCH_WINS
from itrstat._estimators.efficient.evidence import SMOOTH_BEND
from itrstat._estimators.index.search import USUAL, Effort, clear_chi_square, search
from itrstat._estimators.joint.curves import CurveFit
from itrstat._estimators.joint.evidence import Average, Evidence, Family
from itrstat._estimators.joint.loss import ArmsLoss
from itrstat._estimators.joint.patterns import ONE_ARM, Pattern, free, one_arm
from itrstat._estimators.joint.term import Draws, Term, clear_term, log_charge, shrunk_term
from itrstat._numerics.threads import some_rows
from itrstat._numerics.whitening import unit
from itrstat._working.study import Settings

# The part `arms_tuning` of the benchmarks checks this module's constants.
CLEAR = 10.0  # the log of a Bayes factor that a search of noise does not reach
ALONG_RISK = {"line": 0.08, "curve": 0.02}  # prior probabilities that a term follows the risk score, where that varies
QUICK_ROWS, WIDE_ROWS = 12_000, 80_000  # a search needs only find the right basin; the sparse directions see every row
SLIGHT_WEIGHT = 0.1  # of the largest in a contrast; a search leaves out the arms that have less
# A true effect raises a curve's sandwich variance by up to this. More means that the search has found a few odd rows.
USUAL_INFLATION = 2.0
TRIAL_STEPS = 3  # of a descent whose direction may yet be discarded


class Candidate(NamedTuple):
    log_bayes_factor: float
    draws: Draws
    term: Callable[[], Term]  # which is worked out only if it is wanted


@dataclass(frozen=True, eq=False)
class Finder:
    settings: Settings
    alone: bool  # whether each term must move one arm alone
    starts: list[Array] = field(default_factory=list)  # the directions that wide searches found

    def search(self, loss: ArmsLoss, contrast: Array, effort: Effort | None) -> Array:
        patients, (weights, products) = loss.patients, loss.along(contrast)
        rows = np.flatnonzero((contrast**2 > SLIGHT_WEIGHT * (contrast**2).max())[patients.arm])
        rows, random = rows[some_rows(len(rows), WIDE_ROWS if effort else QUICK_ROWS)], self.settings.random("search")
        return search(patients.z[rows], patients.whitening, weights[rows], products[rows], effort, random)[0]

    def search_widely(self, loss: ArmsLoss) -> None:
        """Along each arm against the rest, and along the arms' likeliest proportions."""
        patterns, evidence = [one_arm(loss.shares, arm) for arm in range(len(loss.shares))], Evidence(loss)
        patterns.append(evidence.proportions(evidence.sparse(patterns)))
        self.starts.extend([self.search(loss, one.columns[:, 0], USUAL) for one in patterns])

    def patterns(self, evidence: Evidence, families: Sequence[Family], arms: Sequence[int]) -> list[Pattern]:
        found = [one_arm(evidence.loss.shares, arm) for arm in arms]
        if self.alone:
            return [one._replace(log_prior=one.log_prior - log(ONE_ARM)) for one in found]
        return [*found, free(evidence.loss.shares), evidence.proportions(families)]

    def average(self, evidence: Evidence, families: Sequence[Family], arms: Sequence[int]) -> Average:
        return Average.of(evidence, families, self.patterns(evidence, families, arms))

    def screened(self, sparse: Average, arms: Sequence[int], known: Array | None) -> tuple[Array, Average]:
        """The best, before any charge, of the searches' directions, the leading sparse ones and a `known` one."""
        evidence, pattern = sparse.evidence, sparse.likeliest_pattern
        if known is None:
            contrast = (pattern if pattern.columns.shape[1] == 1 else sparse.patterns[-1]).columns[:, 0]
            known = self.search(evidence.loss, contrast, None)
        starts = np.vstack([known, *self.starts, leading_directions(sparse)])
        found = self.average(evidence, evidence.searched(starts, np.zeros(len(starts))), arms)
        return starts[next(found.leading_models())[1]], found

    def by_covariates(self, loss: ArmsLoss, arms: Sequence[int], known: Array | None, is_first: bool) -> Candidate:
        """`arms` are those that may stand apart."""
        tick()
        evidence, p, anchor = Evidence(loss), loss.patients.z.shape[1], self.settings.anchor
        families = evidence.sparse([*(one_arm(loss.shares, arm) for arm in arms), free(loss.shares)])
        average = self.average(evidence, families, arms)
        direction, screened = self.screened(average, arms, known)
        is_searched = False
        # A search of noise gains at least a half for each covariate. One that gains no more cannot pay its charge.
        if screened.log_bayes_factor > average.log_bayes_factor + p / 2:
            fit = CurveFit.along(loss, direction, screened.likeliest_pattern.arm, self.alone)
            fit = fit.descended(steps=TRIAL_STEPS)[0]
            fewer, inactive = fit.without_inactive(anchor, TRIAL_STEPS)
            charges = np.array([log_charge(fit, p), log_charge(fewer, p - inactive)]) + log(2)
            direction, inflation = fit.direction, max(1.0, fit.inflation / USUAL_INFLATION)
            searched = evidence.searched(np.array([direction, fewer.direction]), charges, inflation)
            average = self.average(evidence, [*families, *searched], arms)
            is_searched = sum(one.sum() for one in average.probabilities[len(families) :]) > SEARCH_WINS
        if average.log_bayes_factor > (CLEAR if is_searched else clear_chi_square(p) / 2 - CLEAR):
            term = partial(self.clear, loss, direction, average.likeliest_pattern.arm)
        else:
            starts = np.vstack([direction, leading_directions(average)])
            term = partial(shrunk_term, average, is_first, starts, anchor, self.alone)
        return Candidate(average.log_bayes_factor, average.draws, term)

    def clear(self, loss: ArmsLoss, direction: Array, arm: int | None) -> Term:
        return clear_term(CurveFit.along(loss, direction, arm, self.alone), self.settings.anchor)

    def by_risk(self, loss: ArmsLoss, lines: Array, is_first: bool) -> Candidate:
        """A curve in the risk score, or one of some `lines` in it. It has no index, so every pattern is allowed."""
        evidence, none = Evidence(loss), np.empty(0)
        families = [
            evidence.lines(lines, log(ALONG_RISK["line"]), none),
            evidence.curves_along(loss.patients.risk[:, None], log(ALONG_RISK["curve"]), SMOOTH_BEND, none),
        ]
        average = Finder(self.settings, alone=False).average(evidence, families, range(len(loss.shares)))
        return Candidate(
            average.log_bayes_factor, average.draws, partial(shrunk_term, average, is_first, None, None, False)
        )


def leading_directions(average: Average) -> Array:
    """Each family's likeliest, in z."""
    whitening = average.evidence.patients.whitening
    found = [
        family.directions[np.argmax(logs.max(axis=(0, 2)))]
        for family, logs in average.weighed
        if family.directions is not None
    ]
    return np.array([unit(whitening.backward @ (direction / whitening.scale)) for direction in found])
