"""What a learner may ask for by naming it as an argument, and what it misses if it does not."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from itrstat._base.errors import ItrstatWarning, Note, listing
from itrstat._compare.method import Method, Training
from itrstat._input.costs import columns_among


def of_follow_up(field: str) -> Callable[[Training], Any]:
    return lambda training: getattr(training.study.outcome.follow_up, field, None)


def cost_of(training: Training) -> Any:
    """Of each arm but the control, for each row if they have their own. With two arms, the arm's axis is left out."""
    costs = training.settings.costs if training.study.costs is None else training.study.costs[:, 1:]
    if costs.shape[-1] > 1:
        return costs
    return float(costs[0]) if costs.ndim == 1 else costs[:, 0]


INPUTS: dict[str, Callable[[Training], Any]] = {
    "confounders": lambda training: training.confounders,
    "propensity": lambda training: training.propensity,
    "weights": lambda training: training.study.weights,
    "sample_weight": lambda training: training.study.weights,
    "cluster": lambda training: training.study.clusters,
    "time": of_follow_up("time"),
    "event": of_follow_up("event"),
    "competing": of_follow_up("competing"),
    "horizon": of_follow_up("horizon"),
    "target": of_follow_up("target"),
    "cost": cost_of,
    "maximize": lambda training: training.settings.maximize,
    "columns": lambda training: list(training.study.names),
    "seed": lambda training: training.seed,
}
WORDS = {
    "confounders": "the confounders",
    "propensity": "the known propensity",
    "weights": "the weights",
    "cluster": "the clusters",
    "time": "the follow-up times",
    "event": "the events",
    "competing": "the competing events",
    "cost": "the cost",
    "maximize": "the direction of benefit",
}
BIASING = {"confounders", "propensity", "weights", "competing"}  # without these a method estimates something else


def inputs_named(names: Collection[str], training: Training) -> dict[str, Any]:
    """Arrays are copies, so that no learner can change what the next one sees."""
    found = {name: read(training) for name, read in INPUTS.items() if name in names}
    return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in found.items()}


def on_unseen_costs(label: str, method: Method, training: Training, gives_arms: bool) -> list[str]:
    """A method that answers with arms sees only the new patients' covariates."""
    unseen = [name for name in columns_among(training.settings.cost_sources) if name not in training.study.names]
    if not (gives_arms and unseen and training.study.has_varying_costs and method.reads_covariates):
        return []
    return [f"{label} gives arms, and so cannot weigh a new patient's own cost. Add {listing(unseen)} to the formula."]


def handicap(label: str, method: Method, training: Training, gives_arms: bool) -> list[str]:
    """Say what our fit has and this method lacks, with a warning where that biases it."""
    study, settings = training.study, training.settings
    present = {
        "confounders": bool(training.confounders.size) and not method.takes("propensity"),
        "propensity": training.has_varying_known_propensity,
        "weights": bool(np.ptp(study.weights)) and not method.takes("sample_weight"),
        "cluster": study.clusters is not None,
        "time": study.outcome.follow_up is not None,
        "event": study.outcome.follow_up is not None,
        "competing": training.has_competing_events and method.takes("time"),
        "cost": gives_arms and (settings.costs.any() or study.has_varying_costs),
        "maximize": gives_arms and not settings.maximize,
    }
    if not (lacking := [name for name, is_present in present.items() if is_present and not method.takes(name)]):
        return []
    *others, last = (WORDS[name] for name in lacking)
    sentences = [f"Unlike itrstat's fit, {label} is not given {', '.join(others)}{' or ' if others else ''}{last}."]
    if "time" in lacking:
        sentences.append("Its outcome is an unbiased transformation of the censored time.")
    if BIASING.intersection(lacking):
        sentences.append("That is a handicap, so the comparison is unfair to it.")
    message = " ".join([*sentences, method.remedy(lacking)]).strip()
    if BIASING.intersection(lacking):
        Note(ItrstatWarning, message).warn()
    return [message]
