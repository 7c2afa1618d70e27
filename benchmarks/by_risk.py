"""Replicates for validation.py, of the results for a 0/1 or censored outcome whose benefit may follow risk."""

from typing import Any

import numpy as np
from intervals import Record
from numpy.random import Generator
from risk_trials import RiskCell
from scipy.special import expit

import itrstat
from itrstat import inference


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
    trial = cell.draw(random)
    options: dict[str, Any] = {}
    if trial.event is not None:
        options = {"event": trial.event, "horizon": trial.horizon, "target": trial.target}
    summary = itrstat.fit_arrays(trial.x, trial.a, trial.y, cost=trial.cost, **options).summary()
    return {
        "the difference is said to vary": summary.effect_varies,
        "the ratio is said to vary": summary.ratio_varies,
        "either is": summary.effect_varies or summary.ratio_varies,
        "the verdict is to personalise": summary.personalising_helps,
    }
