"""Fit a user's parametric model: by GEE for the baseline, by maximum likelihood for the propensity."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from itrstat._base.errors import ConvergenceWarning, EstimationError, InputError, Note
from itrstat._base.types import Array
from itrstat._numerics.tolerances import EXACT, SINGULAR, SLIGHT
from itrstat._working.fitted import ParametricFit, Sensitivity
from itrstat._working.study import Model, ParametricModel

# Steps of the central differences, as shares of a parameter or of LEAST_SIZE. The Jacobian differences a gradient
# that is itself a difference, so its step is longer.
GRADIENT_STEP, JACOBIAN_STEP, LEAST_SIZE = 1e-6, 1e-4, 0.1
SOLVED = 1e-3  # standard errors from the root


def central_differences(function: Callable[[Array], Array], at: Array, steps: Array) -> Array:
    return np.column_stack([(function(at + move) - function(at - move)) / (2 * move.sum()) for move in np.diag(steps)])


def fit_parametric(model: Model, role: str, response: Array, weights: Array, notes: list[Note]) -> ParametricFit:
    """Solve sum(weights * W * (response - mean)) = 0, which is Step 1 or 2. Rows of weight zero take no part.

    For the propensity, W = gradient / {p (1 - p)} makes that the likelihood's equation.
    """
    engine: ParametricModel = model.engine
    x, used = model.columns.view(), weights > 0
    x.flags.writeable = False
    x_used, y_used, w_used = x[used], response[used], weights[used]

    def call(function: Callable[..., Array], name: str, *arguments: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return np.asarray(function(*arguments), dtype=float)
        except Exception as error:
            raise InputError(f"The {role} model's {name} function failed: {error!r}. Check that function.") from error

    def mean(rows: Array, parameters: Array) -> Array:
        return call(engine.mean, "mean", rows, parameters)

    def gradient(rows: Array, parameters: Array) -> Array:
        if engine.gradient is not None:
            return call(engine.gradient, "gradient", rows, parameters)
        return central_differences(
            lambda p: mean(rows, p), parameters, GRADIENT_STEP * np.maximum(np.abs(parameters), LEAST_SIZE)
        )

    def instrument(rows: Array, parameters: Array) -> Array:
        if role == "propensity":
            p = np.clip(mean(rows, parameters), EXACT, 1 - EXACT)
            return gradient(rows, parameters) / (p * (1 - p))[:, None]
        if engine.weights is None:
            return gradient(rows, parameters)
        given = call(engine.weights, "weights", rows, parameters)
        if given.shape not in ((len(rows),), (len(rows), len(parameters))):
            raise InputError(
                f"The baseline model's weights have shape {given.shape}. Return one value for each row, "
                "or one row of as many values as there are parameters."
            )
        return given if given.ndim == 2 else gradient(rows, parameters) * given[:, None]

    def equation(parameters: Array) -> Array:
        return (w_used * (y_used - mean(x_used, parameters))) @ instrument(x_used, parameters)

    start = call(engine.start, "start", x_used, y_used) if callable(engine.start) else engine.start
    start = np.atleast_1d(np.asarray(start, dtype=float))
    first = mean(x, start)
    if first.shape != response.shape or not np.isfinite(first).all():
        raise InputError(
            f"At its start, the {role} model must give one finite value for each of the {len(x):,} rows. "
            "Check its mean function and its start."
        )
    # Least squares is a safe way to get near the root of any of these equations.
    root = np.sqrt(w_used)
    solution = optimize.least_squares(
        lambda p: root * (mean(x_used, p) - y_used),
        start,
        lambda p: root[:, None] * gradient(x_used, p),
        method="lm" if used.sum() >= len(start) else "trf",
        x_scale="jac",
        ftol=SINGULAR,
        xtol=SINGULAR,
    ).x
    if role == "propensity" or engine.weights is not None:
        solution = optimize.root(equation, solution, tol=EXACT).x
    fitted, full_instrument = mean(x, solution), instrument(x, solution)
    if not (np.isfinite(fitted).all() and np.isfinite(full_instrument).all()):
        raise EstimationError(f"The fitted {role} model is not finite. Give it a better start, or simplify it.")
    residual = weights * (response - fitted)
    terms = full_instrument * residual[:, None]
    size = np.sqrt((terms**2).sum(axis=0)) + SLIGHT * np.abs(response).max() * np.abs(full_instrument).sum(axis=0)
    if (np.abs(terms.sum(axis=0)) > SOLVED * size).any():
        notes.append(Note(ConvergenceWarning, f"The {role} model did not converge. Give it a better start."))
    # The whole Jacobian, so that the sandwich also holds where the model is wrong.
    jacobian = central_differences(equation, solution, JACOBIAN_STEP * np.maximum(np.abs(solution), LEAST_SIZE))
    scale = np.sqrt(np.abs(np.diag(jacobian)))
    scale = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    letter = "gamma" if role == "propensity" else "alpha"
    return ParametricFit(
        fitted=fitted,
        names=tuple(f"{letter}{i + 1}" for i in range(len(solution))),
        coefficients=solution,
        to_user=np.eye(len(solution)),
        gradient=Sensitivity(gradient(x, solution), np.ones(len(x))),
        instrument=full_instrument,
        weights=weights,
        residual=residual,
        bread=-np.linalg.pinv(jacobian / scale, SINGULAR) / scale,
    )
