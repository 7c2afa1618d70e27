"""The arms' deviations as a sum of terms.

Terms are added while the evidence is for another, and each is then fitted again to what the others leave, as in the sum
of single effects of Wang, Sarkar, Carbonetto and Stephens (2020). One term is an index that all arms share. A term
for each arm is an index for each. A large term for the placebo beside small ones is a set of arms that are alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.joint.finder import Candidate, Finder
from itrstat._estimators.joint.loss import ArmsLoss
from itrstat._estimators.joint.patterns import hub_of
from itrstat._estimators.joint.term import (
    PROJECTED_ROWS,
    Draws,
    Term,
    deviations_on,
    less,
    line_for_each,
    nearest_term,
    probability,
)
from itrstat._numerics.threads import some_rows

# The part `arms_tuning` of the benchmarks checks these.
LEAST_PROBABILITY = 0.4  # posterior, of a further term. One with less would be shrunk to nearly nothing.
WORTH_A_START = 3.0  # the log of a Bayes factor of 20; with less, no structure can be told from another
SPARE_TERMS = 2  # that there may be, beyond one for each arm
LEADING_TERMS = 4  # which were fitted while much was unexplained, and so are fitted once more


@dataclass(frozen=True, eq=False)
class Sum:
    loss: ArmsLoss
    finder: Finder
    risk_lines: Array | None  # [row, line] in the risk score that a term may follow; None if none may
    terms: Sequence[Term] = ()
    left_out: Draws | None = None  # of the likeliest further term, which counts only towards the intervals

    @cached_property
    def rest(self) -> ArmsLoss:
        return less(self.loss, self.terms)

    @property
    def levels(self) -> Array:
        return self.rest.levels - self.loss.shares @ self.rest.levels

    def log_evidence(self, noise: float) -> float:
        """Up to a constant: the variational bound of Wang and others (2020), with a flat prior on the levels."""
        levels = np.log(self.loss.totals).sum() - np.log(self.loss.totals.sum())
        return -(self.rest.value / noise + levels) / 2 - sum(term.complexity for term in self.terms)

    @property
    def open_arms(self) -> list[int]:
        """Those that a further term may set apart."""
        taken = [term.arm for term in self.terms if term.direction is not None and self.finder.alone]
        return [arm for arm in range(len(self.loss.shares)) if arm not in taken]

    def candidate(self) -> Candidate | None:
        """The likeliest further term."""
        found, is_first = [], not self.terms
        if self.open_arms:
            found.append(self.finder.by_covariates(self.rest, self.open_arms, None, is_first))
        if self.risk_lines is not None and all(term.direction is not None for term in self.terms):
            found.append(self.finder.by_risk(self.rest, self.risk_lines, is_first))
        return max(found, key=lambda one: one.log_bayes_factor, default=None)

    def grown(self, most: int | None = None) -> "Sum":
        """With further terms, for as long as the evidence is for another."""
        found, most = self, 1 if self.finder.settings.shared_index else most or len(self.loss.shares) + SPARE_TERMS
        while len(found.terms) < most and (candidate := found.candidate()) is not None:
            if found.terms and probability(candidate.log_bayes_factor, False) < LEAST_PROBABILITY:
                return replace(found, left_out=candidate.draws)
            found = replace(found, terms=[*found.terms, candidate.term()])
        return found

    def again(self, term: Term, is_first: bool, is_settled: bool) -> Term:
        """Another term, fitted to what these leave. If it `is_settled`, a clear one keeps its pattern."""
        if term.direction is None:
            assert self.risk_lines is not None
            return self.finder.by_risk(self.rest, self.risk_lines, is_first).term()
        if term.is_clear and is_settled:
            return self.finder.clear(self.rest, term.direction, term.arm)
        return self.finder.by_covariates(self.rest, self.open_arms, term.direction, is_first).term()

    def refitted(self, count: int | None = None, is_settled: bool = False) -> "Sum":
        """With the first terms fitted again in turn. A further one that is no longer needed is dropped."""
        done, waiting = list[Term](), list(self.terms)
        for _ in self.terms[:count]:
            term, others = waiting.pop(0), [*done, *waiting]
            found = replace(self, terms=others).again(term, not done, is_settled)
            if not others or probability(found.log_bayes_factor, False) > LEAST_PROBABILITY:
                done.append(found)
        return replace(self, terms=[*done, *waiting])

    def improved(self, most: int | None = None) -> "Sum":
        found = self.refitted().grown(most)
        return found if len(found.terms) == 1 else found.refitted(LEADING_TERMS)

    def search_widely(self) -> None:
        """In what the clear terms leave, unless there is to be just one."""
        clear = [term for term in self.terms if term.is_clear and not self.finder.settings.shared_index]
        self.finder.search_widely(less(self.loss, clear))

    def around_hub(self) -> "Sum":
        """Nearly the same deviations as an index for each arm but one, to start from. The slightest are left out."""
        patients, rows = self.loss.patients, some_rows(self.loss.patients.study.n, PROJECTED_ROWS)
        deviations = deviations_on(patients, rows, self.terms)
        apart = deviations - deviations[:, [hub_of(deviations, np.bincount(patients.arm))]]
        starts = np.array([term.direction for term in self.terms if term.direction is not None])
        arms = np.argsort(-apart.var(axis=0) * self.loss.totals, kind="stable")[
            : min(len(self.terms) + 1, apart.shape[1] - 1)
        ]
        terms = [nearest_term(self.loss, rows, apart[:, arm], int(arm), starts) for arm in arms]
        return replace(self, finder=replace(self.finder, alone=True), terms=terms)

    def likeliest(self) -> "Sum":
        """The best of three sums: this one improved, a line for each arm, and one that starts from an index for each.

        A term that moves several arms can blend their own indices, and no change to one term undoes that.
        """
        sums = [found := self.improved()]
        if self.finder.settings.shared_index:
            return found
        noise = self.loss.dispersion(found.rest.residual)
        sums.append(replace(found, terms=line_for_each(self.loss)))
        best = max(sums, key=lambda one: one.log_evidence(noise))
        evidence = [term.log_bayes_factor for term in best.terms if term.direction is not None]
        if len(found.terms) <= LEADING_TERMS and max(evidence, default=0.0) > WORTH_A_START:
            one_each = best.around_hub().refitted().refitted(LEADING_TERMS)
            sums.append(replace(one_each, finder=self.finder).improved(len(found.terms) + 1))
        best = max(sums, key=lambda one: one.log_evidence(noise))
        return best if best is found else best.grown()
