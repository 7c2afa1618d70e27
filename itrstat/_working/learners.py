"""Cross-fit a scikit-learn estimator as a working model."""

from typing import Any

import numpy as np

from itrstat._base.errors import EstimationError, needs_extra
from itrstat._base.types import Array
from itrstat._working.study import Model, Settings, Study

FOLDS = 5


def seeded_clone(estimator: Any, random: np.random.Generator) -> Any:
    """A fresh copy, with every `random_state` that the user left unset drawn from ours."""
    try:
        from sklearn.base import clone
    except ImportError as error:
        raise needs_extra("A machine-learned working model", "scikit-learn", "sklearn") from error
    copy = clone(estimator)
    unset = [key for key, value in copy.get_params().items() if key.endswith("random_state") and value is None]
    return copy.set_params(**{key: int(random.integers(2**31)) for key in unset})


def cross_fit(model: Model, role: str, study: Study, settings: Settings) -> Array:
    """Predict each row from a copy of the learner that saw neither it nor its cluster."""
    random = settings.random(role)
    folds, fitted = study.folds(FOLDS, random), np.empty(study.n)
    is_propensity, weighted = role == "propensity", np.ptp(study.weights) > 0
    for fold in np.unique(folds):
        held = folds == fold
        train = ~held if is_propensity else ~held & (study.a == 0)
        learner = seeded_clone(model.engine, random)
        # A pipeline takes the weights under the name of its last step.
        step = f"{learner.steps[-1][0]}__" if hasattr(learner, "steps") else ""
        extra = {f"{step}sample_weight": study.weights[train]} if weighted else {}
        try:
            learner.fit(model.columns[train], (study.a.astype(int) if is_propensity else study.y)[train], **extra)
            rows = model.columns[held]
            fitted[held] = learner.predict_proba(rows)[:, 1] if is_propensity else np.ravel(learner.predict(rows))
        except Exception as error:
            hint = "Weights and the bootstrap need one that takes sample_weight" if weighted else "Check its settings"
            raise EstimationError(f"The {role} learner {model.label} failed: {error}. {hint}.") from error
    if not np.isfinite(fitted).all():
        raise EstimationError(f"The {role} learner {model.label} predicted values that are not finite. Use another.")
    return fitted
