"""Do the results that say who benefits cover, and is the grade right?"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from intervals import baseline
from numpy.random import Generator
from results import Record, covers, rates
from risk_trials import Censored, RiskCell
from scipy.special import expit
from trials import Cell, clinical, fitted, normal

import itrstat
from itrstat import inference
from itrstat._base.types import Array


def benefit_replicate(random: Generator, sd: float, n: int = 600) -> Record:
    """A confounded study. A group's truth is the mean of the true effect over its own patients."""
    x = random.standard_normal((n, 4))
    a, effect = random.random(n) < expit(0.5 * (x[:, 0] - x[:, 2])), 0.3 + sd * (0.8 * x[:, 0] + 0.6 * x[:, 3])
    fit = itrstat.fit_arrays(x, a, baseline(x) + a * effect + random.standard_normal(n))
    groups = inference.groups(fit)
    truths = [effect[groups.terms["group"] == name].mean() for name in groups.table["term"]]
    tests = {
        **dict(zip(("AUTOC", "Qini"), inference.ranking(fit).table["p_value"], strict=True)),
        "calibration": inference.calibration(fit).table["p_value"][0],
        "groups' test": groups.terms["interaction_p_value"],
        "named subgroups' test": inference.groups(fit, by="x4").terms["interaction_p_value"],
    }
    return {
        "average effect covers": covers(inference.average_effect(fit).table, 0.3)[0],
        **{f"group {k + 1} covers": covered for k, covered in enumerate(covers(groups.table, truths))},
        **{f"{name} rejects": p_value < 0.05 for name, p_value in tests.items()},
    }


def importance_replicate(random: Generator, curve: Callable[[Array], Array], n: int = 1000) -> Record:
    x, a = random.standard_normal((n, 12)), random.random(n) < 0.5
    active = random.choice(12, 3, replace=False)
    fit = itrstat.fit_arrays(x, a, baseline(x) + a * curve(x[:, active] @ [0.7, -0.5, 0.5]) + random.standard_normal(n))
    return {"the three come first": set(inference.importance(fit).table["term"][:3]) == {f"x{j + 1}" for j in active}}


def ratio_replicate(random: Generator, wrong: str, n: int = 4000) -> Record:
    """The sick are more often treated. A group's truth is that of its own patients, and the average's the population's.

    With `wrong` "propensity" that model has no covariates; with "baseline" the untreated mean has none.
    """
    x = random.standard_normal((n + 200_000, 5))
    log_odds = -1.5 + 0.8 * x[:, 0] - 0.5 * x[:, 1] + 0.25 * (x[:, 2] ** 2 - 1)
    risks = expit(np.column_stack([log_odds, log_odds - 0.5 + 0.2 * x[:, 3]]))
    a = random.random(n) < expit(0.8 * x[:n, 0] - 0.5 * x[:n, 1] + 0.3 * x[:n, 4])
    options: dict[str, Any] = {} if wrong == "neither" else {wrong: "constant"}
    fit = itrstat.fit_arrays(x[:n], a, random.random(n) < risks[np.arange(n), 1 * a], maximize=False, **options)
    untreated, treated = risks[n:].mean(axis=0)
    found = {}
    for scale, truth in (
        ("ratio", treated / untreated),
        ("odds", treated / untreated * (1 - untreated) / (1 - treated)),
    ):
        row = inference.average_effect(fit, scale=scale).table.set_index("term").loc["average"]
        found[f"the average {scale} covers"] = row["conf_low"] <= truth <= row["conf_high"]
    groups = inference.risk_groups(fit)
    for row in groups.table.itertuples():
        untreated, treated = risks[:n][groups.terms["group"] == row.term].mean(axis=0)
        found[f"{row.term}'s difference covers"] = row.conf_low <= treated - untreated <= row.conf_high
        found[f"{row.term}'s ratio covers"] = row.ratio_low <= treated / untreated <= row.ratio_high
    return found


def claim_replicate(random: Generator, cell: RiskCell) -> Record:
    summary = fitted(cell, random)[0].summary()
    return {
        "the difference is said to vary": summary.effect_varies,
        "the ratio is said to vary": summary.ratio_varies,
        "either is": summary.effect_varies or summary.ratio_varies,
        "the verdict is to personalise": summary.personalising_helps,
    }


def grade_replicate(random: Generator, cell: Any) -> Record:
    grade = fitted(cell, random)[0].summary().grade
    return {"shown": grade == "shown", "shown or likely": grade in ("shown", "likely")}


def censored_replicate(random: Generator, wrong: str) -> Record:
    """With `wrong` "survival", that model has no covariates. With "censoring", the losses are not proportional."""
    scenario = Censored("linear", is_proportional=wrong != "censoring")(random)
    options: dict[str, Any] = {**scenario.options, "baseline": "constant" if wrong == "survival" else None}
    fit = itrstat.fit("y ~ .", scenario.draw(random, 1000)[0], treatment="a", **options)
    new, means = scenario.draw(random, 50_000)
    value = np.where(fit.recommend(new), means[1], means[0]).mean()
    return {
        "held-out value covers": covers(inference.held_out_value(fit).table, value)[0],
        "Theorem 3's value covers": covers(inference.value(fit).table, means.max(axis=1).mean())[0],
        "average effect covers": covers(inference.average_effect(fit).table, np.mean(means[1] - means[0]))[0],
    }


CURVES: dict[str, Any] = {"linear": np.positive, "U-shaped": lambda t: (t * t - 1) / np.sqrt(2)}
SCALES = {
    "binary, no effect": RiskCell("no effect", 1500),
    "censored, no effect": RiskCell("no effect", 1000, target="probability"),
    "binary, a constant odds ratio": RiskCell("constant odds ratio", 1500),
}
NULL_GRADES = {
    "none; n = 600": Cell("constant", 0, 0.0, 600, normal(5)),
    "constant, and confounded": Cell("constant", 0, 0.15, 600, clinical, confounding=0.8),
    "none, on a 0/1 outcome with a cost; n = 1,500": RiskCell("no effect", 1500),
    "a constant difference there": RiskCell("constant difference", 1500),
}
GRADES = NULL_GRADES | {
    "zero for some and positive for the rest, so that no rule beats treating all; n = 600": Cell(
        "step", 0.4, 0.4 * np.sqrt(0.3085 / 0.6915), 600, normal(5)
    ),
    "linear in one covariate, with sd 0.4 about zero": Cell("one covariate", 0.4, 0.0, 600, normal(5)),
    "the same, spread over five": Cell("dense line", 0.4, 0.0, 600, normal(5)),
}
PARTS = {
    "benefit": rates(
        (500, {f"who benefits, effect sd {sd}": partial(benefit_replicate, sd=sd) for sd in (0.0, 0.5)}),
        (100, {f"importance, {name}": partial(importance_replicate, curve=curve) for name, curve in CURVES.items()}),
        null=["who benefits, effect sd 0.0"],
    ),
    "ratios": rates(
        (300, {f"ratios, {one} wrong": partial(ratio_replicate, wrong=one) for one in ("propensity", "baseline")})
    ),
    "scales": rates(
        (300, {name: partial(claim_replicate, cell=cell) for name, cell in SCALES.items()}),
        null=["binary, no effect", "censored, no effect"],
    ),
    "grades": rates(
        (200, {name: partial(grade_replicate, cell=cell) for name, cell in GRADES.items()}), null=NULL_GRADES
    ),
    "censoring": rates(
        (
            500,
            {
                f"censored, {one} model wrong": partial(censored_replicate, wrong=one)
                for one in ("censoring", "survival")
            },
        )
    ),
}
