"""A censored time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.tolerances import TINY
from itrstat._working.censoring import LEAST_UNCENSORED, complete_case_weights, unbiased_outcome, uncensored
from itrstat._working.follow_up import FollowUp, TimeCells
from itrstat._working.laws import Drawn, Law
from itrstat._working.links import LogHazard, means_under_hazard
from itrstat._working.outcomes import POINTS, FeaturesOf, Models, Outcome, Reading, outcome_of

# Periods with equal numbers of events, within each of which an average hazard ratio takes the ratio to be constant.
PERIODS = 4
OF_LOSSES = "Censoring was assumed to be independent of the event, given the covariates and the treatment."
TIME_UNIT = re.compile(r"(?i)(?<![a-z])(?:minute|hour|day|week|month|year)s(?![a-z])")
AN_EVENT = "the event"  # that has no label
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
    account = "Follow-up time is in the column {outcome}, and the event is defined by {event}."
    incompleteness = OF_LOSSES
    methods = OF_CENSORING

    @classmethod
    def of(cls, times: FollowUp) -> Self:
        return cls(limits=(0.0, times.best), times=times)

    @property
    def scales(self) -> Mapping[str, str]:
        return {"hazard": f"average {self.ratio} ratio", "risk": "risk ratio"}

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

    def what_and_when(self, columns: Mapping[str, str]) -> tuple[str, str, str]:
        """The event, the horizon, and the unit of time if the time's name has one."""
        found, horizon = TIME_UNIT.search(columns["outcome"]), f"{self.times.horizon:g}"
        unit = found[0].lower() if found else ""
        when = f"{horizon} {unit.removesuffix('s') if horizon == '1' else unit}" if unit else f"time {horizon}"
        return columns.get("event") or AN_EVENT, when, unit

    def in_words(self, columns: Mapping[str, str]) -> str:
        what, when, _ = self.what_and_when(columns)
        if self.is_probability:
            return f"the probability of being free of {what} at {when}"
        time = "survival time" if what.lower() in (AN_EVENT, "death") else f"time free of {what}"
        return f"restricted mean {time} at {when}"

    def reading(self, name: str, columns: Mapping[str, str], maximize: bool) -> Reading:
        what, when, unit = self.what_and_when(columns)
        if self.is_probability:
            measure = f"{'risk' if maximize else 'probability'} of {what} by {when}"
            return Reading(f"{what} by {when}", measure, POINTS, 100.0, 1.0)
        return Reading(f"time to {what}, up to {when}", self.in_words(columns), unit)

    def take(self, rows: Array) -> Self:
        return replace(self, times=self.times.take(rows))

    def observed(self, y: Array) -> Array:
        return self.times.observed

    def recorded(self, y: Array) -> tuple[Array, Array]:
        return self.times.time, 1.0 * self.times.event - self.times.competing

    def is_known(self, y: Array) -> Array:
        return ~self.times.lost

    def tallies(self, y: Array) -> dict[str, Array]:
        times = self.times
        return {
            "events by the horizon": times.happened,
            "censored before the horizon": times.lost,
            "event-free at the horizon": times.reached,
        }

    def events(self, y: Array) -> Array:
        return 1.0 * self.times.happened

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
        if scale not in self.scales:
            return [self]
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

    def link(self, y: Array, weights: Array) -> LogHazard:
        return LogHazard(TimeCells.of(self.times, weights, grouped=True), weights)

    def law(self, y: Array, weights: Array, linear: Array) -> Law:
        link = self.link(y, weights)
        cell, cells, staying = link.time.cell, link.time.cells, uncensored(link.time, weights)
        # Of those who never have the event, each stands for the others like them who were lost before their time.
        spared = weights * (self.times.competed | self.times.reached) / np.maximum(staying, LEAST_UNCENSORED)[cell]
        lasting = 1 - np.cumsum(np.bincount(cell, spared, cells + 1))[:-1] / max(spared.sum(), TINY)
        times = (np.bincount(cell, self.times.time, cells) / np.maximum(np.bincount(cell, None, cells), 1))[:cells]
        competing, loss = (-np.log(np.maximum(chances, TINY)) for chances in (lasting, staying[1:]))
        event = link.cumulative(linear)
        return Hazards(type(self), self.times.horizon, self.times.target, times, event, competing, loss)

    def after_dropout(self, y: Array, random: np.random.Generator, share: float) -> tuple[Outcome, Array, Array]:
        """They are lost at a constant rate, and are of use until then."""
        times = self.times
        loss = random.exponential(times.horizon / max(-np.log1p(-share), TINY), len(y))
        stays = times.time <= loss
        times = times._replace(
            time=np.minimum(times.time, loss), event=times.event & stays, competing=times.competing & stays
        )
        return self.of(times), times.observed, np.ones(len(y), dtype=bool)

    def to_plain(self) -> dict[str, Any]:
        return {"horizon": self.times.horizon, "target": self.times.target}


@dataclass(frozen=True, eq=False)
class Hazards(Law):
    """Proportional hazards of the event, on a grid of `times`. Each hazard is cumulative.

    Only those who never have the event can have a competing one, as in the model of Fine and Gray (1999). Neither
    that nor a loss depends on the covariates.
    """

    kind: type[TimeToEvent]
    horizon: float
    target: str
    times: Array
    event: Array
    competing: Array
    loss: Array

    def exact_mean(self, linear: Array) -> Array:
        if self.target == "mean":
            return means_under_hazard(self.event, self.times, self.horizon, linear)
        return means_under_hazard(self.event, np.zeros(len(self.times)), 1.0, linear)

    def draw(self, random: np.random.Generator, linear: Array, rows: Array) -> Drawn:
        never, exponentials = len(self.times), random.exponential(size=(3, len(rows)))
        event = np.searchsorted(self.event, exponentials[0] * np.exp(linear))
        competing = np.where(event < never, never, np.searchsorted(self.competing, exponentials[1]))
        first = np.minimum(np.minimum(event, competing), np.searchsorted(self.loss, exponentials[2]))
        happened, competed = ((first == own) & (first < never) for own in (event, competing))
        times = FollowUp(np.r_[self.times, self.horizon][first], happened, self.horizon, self.target, competed)
        return self.kind.of(times), times.observed


def of_rows(columns: FeaturesOf, rows: Array) -> FeaturesOf:
    return lambda part: columns(rows[part])
