"""Designs that defeat a search from the linear fit. The effect's sd equals the noise's."""

import numpy as np
from scipy.special import expit

CURVES = {
    "monotone": np.tanh,
    "u_shaped": lambda t: t**2,
    "humped": lambda t: np.exp(-((t - 0.5) ** 2) / 0.5),
    "narrow_bump": lambda t: np.exp(-(t**2) / 0.18),
    "stepped": lambda t: (t > 0.3) * 1.0,
    "wavy": lambda t: np.sin(3 * t),
    "even_waves": lambda t: np.cos(3 * t),
    "no_trend": lambda t: np.sin(2 * t) - 2 * np.exp(-2) * t,
}


def normal(rng, n, p):
    return rng.normal(size=(n, p))


def correlated(rng, n, p):
    return rng.normal(size=(n, p)) @ np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(range(p), range(p)))).T


def mixed(rng, n, p):
    x = correlated(rng, n, p)
    x[:, 1::3] = np.exp(0.7 * x[:, 1::3])
    x[:, 2::3] = x[:, 2::3] > 0.4
    return x


POPULATIONS = {
    "normal": (normal, [1, 1, -1, 1]),
    "correlated": (correlated, [1, -0.7, 0.5, 1, -0.4, 0.3]),
    "skewed_and_binary": (mixed, [1, -0.8, 1.5, 0.5, 0.6, -1]),
    "twenty": (normal, [0, 0, 1, 0, 0, 0, 0, -1, 0, 0, 0, 0, 0.8, 0, 0, 0, 0, 0, 0, 0]),
    "first_is_inactive": (normal, [0, 1, -0.6, 0.8, 0.4]),
}


def draw(curve, population, seed, n=1000):
    """Return X, a, y, and new rows with their true effects."""
    rng = np.random.default_rng(seed)
    covariates, beta = population
    x = covariates(rng, n + 5000, len(beta))
    t = x @ beta
    effect = curve((t - t.mean()) / t.std())
    effect = (effect - effect.mean()) / effect.std()
    a = rng.random(len(x)) < expit(0.4 * x[:, 0] - 0.3 * x[:, 3])
    y = 1 + x[:, 0] - 0.5 * x[:, 1] + 0.3 * x[:, 3] ** 2 + a * effect + rng.normal(size=len(x))
    return x[:n], a[:n], y[:n], x[n:], effect[n:]


def relative_regret(treat, effect):
    """The rule's regret, over that of the better of treating all and treating none."""
    best = np.maximum(effect, 0).mean()
    return (best - (treat * effect).mean()) / (best - max(effect.mean(), 0))
