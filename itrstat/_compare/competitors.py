"""The methods that `compare` can run, each as a function from a training study to decisions."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from itrstat._analysis.cal_inputs import CalEngine, cal_inputs
from itrstat._base.errors import InputError, needs_extra
from itrstat._base.types import Array
from itrstat._estimators.contrasts import Contrasts, refit_any
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.methods import METHODS
from itrstat._working.censoring import with_unbiased_outcome
from itrstat._working.study import Study

# Given the fit to all rows (for its settings), the training rows and any covariates: each row's arm.
Competitor = Callable[[Estimate | Contrasts, Study, Array], Array]


def estimator(method: str) -> Competitor:
    def decide(full: Estimate | Contrasts, train: Study, x: Array) -> Array:
        return full.settings.best_arms(refit_any(full, train, method=method, anchor=None, is_fold=True).effect(x))

    return decide


def q_learning(full: Estimate | Contrasts, train: Study, x: Array) -> Array:
    """Least squares on the covariates, each arm, and its product with each of the index's."""
    train, others = with_unbiased_outcome(train), len(full.settings.costs)
    whitening, z = train.whitened(train.x)
    effect_terms = [np.column_stack([np.ones(train.n), z]) * (train.a == arm + 1)[:, None] for arm in range(others)]
    design = np.column_stack([*effect_terms, np.ones(train.n), train.whitened(train.covariates)[1]])
    root = np.sqrt(train.weights)
    fitted = np.linalg.lstsq(design * root[:, None], root * (train.y - train.mean(train.y)), rcond=None)[0]
    fitted = fitted[: others * (1 + z.shape[1])].reshape(others, -1).T
    return full.settings.best_arms(fitted[0] + whitening.apply(x) @ fitted[1:])


def causal_forest() -> Competitor:
    try:
        from econml.dml import CausalForestDML
    except ImportError as error:
        raise needs_extra("The causal forest", "econml", "peers") from error

    def decide(full: Estimate | Contrasts, train: Study, x: Array) -> Array:
        train = with_unbiased_outcome(train)
        further = train.covariates[:, x.shape[1] :]
        forest = CausalForestDML(discrete_treatment=True, random_state=full.settings.seed % 2**32)
        forest.fit(
            train.y, train.a, X=train.x, W=further if further.size else None,
            sample_weight=train.weights if np.ptp(train.weights) else None, groups=train.clusters,
        )  # fmt: skip
        return full.settings.best_arms(forest.const_marginal_effect(x))

    return decide


def concordance(method: str, engine: CalEngine | None) -> Competitor:
    if engine is None:
        from itrstat.r_bridge._cal import engine_through_rpy2

        engine = engine_through_rpy2()

    def decide(full: Estimate | Contrasts, train: Study, x: Array) -> Array:
        found = engine(cal_inputs(refit_any(full, train, anchor=None), method, errors=False))
        return found["side"] * (x @ np.atleast_1d(found["coef"]) - found["threshold"]) > 0

    return decide


def from_learner(learner: Any) -> Competitor:
    def decide(full: Estimate | Contrasts, train: Study, x: Array) -> Array:
        fresh, train, others = copy.deepcopy(learner), with_unbiased_outcome(train), len(full.settings.costs)
        weights = {"sample_weight": train.weights} if np.ptp(train.weights) else {}
        fresh.fit(train.x, train.a.astype(int), train.y, **weights)
        answer = np.asarray(fresh.predict(x))
        if answer.dtype.kind in "biuf" and np.isfinite(answer).all() and len(answer) == len(x):
            # Whole numbers that could all be arms are decisions, even as floats: an effect is never just those.
            if answer.size == len(x) and np.isin(answer, np.arange(others + 1)).all():
                return answer.ravel()
            if answer.size == len(x) * others:
                return full.settings.best_arms(answer)
        each = (
            " for each arm but the control, or the number of its arm"
            if others > 1
            else ", or True or False for treating"
        )
        raise InputError(f"predict must give each row a finite effect{each}.")

    return decide


def everyone(arm: int) -> Competitor:
    return lambda full, train, x: np.full(len(x), arm)


def built_in(engine: CalEngine | None) -> dict[str, Callable[[], Competitor]]:
    """Each method is made on demand, so that loading R or EconML counts as neither its time nor another's failure."""
    return {
        **{method: partial(estimator, method) for method in METHODS},
        "cal": lambda: concordance("cal", engine),
        "cal_dr": lambda: concordance("cal_dr", engine),
        "q_learning": lambda: q_learning,
        "causal_forest": causal_forest,
        "treat_all": TREAT_ALL,
        "treat_none": partial(everyone, 0),
    }


TREAT_ALL = partial(everyone, 1)


def for_arms(
    makers: Mapping[str, Callable[[], Competitor]], labels: Sequence[Any]
) -> dict[str, Callable[[], Competitor]]:
    """With several arms, treating everyone is one method for each."""
    found: dict[str, Any] = {}
    for name, make in makers.items():
        each = {f"{name}[{label}]": partial(everyone, arm) for arm, label in enumerate(labels) if arm}
        found |= each if make is TREAT_ALL and len(labels) > 2 else {name: make}
    return found
