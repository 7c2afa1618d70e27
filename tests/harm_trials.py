"""A trial of a drug that prevents strokes and causes bleeds, in patients who each have their own price."""

import functools

import numpy as np
import pandas as pd
from scipy.special import expit

import itrstat

ARMS = np.array(["placebo", "drug", "high"])


def risks(data, arm):
    """Of a stroke and of a bleed, with constant odds ratios."""
    stroke = expit(-1.5 + (data["sbp"] - 140) / 20 + (data["age"] - 65) / 50 - 0.9 * np.sqrt(arm))
    return stroke, expit(-2.4 - (data["egfr"] - 70) / 18 + 0.3 * (data["sex"] == "F") + 0.9 * arm)


@functools.cache
def harm_trial(n=1500, seed=0, arms=2):
    rng = np.random.default_rng(seed)
    means, spreads = {"age": 65, "sbp": 140, "egfr": 70}, [10, 20, 18]
    data = pd.DataFrame(rng.normal(list(means.values()), spreads, (n, 3)).clip(10).round(), columns=list(means))
    data["sex"], data["price"], arm = rng.choice(["F", "M"], n), rng.uniform(0, 0.2, n), rng.integers(0, arms, n)
    stroke, bleed = (1 * (rng.random(n) < risk) for risk in risks(data, arm))
    return data.assign(arm=ARMS[arm], stroke=stroke, bleed=bleed)


def fit_event(formula, data, **options):
    return itrstat.fit(formula, data, **{"treatment": "arm", "control": "placebo", "maximize": False} | options)


def fit_both(data, harm="bleed ~ np.log(egfr) + sex + bs(age, df=4)", **options):
    return fit_event("stroke ~ age + sbp + sex", data, **options), fit_event(harm, data, **options)
