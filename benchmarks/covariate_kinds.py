"""Replicates with no variation in the effect, and covariates or times of an awkward kind."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from results import covers, rates
from scipy.special import expit

import itrstat
from itrstat import inference

KINDS = ("rare", "tied", "shared by a cluster")
SITES, SITE_ROWS = 20, 40


def size_replicate(random: Generator, kind: str, is_binary: bool) -> dict[str, Any]:
    """Three covariates are of that kind, and two are normal. There is no effect."""
    n, options = SITES * SITE_ROWS, dict[str, Any]()
    x, a, shock = random.standard_normal((n, 5)), random.random(n) < 0.5, np.zeros(n)
    if kind == "rare":
        x[:, :3] = np.argsort(random.random((n, 3)), axis=0) < [6, 12, 24]
    elif kind == "tied":
        x[:, :3] = np.column_stack([x[:, 0].round(), np.maximum(x[:, 1] - 1, 0), x[:, 2] > 0])
    else:
        site = np.arange(n) // SITE_ROWS
        x[:, :3], a = random.standard_normal((SITES, 3))[site], random.permutation(np.arange(SITES) % 2)[site]
        shock, options = 0.22 * random.standard_normal(SITES)[site], {"cluster": site, "propensity": 0.5}
    mean = 0.3 * x[:, 0] + x[:, 3] + shock
    y = random.random(n) < expit(mean - 1) if is_binary else mean + random.standard_normal(n)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", itrstat.DataWarning)
        fit = itrstat.fit_arrays(x, a, y, **options)
    summary = fit.summary()
    return {
        "heterogeneity": summary.effect_varies,
        "shown": summary.grade == "shown",
        "Qini": inference.ranking(fit).table["p_value"][1] < 0.05,
        "groups": inference.groups(fit).terms["interaction_p_value"] < 0.05,
        "average effect": inference.average_effect(fit).table["p_value"][0] < 0.05,
        "a warning on the data": any(one.category is itrstat.DataWarning for one in caught),
    }


def visits_replicate(random: Generator, n: int = 4000) -> dict[str, Any]:
    """Events and losses are known only by visit, and follow proportional hazards in one covariate."""
    x, a = random.standard_normal((n, 2)), random.random(n) < 0.5
    time, loss = (np.ceil(random.exponential(size=n) / np.exp(x[:, 0] - level)) for level in (1.2, 1.0))
    fit = itrstat.fit_arrays(
        x, a, np.minimum(time, loss), event=time <= loss, horizon=3, target="probability", baseline="linear"
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    truth = weights @ np.exp(-3 * np.exp(nodes - 1.2)) / weights.sum()
    return {"bias of survival": np.mean(inference.average_effect(fit).terms["untreated"][0]) - truth}


def few_events_replicate(random: Generator, n: int = 1500, few: int = 60) -> dict[str, Any]:
    """A small subgroup has a risk of 3% untreated and 1% treated, and so often no event."""
    x, a, inside = random.standard_normal((n, 2)), random.random(n) < 0.5, np.arange(n) < few
    y = random.random(n) < np.where(inside, 0.03 - 0.02 * a, expit(x[:, 0] - 2))
    table = inference.groups(itrstat.fit_arrays(x, a, y), by=inside).table
    return {"the subgroup's difference covers": covers(table, -0.02)[1]}


SIZES = {
    f"{kind}, {outcome}": partial(size_replicate, kind=kind, is_binary=outcome == "yes or no")
    for kind in KINDS
    for outcome in ("a number", "yes or no")
}
PARTS = {
    "kinds": rates((300, {**SIZES, "three visits": visits_replicate, "few events": few_events_replicate}), null=SIZES)
}
