"""From the argument `methods` to labelled methods."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from itrstat._base.arguments import as_choice
from itrstat._base.errors import InputError, listing
from itrstat._base.options import DEFAULTS, METHOD_NAMES, Options
from itrstat._compare.built_in import BUILT_IN, R_PEERS, Everyone, OurFit, RPeer
from itrstat._compare.learners import EconMLLearner, PythonLearner, RLearner, is_econml
from itrstat._compare.method import Method
from itrstat.r_bridge._calls import RFunction

# These say what is being asked, so methods that differed in them could not be scored alike.
OF_THE_QUESTION = ("treated", "control", "event", "horizon", "target", "competing", "utilities", "maximize", "cost")


def read_methods(methods: Any) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        if any(label in DEFAULTS and np.isscalar(one) and not isinstance(one, str) for label, one in methods.items()):
            raise InputError(f"methods maps labels to methods. For one fit with options, give [{methods!r}].")
        labelled = list(methods.items())
    else:
        is_several = hasattr(methods, "__iter__") and not (isinstance(methods, str) or hasattr(methods, "fit"))
        labelled = [(label_of(given), given) for given in (methods if is_several else [methods])]
    found = dict[str, Method]()
    for label, given in labelled:
        if str(label) in found:
            raise InputError(f"The method {label!r} is given twice. Label each by passing a dict as methods.")
        found[str(label)] = read_method(given)
    if not found:
        raise InputError(f"methods is empty. Choose from {listing(BUILT_IN, len(BUILT_IN))}.")
    return found


def is_r_function(given: Any) -> bool:
    """Its source, or one of rpy2's objects."""
    if isinstance(given, str):
        return bool(re.search(r"(function\s*|\\)\(", given))
    return callable(given) and type(given).__module__.startswith("rpy2")


def label_of(given: Any) -> str:
    if is_r_function(given):
        return "learner"
    if isinstance(given, Mapping):
        return ", ".join(f"{name}={value}" for name, value in given.items()) or "efficient"
    name = given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)
    return "learner" if name == "<lambda>" else name


def read_method(given: Any) -> Method:
    if isinstance(given, Method):
        return given
    if is_r_function(given):
        given = RFunction.of(given)
    if isinstance(given, RFunction):
        return RLearner(given)
    if isinstance(given, Mapping):
        return with_options(given)
    if isinstance(given, str) and given in BUILT_IN:
        method = BUILT_IN[given]()
        method.identity = given
        return method
    if not isinstance(given, type):
        if is_econml(given):
            return EconMLLearner(given)
        if (hasattr(given, "fit") and hasattr(given, "predict")) or callable(given):
            return PythonLearner(given)
    raise InputError(
        f"A method must be one of {listing(BUILT_IN, len(BUILT_IN))}, a mapping of options, an EconML estimator, "
        f"an object with fit and predict, or a function, not {given!r}."
    )


def with_options(given: Mapping[str, Any]) -> Method:
    name = as_choice(given.get("method", "efficient"), "In a mapping of options, method", (*METHOD_NAMES, *R_PEERS))
    if name in R_PEERS:
        return RPeer(name, {option: value for option, value in given.items() if option != "method"})
    Options.of({option: value for option, value in given.items() if option != "formula"})
    if fixed := [option for option in given if option in OF_THE_QUESTION]:
        raise InputError(
            f"One method cannot have its own {listing(fixed)}, since all must answer the same question. "
            "Give that option to the comparison or the scenario itself."
        )
    return OurFit(given)


def for_arms(methods: Mapping[str, Method], labels: Sequence[Any]) -> dict[str, Method]:
    """With several arms, treating everyone is one method for each."""
    found = dict[str, Method]()
    for name, method in methods.items():
        if method == Everyone(1) and len(labels) > 2:
            found |= {f"{name}[{label}]": Everyone(arm) for arm, label in enumerate(labels) if arm}
        else:
            found[name] = method
    return found
