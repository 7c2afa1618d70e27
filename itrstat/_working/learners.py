"""Cross-fit a scikit-learn estimator as a working model."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import EstimationError, InputError, listing, needs_extra
from itrstat._base.types import Array
from itrstat._working.study import Model, Settings, Study

FOLDS = 5  # as Chernozhukov and others (2018) advise for cross-fitting
SEEDS = 2**31  # that scikit-learn accepts on every platform


def seeded_clone(estimator: Any, random: np.random.Generator) -> Any:
    """A fresh copy, with every `random_state` that the user left unset drawn from ours."""
    try:
        from sklearn.base import clone
    except ImportError as error:
        raise needs_extra("A machine-learned working model", "scikit-learn", "sklearn") from error
    copy = clone(estimator)
    unset = [key for key, value in copy.get_params().items() if key.endswith("random_state") and value is None]
    return copy.set_params(**{key: int(random.integers(SEEDS)) for key in unset})


def weight_keywords(learner: Any, weights: Array) -> dict[str, Array]:
    """How the weights reach the model inside any pipelines and searches."""
    prefix, inner = "", learner
    while hasattr(inner, "steps") or (hasattr(inner, "scoring") and hasattr(inner, "estimator")):
        if hasattr(inner, "steps"):  # a search hands its keywords on as they are
            prefix += f"{inner.steps[-1][0]}__"
        inner = inner.steps[-1][1] if hasattr(inner, "steps") else inner.estimator
    parameters = inspect.signature(inner.fit).parameters.values()
    if not any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters):
        raise InputError(
            f"{type(inner).__name__} does not take sample_weight, which weights, censoring and the bootstrap need. "
            "Use a learner that does."
        )
    return {f"{prefix}sample_weight": weights}


def fit_learner(learner: Any, model: Model, train: Array, labels: Array, extra: dict[str, Array]) -> Any:
    """Fit on a table with the columns' names, or on an array if the learner takes only that. Return what it took."""
    table = pd.DataFrame(model.columns, columns=list(model.names))
    try:
        learner.fit(table[train], labels, **extra)
    except Exception as error:
        try:
            learner.fit(model.columns[train], labels, **extra)
        except Exception:
            raise error from None
        return model.columns
    return table


def cross_fit(model: Model, role: str, study: Study, settings: Settings) -> Array:
    """Predict each row from a copy of the learner that saw neither it nor its cluster."""
    random, is_propensity = settings.random(role), role == "propensity"
    folds, fitted, target = study.folds(FOLDS, random), np.empty(study.n), study.a if is_propensity else study.y
    is_classifier, weights = is_propensity or classifies(model.engine), study.weights
    if is_classifier and not is_propensity:
        target, weights = study.outcome.for_classifier(study.y, study.weights, study.a == 0)
    if is_classifier and not (
        is_propensity or (np.isin(target, np.unique(target)[:2]).all() and hasattr(model.engine, "predict_proba"))
    ):
        raise InputError(
            f"The baseline learner {model.label} is a classifier, "
            "which needs predict_proba and an outcome of two values. Use a regressor."
        )
    low, high = target.min(), target.max()
    for fold in np.unique(folds):
        held = folds == fold
        train = ~held if is_propensity else ~held & (study.a == 0) & (weights > 0)
        learner = seeded_clone(model.engine, random)
        extra = weight_keywords(learner, weights[train]) if np.ptp(weights[weights > 0]) else {}
        labels = (target[train] == high).astype(int) if is_classifier else target[train]
        try:
            rows = fit_learner(learner, model, train, labels, extra)[held]
            fitted[held] = (
                low + (high - low) * learner.predict_proba(rows)[:, 1]
                if is_classifier
                else np.ravel(learner.predict(rows))
            )
        except Exception as error:
            raise EstimationError(
                f"The {role} learner {model.label} failed: {error}. Check its settings. "
                f"Its columns are {listing(model.names)}."
            ) from error
    if not np.isfinite(fitted).all():
        raise EstimationError(f"The {role} learner {model.label} predicted values that are not finite. Use another.")
    return fitted


def classifies(learner: Any) -> bool:
    from sklearn.base import is_classifier

    return hasattr(learner, "predict_proba") or (hasattr(learner, "__sklearn_tags__") and is_classifier(learner))
