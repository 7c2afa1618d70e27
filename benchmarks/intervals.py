"""Replicates for validation.py, where the evidence is moderate or the model only roughly true."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import itrstat
from itrstat import inference
from itrstat._base.types import Array

BETA = np.array([1.0, 1.0, -1.0, 1.0])
Record = dict[str, Any]


def covers(table: pd.DataFrame, truth: Any) -> list[bool]:
    return ((table["conf_low"] <= truth) & (truth <= table["conf_high"])).tolist()


def baseline(x: Array) -> Array:
    return x[:, 0] - 0.5 * x[:, 1] + 0.5 * np.sin(2 * x[:, 2])


def index_replicate(
    random: Generator,
    sd: float = 0.5,
    treated: float = 0.5,
    tails: float | None = None,
    heavy: bool = False,
    n: int = 1000,
) -> Record:
    """Coverage of the index and the root, with the anchor left to the fit. A fit that warns records only that."""
    x, a = random.standard_normal((n, 4)), random.random(n) < treated
    if heavy:
        x = np.exp(0.5 * x) * 1.66 - 1.88  # skewed, with mean 0 and variance 1
    t, noise = x @ BETA / 2, random.standard_t(tails, n) if tails else random.standard_normal(n)
    fit = itrstat.fit_arrays(x, a, baseline(x) + a * (np.exp(t) - 1 if heavy else sd * t) + noise)
    if any("Warning" in note for note in inference.index(fit).notes):
        return {"warns": True}
    table, roots, anchor = fit.tidy(), inference.roots(fit).table, list(fit.coef.index).index(fit.anchor)
    found = {"warns": False, "index covers": np.mean(np.delete(covers(table, BETA / BETA[anchor]), anchor))}
    return found | ({"root covers": any(covers(roots, 0.0))} if len(roots) else {})


class Oracle:
    """A method whose rule is fixed, so that its value is known."""

    def fit(self, X: Array, a: Array, y: Array) -> None:
        pass

    def predict(self, X: Array) -> Array:
        return two_indices(X) > 0


def two_indices(x: Array) -> Array:
    return 1.5 * x[:, 0] + x[:, 1] ** 2 - 1


def neutral_replicate(random: Generator) -> Record:
    """The propensity depends on x2 squared, which the logistic model cannot see."""
    x, new = random.standard_normal((2000, 4)), random.standard_normal((400_000, 4))
    a = random.random(2000) < 0.15 + 0.7 * expit(1.5 * (x[:, 1] ** 2 - 1))
    y = baseline(x) + a * two_indices(x) + random.standard_normal(2000)
    data = pd.DataFrame(x, columns=list("pqrs")).assign(a=a, y=y)
    table = itrstat.compare("y ~ p + q + r + s", data, treatment="a", methods=[Oracle()]).table
    return {"another method's value covers": covers(table, np.maximum(two_indices(new), 0).mean())[0]}


def flat_replicate(random: Generator, effect: float, method: str = "efficient", n: int = 500) -> Record:
    """The gains are checked against those of the rule learned from all rows."""
    x = random.standard_normal((n, 4))
    a = random.random(n) < expit(0.5 * (x[:, 0] - x[:, 2]))
    fit = itrstat.fit_arrays(x, a, baseline(x) + a * effect + random.standard_normal(n), method=method)
    summary, share = fit.summary(), fit.recommend(random.standard_normal((20_000, 4))).mean()
    over_all, over_none = covers(summary.held_out[3:], effect * np.array([share - 1, share]))
    return {
        "gain over all covers": over_all,
        "gain over none covers": over_none,
        "heterogeneity rejects": summary.effect_varies,
        "verdict: personalise": summary.personalising_helps,
    }


def few_clusters_replicate(random: Generator, count: int, within: bool, curve: Callable[[Array], Array]) -> Record:
    """Clusters of 40, which share a shock and a quarter of each covariate's variance."""
    cluster = np.repeat(np.arange(count), 40)
    x = np.sqrt(0.75) * random.standard_normal((40 * count, 4)) + 0.5 * random.standard_normal((count, 4))[cluster]
    a = random.random(len(x)) < 0.5 if within else random.permutation(np.arange(count) % 2 == 0)[cluster]
    y = (
        baseline(x)
        + a * curve(x @ BETA / 2)
        + 0.7 * random.standard_normal(count)[cluster]
        + random.standard_normal(len(x))
    )
    fit = itrstat.fit_arrays(x, a, y, cluster=cluster)
    tests = (inference.heterogeneity, inference.single_index_check)
    return {f"{test.__name__} rejects": test(fit).table["p_value"][0] < 0.05 for test in tests}  # type: ignore[attr-defined]


def robustness_replicate(random: Generator, n: int, treated: float) -> Record:
    """The propensity is constant and the baseline within the automatic one's reach, so every refit is consistent."""
    x, a = random.standard_normal((n, 4)), random.random(n) < treated
    fit = itrstat.fit_arrays(x, a, 1 + x @ [1, -1, 1, 1] + a * (x @ BETA) + random.standard_normal(n))
    table = inference.robustness(fit).table
    return {
        f"{name} rejects": p < 0.05 for name, p in table.groupby("refit", sort=False)["joint_p_value"].first().items()
    }
