"""Work for `speed.py` that every release can do. Each function returns the seconds that count."""

import numpy as np
import pandas as pd
from timing import seconds_of

import itrstat

EFFECTS = {
    "a constant effect": lambda x: 0.0,
    "an effect along one index": lambda x: np.tanh(x[:, 2] + x[:, 3]),
    "an effect of two terms": lambda x: x[:, 2] + (x[:, 4] > 0.5),
}


def trial(random: np.random.Generator, n: int, arms: int) -> pd.DataFrame:
    """Eight covariates. One active arm's effect is a line in one of them, and another's is a sigmoid of two."""
    x, a = random.standard_normal((n, 8)), random.integers(arms, size=n)
    effects = np.column_stack([np.zeros(n), 0.15 + 0.4 * x[:, 2], 0.15 + 0.4 * np.tanh(x[:, 2] + x[:, 3])])
    y = 0.6 * x[:, 0] + 0.5 * np.sin(1.5 * x[:, 1]) + effects[np.arange(n), a] + random.standard_normal(n)
    return pd.DataFrame(x).rename(columns=lambda j: f"x{j + 1}").assign(a=a, y=y)


def three_arms(n: int, trials: int = 10) -> float:
    studies = (trial(np.random.default_rng(seed), n, 3) for seed in range(trials))
    return sum(seconds_of(itrstat.fit, "y ~ .", study, treatment="a", control=0) for study in studies) / trials


def simulation_six(n: int, p: int) -> float:
    """With inactive covariates after its four."""
    x, a, y = itrstat.simulate.design(6).sample(n, seed=1)
    x = np.hstack([x, np.random.default_rng(0).standard_normal((n, p - 4))])
    return seconds_of(itrstat.fit_arrays, x, a, y)


def large_trial(n: int, effect: str) -> float:
    """Of 10 covariates."""
    random = np.random.default_rng(0)
    x, a = random.standard_normal((n, 10)), random.random(n) < 0.5
    y = 0.6 * x[:, 0] + 0.5 * np.sin(1.5 * x[:, 1]) + a * (0.15 + 0.3 * EFFECTS[effect](x)) + random.standard_normal(n)
    return seconds_of(itrstat.fit_arrays, x, a, y)


def validation(n: int) -> float:
    random = np.random.default_rng(0)
    rule, study = itrstat.fit("y ~ .", trial(random, 2000, 2), treatment="a"), trial(random, n, 2)
    return seconds_of(lambda: itrstat.validate(rule, study).summary())
