"""Clear the outcome, fit the terms on each scale, and keep the scale with the most evidence.

    absolute scale:  deviation_k = level_k + terms_k(X)
    relative scale:  deviation_k = R_k(risk score) + s(risk score) {level_k + terms_k(X)}

R is the regression's own deviation, which is that of a constant odds or hazard ratio, and s is its derivative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.efficient.scales import SCALE_PRIOR
from itrstat._estimators.index.direction import LEAST_OF_AN_ARM
from itrstat._estimators.joint.finder import Finder
from itrstat._estimators.joint.loss import ArmsLoss, Patients, by_precision
from itrstat._estimators.joint.sums import LEADING_TERMS, Sum
from itrstat._estimators.joint.term import Term
from itrstat._numerics.threads import some_rows
from itrstat._working.outliers import robust_residuals
from itrstat._working.prognosis import ArmsPrognosis
from itrstat._working.ridge import RidgeFit, fit_ridge

FIRST_TERMS = 3  # that are fitted before the outcome is cleared again; the ridge also gets their indices, if clear
# The terms are found on a sample, with so many rows for each arm, and are then fitted to all rows. That is enough to
# see an effect whose sd is a tenth of the noise's, and a weaker one is looked for in all the rows.
SAMPLED_ROWS = 1500
NEARLY_STRAIGHT = 0.9  # a squared correlation. What so straight a curve adds to the covariates lies in a few rows.
UNLIKELY = 0.01  # a scale with so small a posterior probability is given up


class Scale(NamedTuple):
    name: str
    offsets: Array  # [arm, row]
    multiplier: Array


@dataclass(frozen=True, eq=False)
class Clearing:
    """What is needed to take the arms' mean m(X) out of the outcome."""

    patients: Patients
    observed: Array  # the outcome, with any outliers
    weights: Array  # that balance the arms
    start: Array  # a first guess at m, beyond which the ridge is fitted
    prognosis: ArmsPrognosis | None  # None if the effects are not to follow it

    def take(self, rows: Array) -> "Clearing":
        prognosis = self.prognosis and self.prognosis._replace(score=self.prognosis.score[rows])
        return Clearing(self.patients.take(rows), self.observed[rows], self.weights[rows], self.start[rows], prognosis)

    @cached_property
    def scales(self) -> dict[str, Scale]:
        arms, n, fitted = len(self.patients.members), self.patients.study.n, self.prognosis
        found = {"absolute": Scale("absolute", np.broadcast_to(0.0, (arms, n)), np.ones(n))}
        if fitted is not None and fitted.prognosis.ratio:
            offsets = np.array([fitted.on_rows(table) for table in fitted.offsets])
            found["relative"] = Scale("relative", offsets, fitted.on_rows(fitted.scale))
        return found

    def own(self, by_arm: Array) -> Array:
        return by_arm[self.patients.arm, np.arange(self.patients.study.n)]

    def risk_lines(self, name: str) -> Array:
        """The risk score; and with a ratio, the line that adds the other scale's level."""
        if "relative" not in self.scales:
            return self.patients.risk[:, None]
        s = self.scales["relative"].multiplier
        return np.column_stack([self.patients.risk, s if name == "absolute" else 1 / s])

    def ridge(self, y: Array, name: str, terms: Sequence[Term], further: Sequence[Array] = ()) -> RidgeFit:
        """Beside free columns for the arms and the clear terms, so that it does not inherit their error.

        A shrunk term is taken out as it is. As a free column it would fit noise, and bend m to its own advantage.
        """
        patients, s, clear = self.patients, self.scales[name].multiplier, [term for term in terms if term.is_clear]
        study, columns = patients.study, [patients.arm[:, None] == np.arange(1, len(patients.members)), *further]
        columns += [s * term.on_rows(patients) for term in clear]
        if "relative" in self.scales:
            columns.append(self.own(self.scales["relative"].offsets))
        for term in clear[:FIRST_TERMS]:  # which the arms' mean follows too
            t = term.index(patients)
            widest = term.extended(t, term.curves[np.ptp(term.curves, axis=1).argmax()])
            if np.cov(t, widest, bias=True)[0, 1] ** 2 < NEARLY_STRAIGHT * t.var() * widest.var():
                study = replace(study, covariates=np.column_stack([study.covariates, t, widest]))
        shrunk = sum(s * term.on_rows(patients) for term in terms if not term.is_clear)
        return fit_ridge(study, y - self.start - shrunk, np.column_stack(columns).astype(float))

    def loss(self, y: Array, ridge: RidgeFit) -> ArmsLoss:
        weights = by_precision(self.patients, self.weights, ridge.noise)
        return ArmsLoss(self.patients, weights, y - self.start - ridge.fitted)

    def around(self, name: str, terms: Sequence[Term]) -> tuple[Array, ArmsLoss]:
        """The outcome with any heavy tails winsorised, and its loss once it is cleared beside these terms."""
        study = self.patients.study
        ridge = self.ridge(study.y, name, terms)
        noise = ridge.noise + (self.observed - study.y)
        robust = robust_residuals(noise, np.ones(study.n), study)
        y = self.observed if robust is noise else self.observed + (robust - noise)
        return y, self.loss(y, ridge if np.array_equal(y, study.y) else self.ridge(y, name, terms))

    def on_scale(self, name: str, loss: ArmsLoss) -> ArmsLoss:
        return loss.less(self.own(self.scales[name].offsets)).on_scale(self.scales[name].multiplier)

    def sum_of(self, name: str, loss: ArmsLoss, finder: Finder, terms: Sequence[Term]) -> Sum:
        follows_risk = self.prognosis is not None and not finder.settings.shared_index
        return Sum(self.on_scale(name, loss), finder, self.risk_lines(name) if follows_risk else None, terms)


@dataclass(frozen=True, eq=False)
class Weighed:
    """The sums on each scale that is still likely, under one loss."""

    clearing: Clearing
    y: Array  # winsorised
    loss: ArmsLoss
    sums: dict[str, Sum]

    @cached_property
    def noise(self) -> float:
        return self.loss.dispersion(self.loss.residual)

    @cached_property
    def probabilities(self) -> dict[str, float]:
        logs = [np.log(SCALE_PRIOR[name]) + found.log_evidence(self.noise) for name, found in self.sums.items()]
        return dict(zip(self.sums, special.softmax(logs), strict=True))

    @property
    def name(self) -> str:
        """Of the likeliest scale."""
        return max(self.probabilities, key=self.probabilities.__getitem__)

    @property
    def found(self) -> Sum:
        return self.sums[self.name]

    def cleared_again(self, clearing: Clearing) -> "Weighed":
        """The same terms under a new loss, which may be of more rows."""
        y, loss = clearing.around(self.name, self.found.terms)
        sums = {
            name: clearing.sum_of(name, loss, found.finder, found.terms)
            for name, found in self.sums.items()
            if self.probabilities[name] > UNLIKELY
        }
        return Weighed(clearing, y, loss, sums)

    def log_bayes_factor(self) -> float:
        """For differences between the arms that vary, against constant ones. A constant ratio is one such."""
        flat = {
            name: Sum(self.clearing.on_scale(name, self.loss), self.found.finder, None).log_evidence(self.noise)
            for name in self.clearing.scales
        }
        logs = [max(term.log_bayes_factor for term in self.found.terms) + flat[self.name], *list(flat.values())[1:]]
        return float(special.logsumexp(logs) - np.log(len(logs)) - flat["absolute"])


def weigh_scales(clearing: Clearing, finder: Finder) -> Weighed:
    rows = sampled_rows(clearing.patients)
    sample = clearing if len(rows) == clearing.patients.study.n else clearing.take(rows)
    names = [name for name in sample.scales if finder.settings.scale != "relative" or name == "relative"]
    y = sample.patients.study.y
    loss = sample.loss(y, sample.ridge(y, names[0], ()))
    first = Weighed(sample, y, loss, {name: sample.sum_of(name, loss, finder, ()).grown(FIRST_TERMS) for name in names})

    second = first.cleared_again(sample)
    second.sums[first.name].search_widely()
    second = replace(second, sums={name: found.likeliest() for name, found in second.sums.items()})
    is_clear = any(term.is_clear for term in second.found.terms)
    if sample is clearing and not is_clear:
        return second

    last = second.cleared_again(clearing)
    if not is_clear:
        last.sums[second.name].search_widely()
    sums = {name: found.refitted(is_settled=True) for name, found in last.sums.items()}
    if sample is clearing:
        sums = {name: found.refitted(LEADING_TERMS, is_settled=True) for name, found in sums.items()}
    return replace(last, sums={name: found.grown() for name, found in sums.items()})


def sampled_rows(patients: Patients) -> Array:
    """The same share of each arm, which keeps them balanced; or all rows, unless that is under a half."""
    every, smallest = np.arange(patients.study.n), np.bincount(patients.arm).min()
    share = max(SAMPLED_ROWS * len(patients.members) / len(every), LEAST_OF_AN_ARM / smallest)
    if share > 0.5:
        return every
    return np.concatenate(
        [own[some_rows(len(own), round(share * len(own)))] for own in map(every.__getitem__, patients.members)]
    )
