"""A censored time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from itrstat._base.types import Array
from itrstat._working.censoring import complete_case_weights, unbiased_outcome
from itrstat._working.follow_up import FollowUp, TimeCells
from itrstat._working.links import Link, LogHazard
from itrstat._working.outcomes import FeaturesOf, Models, Outcome, outcome_of

# Periods with equal numbers of events, within each of which an average hazard ratio takes the ratio to be constant.
PERIODS = 4
OF_LOSSES = "Losses may depend on the covariates and the arm, but on nothing else that predicts the event."
OF_CENSORING = (
    "Censored times were replaced by their doubly robust transformation (Rubin and van der Laan 2007). Its models of "
    "the event and of censoring are proportional-hazards models in each arm, on a grid of times. Unlike theirs, a "
    "fitted probability of being uncensored has a floor. The average hazard ratio is that of Kalbfleisch and Prentice "
    "(1981), from each arm's doubly robust curve at the quartiles of the event times."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeToEvent(Outcome):
    """The time free of the event up to a horizon, or whether the patient is free of it there."""

    times: FollowUp
    ratio = "hazard"
    account = "The time is {outcome}, and the event is marked by {event}. By the horizon, {tallies}. " + OF_LOSSES
    methods = OF_CENSORING

    @classmethod
    def of(cls, times: FollowUp) -> Self:
        return cls(limits=(0.0, times.best), times=times)

    @property
    def scales(self) -> Mapping[str, str]:
        return {"hazard": f"average {self.ratio} ratio", "risk": "risk ratio of the event"}

    @property
    def follow_up(self) -> FollowUp:
        return self.times

    @property
    def is_categorical(self) -> bool:
        return outcome_of(self.times.observed).is_categorical

    @property
    def is_probability(self) -> bool:
        return self.times.target == "probability"

    @property
    def effect_limit(self) -> float:
        return self.limits[1] if self.times.lost.any() else outcome_of(self.times.observed).effect_limit

    def take(self, rows: Array) -> Self:
        return replace(self, times=self.times.take(rows))

    def observed(self, y: Array) -> Array:
        return self.times.observed

    def recorded(self, y: Array) -> tuple[Array, Array]:
        return self.times.time, 1.0 * self.times.event - self.times.competing

    def is_known(self, y: Array) -> Array:
        return ~self.times.lost

    def tallies(self) -> dict[str, Array]:
        return {"events": self.times.happened, "lost": self.times.lost, "still free": self.times.reached}

    def unbiased(self, y: Array, models: Models) -> Array:
        """Within each arm that lost anyone, by the formula in `censoring`."""
        found, arms = self.times.observed, models.arms
        if self.times.lost.any():
            survival, censoring = models.hazard_features()
        for rows in (np.flatnonzero(arms == arm) for arm in np.unique(arms[self.times.lost])):
            own = of_rows(survival, rows), of_rows(censoring, rows)
            found[rows] = unbiased_outcome(self.times.take(rows), models.weights[rows], *own)
        return found

    def free_at(self, time: float) -> Self:
        """Whether the patient is free of the event then."""
        if self.is_probability and time == self.times.horizon:
            return self
        return self.of(self.times._replace(horizon=time, target="probability"))

    def endpoints(self, scale: str) -> Sequence[Outcome]:
        ends = [self.times.horizon]
        if scale == "hazard" and self.times.happened.any():
            ends += list(np.quantile(self.times.time[self.times.happened], np.arange(1, PERIODS) / PERIODS))
        return [self.free_at(float(time)) for time in np.unique(ends)]

    def for_classifier(self, y: Array, weights: Array, rows: Array) -> tuple[Array, Array]:
        if not self.is_probability:
            return y, weights
        return self.times.observed, complete_case_weights(self.times, weights, rows)

    def of_losses(self) -> Outcome:
        return TimeToEvent.of(self.times.with_event(self.times.lost))

    def as_modelled(self, scale: str) -> Outcome:
        """Times of which none was lost are a plain outcome, unless the user asks for the relative scale."""
        return self if self.times.lost.any() or scale == "relative" else outcome_of(self.times.observed, self.limits)

    def link(self, y: Array, weights: Array) -> Link:
        return LogHazard(TimeCells.of(self.times, weights, grouped=True), weights)

    def to_plain(self) -> dict[str, Any]:
        return {"horizon": self.times.horizon, "target": self.times.target}


def of_rows(columns: FeaturesOf, rows: Array) -> FeaturesOf:
    return lambda part: columns(rows[part])
