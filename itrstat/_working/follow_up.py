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

    @property
    def reached(self) -> Array:
        """Who is known to be free of the event at the horizon. On one day, events come before losses."""
        return (self.time > self.horizon) | ((self.time == self.horizon) & ~self.event)

    @property
    def lost(self) -> Array:
        return ~self.event & ~self.reached

    @property
    def observed(self) -> Array:
        """The outcome, for those who were not lost."""
        return np.minimum(self.time, self.horizon) if self.target == "mean" else 1.0 * self.reached

    def take(self, rows: Array) -> "FollowUp":
        return self._replace(time=self.time[rows], event=self.event[rows])


class TimeCells(NamedTuple):
    """Time up to the horizon, cut into cells that each end on an event or a loss."""

    cells: int
    cell: Array  # in which each row ends; `cells` if it reaches the horizon
    happened: Array  # whether it ends in an event
    worth: Array  # the mean outcome of an event in each cell
    best: float  # the outcome of a patient who reaches the horizon

    @classmethod
    def of(cls, follow_up: FollowUp, weights: Array, grouped: bool) -> "TimeCells":
        time, reached = follow_up.time, follow_up.reached
        happened, edges = ~follow_up.lost & ~reached, np.unique(time[~reached])
        if len(edges) > MOST_CELLS and grouped:
            edges = np.unique(sorted_quantiles(np.sort(time[~reached]), np.linspace(0, 1, MOST_CELLS + 1)[1:]))
        count, cell = len(edges), np.where(reached, len(edges), np.searchsorted(edges, time))
        totals = np.bincount(cell[happened], (weights * follow_up.observed)[happened], count)
        worth = totals / np.maximum(np.bincount(cell[happened], weights[happened], count), TINY)
        return cls(count, cell, happened, worth, follow_up.horizon if follow_up.target == "mean" else 1.0)
