"""What every kind of outcome knows: its link, its limits, its unbiased form, its words and its saved form.

A number and a yes/no outcome are here. The others are in `times`, `competing`, `counts`, `ordinal` and `incomplete`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from itrstat._base.display import UNIT, without_unit
from itrstat._base.types import Array
from itrstat._working.follow_up import FollowUp
from itrstat._working.laws import Bernoulli, Law, Noise
from itrstat._working.links import Identity, Link, Logit

POINTS = "percentage points"
FeaturesOf = Callable[[Array | slice], Array]  # the columns of a model, for some rows


class Models(Protocol):
    """The working models from which an outcome makes its unbiased form. `unbiased` has the one implementation."""

    @property
    def arms(self) -> Array: ...

    @property
    def weights(self) -> Array: ...

    def hazard_features(self) -> tuple[FeaturesOf, FeaturesOf]:
        """Of the event's model, and of the losses'."""

    def augmented(self, y: Array, exposure: Array, kind: "Outcome") -> Array:
        """For an outcome `y` that was seen for an `exposure`. That may be 0, and is modelled as of this `kind`."""

    def unbiased_among(self, rows: Array, outcome: "Outcome", y: Array) -> Array:
        """For an outcome that only these rows have."""


class States(NamedTuple):
    """The states in one of which each patient ends, in an order."""

    names: Sequence[str]
    beyond: Sequence["Outcome"]  # for each state but the last: whether the patient is in a later one
    harm: int | None = None  # the state that the outcome leaves out of account, if there is one


class Reading(NamedTuple):
    """An outcome as a journal gives it."""

    endpoint: str  # what was recorded, as in "death by 60 months"
    measure: str  # what an arm's mean is, as in "risk of death by 60 months"
    unit: str = ""  # of a difference, if that is known
    times: float = 1.0  # 100 for a percentage
    ceiling: float | None = None  # if so, readers are given this less the outcome: a risk, and not the chance to escape
    is_net: bool = False  # a net benefit has differences, but no means that a reader could use

    def with_unit(self, words: str) -> str:
        """Words for a difference, with its unit unless they end in that already."""
        is_there = words.endswith(f"({self.unit})") or (self.unit.startswith("per ") and words.endswith(self.unit))
        return words if is_there or not self.unit else f"{words} ({self.unit})"

    @property
    def factor(self) -> float:
        """What multiplies a difference."""
        return self.times if self.ceiling is None else -self.times

    def change(self, sign: float) -> str:
        """A rise in the outcome, or a fall if `sign` is negative, as in "reduction in the risk of death"."""
        return f"{'increase' if sign * self.factor > 0 else 'reduction'} in the {self.measure}"

    def of_mean(self, mean: Any) -> Any:
        return self.times * (mean if self.ceiling is None else self.ceiling - mean)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A number. Its methods take the study's `y`, which is one number for each row."""

    limits: tuple[float, ...] = ()  # the least and the most that a mean outcome can be, if anything says

    @property
    def ratio(self) -> str:
        """What a shift of its linear predictor multiplies, if anything."""
        return ""

    @property
    def scales(self) -> Mapping[str, str]:
        """The ratios by which trials report it, each under its name as a `scale`."""
        return {}

    @property
    def account(self) -> str:
        """For the summary. It may name the column of any role between braces."""
        return ""

    @property
    def intercurrent(self) -> str:
        """For the estimand: what is done about an event that rules the outcome out."""
        return ""

    @property
    def incompleteness(self) -> str:
        """For the estimand: what is assumed of the outcomes that were not seen."""
        return ""

    @property
    def methods(self) -> str:
        """For the report."""
        return ""

    @property
    def follow_up(self) -> FollowUp | None:
        return None

    @property
    def is_categorical(self) -> bool:
        """Whether it takes only a few set values, and so has no outliers."""
        return False

    @property
    def is_probability(self) -> bool:
        return self.limits == (0, 1)

    @property
    def is_in_points(self) -> bool:
        """Whether readers are given it in percentage points."""
        return self.is_probability

    @property
    def effect_limit(self) -> float:
        """What an interval for an effect cannot pass: 1 for a risk difference, and the horizon for a censored mean."""
        return np.inf

    def in_words(self, columns: Mapping[str, str]) -> str:
        """What the outcome is called, given the words for the column of each role."""
        return columns["outcome"]

    def reading(self, name: str, columns: Mapping[str, str], maximize: bool) -> Reading:
        """`name` is what it is called."""
        if self.is_in_points:
            return Reading(name, f"{'probability' if maximize else 'risk'} of {name}", POINTS, 100.0)
        unit = UNIT.search(name)
        return Reading(name, f"mean {without_unit(name).removeprefix('the ')}", unit[1] if unit else "")

    def take(self, rows: Array) -> "Outcome":
        return self

    def observed(self, y: Array) -> Array:
        """On the outcome's own scale, which its unbiased form can leave."""
        return y

    def recorded(self, y: Array) -> tuple[Array, Array]:
        """What the user gave for each row, and a number for whatever else sets its outcome apart."""
        return self.observed(y), np.zeros(len(y))

    def is_missing(self, y: Array) -> Array:
        return np.zeros(len(y), dtype=bool)

    def is_known(self, y: Array) -> Array:
        """Neither missing nor censored."""
        return np.ones(len(y), dtype=bool)

    def tallies(self, y: Array) -> dict[str, Array]:
        """What is counted in each arm, under its words."""
        return {}

    def unbiased(self, y: Array, models: Models) -> Array:
        """A number for each row that has the outcome's mean, given the covariates and the arm."""
        return self.observed(y)

    def endpoints(self, scale: str) -> Sequence["Outcome"]:
        """The outcomes of whose means by arm one of its `scales` is a function."""
        return [self]

    def linked_endpoints(self, scale: str) -> Sequence["Outcome"]:
        """The same, each with a link whose linear predictor is this outcome's own."""
        return self.endpoints(scale)

    def events(self, y: Array) -> Array | None:
        """Each row's number of events, if it is an outcome whose events are counted."""
        return None

    def states(self) -> States | None:
        return None

    def for_classifier(self, y: Array, weights: Array, rows: Array) -> tuple[Array, Array]:
        """The labels and the weights from which a classifier learns the mean of some rows."""
        return y, weights

    def of_losses(self) -> "Outcome":
        """The outcome whose event is being lost, if anyone can be."""
        return self

    def as_modelled(self, scale: str) -> "Outcome":
        """The kind whose link the effect is modelled on."""
        return self

    def as_number(self, y: Array, limits: tuple[float, ...]) -> "Outcome":
        """The kind of a plain number on this outcome's scale, whose mean lies within any `limits`."""
        return outcome_of(y, limits)

    def link(self, y: Array, weights: Array) -> Link:
        return Identity(y, weights)

    def law(self, y: Array, weights: Array, linear: Array) -> Law:
        """The distribution that fits these rows, given their predictors under it."""
        centre, scale = float(y.mean()), float(y.std())
        return Noise(Outcome(), centre, scale, y - centre - scale * linear)

    def after_dropout(self, y: Array, random: np.random.Generator, share: float) -> tuple["Outcome", Array, Array]:
        """It and its `y` once a share of the patients are lost at random, and which rows are still of use."""
        return self, y, random.random(len(y)) >= share

    def to_plain(self) -> dict[str, Any]:
        """The options of `fit` that a saved rule needs, to read the same outcome in a new study."""
        return {}


@dataclass(frozen=True, eq=False)
class YesOrNo(Outcome):
    """Its limits are its two values."""

    ratio = "odds"
    is_categorical = True

    @property
    def effect_limit(self) -> float:
        return self.limits[1] - self.limits[0]

    def tallies(self, y: Array) -> dict[str, Array]:
        return {"events": self.events(y)} if self.is_probability else {}

    def events(self, y: Array) -> Array:
        return 1.0 * (self.observed(y) == self.limits[1])

    def link(self, y: Array, weights: Array) -> Link:
        return Logit(y, weights, *self.limits)

    def law(self, y: Array, weights: Array, linear: Array) -> Law:
        return Bernoulli(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class Indicator(YesOrNo):
    """A yes or no that is derived from a study's own outcome, and so holds its values."""

    holds: Array
    limits: tuple[float, ...] = (0.0, 1.0)

    def take(self, rows: Array) -> "Indicator":
        return replace(self, holds=self.holds[rows])

    def observed(self, y: Array) -> Array:
        return 1.0 * self.holds


def outcome_of(y: Array, limits: tuple[float, ...] = ()) -> Outcome:
    """The kind of an outcome that is not censored."""
    ends = float(y.min()), float(y.max())
    has_two = ((y == ends[0]) | (y == ends[1])).all() and ends[0] < ends[1]
    return YesOrNo(ends) if has_two and tuple(limits) in ((), ends) else Outcome(tuple(limits))
