"""The keywords of `fit`, each declared once with its default.

Python's signatures and the command line read this module, and R's arguments are tested against it.
It imports nothing heavy, so that `itrstat --help` stays quick.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypedDict, TypeVar

from itrstat._base.errors import InputError, listing

METHOD_NAMES = ("efficient", "paper", "flexible")
KERNEL_NAMES = ("epanechnikov", "quartic", "triweight")
SCALES = ("auto", "absolute", "relative")
EFFECT_SCALES = ("difference", "ratio", "odds", "risk", "hazard", "win")  # of an average effect
FAMILIES = ("auto", "number", "count", "ordinal")
PLANNED_OUTCOMES = ("number", "binary", "time", "count", "ordinal")
SMALL_KINDS = ("tree", "points")
TARGETS = ("mean", "probability")
MISSING_CHOICES = ("drop", "raise", "keep")
UNSEEN_CHOICES = ("raise", "missing")  # for a level of a new row that the study did not have
LEVEL = 0.95  # of an interval, where the user names none
ALPHA = 0.05  # of every test that a summary reports, to match its intervals
POWER = 0.8  # that a study is planned for, where the user names none
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords as given. `_input` checks them."""

    method: Any = "efficient"
    shrink: Any = True
    scale: Any = "auto"
    shared_index: Any = None
    treated: Any = None
    control: Any = None
    event: Any = None
    horizon: Any = None
    target: Any = "mean"
    competing: Any = None
    family: Any = "auto"
    exposure: Any = None
    utilities: Any = None
    propensity: Any = None
    baseline: Any = None
    confounders: Any = None
    anchor: Any = None
    kernel: Any = "epanechnikov"
    bandwidth: Any = None
    start: Any = None
    maximize: Any = None
    cost: Any = 0
    clip: Any = None
    weights: Any = None
    cluster: Any = None
    missing: Any = "drop"
    seed: Any = 0
    labels: Any = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        if unknown := [name for name in given if name not in DEFAULTS]:
            raise InputError(f"There is no option {listing(unknown)}. The options are {', '.join(DEFAULTS)}.")
        return cls(**given)


DEFAULTS = {option.name: option.default for option in fields(Options)}


class DecisionKeywords(TypedDict, total=False):
    """The types of the options that belong to one decision, for editors, where a function hands them on."""

    shrink: bool
    scale: str
    shared_index: bool | None
    treated: Any
    control: Any
    propensity: Any
    baseline: Any
    confounders: str | None
    anchor: str | None
    kernel: str
    bandwidth: float | None
    start: Any
    cost: float | str | Mapping[Any, float | str]
    clip: float | None


class StageKeywords(DecisionKeywords, total=False):
    method: str


class ModelKeywords(DecisionKeywords, total=False):
    """Those, and the options of the whole study. All but `method`."""

    event: Any
    horizon: float | None
    target: str
    competing: Any
    family: str
    exposure: Any
    utilities: Mapping[Any, float] | None
    maximize: bool | None
    weights: Any
    cluster: Any
    missing: str
    seed: int
    labels: Mapping[str, Any] | None


class FitKeywords(ModelKeywords, total=False):
    method: str


class NewStudyKeywords(FitKeywords, total=False):
    treatment: Any


class ValidationKeywords(TypedDict, total=False):
    """Those that describe a study, and do not shape a rule."""

    treated: Any
    control: Any
    event: Any
    horizon: float | None
    target: str
    competing: Any
    family: str
    exposure: Any
    utilities: Mapping[Any, float] | None
    propensity: Any
    baseline: Any
    confounders: str | None
    clip: float | None
    weights: Any
    cluster: Any
    missing: str
    seed: int
    labels: Mapping[str, Any] | None


class FigureKeywords(TypedDict, total=False):
    """Those from which `plan` makes a population."""

    outcome: str
    sd: float
    risk: float
    competing: float
    target: str
    horizon: float
    rate: float
    dispersion: float
    probabilities: Sequence[float]
    utilities: Sequence[float]
    effect: float | Sequence[float]
    ratio: float | Sequence[float]
    variation: float | Sequence[float]
    c_statistic: float
    r_squared: float
    covariates: int
    modifiers: int
    cost: float | Sequence[float]
    maximize: bool


NEW_STUDY_OPTIONS = tuple(ValidationKeywords.__annotations__)


def with_options_listed(function: Function) -> Function:
    """In the signature that `help` shows, list the keywords of ``**options: Unpack[...]`` with their defaults."""
    signature = inspect.signature(function)
    *own, options = signature.parameters.values()
    (keywords,) = options.annotation.__args__
    listed = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=DEFAULTS[name], annotation=annotation)
        for name, annotation in keywords.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=[*own, *listed])  # type: ignore[attr-defined]
    return function
