"""Do the theorems' intervals cover, and the tests keep their size, where the evidence is moderate or a model wrong?"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from results import Record, covers, rates
from scipy.special import expit
from several_arms import INDEX, NO_VARIATION, Design, Effects, bowls, doses
from trials import fitted, standard

import itrstat
from itrstat import inference, simulate
from itrstat._base.types import Array

BETA = np.array([1.0, 1.0, -1.0, 1.0])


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


def two_indices(x: Array) -> Array:
    return 1.5 * x[:, 0] + x[:, 1] ** 2 - 1


def neutral_replicate(random: Generator) -> Record:
    """The propensity depends on x2 squared, which the logistic model cannot see."""
    x, new = random.standard_normal((2000, 4)), random.standard_normal((400_000, 4))
    a = random.random(2000) < 0.15 + 0.7 * expit(1.5 * (x[:, 1] ** 2 - 1))
    y = baseline(x) + a * two_indices(x) + random.standard_normal(2000)
    data = pd.DataFrame(x, columns=list("pqrs")).assign(a=a, y=y)
    table = itrstat.compare(
        "y ~ p + q + r + s", data, treatment="a", methods=lambda X, a, y, new: two_indices(new) > 0
    ).table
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


def verdict_replicate(design: simulate.Design, random: Generator) -> Record:
    """The learned rule's value is the best rule's, less its regret on new rows."""
    fit, new = itrstat.fit_arrays(*design.sample(500, seed=random)), design.sample(5000, seed=random).X
    effect, summary = design.effect(new), fit.summary()
    regret = np.mean(np.abs(effect) * (fit.recommend(new) != (effect > 0)))
    return {
        "heterogeneity rejects": summary.effect_varies,
        "single_index_check rejects": summary.tests["p_value"][1] < 0.05,
        "verdict: personalise": summary.personalising_helps,
        "held-out value covers": covers(summary.held_out, design.truth.value - regret)[0],
        "new patient covered": np.mean(covers(fit.predict(new[:20], interval=True), effect[:20])),
    }


def two_index_replicate(random: Generator) -> Record:
    x, a, y = replace(simulate.design(5), curve=np.zeros_like).sample(1000, seed=random)
    fit = itrstat.fit_arrays(x, a, y + a * (2 * x[:, 0] + 2 * (x[:, 1] ** 2 - 1)))
    return {"rejects": inference.single_index_check(fit).table["p_value"][0] < 0.05}


def coverage(fit: itrstat.Fit, truth: Any) -> dict[str, bool]:
    roots = inference.roots(fit).table
    found = dict(zip(["beta2", "beta3", "beta4"], covers(inference.index(fit).table, truth.coef)[1:], strict=True))
    nearest = [roots.iloc[(roots["estimate"] - root).abs().argsort()[:1]] for root in truth.roots]
    found |= {
        f"root{j + 1}": any(covers(row, root)) for j, (row, root) in enumerate(zip(nearest, truth.roots, strict=True))
    }
    return found | {"value": covers(inference.value(fit).table, truth.value)[0]}


def cluster_replicate(design: simulate.Design, random: Generator) -> Record:
    """100 clusters of 20, which share their treatment, a shock, and a third of each covariate's variance."""
    cluster = np.repeat(np.arange(100), 20)
    x = np.sqrt(2 / 3) * random.normal(size=(2000, 4)) + np.sqrt(1 / 3) * random.normal(size=(100, 4))[cluster]
    a = (random.random(100) < 0.5)[cluster]
    y = 1 + x @ [1, -1, 1, 1] + a * design.effect(x) + random.normal(size=100)[cluster] + random.normal(size=2000)
    return coverage(itrstat.fit_arrays(x, a, y, cluster=cluster, anchor="x1"), design.truth)


def boosted_replicate(design: simulate.Design, random: Generator) -> Record:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    data = design.sample(4000, seed=random)
    propensity = HistGradientBoostingClassifier(max_depth=2, max_iter=80, min_samples_leaf=50)
    baseline = HistGradientBoostingRegressor(max_depth=3, max_iter=120)
    return coverage(itrstat.fit_arrays(*data, propensity=propensity, baseline=baseline, anchor="x1"), design.truth)


def shared_replicate(random: Generator, effects: Effects, confounding: float) -> Record:
    """Five arms along INDEX, in the first four of eight covariates."""
    x, new = random.standard_normal((1200, 8)), random.standard_normal((50_000, 8))
    means = np.column_stack([np.zeros(len(x) + len(new)), *effects(np.vstack([x, new]))])
    leaning = confounding * standard(x[:, :5] @ random.standard_normal((5, 5)))
    a = np.argmax(leaning + random.gumbel(size=leaning.shape), axis=1)
    y = 0.6 * x[:, 1] + 0.5 * np.sin(1.5 * x[:, 4]) + means[np.arange(len(x)), a] + random.standard_normal(len(x))
    fit = itrstat.fit_arrays(x, a, y, control=0, shared_index=True, anchor="x1")
    return {
        "coefficients cover": np.mean(covers(inference.index(fit[1]).table[1:], np.r_[INDEX[1:], np.zeros(4)])),
        "value covers": covers(inference.value(fit, all_arms=True).table, means[len(x) :].max(axis=1).mean())[0],
    }


def flat_arms_replicate(random: Generator, design: Design) -> Record:
    summary = fitted(design, random)[0].summary()
    return {"heterogeneity rejects": summary.effect_varies, "shown": summary.grade == "shown"}


BOWL = replace(simulate.design(1), curve=lambda t: t**2 - 2)
CURVED = replace(
    BOWL,
    propensity=lambda x: 0.2 + 0.6 * expit(2 * (x[:, 0] ** 2 - 1) + np.sin(2 * x[:, 1])),
    baseline=lambda x: 1 + x[:, 0] ** 2 + 2 * np.sin(2 * x[:, 1]) + np.abs(x[:, 2]),
    noise_sd=1.0,
)
MODERATE = {f"effect sd {sd}": partial(index_replicate, sd=sd) for sd in (0.2, 0.3, 0.5, 1.0)} | {
    "a tenth treated": partial(index_replicate, treated=0.1, sd=1.0),
    "t(2.5) noise": partial(index_replicate, tails=2.5),
    "heavy-tailed effect": partial(index_replicate, heavy=True),
}
FEW_CLUSTERS = {
    f"{count} clusters, randomised {how}, {name}": partial(
        few_clusters_replicate, count=count, within=how == "within", curve=curve
    )
    for count in (10, 20)
    for how, name, curve in (
        ("within", "no variation", np.ones_like),
        ("between", "no variation", np.ones_like),
        ("within", "effect sd 1.5", partial(np.multiply, 1.5)),
    )
}
SHARED = {
    f"five arms, {name}{words}": partial(shared_replicate, effects=effects, confounding=confounding)
    for name, effects in (("linear", doses), ("U-shaped", bowls))
    for words, confounding in (("", 0.0), (", confounded", 0.5))
}
FLAT = {"no effect": partial(flat_replicate, effect=0.0), "constant effect": partial(flat_replicate, effect=0.3)}
FLEXIBLE = {"no effect, flexible": partial(flat_replicate, effect=0.0, method="flexible", n=300)}
FLAT_ARMS = {name: partial(flat_arms_replicate, design=one) for name, one in NO_VARIATION.items()}
VERDICT = {f"Simulation {k}": partial(verdict_replicate, simulate.design(k)) for k in (1, 6)}
ROBUSTNESS = {
    "robustness, n = 200": partial(robustness_replicate, n=200, treated=0.5),
    "robustness, a tenth treated": partial(robustness_replicate, n=1000, treated=0.1),
}
PARTS = {
    "moderate": rates((500, MODERATE)),
    "flat": rates((500, FLAT), null=FLAT),
    "flexible": rates((500, FLEXIBLE), null=FLEXIBLE),
    "verdict": rates(
        (500, {**VERDICT, "two indices": two_index_replicate, "two indices, wrong propensity": neutral_replicate})
    ),
    "robustness": rates((500, ROBUSTNESS)),
    "clusters": rates((500, {"100 clusters": partial(cluster_replicate, BOWL)})),
    "few_clusters": rates((500, FEW_CLUSTERS), null=[name for name in FEW_CLUSTERS if name.endswith("no variation")]),
    "boosted": rates((100, {"boosted working models": partial(boosted_replicate, CURVED)})),
    "shared_index": rates((300, SHARED)),
    "flat_arms": rates((200, FLAT_ARMS), null=FLAT_ARMS),
}
