"""The methods that `compare` can run, each as a function from a training study to decisions."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from itrstat._analysis.cal_inputs import CalEngine, cal_inputs
from itrstat._base.errors import InputError, needs_extra
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.methods import METHODS, refit
from itrstat._working.study import Study

# Given the fit to all rows (for its settings), the training rows and new covariates: whom to treat.
Competitor = Callable[[Estimate, Study, Array], Array]


def estimator(method: str) -> Competitor:
    def decide(full: Estimate, train: Study, x: Array) -> Array:
        return full.settings.benefit(refit(full, train, method=method, anchor=None).effect(x)) > 0

    return decide


def q_learning(full: Estimate, train: Study, x: Array) -> Array:
    """Least squares on the covariates, the treatment, and its product with each of the index's."""
    whitening, z = train.whitened(train.x)
    effect_terms = np.column_stack([np.ones(train.n), z])
    design = np.column_stack([effect_terms * train.a[:, None], np.ones(train.n), train.whitened(train.covariates)[1]])
    root = np.sqrt(train.weights)
    fitted = np.linalg.lstsq(design * root[:, None], root * (train.y - train.mean(train.y)), rcond=None)[0]
    return full.settings.benefit(fitted[0] + whitening.apply(x) @ fitted[1 : 1 + z.shape[1]]) > 0


def causal_forest() -> Competitor:
    try:
        from econml.dml import CausalForestDML
    except ImportError as error:
        raise needs_extra("The causal forest", "econml", "peers") from error

    def decide(full: Estimate, train: Study, x: Array) -> Array:
        further = train.covariates[:, x.shape[1] :]
        forest = CausalForestDML(discrete_treatment=True, random_state=full.settings.seed % 2**32)
        forest.fit(
            train.y, train.a, X=train.x, W=further if further.size else None,
            sample_weight=train.weights if np.ptp(train.weights) else None, groups=train.clusters,
        )  # fmt: skip
        return full.settings.benefit(forest.effect(x)) > 0

    return decide


def concordance(method: str, engine: CalEngine | None) -> Competitor:
    if engine is None:
        from itrstat.r_bridge._cal import engine_through_rpy2

        engine = engine_through_rpy2()

    def decide(full: Estimate, train: Study, x: Array) -> Array:
        found = engine(cal_inputs(refit(full, train, anchor=None), method, errors=False))
        return found["side"] * (x @ np.atleast_1d(found["coef"]) - found["threshold"]) > 0

    return decide


def from_learner(learner: Any) -> Competitor:
    def decide(full: Estimate, train: Study, x: Array) -> Array:
        fresh = copy.deepcopy(learner)
        weights = {"sample_weight": train.weights} if np.ptp(train.weights) else {}
        fresh.fit(train.x, train.a.astype(int), train.y, **weights)
        answer = np.ravel(fresh.predict(x))
        if len(answer) != len(x) or answer.dtype.kind not in "biuf" or not np.isfinite(answer).all():
            raise InputError("predict must give each row a finite effect, or True or False for treating.")
        return answer if answer.dtype.kind == "b" else full.settings.benefit(answer) > 0

    return decide


def built_in(engine: CalEngine | None) -> dict[str, Callable[[], Competitor]]:
    """Each method is made on demand, so that loading R or EconML counts as neither its time nor another's failure."""
    return {
        **{method: partial(estimator, method) for method in METHODS},
        "cal": lambda: concordance("cal", engine),
        "cal_dr": lambda: concordance("cal_dr", engine),
        "q_learning": lambda: q_learning,
        "causal_forest": causal_forest,
        "treat_all": lambda: lambda full, train, x: np.ones(len(x), dtype=bool),
        "treat_none": lambda: lambda full, train, x: np.zeros(len(x), dtype=bool),
    }
