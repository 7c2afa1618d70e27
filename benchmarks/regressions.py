"""What a trialist would fit: logistic or Cox regression, plain or with the treatment times a risk score."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import expit

from itrstat._base.types import Array

Outcome = Callable[[Array], Array]  # the expected outcome of any rows of the design
TIME_STEPS = 200


def logistic(y: Array, design: Array) -> tuple[Array, Outcome]:
    import statsmodels.api as sm

    fitted = sm.GLM(y, np.column_stack([np.ones(len(design)), design]), family=sm.families.Binomial()).fit()
    intercept, slopes = fitted.params[0], fitted.params[1:]
    return slopes, lambda rows: expit(intercept + rows @ slopes)


def cox(time: Array, event: Array, horizon: float, target: str, design: Array) -> tuple[Array, Outcome]:
    """The partial likelihood of untied times, and Breslow's baseline hazard."""
    order = np.argsort(time)
    x, event = design[order], 1.0 * event[order]

    def hazard_steps(slopes: Array) -> Array:
        return 1 / np.cumsum(np.exp(x @ slopes)[::-1])[::-1]

    def loss_and_gradient(slopes: Array) -> tuple[float, Array]:
        steps = hazard_steps(slopes)
        expected = np.exp(x @ slopes) * np.cumsum(event * steps)
        return float(-event @ (x @ slopes + np.log(steps))) / len(x), (expected - event) @ x / len(x)

    slopes = optimize.minimize(loss_and_gradient, np.zeros(x.shape[1]), jac=True, tol=1e-8).x
    cumulative = np.r_[0, np.cumsum(event * hazard_steps(slopes))]
    shares = (np.arange(TIME_STEPS) + 0.5) / TIME_STEPS if target == "mean" else np.ones(1)
    hazard = cumulative[np.searchsorted(time[order], horizon * shares, side="right")]
    unit = horizon if target == "mean" else 1.0
    return slopes, lambda rows: unit * np.exp(-np.outer(np.exp(rows @ slopes), hazard)).mean(axis=1)


def effect_of(
    model: Callable[[Array], Any], design: Callable[[Array, Any], Array], X: Array, a: Array, new: Array
) -> Array:
    """Fit the model whose columns are design(covariates, arm), and take its difference for the new rows."""
    outcome = model(design(X, a))[1]
    return outcome(design(new, np.ones(len(new)))) - outcome(design(new, np.zeros(len(new))))


def plain(X: Array, a: Array, y: Array, new: Array, time: Any, event: Any, horizon: Any, target: Any) -> Array:
    """No interaction, and so exactly right for a constant odds or hazard ratio with a linear risk."""
    model = partial(logistic, y) if time is None else partial(cox, time, event, horizon, target)
    return effect_of(model, lambda x, arm: np.column_stack([(x - X.mean(axis=0)) / X.std(axis=0), arm]), X, a, new)


def risk_interaction(
    X: Array, a: Array, y: Array, new: Array, time: Any, event: Any, horizon: Any, target: Any
) -> Array:
    """The risk score is fitted on both arms without the treatment (Kent and others 2020)."""
    model = partial(logistic, y) if time is None else partial(cox, time, event, horizon, target)
    slopes = model((X - X.mean(axis=0)) / X.std(axis=0))[0] / X.std(axis=0)

    def design(x: Array, arm: Array) -> Array:
        score = (x - X.mean(axis=0)) @ slopes
        return np.column_stack([score, arm, arm * score])

    return effect_of(model, design, X, a, new)
