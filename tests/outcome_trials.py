"""One trial with an outcome of every kind."""

import functools

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstat
from itrstat import inference

PLAIN = {"baseline": "constant", "propensity": "constant"}
LEVELS = ["dead", "poor", "fair", "well"]
UTILITIES = {"dead": 0, "poor": 0.2, "fair": 0.8, "well": 1}
KINDS = {
    "competing": ("time", {"event": "cause == 1", "competing": "cause == 2", "horizon": 30, "target": "probability"}),
    "count": ("attacks", {"exposure": "years", "maximize": False}),
    "ordinal": ("state", {"utilities": UTILITIES}),
    "missing": ("score", {"missing": "keep"}),
}


@functools.cache
def outcome_trial(n=600, seed=0, arms=2):
    """x predicts every outcome, and who is lost; z modifies the effect. `whole` is the score that some lack."""
    rng = np.random.default_rng(seed)
    x, z, a = rng.normal(size=n), rng.normal(size=n), rng.integers(0, arms, n)
    harm = 0.7 * x - (a > 0) * (0.4 + 0.6 * z)
    scales = 60 * np.exp([-x * (a > 0), -harm, 0.3 - 0.5 * (a > 0)])
    times, years = np.ceil(rng.exponential(scales)), rng.uniform(0.2, 2, n) * np.exp(-0.4 * x)
    whole = rng.normal(-harm)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "a": a,
            "site": rng.integers(0, 40, n),
            "w": rng.integers(1, 4, n),
            "time": times.min(axis=0),
            "cause": np.array([1, 2, 0])[times[[1, 2, 0]].argmin(axis=0)],
            "years": years,
            "rate": np.exp(harm),
            "attacks": rng.negative_binomial(2, 2 / (2 + years * np.exp(harm))),
            "state": pd.cut(rng.logistic(-harm), [-np.inf, -1, 0, 1.5, np.inf], labels=LEVELS),
            "whole": whole,
            "score": np.where(rng.random(n) < expit(1.2 * x * (a > 0) - 1.2), np.nan, whole),
        }
    )


def fit_kind(kind, data=None, terms="x + z", **options):
    (name, own), data = KINDS[kind], outcome_trial() if data is None else data
    return itrstat.fit(f"{name} ~ {terms}", data, **{"treatment": "a", "control": 0} | own | options)


def arm_values(fit):
    """With a rule that is given, nothing is fitted again."""
    table = inference.held_out_value(
        fit, **({} if isinstance(fit, itrstat.Validation) else {"rule": [0] * fit.nobs})
    ).table
    return table.set_index("term")["estimate"][["treat_none", "treat_all"]].to_numpy()


def average(fit, scale="difference"):
    return inference.average_effect(fit, scale=scale).table.iloc[0]
