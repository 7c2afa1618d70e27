"""Trials with competing events, counts, ordered levels or missing outcomes: their designs, and the intervals' coverage.

In each, a risk score sets the prognosis, and the treatment shifts the outcome's own linear predictor. The exposure, the
losses and the missing outcomes all depend on the covariates. No constant was set on these designs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from results import Record, covers, rates
from risk_trials import cost_near, reported, risk_score
from scipy.special import expit
from trials import SHAPES, Array, Covariates, Outcome, by_arm, normal, population, shuffled, standard

import itrstat
from itrstat import inference
from itrstat.simulate import Scenario

UTILITIES = {1: 0.0, 2: 0.1, 3: 0.55, 4: 0.8, 5: 0.95, 6: 1.0}
CUTS = np.array([-2.8, -2.0, -1.2, -0.4, 0.8])
HORIZON, SHAPE = 1.0, 1.3


class Kind(NamedTuple):
    means: Array  # [patient, arm]
    outcome: Outcome
    options: dict[str, Any]
    ratios: dict[str, float]  # the true ones, by scale


# Each kind takes the [patient, arm] predictor, of which more is worse, and each patient's propensity to be lost.
def counts(linear: Array, frailty: Array) -> Kind:
    """Negative binomial, with a variance of mu + mu^2 / 2."""
    means = 1.5 * np.exp(0.6 * linear)

    def outcome(random: Generator, given: Array) -> dict[str, Array]:
        years = random.uniform(0.2, 2, len(given[0])) * np.exp(-0.3 * frailty[given[0]])
        return {"y": random.negative_binomial(2, 2 / (2 + years * means[given])), "years": years}

    ratio = means[:, 1].mean() / means[:, 0].mean()
    return Kind(means, outcome, {"exposure": "years", "maximize": False}, {"ratio": ratio})


def levels(linear: Array, frailty: Array) -> Kind:
    """Six, with proportional odds and uneven utilities."""
    chances = np.diff(expit(CUTS + linear[..., None]), prepend=0, append=1)
    untreated, treated = chances.mean(axis=0)
    won = treated @ (np.cumsum(untreated) - untreated / 2)

    def outcome(random: Generator, given: Array) -> dict[str, Array]:
        return {"y": 1 + np.searchsorted(CUTS, random.logistic(size=len(given[0])) - linear[given])}

    return Kind(chances @ list(UTILITIES.values()), outcome, {"utilities": UTILITIES}, {"win": won / (1 - won)})


def competing(linear: Array, frailty: Array) -> Kind:
    """Weibull cause-specific hazards of one shape, so Fine and Gray's model is wrong. Treatment raises the other's."""
    own, other = 0.3 * np.exp(0.9 * linear), 0.25 * np.exp(by_arm(0.6 * frailty, 0.2))
    incidence = own / (own + other) * -np.expm1(-(own + other) * HORIZON**SHAPE)

    def outcome(random: Generator, given: Array) -> dict[str, Array]:
        loss = np.minimum(random.exponential(3 * np.exp(-0.5 * frailty[given[0]])), 1.5)
        times = np.array([loss, *(random.exponential(1 / hazard[given]) ** (1 / SHAPE) for hazard in (own, other))])
        return {"y": times.min(axis=0), "cause": times.argmin(axis=0)}

    options = {"event": "cause == 1", "competing": "cause == 2", "horizon": HORIZON, "target": "probability"}
    return Kind(1 - incidence, outcome, options, {"risk": incidence[:, 1].mean() / incidence[:, 0].mean()})


def incomplete(linear: Array, frailty: Array, is_binary: bool) -> Kind:
    """About a fifth are missing: of the treated the frail more often, and of the others less often."""
    means, chances = expit(1 - linear) if is_binary else -linear, expit(np.outer(frailty, [-0.5, 0.9]) - 1.5)

    def outcome(random: Generator, given: Array) -> dict[str, Array]:
        y = random.binomial(1, means[given]) if is_binary else random.normal(means[given], 1.5)
        return {"y": np.where(random.random(len(y)) < chances[given], np.nan, y)}

    return Kind(means, outcome, {"missing": "keep"}, {})


KINDS: dict[str, Callable[[Array, Array], Kind]] = {
    "competing events": competing,
    "a count": counts,
    "ordered levels": levels,
    "yes or no, with some missing": partial(incomplete, is_binary=True),
    "a number, with some missing": partial(incomplete, is_binary=False),
}


@dataclass(frozen=True)
class KindCell:
    kind: str  # in KINDS
    shape: str  # in SHAPES
    n: int = 1500
    covariates: Covariates = reported
    confounding: float = 0.0  # the sd of the propensity's logit, which follows the risk

    def drawn(self, random: Generator) -> tuple[Scenario, Kind]:
        x = self.covariates(random)
        score = risk_score(x, random, is_linear=True).clip(-4, 4)
        shape = standard(SHAPES[self.shape](shuffled(x, random), random)).clip(-4, 4)
        frailty = standard(score + shape + shuffled(x, random)[:, 0]).clip(-3, 3)
        kind = KINDS[self.kind](by_arm(score, np.log(random.uniform(0.55, 0.75)) + 0.35 * shape), frailty)
        cost = abs(cost_near(kind.means, 0.0, random))
        leaning = by_arm(0, self.confounding * score)
        return population(x, kind.means, leaning, kind.outcome, cost=cost, **kind.options), kind

    def __call__(self, random: Generator) -> Scenario:
        return self.drawn(random)[0]


def cells(kind: str) -> dict[str, KindCell]:
    shapes = {"a constant ratio": "constant", "a modifier": "one covariate"}
    return {f"{kind}, {words}": KindCell(kind, shape) for words, shape in shapes.items()}


def coverage_replicate(random: Generator, cell: KindCell, wrong: str | None) -> Record:
    """The model that is `wrong` is given no covariates. The true value is that of the rule from all the rows."""
    scenario, kind = cell.drawn(random)
    study, (new, means) = scenario.draw(random, cell.n)[0], scenario.draw(random, 30_000)
    options: dict[str, Any] = scenario.options | ({wrong: "constant"} if wrong else {})
    fit = itrstat.fit(scenario.formula, study, treatment="a", **options)
    untreated, treated = means[0], means[1] - (1 if options.get("maximize", True) else -1) * options["cost"]
    value, sign = np.where(fit.recommend(new), treated, untreated).mean(), 1 if options.get("maximize", True) else -1
    truths = [value, sign * (value - treated.mean()), sign * (value - untreated.mean())]
    covered = covers(inference.held_out_value(fit).table.iloc[[0, 3, 4]], truths)
    found = dict(zip(("held-out value covers", "gain over all covers", "gain over none covers"), covered, strict=True))
    for scale, truth in ({"difference": np.diff(kind.means).mean()} | kind.ratios).items():
        name = "average effect covers" if scale == "difference" else "ratio covers"
        found[name] = covers(inference.average_effect(fit, scale=scale).table[:1], truth)[0]
    return found


def coverage_designs() -> dict[str, Callable[[Generator], Record]]:
    found: dict[str, Callable[[Generator], Record]] = {}
    for kind in KINDS:
        cell = KindCell(kind, "one covariate", 1000, normal(6))
        found[f"{kind}, randomised"] = partial(coverage_replicate, cell=cell, wrong=None)
        for wrong in ("propensity", "baseline"):
            confounded = replace(cell, confounding=0.6)
            found[f"{kind}, confounded, {wrong} wrong"] = partial(coverage_replicate, cell=confounded, wrong=wrong)
    return found


PARTS = {"outcome_coverage": rates((200, coverage_designs()))}
