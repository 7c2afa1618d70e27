"""Weigh the models in which the effect follows the patient's prognosis against those in which it does not.

In most trials with a 0/1 or censored outcome the odds or hazard ratio is nearly constant, so the difference grows with
the patient's risk (Kent and others 2020). With s(X) the difference that a constant ratio gives, scaled to mean 1:

    absolute scale:  effect = g(X)                relative scale:  effect = s(X) g(X)

Every family of `evidence` is tried for g on each scale, beside some that follow the risk score alone. A flat g on the
relative scale spends no parameter on variation, since the average effect fixes how it grows with risk. The likelihood
is the R-loss, with each row weighted by the inverse of its outcome's variance, which is about proportional to s.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.by_risk import LEAST_RISE, RiskEstimate
from itrstat._estimators.efficient.evidence import PRIOR, Evidence, Families, Family, averaged, normalised
from itrstat._estimators.efficient.r_loss import RLoss, loss_around, loss_around_constant
from itrstat._estimators.efficient.risk_projection import nearest_by_risk
from itrstat._estimators.estimate import Estimate, Problem
from itrstat._estimators.index.direction import FIRST_SUBSAMPLE, GROWTH, GUESS_TOLERANCE
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._estimators.index.search import RICH, noise_chi_square, search
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.threads import some_rows
from itrstat._working.prognosis import FittedPrognosis, relative_variance

# The part `risk_tuning` of the benchmarks set these, and the other `risk_` parts check them.
# Each scale's prior probability, where the outcome has both: the constant ratio is the usual finding.
SCALE_PRIOR = {"absolute": 0.2, "relative": 0.8}
# Within a scale, that of each family in the risk score alone. Both levels are a constant ratio plus a constant
# difference. With a harm, that difference is expected to take back HARM times the average effect, as when a drug
# that prevents events also causes some. The constant difference itself stands for the other side.
RISK_PRIOR = {"both_levels": 0.1, "harm": 0.25, "line_in_risk": 0.05, "curve_in_risk": 0.02}
HARM = 0.7
# The prior of a flat g among the covariates' families. A ratio is flat more often than a difference is.
FLAT_PRIOR = {"absolute": PRIOR["flat"], "relative": 0.6}
LEAST_PROGNOSIS = 3.0  # the log of a Bayes factor of 20 that the prognosis varies; with less, the scales are alike
# The posterior probability of the absolute scale's usual families, past which the fit on one index is kept. A number
# has no usual ratio, so there the paper's form gives way only to evidence as strong as the searched index needs.
INDEX_STANDS, NUMBERS_INDEX_STANDS = 0.5, 0.1
# The loss is rebuilt around the posterior mean until that would move the mean by under this share of its spread. With
# a right propensity it never does. With a wrong one, each pass leaves about an eighth of the error.
SETTLED, MOST_PASSES = 0.03, 3


class Searched(NamedTuple):
    direction: Array
    used: int  # how many covariates it rests on


class Weighed(NamedTuple):
    """The covariates' families on the absolute scale, under one loss."""

    loss: RLoss
    evidence: Evidence
    families: Families

    @classmethod
    def of(cls, loss: RLoss, z: Array, searched: Searched) -> "Weighed":
        evidence = Evidence(loss.study, loss.weights, loss.products)
        return cls(loss, evidence, evidence.families(z @ searched.direction, searched.used))


@dataclass(frozen=True, eq=False)
class Scale:
    """The models of effect = multiplier * g."""

    multiplier: Array
    evidence: Evidence
    direction: Array  # searched on this scale
    by_covariates: Families
    by_risk: dict[str, Family]

    def log_posteriors(self, flat: float) -> dict[str, float]:
        rest = np.log(1 - sum(RISK_PRIOR[name] for name in self.by_risk))
        logs = {name: rest + log for name, log in self.by_covariates.log_posteriors(flat).items()}
        logs |= {name: np.log(RISK_PRIOR[name]) + family.total for name, family in self.by_risk.items()}
        return {name: self.evidence.level_evidence() + log for name, log in logs.items()}

    def means(self, probabilities: dict[str, float]) -> tuple[Array, Array]:
        """This scale's part of the posterior mean: what follows the risk score alone, and the rest."""
        evidence, rows = self.evidence, len(self.multiplier)
        level = sum(probabilities.values()) * evidence.level
        by_risk, rest = (averaged(part, probabilities, rows) for part in (self.by_risk, self.by_covariates.named))
        return self.multiplier * (level + evidence.centred(by_risk)), self.multiplier * evidence.centred(rest)


def weighs_prognosis(index: IndexEstimate) -> bool:
    scale = index.settings.scale
    return scale == "relative" or (scale == "auto" and index.prognosis.evidence >= LEAST_PROGNOSIS)


def loss_by_risk(problem: Problem, fitted: FittedPrognosis, guess: Array) -> RLoss:
    """The R-loss around a `guess` at the effect, with each row weighted by the inverse of its outcome's variance."""
    untreated = fitted.on_rows(fitted.prognosis.mean) - fitted.prognosis.share * guess
    variance = relative_variance(fitted.on_rows(fitted.scale))
    return loss_around(problem, problem.study, guess, untreated).divided_by(variance)


def log_posteriors(scales: dict[str, Scale]) -> dict[tuple[str, str], float]:
    """Prior times evidence, for each scale and family."""
    return {
        (name, family): np.log(SCALE_PRIOR[name]) + log
        for name, scale in scales.items()
        for family, log in scale.log_posteriors(FLAT_PRIOR[name]).items()
    }


def weigh_scales(problem: Problem, index: IndexEstimate, searched: Searched, weak: Weighed | None) -> Estimate:
    """The fit on one index; or if the evidence is that the effect follows risk, the posterior mean in its place.

    `weak` is what the index was shrunk by, and None if the evidence for it is clear.
    """
    study, fitted = problem.study, index.prognosis
    if not weighs_prognosis(index):
        return index
    if fitted.link.ratio:
        weighed = Weighed.of(loss_by_risk(problem, fitted, fitted.on_rows(fitted.effect)), index.z, searched)
    else:
        weighed = weak or Weighed.of(loss_around_constant(problem, study), index.z, searched)
    found = posterior_mean(index, weighed, searched, is_clear=weak is None)
    for _ in range(MOST_PASSES - 1):
        if found is None:
            break
        loss = loss_by_risk(problem, fitted, found.fitted)
        centred = found.fitted - np.average(found.fitted, weights=loss.weights)
        if abs((loss.products - weighed.loss.products) @ centred) < SETTLED * (loss.weights @ centred**2):
            break
        weighed = Weighed.of(loss, index.z, searched)
        found = posterior_mean(index, weighed, searched, is_clear=weak is None)
    return found or index


def posterior_mean(index: IndexEstimate, weighed: Weighed, searched: Searched, is_clear: bool) -> RiskEstimate | None:
    """None if the fit on one index stands."""
    loss, scales = weighed.loss, fit_scales(index, weighed, searched)
    by_scale: dict[str, dict[str, float]] = {name: {} for name in scales}
    for (name, family), probability in normalised(log_posteriors(scales)).items():
        by_scale[name][family] = probability
    plain = sum(p for family, p in by_scale.get("absolute", {}).items() if family not in RISK_PRIOR)
    has_ratio = bool(index.prognosis.link.ratio)
    if plain > (INDEX_STANDS if has_ratio else NUMBERS_INDEX_STANDS):
        return None
    parts = {name: scale.means(by_scale[name]) for name, scale in scales.items()}
    by_risk, rest = np.sum(list(parts.values()), axis=0)
    if not has_ratio and mirrors_effect(index.prognosis, by_risk + rest):
        return None
    if is_clear and "absolute" in scales:
        # The families' curves are coarse, so a clear index is kept if it fits better: against a ratio, by more than a
        # search of noise could make it.
        lead = (loss.of(by_risk + rest) - loss.of(index.fitted)) / weighed.evidence.noise
        if lead > (noise_chi_square(RICH, index.z.shape[1]) if has_ratio else 0.0):
            return None
    sizes = {name: np.sqrt(loss.study.mean(own_rest**2)) for name, (_, own_rest) in parts.items()}
    relative_share = sizes.get("relative", 0.0) / (sum(sizes.values()) or 1.0)
    starts = [one.direction for one in scales.values()]
    starts += [one.by_covariates.leading @ index.whitening.backward.T for one in scales.values()]
    return RiskEstimate(
        study=index.study,
        settings=index.settings,
        propensity=index.propensity,
        baseline=index.baseline,
        notes=index.notes,
        remarks=index.remarks,
        weigh=index.weigh,
        average=nearest_by_risk(index, by_risk, rest, relative_share, np.vstack(starts)),
        absolute=index,
        probability=1 - plain,
    )


def mirrors_effect(fitted: FittedPrognosis, effect: Array) -> bool:
    """Whether the untreated mean m - f effect has a slope under LEAST_RISE on the arms' mean m."""
    mean = fitted.on_rows(fitted.prognosis.mean)
    return bool(np.cov(mean - fitted.prognosis.share * effect, mean)[0, 1] < LEAST_RISE * mean.var(ddof=1))


def fit_scales(index: IndexEstimate, weighed: Weighed, searched: Searched) -> dict[str, Scale]:
    """The relative scale's loss in g has the weights times s^2, and the products times s."""
    (loss, absolute, families), z, fitted = weighed, index.z, index.prognosis
    study, score, s, scales = loss.study, fitted.score, fitted.on_rows(fitted.scale), {}
    standard = (score - study.mean(score)) / (score.std() or 1.0)

    def along_risk(evidence: Evidence) -> dict[str, Family]:
        return {"line_in_risk": evidence.line_in(standard), "curve_in_risk": evidence.curve_in(standard)}

    if index.settings.scale != "relative":
        by_risk = along_risk(absolute)
        if fitted.link.ratio:
            by_risk["both_levels"] = absolute.line_in(s)
        scales["absolute"] = Scale(np.ones(study.n), absolute, searched.direction, families, by_risk)
    if fitted.link.ratio:
        relative = Evidence(study, loss.weights * s**2, loss.products * s)
        relative.noise, relative.row_noise = absolute.noise, absolute.row_noise  # one likelihood for both
        own = search_again(index, relative, searched)
        families = relative.families(z @ own.direction, own.used)
        by_risk = along_risk(relative) | {
            "both_levels": relative.line_in(1 / s),
            "harm": relative.line_in(1 / s, -HARM * relative.level),
        }
        scales["relative"] = Scale(s, relative, own.direction, families, by_risk)
    return scales


def search_again(index: IndexEstimate, evidence: Evidence, searched: Searched) -> Searched:
    """The better, on this scale, of a quick search and the direction that was found on the other."""
    z, weights, products = index.z, evidence.weights, evidence.products
    if z.shape[1] == 1:
        return searched
    rows = some_rows(len(z), GROWTH * FIRST_SUBSAMPLE)
    random = index.settings.random("relative search")
    start = search(z[rows], index.whitening, weights[rows], products[rows], None, random)[0]

    def descended(start: Array) -> tuple[float, Array]:
        spline = choose_spline(z @ start, weights, products, z.shape[1])
        direction, spline, _ = spline.descend(z, start, weights, products, GUESS_TOLERANCE)
        curve = spline.value_and_slope(z @ direction)[0]
        return weights @ curve**2 - 2 * products @ curve, direction

    return Searched(min(map(descended, (start, searched.direction)), key=lambda found: found[0])[1], z.shape[1])
