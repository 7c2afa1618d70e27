"""How often a sound study gets a warning on its data or its options.

Each study draws its size, covariates, allocation and outcome at random. It is fitted, and the rule is validated on a
second study of the same kind, whose patients are somewhat older and are followed for longer.
"""

from typing import Any

import numpy as np
import pandas as pd
from results import Record, rates
from scipy import special

import itrstat
from itrstat._api.fit import analysis_of
from itrstat._api.validation import validation_analysis

ALLOCATIONS = ("equal", "unequal", "stratified", "three arms", "clusters", "weighted", "logistic", "curved", "stepped")
OUTCOMES = ("normal", "skewed", "mostly zero", "count", "yes/no", "censored")
COVARIATES = ("age", "crp", "visits", "male", "grade", "site", "dose")


def patients(random: np.random.Generator, n: int, shift: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "age": random.normal(60 + 5 * shift, 11, n).round(),
            "crp": random.lognormal(1 + 0.3 * shift, 1.2, n),
            "visits": random.poisson(0.8, n),
            "male": random.integers(0, 2, n),
            "grade": random.choice([1, 2, 3], n, p=[0.2, 0.5, 0.3]),
            "site": random.choice(list("ABCD"), n),
            "dose": random.exponential(size=n) * (random.random(n) < 0.3),
            "ward": random.integers(0, 30, n),
        }
    )


def allocated(random: np.random.Generator, data: pd.DataFrame, kind: str) -> tuple[Any, dict[str, Any]]:
    """The arms, and the options that truthfully describe them."""
    u, n = (data["age"] - 60) / 11, len(data)
    if kind == "three arms":
        return random.integers(0, 3, n), {"control": 0, "propensity": "constant"}
    if kind == "clusters":
        return random.permutation(30)[data["ward"]] % 2, {"cluster": "ward", "propensity": 0.5}
    designs: dict[str, tuple[Any, dict[str, Any]]] = {
        "equal": (0.5, {"propensity": 0.5}),
        "unequal": (0.8, {"propensity": 0.8}),
        "stratified": (0.3 + 0.4 * data["male"], {"propensity": "chance"}),
        "weighted": (special.expit(0.8 * u), {"weights": "weight"}),
        "logistic": (special.expit(u + 0.5 * data["male"] - 0.3 * np.log(data["crp"])), {}),
        "curved": (0.1 + 0.8 * special.expit(2 * u**2 - 2), {}),
        "stepped": (np.where(u > 0.3, 0.85, 0.15), {}),
    }
    chance, options = designs[kind]
    data["chance"], data["weight"] = chance, np.exp(0.5 * u + 0.3 * random.normal(size=n))
    return 1 * (random.random(n) < chance), options


def study(random: np.random.Generator, n: int, allocation: str, outcome: str, shift: float) -> tuple[Any, Any]:
    data = patients(random, n, shift)
    data["arm"], options = allocated(random, data, allocation)
    mean = (data["age"] - 60) / 25 + 0.4 * (data["arm"] == 1) * (2 * data["male"] - 1)
    time, loss = random.exponential(np.exp(mean)), random.uniform(0.5, 3 + 9 * shift, n)
    data["event"], data["y"] = 1 * (time < loss), {
        "normal": mean + random.normal(size=n),
        "skewed": random.lognormal(mean, 1.5),
        "mostly zero": random.lognormal(mean) * (random.random(n) < 0.25),
        "count": random.poisson(np.exp(mean)),
        "yes/no": 1 * (random.random(n) < special.expit(mean - 1)),
        "censored": np.minimum(time, loss),
    }[outcome]  # fmt: skip
    return data, options


def doubts(random: np.random.Generator) -> Record:
    """Whether each of the two analyses warns. A study that is too small to fit is counted as refused."""
    n, allocation, outcome = random.choice([200, 500, 1500, 5000]), random.choice(ALLOCATIONS), random.choice(OUTCOMES)
    (old, options), (new, _) = (study(random, n, allocation, outcome, shift) for shift in (0, 1))
    formula = "y ~ " + " + ".join(random.choice(COVARIATES, random.integers(1, len(COVARIATES) + 1), replace=False))
    censored: dict[str, Any] = {"event": "event", "horizon": 1} if outcome == "censored" else {}
    try:
        fit = itrstat.fit(formula, old, treatment="arm", **options, **censored)
        found: Any = {"fit": analysis_of(fit), "validation": validation_analysis(itrstat.validate(fit, new, **options))}
    except itrstat.InputError:
        return {"refused": True}
    return {"refused": False} | {
        name: bool(one.prepared.gaps) or any(note.category is itrstat.DataWarning for note in one.notes)
        for name, one in found.items()
    }


PARTS = {"false_alarms": rates((3000, {"sound studies": doubts}))}
