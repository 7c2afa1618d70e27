"""Limits on how many of a list of new patients are treated."""

import math

import numpy as np
import pandas as pd
from scipy import special

from itrstat._base.display import percent
from itrstat._base.errors import ItrstatWarning, Note
from itrstat._base.types import Array
from itrstat._rule.rationing import tickets

BY_CHANCE = 0.05  # the one-sided p-value above which a list is taken to be like the fitted patients


def within_capacity(arms: Array, gains: Array, capacity: int, x: Array, labels: pd.Index | None) -> Array:
    """Of the rows that are to get anything but the control, those with the largest `gains` keep their arm.

    Ties are settled by the lottery of a budget, so the order of the rows does not matter.
    """
    treated = np.flatnonzero(arms)
    if len(treated) <= capacity:
        return arms
    drawn = tickets(x[treated], None if labels is None else labels[treated])
    waiting = treated[np.lexsort((drawn, -gains[treated]))[capacity:]]
    return np.where(np.isin(np.arange(len(arms)), waiting), 0, arms)


def warn_of_overspending(arms: Array, budget: float) -> None:
    """A budget is a threshold that was set on the study's patients. `arms` are those of the rows with an answer."""
    treated, allowed = int(np.count_nonzero(arms)), budget * len(arms)
    if treated > math.ceil(allowed) and special.bdtrc(treated - 1, len(arms), budget) < BY_CHANCE:
        message = (
            f"These rows overspend the budget of {percent(budget)}: the rule treats {treated:,} of {len(arms):,}, or "
            f"{percent(treated / len(arms))}. A budget sets a threshold of benefit among the study's patients, and "
            f"more of these pass it. For a hard limit on this list, give capacity={math.floor(round(allowed, 6))}."
        )
        Note(ItrstatWarning, message).warn()
