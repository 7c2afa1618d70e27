"""Censored times, and the grid on which their hazards are fitted."""

from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.tolerances import TINY
from itrstat._numerics.whitening import sorted_quantiles

MOST_CELLS = 200  # of time, each with 0.5% of the events and losses. Without covariates, each time is its own cell.


class FollowUp(NamedTuple):
    """Censored times, and what is asked of them."""

    time: Array
    event: Array  # True where the time is an event, and False where the patient was lost or the study ended
    horizon: float
    target: str  # "mean" or "probability"
    competing: Array  # True where the time is that of an event which rules the other out

    @property
    def reached(self) -> Array:
        """Who is known to be free of any event at the horizon. On one day, events come before losses."""
        return (self.time > self.horizon) | ((self.time == self.horizon) & ~self.event & ~self.competing)

    @property
    def happened(self) -> Array:
        """Who had the event by the horizon."""
        return self.event & (self.time <= self.horizon)

    @property
    def competed(self) -> Array:
        return self.competing & (self.time <= self.horizon)

    @property
    def lost(self) -> Array:
        return ~self.event & ~self.competing & (self.time < self.horizon)

    @property
    def best(self) -> float:
        """The outcome of a patient who does not have the event by the horizon."""
        return self.horizon if self.target == "mean" else 1.0

    @property
    def observed(self) -> Array:
        """The outcome, for those who were not lost."""
        return np.where(self.reached | self.competed, self.best, self.time if self.target == "mean" else 0.0)

    def with_event(self, event: Array) -> "FollowUp":
        """The same times, for an event with which nothing competes."""
        return self._replace(event=event, competing=np.zeros(len(event), dtype=bool))

    def take(self, rows: Array) -> "FollowUp":
        return self._replace(time=self.time[rows], event=self.event[rows], competing=self.competing[rows])


class TimeCells(NamedTuple):
    """Time up to the horizon, cut into cells that each end on an event or a loss."""

    cells: int
    cell: Array  # in which each row ends; `cells` if it reaches the horizon
    happened: Array  # whether it ends in the event
    competed: Array  # or in a competing one
    worth: Array  # the mean outcome of an event in each cell
    best: float  # the outcome of a patient who reaches the horizon

    @classmethod
    def of(cls, follow_up: FollowUp, weights: Array, grouped: bool) -> "TimeCells":
        time, reached = follow_up.time, follow_up.reached
        happened, edges = follow_up.happened, np.unique(time[~reached])
        if len(edges) > MOST_CELLS and grouped:
            edges = np.unique(sorted_quantiles(np.sort(time[~reached]), np.linspace(0, 1, MOST_CELLS + 1)[1:]))
        count, cell = len(edges), np.where(reached, len(edges), np.searchsorted(edges, time))
        totals = np.bincount(cell[happened], (weights * follow_up.observed)[happened], count)
        worth = totals / np.maximum(np.bincount(cell[happened], weights[happened], count), TINY)
        return cls(count, cell, happened, follow_up.competed, worth, follow_up.best)
