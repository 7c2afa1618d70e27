"""Whether a plan comes true: from a scenario, from pilots, and for the trial that confirms a rule. And its time."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from outcome_kinds import KindCell
from results import Record, Run
from risk_trials import SMALL, RiskCell
from scipy import stats
from several_arms import STRUCTURES
from trials import MODEST, Cell, by_arm, clinical, population, prognosis, with_noise

import itrstat
from itrstat._api.fit import analysis_of
from itrstat._report.facts import is_shown
from itrstat.simulate import Scenario

Design = Callable[[Generator], Scenario]
MEASURES = ("shown", "regret", "worse", "varies")
PILOT, SIZES = 500, (2000, 5000)
PILOTS: dict[str, Design] = MODEST | {name.split(", n ")[0]: cell for name, cell in SMALL.items()}
YES_OR_NO = {"outcome": "binary", "risk": 0.3, "c_statistic": 0.75, "effect": -0.05, "variation": 0.08}
WITHOUT_VARIATION = ("constant", "no effect", "constant difference")


def fit_to(scenario: Scenario, random: Generator, n: int) -> itrstat.Fit:
    return itrstat.fit(scenario.formula, scenario.draw(random, n)[0], treatment="a", **scenario.options)


def one_trial(random: Generator, design: Design) -> Record:
    """As a user would analyse it, and scored by hand."""
    scenario = design(random)
    fit, (new, means) = fit_to(scenario, random, SIZES[0]), scenario.draw(random, 2000)
    benefits = means.to_numpy() - [0, scenario.options.get("cost", 0)]
    value, summary = benefits[np.arange(len(new)), fit.recommend(new)].mean(), fit.summary()
    return {
        "shown": summary.grade == "shown",
        "regret": benefits.max(axis=1).mean() - value,
        "worse": value < benefits.mean(axis=0).max() - 1e-9,
        "varies": itrstat.inference.heterogeneity(fit).table["p_value"].item() < 0.05,
    }


def planned(run: Run, name: str, replicates: int, n: Any = SIZES) -> pd.DataFrame:
    """From the design itself, which is the truth that a pilot is to foretell."""
    checkpoint = run.folder / "default" / "plans" / f"{name}.jsonl"
    found = itrstat.plan(PILOTS[name], n, replicates=run.count(replicates), n_jobs=run.jobs, checkpoint=checkpoint)
    return found.table.set_index("n")


def from_scenarios(run: Run) -> None:
    rows = []
    for name in ("subgroup, sd 0.3", "dense line, sd 0.3", "with a modifier"):
        plan = planned(run, name, 200, SIZES[0]).iloc[0]
        singly = run.repeat(name, partial(one_trial, design=PILOTS[name]), 200)
        rows += [(name, one, plan[one], plan[f"{one}_mcse"], singly[one].mean(), singly[one].sem()) for one in MEASURES]
    run.keep(
        "planning", pd.DataFrame(rows, columns=["design", "measure", "planned", "planned_mcse", "true", "true_mcse"])
    )


def from_one_pilot(random: Generator, design: Design) -> Record:
    """A few trials from each of many pilots give the mean prediction best."""
    plan = itrstat.plan(fit_to(design(random), random, PILOT), SIZES, replicates=2, seed=int(random.integers(2**31)))
    return dict(zip(map(str, SIZES), plan.table["shown"], strict=True))


def from_pilots(run: Run) -> None:
    rows = []
    for name, design in PILOTS.items():
        pilots = run.repeat(name, partial(from_one_pilot, design=design), 100 if name in WITHOUT_VARIATION else 30)
        for n, true in planned(run, name, 60).iterrows():
            kind = "no variation" if name in WITHOUT_VARIATION else "variation"
            outcome = "a number" if name in MODEST else "yes/no"
            own = pilots[str(n)]
            rows.append((name, outcome, kind, n, own.mean(), own.sem(), true["shown"], true["shown_mcse"]))
    columns = ["design", "outcome", "kind", "n", "planned", "planned_mcse", "true", "true_mcse"]
    run.keep("planning", pd.DataFrame(rows, columns=columns))


def two_to_one(random: Generator) -> Scenario:
    x = clinical(random)
    means = by_arm(prognosis(x.clip(-3, 3)), 0.1 + 0.4 * x[:, 1])
    return population(x, means, by_arm(0, np.log(2)), with_noise(means), cost=0.05)


# Each with the patients from whom its rule is learned: enough to know its gain well.
RULES: dict[str, tuple[Design, int]] = {
    "a number, a strong effect": (Cell("hump", 0.7, covariates=clinical), 20_000),
    "a number, a modest effect": (Cell("one covariate", 0.3), 80_000),
    "two to one, with a cost": (two_to_one, 40_000),
    "three arms": (STRUCTURES["weak, births"], 80_000),
    "yes/no": (RiskCell("relative", 0, "one covariate"), 150_000),
    "a censored time": (RiskCell("relative", 0, "one covariate", target="mean"), 100_000),
    "a count": (KindCell("a count", "one covariate"), 60_000),
    "ordered levels": (KindCell("ordered levels", "one covariate"), 80_000),
    "a number, with some missing": (KindCell("a number, with some missing", "one covariate"), 80_000),
}


def confirmed(random: Generator, design: Design, n: int) -> Record:
    scenario = design(random)
    size = (fit := fit_to(scenario, random, n)).validation_size(power=0.8)
    missing = scenario.options.get("missing", "drop")
    trials = (itrstat.validate(fit, scenario.draw(random, int(size))[0], missing=missing) for _ in range(60))
    return {"size": size, "power": np.mean([is_shown(analysis_of(one)) for one in trials])}


def of_validations(run: Run) -> None:
    rows = []
    for name, (design, n) in RULES.items():
        found = run.repeat(name, partial(confirmed, design=design, n=n), 6)
        rows.append((name, found["size"].median(), found["power"].mean(), found["power"].sem()))
    run.keep("planning", pd.DataFrame(rows, columns=["design", "n", "true", "true_mcse"]))


EFFECT = 0.3  # in standard deviations of the outcome
FOR_AVERAGE = 4 * (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) ** 2 / EFFECT**2


def for_known_rule(variation: float) -> float:
    """The size that would confirm the best rule against treating all, were that rule known."""
    harmed = stats.norm.cdf(-EFFECT / variation)
    gain = variation * stats.norm.pdf(EFFECT / variation) - EFFECT * harmed
    return float((stats.norm.ppf(0.95) + stats.norm.ppf(0.8)) ** 2 * 4 * harmed / gain**2)


def multiples(run: Run) -> None:
    """Sizes rise by half from that for a known rule, until one is enough."""
    rows = []
    for times in (1, 1.5, 2, 3):
        for covariates, modifiers in ((10, 1), (20, 5)):
            figures: dict[str, Any] = {"sd": 1, "effect": EFFECT, "variation": times * EFFECT, "modifiers": modifiers}
            figures |= {"covariates": covariates, "replicates": run.count(100), "n_jobs": run.jobs}
            sizes, size = [round(for_known_rule(times * EFFECT))], math.inf
            while size == math.inf:
                sizes.append(round(1.5 * sizes[-1]))
                checkpoint = run.file("default", f"{times} {modifiers}.jsonl")
                size = itrstat.plan(n=sizes, outcome="number", checkpoint=checkpoint, **figures).size
            rows.append((f"{times:g}", f"{modifiers} of {covariates}", size, size / FOR_AVERAGE))
    rows += [
        (f"{times:g}", "known", (n := for_known_rule(times * EFFECT)), n / FOR_AVERAGE) for times in (0.5, 1, 1.5, 2, 3)
    ]
    run.keep("planning", pd.DataFrame(rows, columns=["design", "kind", "n", "planned"]))


def of_speed(run: Run) -> None:
    """Each plan is timed whole, with the start of its two workers."""
    random, rows = np.random.default_rng(0), []
    scenario = MODEST["subgroup, sd 0.3"](random)
    sources: dict[str, dict[str, Any]] = {
        "a modest scenario": {"source": scenario},
        "a pilot of it": {"source": fit_to(scenario, random, PILOT)},
        "figures for a yes/no outcome": YES_OR_NO,
    }
    for name, given in sources.items():
        start = time.perf_counter()
        itrstat.plan(n=[250, 500, 1000, 2500, 5000], replicates=run.count(200), n_jobs=2, **given)
        rows.append((name, time.perf_counter() - start))
    run.keep("planning", pd.DataFrame(rows, columns=["design", "seconds"]))


PARTS = {
    "plan_scenarios": from_scenarios,
    "plan_pilots": from_pilots,
    "plan_validations": of_validations,
    "plan_multiples": multiples,
    "plan_speed": of_speed,
}
