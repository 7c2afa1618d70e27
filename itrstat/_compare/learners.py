"""The user's own methods: Python objects and functions, EconML's estimators, and R functions."""

import copy
import inspect
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_choice
from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._compare.answers import RETURNS, read_answer
from itrstat._compare.inputs import inputs_named
from itrstat._compare.method import Answer, Method, Training
from itrstat.r_bridge._calls import RFunction, ask_r


class Learner(Method):
    """It is called with the covariates, the arms and the outcome, and with whichever inputs it `names`."""

    def __init__(self, names: Collection[str], returns: Any, identity: str) -> None:
        self.names, self.identity = set(names), identity
        self.returns = None if returns is None else as_choice(returns, "A learner's attribute returns", RETURNS)

    def takes(self, name: str) -> bool:
        return name in self.names

    def remedy(self, names: list[str]) -> str:
        return f"It can ask for more by naming {' and '.join(names)} among its arguments."


class PythonLearner(Learner):
    """An object with `fit` and `predict`, or a function that returns a predictor or answers for its argument `new`."""

    def __init__(self, learner: Any) -> None:
        self.learner, parameters = learner, parameters_of(getattr(learner, "fit", learner))
        names = [one.name for one in parameters[3:]] + [one.name for one in parameters if one.kind is one.KEYWORD_ONLY]
        self.takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters) or not parameters
        self.optional = {one.name for one in parameters if one.default is not one.empty}
        super().__init__(names, getattr(learner, "returns", None), described(learner) + source_of(learner))

    def takes(self, name: str) -> bool:
        return name in self.names or (name == "sample_weight" and self.takes_any)

    def answer(self, training: Training, new: Array) -> Answer:
        study, inputs = training.study, inputs_named(self.names, training)
        inputs = {name: value for name, value in inputs.items() if not (value is None and name in self.optional)}
        if self.takes_any and np.ptp(study.weights) and "weights" not in inputs:
            inputs["sample_weight"] = study.weights.copy()
        if "new" in self.names:
            inputs["new"] = new.copy()
        rows, fresh = (study.x.copy(), study.a.astype(int), training.y.copy()), copy.deepcopy(self.learner)
        if hasattr(fresh, "fit"):
            fresh.fit(*rows, **inputs)
        else:
            fresh = fresh(*rows, **inputs)
        predict = getattr(fresh, "predict", fresh)
        return read_answer(predict(new.copy()) if callable(predict) else predict, self.returns, training, len(new))


class EconMLLearner(Method):
    """An estimator with `effect`; or a policy learner, whose outcome is net of the cost and turned to be maximised."""

    def __init__(self, estimator: Any) -> None:
        self.estimator, self.identity = estimator, described(estimator)
        self.names = {one.name for one in parameters_of(estimator.fit)}

    def takes(self, name: str) -> bool:
        theirs = {"confounders": "W", "propensity": "W", "sample_weight": "sample_weight", "cluster": "groups"}
        return name in ("cost", "maximize") or theirs.get(name) in self.names

    def answer(self, training: Training, new: Array) -> Answer:
        study, settings, fresh = training.study, training.settings, copy.deepcopy(self.estimator)
        a, others, controls = study.a.astype(int), range(1, len(training.arms.every)), training.confounders
        if len(others) > 1 and not getattr(fresh, "discrete_treatment", True):
            raise InputError("With several arms, an EconML estimator needs discrete_treatment=True.")
        if training.has_varying_known_propensity:  # which it can only take as a control
            controls = np.column_stack([controls, training.propensity])
        offered = {
            "W": controls if controls.size else None,
            "sample_weight": study.weights if np.ptp(study.weights) else None,
            "groups": study.clusters,
        }
        inputs = {name: value for name, value in offered.items() if name in self.names and value is not None}
        if not hasattr(fresh, "effect"):
            charges = np.broadcast_to(settings.charges(study.costs), (study.n, len(others) + 1))
            fresh.fit(settings.sign * (training.y - charges[np.arange(study.n), a]), a, X=study.x, **inputs)
            return read_answer(fresh.predict(new), "arms", training, len(new))
        fresh.fit(training.y, a, X=study.x, **inputs)
        effects = np.column_stack([fresh.effect(new, T0=0, T1=arm) for arm in others])
        return read_answer(effects, "effects", training, len(new))


class RLearner(Learner):
    """An R function of (x, a, y), which R's `run_learner` calls."""

    def __init__(self, function: RFunction) -> None:
        super().__init__(function.arguments[3:], function.returns, function.text)
        self.function = function
        self.takes_any = "..." in function.arguments

    def takes(self, name: str) -> bool:
        return name in self.names or (name == "weights" and self.takes_any)

    def load(self) -> None:
        self.function.load()

    def answer(self, training: Training, new: Array) -> Answer:
        names = self.names | ({"weights"} if self.takes_any and np.ptp(training.study.weights) else set())
        return answer_in_r(self.function.key, inputs_named(names, training), self.returns, training, new)


def answer_in_r(key: str, inputs: dict[str, Any], returns: str | None, training: Training, new: Array) -> Answer:
    study = training.study
    found = ask_r(
        "run_learner",
        key=key, x=study.x, a=study.a, y=training.y, inputs=inputs, new=new, columns=list(study.names),
        seed=training.seed,
    )  # fmt: skip
    given = np.asarray(found["values"])
    if given.dtype.kind == "f" and (width := int(found["width"][0])) > 1:
        given = given.reshape(width, -1).T
    if len(found["names"]):
        return read_answer(pd.DataFrame(given, columns=found["names"]), returns, training, len(new))
    return read_answer(given, returns, training, len(new))


def parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled code may not tell
        return []


def is_econml(learner: Any) -> bool:
    return hasattr(learner, "fit") and [one.name for one in parameters_of(learner.fit)[:2]] == ["Y", "T"]


def source_of(learner: Any) -> str:
    """Without its spaces; or nothing, for code that was typed at a prompt."""
    found = []
    for code in (getattr(learner, "func", learner), getattr(learner, "fit", None), getattr(learner, "predict", None)):
        with suppress(OSError, TypeError):
            found += inspect.getsource(code).split()  # type: ignore[arg-type]
    return "".join(found)


def described(value: Any, depth: int = 4) -> str:
    """Words that change when a learner or its settings do, and are the same in every session."""
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) or not depth:
        return type(value).__name__
    if isinstance(value, partial):
        return described([value.func, value.args, value.keywords], depth)
    if isinstance(value, dict):
        return str(sorted(f"{name}={described(item, depth - 1)}" for name, item in value.items()))
    if isinstance(value, list | tuple):
        return str([described(item, depth - 1) for item in value])
    if inspect.isfunction(value):
        enclosed = inspect.getclosurevars(value).nonlocals.values()
        return f"{value.__qualname__}{described([value.__defaults__, *filter(np.isscalar, enclosed)], depth)}"
    if getattr(value, "__dict__", None) and not isinstance(value, type):
        settings = {name: item for name, item in vars(value).items() if not name.startswith("_")}
        return f"{type(value).__name__}{described(settings, depth)}"
    return re.sub(r" at 0x\w+", "", repr(value)) if np.isscalar(value) or value is None else type(value).__name__
