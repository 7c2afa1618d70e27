"""Trials as they are run: censored times, several arms and missing covariates."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special
from trials import NEW_ROWS, Array, Cell, Trial, clinical

import itrstat
from itrstat import inference

HORIZON, WEIBULL = 2.0, 1.6
LOG_HAZARD_RATIOS = {"linear": lambda t: 0.7 * t - 0.1, "U-shaped": lambda t: 0.5 * (np.minimum(t * t, 6) - 1)}


def restricted_mean(log_hazard: Array) -> Array:
    """Of a Weibull time whose cumulative hazard is exp(log_hazard) s^WEIBULL."""
    rate = np.exp(log_hazard)
    return (
        special.gamma(1 + 1 / WEIBULL) * special.gammainc(1 / WEIBULL, rate * HORIZON**WEIBULL) * rate ** (-1 / WEIBULL)
    )


def log_hazards(x: Array, shape: str) -> tuple[Array, Array]:
    untreated = -1 + 0.5 * x[:, 0] - 0.4 * x[:, 3] + 0.3 * np.sin(2 * x[:, 4])
    return untreated, untreated + LOG_HAZARD_RATIOS[shape](x[:, :3] @ [0.7, 0.6, -0.4])


def censored(random: Generator, shape: str, n: int = 1000, proportional: bool = True) -> Trial:
    """Losses depend on a covariate and the arm. Unless `proportional`, their log-normal times fit no model of ours."""
    x, new = random.standard_normal((n, 6)), random.standard_normal((NEW_ROWS, 6))
    a = (random.random(n) < 0.5).astype(float)
    time = (random.exponential(size=n) / np.exp(np.choose(a.astype(int), log_hazards(x, shape)))) ** (1 / WEIBULL)
    if proportional:
        loss = (random.exponential(size=n) / np.exp(-1.4 + 0.5 * x[:, 0] + 0.3 * a)) ** (1 / 1.3)
    else:
        loss = np.exp(
            0.9
            - 0.6 * np.sign(x[:, 0] * x[:, 3])
            - 0.5 * (x[:, 0] > 0.5)
            + (0.5 + 0.7 * (x[:, 1] > 0)) * random.standard_normal(n)
        )
    untreated, treated = map(restricted_mean, log_hazards(new, shape))
    return Trial(x, a, np.minimum(time, loss), new, treated - untreated, (time <= loss).astype(float), HORIZON)


def censored_replicate(random: Generator, wrong: str) -> dict[str, Any]:
    """With `wrong` "survival", that model has no covariates. With "censoring", the losses are not proportional."""
    trial, new = censored(random, "linear", proportional=wrong != "censoring"), random.standard_normal((50_000, 6))
    options: dict[str, Any] = {"baseline": "constant"} if wrong == "survival" else {}
    fit = itrstat.fit_arrays(*trial[:3], event=trial.event, horizon=HORIZON, **options)
    untreated, treated = map(restricted_mean, log_hazards(new, "linear"))
    truths: dict[str, tuple[Callable[..., inference.Result], Array]] = {
        "held-out value covers": (inference.held_out_value, np.where(fit.recommend(new), treated, untreated)),
        "Theorem 3's value covers": (inference.value, np.maximum(treated, untreated)),
        "average effect covers": (inference.average_effect, treated - untreated),
    }
    rows = {name: (result(fit).table.iloc[0], truth.mean()) for name, (result, truth) in truths.items()}
    return {name: row["conf_low"] <= truth <= row["conf_high"] for name, (row, truth) in rows.items()}


def three_arms(random: Generator, scores: int, n: int = 1200) -> Trial:
    """One arm's effect rises with a score, and the other's is U-shaped in the same score or in another."""
    x, a = random.standard_normal((n + NEW_ROWS, 6)), random.integers(3, size=n)
    first, second = x[:, :3] @ [0.7, 0.6, -0.4], x[:, 2:5] @ [0.5, -0.5, 0.7]
    effect = np.column_stack([first, 0.7 * ((first if scores == 1 else second) ** 2 - 1)])
    y = x[:n, 0] - 0.5 * x[:n, 3] + 0.5 * np.sin(2 * x[:n, 5]) + np.c_[np.zeros(n), effect[:n]][np.arange(n), a]
    return Trial(x[:n], a.astype(float), y + random.standard_normal(n), x[n:], effect[n:])


def with_missing_values(random: Generator, by_value: bool) -> Trial:
    """A twelfth of the cells of the study are missing. New patients are complete, so that both can answer."""
    trial = Cell("sigmoid of three", 0.6, covariates=clinical).draw(random)
    above = trial.x > np.median(trial.x, axis=0)
    chance = (1 + 3 * above) / (1 + 3 * above).mean(axis=0) / 12 if by_value else 1 / 12
    return trial._replace(x=np.where(random.random(trial.x.shape) < chance, np.nan, trial.x))
