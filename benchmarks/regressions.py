"""What a trialist would fit: logistic or Cox regression, plain or with the treatment times a risk score."""

from collections.abc import Callable

import numpy as np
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
    """With Breslow's baseline hazard."""
    from statsmodels.duration.hazard_regression import PHReg

    assert trial.event is not None
    slopes, order = PHReg(trial.y, design, trial.event).fit().params, np.argsort(trial.y)
    at_risk = np.cumsum(np.exp(design @ slopes)[order][::-1])[::-1]
    cumulative = np.r_[0, np.cumsum(trial.event[order] / at_risk)]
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
