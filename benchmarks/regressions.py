"""What a trialist would fit: logistic or Cox regression, plain or with the treatment times a risk score."""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.special import expit
from trials import Array, Trial

Outcome = Callable[[Array], Array]  # the expected outcome of any rows of the design
TIME_STEPS = 200


def logistic(trial: Trial, design: Array) -> tuple[Array, Outcome]:
    import statsmodels.api as sm

    fitted = sm.GLM(trial.y, np.column_stack([np.ones(len(design)), design]), family=sm.families.Binomial()).fit()
    intercept, slopes = fitted.params[0], fitted.params[1:]
    return slopes, lambda rows: expit(intercept + rows @ slopes)


def cox(trial: Trial, design: Array) -> tuple[Array, Outcome]:
    """The partial likelihood of untied times, and Breslow's baseline hazard."""
    assert trial.event is not None
    order = np.argsort(trial.y)
    x, event = design[order], trial.event[order]

    def hazard_steps(slopes: Array) -> Array:
        return 1 / np.cumsum(np.exp(x @ slopes)[::-1])[::-1]

    def loss_and_gradient(slopes: Array) -> tuple[float, Array]:
        steps = hazard_steps(slopes)
        expected = np.exp(x @ slopes) * np.cumsum(event * steps)
        return float(-event @ (x @ slopes + np.log(steps))) / len(x), (expected - event) @ x / len(x)

    slopes = optimize.minimize(loss_and_gradient, np.zeros(x.shape[1]), jac=True, tol=1e-8).x
    cumulative = np.r_[0, np.cumsum(event * hazard_steps(slopes))]
    shares = (np.arange(TIME_STEPS) + 0.5) / TIME_STEPS if trial.target == "mean" else np.ones(1)
    hazard = cumulative[np.searchsorted(trial.y[order], trial.horizon * shares, side="right")]
    unit = trial.horizon if trial.target == "mean" else 1.0
    return slopes, lambda rows: unit * np.exp(-np.outer(np.exp(rows @ slopes), hazard)).mean(axis=1)


def effect_of(trial: Trial, design: Callable[[Array, Array], Array]) -> Array:
    """Fit the model whose columns are design(covariates, arm), and take its difference for the new rows."""
    outcome = (logistic if trial.event is None else cox)(trial, design(trial.x, trial.a))[1]
    untreated, treated = (outcome(design(trial.new, np.full(len(trial.new), arm))) for arm in (0.0, 1.0))
    return treated - untreated


def plain(trial: Trial) -> Array:
    """No interaction, and so exactly right for a constant odds or hazard ratio with a linear risk."""
    centre, scale = trial.x.mean(axis=0), trial.x.std(axis=0)
    return effect_of(trial, lambda x, a: np.column_stack([(x - centre) / scale, a]))


def risk_interaction(trial: Trial) -> Array:
    """The risk score is fitted on both arms without the treatment (Kent and others 2020)."""
    centre, scale = trial.x.mean(axis=0), trial.x.std(axis=0)
    slopes = (logistic if trial.event is None else cox)(trial, (trial.x - centre) / scale)[0]

    def design(x: Array, a: Array) -> Array:
        score = (x - centre) / scale @ slopes
        return np.column_stack([score, a, a * score])

    return effect_of(trial, design)


REGRESSIONS = {"regression": plain, "risk interaction": risk_interaction}
