"""The kinds of outcome. Each knows its link, its limits, its unbiased form, its words and its saved form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from itrstat._base.types import Array
from itrstat._working.censoring import FeaturesOf, complete_case_weights, unbiased_outcome
from itrstat._working.follow_up import FollowUp, TimeCells
from itrstat._working.links import Identity, Link, LogHazard, Logit

HazardFeatures = Callable[[], tuple[FeaturesOf, FeaturesOf]]  # of the event's model, and of the losses'


@dataclass(frozen=True, eq=False)
class Outcome:
    """A number. Its methods take the study's `y`, which is one number for each row."""

    limits: tuple[float, ...] = ()  # the least and the most that a mean outcome can be, if anything says
    ratio: ClassVar[str] = ""  # what a shift of its linear predictor multiplies, if anything
    regression: ClassVar[str] = "linear"  # the name of its model

    @property
    def follow_up(self) -> FollowUp | None:
        return None

    @property
    def has_two_values(self) -> bool:
        """Such an outcome has no outliers."""
        return False

    @property
    def is_probability(self) -> bool:
        return self.limits == (0, 1)

    @property
    def effect_limit(self) -> float:
        """What an interval for an effect cannot pass: 1 for a risk difference, and the horizon for a censored mean."""
        return np.inf

    def take(self, rows: Array) -> "Outcome":
        return self

    def observed(self, y: Array) -> Array:
        return y

    def recorded(self, y: Array) -> tuple[Array, Array]:
        """What the user gave for each row, and whether that marks an event."""
        return y, np.zeros(len(y), dtype=bool)

    def is_known(self, y: Array) -> Array:
        return np.ones(len(y), dtype=bool)

    def unbiased(self, y: Array, arms: Array, weights: Array, features: HazardFeatures) -> Array:
        """A number for each row that has the outcome's mean, given the covariates and the arm."""
        return y

    def for_classifier(self, y: Array, weights: Array, rows: Array) -> tuple[Array, Array]:
        """The labels and the weights from which a classifier learns the mean of some rows."""
        return y, weights

    def of_losses(self) -> "Outcome":
        """The outcome whose event is being lost, if anyone can be."""
        return self

    def as_modelled(self, scale: str) -> "Outcome":
        """The kind whose link the effect is modelled on."""
        return self

    def link(self, y: Array, weights: Array) -> Link:
        return Identity(y, weights)

    def to_plain(self) -> dict[str, Any]:
        """What a saved rule needs, to read the same outcome in a new study."""
        return {"horizon": None, "target": "mean"}


@dataclass(frozen=True, eq=False)
class YesOrNo(Outcome):
    """Its limits are its two values."""

    ratio: ClassVar[str] = "odds"
    regression: ClassVar[str] = "logistic"

    @property
    def has_two_values(self) -> bool:
        return True

    @property
    def effect_limit(self) -> float:
        return self.limits[1] - self.limits[0]

    def link(self, y: Array, weights: Array) -> Link:
        return Logit(y, weights, *self.limits)


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeToEvent(Outcome):
    """The time free of the event up to a horizon, or whether the patient is free of it there."""

    times: FollowUp
    ratio: ClassVar[str] = "hazard"
    regression: ClassVar[str] = "proportional-hazards"

    @classmethod
    def of(cls, times: FollowUp) -> "TimeToEvent":
        return cls(limits=(0.0, times.horizon if times.target == "mean" else 1.0), times=times)

    @property
    def follow_up(self) -> FollowUp:
        return self.times

    @property
    def has_two_values(self) -> bool:
        return outcome_of(self.times.observed).has_two_values

    @property
    def is_probability(self) -> bool:
        return self.times.target == "probability"

    @property
    def effect_limit(self) -> float:
        return self.limits[1] if self.times.lost.any() else outcome_of(self.times.observed).effect_limit

    def take(self, rows: Array) -> "TimeToEvent":
        return replace(self, times=self.times.take(rows))

    def observed(self, y: Array) -> Array:
        return self.times.observed

    def recorded(self, y: Array) -> tuple[Array, Array]:
        return self.times.time, self.times.event

    def is_known(self, y: Array) -> Array:
        return ~self.times.lost

    def unbiased(self, y: Array, arms: Array, weights: Array, features: HazardFeatures) -> Array:
        """Within each arm that lost anyone, by the formula in `censoring`."""
        found, (survival, censoring) = self.times.observed, features()
        for rows in (np.flatnonzero(arms == arm) for arm in np.unique(arms[self.times.lost])):
            own = of_rows(survival, rows), of_rows(censoring, rows)
            found[rows] = unbiased_outcome(self.times.take(rows), weights[rows], *own)
        return found

    def for_classifier(self, y: Array, weights: Array, rows: Array) -> tuple[Array, Array]:
        if not self.is_probability:
            return y, weights
        return self.times.observed, complete_case_weights(self.times, weights, rows)

    def of_losses(self) -> Outcome:
        return replace(self, times=self.times._replace(event=self.times.lost))

    def as_modelled(self, scale: str) -> Outcome:
        """Times of which none was lost are a plain outcome, unless the user asks for the relative scale."""
        return self if self.times.lost.any() or scale == "relative" else outcome_of(self.times.observed, self.limits)

    def link(self, y: Array, weights: Array) -> Link:
        return LogHazard(TimeCells.of(self.times, weights, grouped=True), weights)

    def to_plain(self) -> dict[str, Any]:
        return {"horizon": self.times.horizon, "target": self.times.target}


def of_rows(columns: FeaturesOf, rows: Array) -> FeaturesOf:
    return lambda part: columns(rows[part])


def outcome_of(y: Array, limits: tuple[float, ...] = ()) -> Outcome:
    """The kind of an outcome that is not censored."""
    ends = float(y.min()), float(y.max())
    has_two = ((y == ends[0]) | (y == ends[1])).all() and ends[0] < ends[1]
    return YesOrNo(ends) if has_two and tuple(limits) in ((), ends) else Outcome(tuple(limits))
