"""Trials in which a treatment prevents one event and causes another. No constant was set on these designs."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from results import Record, Run, covers, rates
from risk_trials import reported, risk_score
from scipy.special import expit
from trials import SHAPES, Array, by_arm, shuffled, standard

import itrstat
from itrstat import inference
from itrstat._api.fit import analysis_of
from itrstat._compare.built_in import RPeer
from itrstat._compare.method import Training, ask

NEW_PATIENTS = 10_000
MULTIPLES = np.array([0.5, 1, 2])  # of the design's exchange rate, at which the frontier is checked


class Population(NamedTuple):
    patients: pd.DataFrame
    strokes: Array  # [patient, arm]: the risk
    bleeds: Array
    chance: Array  # of being treated
    exchange: float

    @property
    def formula(self) -> str:
        return " + ".join(self.patients)

    def study(self, random: Generator, n: int) -> pd.DataFrame:
        rows = random.integers(len(self.patients), size=n)
        a = 1 * (random.random(n) < self.chance[rows])
        stroke, bleed = (1 * (random.random(n) < risk[rows, a]) for risk in (self.strokes, self.bleeds))
        return self.patients.iloc[rows].reset_index(drop=True).assign(a=a, stroke=stroke, bleed=bleed)

    def net(self, exchange: float) -> Array:
        return -self.strokes - exchange * self.bleeds

    def fits(self, study: pd.DataFrame, **options: Any) -> tuple[itrstat.Fit, itrstat.Fit]:
        fit = partial(itrstat.fit, data=study, treatment="a", maximize=False)
        return fit(f"stroke ~ {self.formula}", **options), fit(f"bleed ~ {self.formula}")

    def rule(self, study: pd.DataFrame) -> itrstat.Fit:
        return itrstat.net_benefit(*self.fits(study), self.exchange)


@dataclass(frozen=True)
class TwoEvents:
    """About 15% have a stroke and 6% a bleed, untreated. The exchange rate is near the one at which the arms tie."""

    n: int
    modifier: str = "constant"  # in SHAPES, of the benefit's log odds ratio
    has_one_risk: bool = False
    confounding: float = 0.0  # the sd of the propensity's logit, which follows both risks

    def drawn(self, random: Generator) -> Population:
        x = reported(random)
        x = x[random.permutation(len(x))[:NEW_PATIENTS]]
        first, second = (risk_score(x, random, is_linear=True).clip(-4, 4) for _ in range(2))
        second = first if self.has_one_risk else second
        shape = standard(SHAPES[self.modifier](shuffled(x, random), random)).clip(-4, 4)
        strokes = expit(by_arm(first - 2, np.log(random.uniform(0.45, 0.65)) + 0.35 * shape))
        bleeds = expit(by_arm(second - 3.2, np.log(random.uniform(1.8, 2.6))))
        exchange = float(-np.diff(strokes).mean() / np.diff(bleeds).mean() * random.uniform(0.75, 1.25))
        patients = pd.DataFrame(x).rename(columns=lambda j: f"x{j + 1}")
        return Population(patients, strokes, bleeds, expit(self.confounding * standard(first - second)), exchange)


def advice_of(method: str, truth: Population, study: pd.DataFrame) -> Array:
    if method == "net benefit":
        return truth.rule(study).recommend(truth.patients).to_numpy()
    if method == "one arm":  # the better one, which no method could know
        return np.full(len(truth.patients), truth.net(truth.exchange).mean(axis=0).argmax())
    combined = study["stroke"] + truth.exchange * study["bleed"]
    fit = itrstat.fit_arrays(study[list(truth.patients)], study["a"], combined, maximize=False)
    if method == "one fit":
        return fit.recommend(truth.patients).to_numpy()
    own, forest = analysis_of(fit), RPeer("grf", {"num.trees": 500, "num.threads": 1})
    forest.load()
    training = Training(own.study, own.settings, own.arms, lambda: own.estimate)
    return ask(forest, training, truth.patients.to_numpy(), None).arms


def regret_replicate(random: Generator, design: TwoEvents, method: str) -> Record:
    truth = design.drawn(random)
    arms, net = advice_of(method, truth, truth.study(random, design.n)), truth.net(truth.exchange)
    return {"regret": (net.max(axis=1) - net[np.arange(len(net)), arms]).mean()}


DESIGNS = {
    f"{name}, n = {n:,}": TwoEvents(n, **options)  # type: ignore[arg-type]
    for name, options in {
        "different risks": {},
        "different risks and a modifier": {"modifier": "one covariate"},
        "one risk": {"has_one_risk": True},
    }.items()
    for n in (3000, 12_000)
}
REPLICATES = {"one arm": 60, "net benefit": 60, "one fit": 60, "grf": 16}


def harms(run: Run) -> None:
    rows = []
    for method, count in REPLICATES.items():
        for name, design in DESIGNS.items() if run.methods is None or method in run.methods else ():
            regret = run.repeat(name, partial(regret_replicate, design=design, method=method), count, method)["regret"]
            counts = {"design": name, "method": method, "replicates": len(regret), "failed": 0}
            rows.append(counts | {"regret": regret.mean(), "regret_mcse": regret.sem()})
    run.keep("scores", pd.DataFrame(rows), ["method"])


def coverage_replicate(random: Generator, design: TwoEvents, is_priced: bool = False) -> Record:
    """The true values are those of the rules from all the rows. A price is up to the average benefit."""
    truth = design.drawn(random)
    benefit, each = -np.diff(truth.strokes).mean(), np.arange(len(truth.patients))
    study, prices = truth.study(random, design.n), is_priced * benefit * random.random(len(each))
    study["price"], new = is_priced * benefit * random.random(design.n), truth.patients.assign(price=prices)
    strokes, bleeds = truth.fits(study, cost="price" if is_priced else 0)
    rule = itrstat.net_benefit(strokes, bleeds, truth.exchange)
    net = truth.net(truth.exchange) - by_arm(0, prices)
    value = net[each, rule.recommend(new)].mean()
    covered = covers(inference.held_out_value(rule).table.iloc[[0, 3, 4]], [value, *(value - net.mean(axis=0)[::-1])])
    found: Record = dict(zip(("value covers", "gain over all covers", "gain over none covers"), covered, strict=True))
    table = inference.frontier(rule, at=truth.exchange * MULTIPLES).table
    arms = [itrstat.net_benefit(strokes, bleeds, rate).recommend(new) for rate in table["exchange"]]
    for name, risks in (("benefit", truth.strokes), ("harm", truth.bleeds)):
        bounds = table[[f"{name}_low", f"{name}_high"]].set_axis(["conf_low", "conf_high"], axis=1)
        found[f"{name} covers"] = np.mean(covers(bounds, [risks[each, own].mean() for own in arms]))
    return found


def null_replicate(random: Generator, case: str, n: int = 3000) -> Record:
    """No rule beats one arm for everyone."""
    truth = TwoEvents(n, has_one_risk=case == "the benefit is always the larger").drawn(random)
    if case == "the benefit is always the larger":  # for the patient who gains least, they tie
        truth = truth._replace(exchange=float((-np.diff(truth.strokes) / np.diff(truth.bleeds)).min()))
    elif case == "neither outcome is affected":
        truth = truth._replace(strokes=truth.strokes[:, [0, 0]], bleeds=truth.bleeds[:, [0, 0]])
    else:
        truth = truth._replace(bleeds=by_arm(truth.bleeds[:, 0] / 2, -np.diff(truth.strokes)[:, 0]), exchange=1.0)
    summary = truth.rule(truth.study(random, n)).summary()
    return {"shown": summary.grade == "shown", "likely": summary.grade == "likely"}


COVERAGE = {
    "randomised": partial(coverage_replicate, design=TwoEvents(3000)),
    "confounded, with a modifier": partial(
        coverage_replicate, design=TwoEvents(3000, "one covariate", confounding=0.6)
    ),
    "a cost for each patient": partial(coverage_replicate, design=TwoEvents(3000), is_priced=True),
}
NULL_CASES = ("the benefit is always the larger", "neither outcome is affected", "they cancel for every patient")
PARTS = {
    "harms": harms,
    "harm_coverage": rates((200, COVERAGE)),
    "harm_grades": rates((200, {case: partial(null_replicate, case=case) for case in NULL_CASES}), null=NULL_CASES),
}
