"""Read censored times: the horizon, and what is asked of them."""

import datetime

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_choice, as_number
from itrstat._base.errors import InputError
from itrstat._base.options import TARGETS, Options
from itrstat._base.types import Array
from itrstat._input.events import COMPETING, EVENT
from itrstat._input.table import row_list
from itrstat._input.treatment import Labelled
from itrstat._working.follow_up import FollowUp

LEAST_REACHING = 10  # patients in each arm, or a tenth of a small arm


def read_follow_up(
    time: Array, status: Array, a: Array, arms: Labelled, options: Options, name: str, rows: pd.Index
) -> FollowUp:
    if (negative := time < 0).any():
        raise InputError(
            f"The time {name!r} is negative in {row_list(negative, rows)}. Correct it, or make it missing."
        )
    sizes = np.bincount(a.astype(np.intp))
    least = np.clip(sizes // 10, 1, LEAST_REACHING)
    suggested = suggested_horizon(time, a, np.maximum(least, sizes // 10))
    advice = f"A tenth of each arm is still followed at {suggested:g}, so try horizon={suggested:g} or less."
    if options.horizon is None:
        raise InputError(f"A censored outcome needs horizon=, the time to look up to. {advice}")
    if isinstance(options.horizon, datetime.timedelta | np.timedelta64):
        raise InputError(f"horizon must be a plain number, in the unit of {name!r}, and not {options.horizon!r}.")
    horizon, target = as_number(options.horizon, "horizon", above=0), as_choice(options.target, "target", TARGETS)
    follow_up = FollowUp(time, status == EVENT, horizon, target, status == COMPETING)
    for arm, label in enumerate(arms.every):
        # Where nobody was lost, every outcome is known, however few reach the horizon.
        if (count := follow_up.reached[a == arm].sum()) < least[arm] and follow_up.lost[a == arm].any():
            raise InputError(
                f"Only {count} of the arm {label!r} {'is' if count == 1 else 'are'} followed up to "
                f"horizon={horizon:g}, "
                f"and the minimum is {least[arm]}. Check that the horizon is in the unit of {name!r}. {advice}"
            )
    if not follow_up.happened.any():
        raise InputError(
            f"There is no event up to horizon={horizon:g}. Check that events are coded 1, or choose a later horizon."
        )
    return follow_up


def suggested_horizon(time: Array, a: Array, counts: Array) -> float:
    """A round time, before those of so many patients in each arm."""
    latest = min(np.sort(time[a == arm])[-count] for arm, count in enumerate(counts))
    step = 10.0 ** (np.floor(np.log10(latest)) - 1) if latest > 0 else 1.0
    return float((np.ceil(latest / step - 1e-9) - 1) * step) if latest > 0 else 0.0
