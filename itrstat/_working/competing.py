"""A time to an event that another can forestall. The outcome is one less the event's cumulative incidence."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._working.censoring import LEAST_UNCENSORED, uncensored
from itrstat._working.follow_up import TimeCells
from itrstat._working.hazards import MOST_EXPONENT
from itrstat._working.links import LogHazard
from itrstat._working.outcomes import Outcome, Reading, States
from itrstat._working.times import OF_CENSORING, TimeToEvent

STATES = ("the event", "the competing event", "free of both")  # at the horizon


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetingEvents(TimeToEvent):
    """A patient who has the competing event is not lost: it is known that they never have the event."""

    ratio = "subdistribution hazard"
    account = (
        "Follow-up time is in the column {outcome}. The event is defined by {event}, and the competing event by "
        "{competing}."
    )
    intercurrent = (
        "A patient who had the competing event was counted as never having the event, and was not censored. The "
        "measure is therefore based on the cumulative incidence."
    )
    incompleteness = "Censoring was assumed to be independent of both events, given the covariates and the treatment."
    methods = (
        "The outcome was defined by the cumulative incidence of the event, so a competing event was an observed "
        "outcome and not a censoring. The regression was that of Fine and Gray (1999), and the transformation below "
        f"had a cause-specific hazard for each event. {OF_CENSORING}"
    )

    def in_words(self, columns: Mapping[str, str]) -> str:
        what, when, _ = self.what_and_when(columns)
        if self.is_probability:
            return f"one minus the cumulative incidence of {what} at {when}"
        return f"restricted mean time not lost to {what} at {when}"

    def reading(self, name: str, columns: Mapping[str, str], maximize: bool) -> Reading:
        (what, when, _), found = self.what_and_when(columns), super().reading(name, columns, maximize)
        measure = "cumulative incidence of" if self.is_probability else "restricted mean time lost to"
        return found._replace(measure=f"{measure} {what} at {when}", ceiling=self.times.best)

    def tallies(self, y: Array) -> dict[str, Array]:
        first, *others = super().tallies(y).items()
        return dict([first, ("competing events by the horizon", self.times.competed), *others])

    def states(self) -> States:
        either = self.times.with_event(self.times.event | self.times.competing)
        beyond: list[Outcome] = [one.free_at(self.times.horizon) for one in (self, TimeToEvent.of(either))]
        return States(STATES, beyond, harm=1)

    def link(self, y: Array, weights: Array) -> LogHazard:
        return LogSubhazard(TimeCells.of(self.times, weights, grouped=True), weights)


class LogSubhazard(LogHazard):
    """Fine and Gray's (1999) model, where the predictor is minus the log of the subdistribution hazard.

    It is Cox's, but a patient who has the competing event at s stays at risk, with the weight G(t) / G(s) at each later
    t. G is Kaplan and Meier's probability of being uncensored.
    """

    def __init__(self, time: TimeCells, weights: Array) -> None:
        super().__init__(time, weights)
        self.staying = np.maximum(uncensored(time, weights), LEAST_UNCENSORED)
        self.lingering = time.competed / self.staying[time.cell]

    def hazards(self, risk: Array) -> Array:
        """Breslow's, in each cell."""
        cell, size = self.time.cell, len(self.ended)
        present = np.cumsum(np.bincount(cell, self.weights * risk, size)[::-1])[::-1]
        departed = np.cumsum(np.bincount(cell + 1, self.weights * risk * self.lingering, size)[:size])
        return self.ended / np.maximum(present + self.staying * departed, TINY)

    def derivatives(self, linear: Array) -> tuple[Array, Array]:
        cell, risk = self.time.cell, np.exp(np.clip(-linear, -MOST_EXPONENT, MOST_EXPONENT))
        hazards = self.hazards(risk)
        weighted = np.cumsum(self.staying * hazards)
        expected = risk * (np.cumsum(hazards)[cell] + self.lingering * (weighted[-1] - weighted[cell]))
        return expected - self.time.happened, (expected + self.time.happened) / 2 + ROUNDING

    def cumulative(self, linear: Array) -> Array:
        return np.cumsum(self.hazards(np.exp(np.clip(-linear, -MOST_EXPONENT, MOST_EXPONENT)))[:-1])
