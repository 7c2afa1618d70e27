"""Read censored times: the event, the horizon, and what is asked of them."""

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_choice, as_number
from itrstat._base.errors import InputError, listing
from itrstat._base.options import TARGETS, Options
from itrstat._base.types import Array
from itrstat._input.reader import Reader
from itrstat._input.table import NO_AND_YES, row_list
from itrstat._input.treatment import Labelled, spelling
from itrstat._working.study import FollowUp

EVENT_CODES = {word: float(code) for pair in (("0", "1"), *NO_AND_YES) for code, word in enumerate(pair)}
LEAST_REACHING = 10  # patients in each arm, or a tenth of a small arm


def read_event(reader: Reader, options: Options) -> Array | None:
    """1 where the time is an event, 0 where it is censored, and NaN where that is missing."""
    if options.event is None:
        if options.horizon is not None or options.target != Options.target:
            raise InputError(
                "horizon= and target= are for censored times. Name the column that marks events with event=."
            )
        return None
    codes, labels, name = reader.labels(options.event, "event")
    reader.forbidden.add(name)
    reader.outcomes.add(name)
    values = [EVENT_CODES.get(spelling(label)) for label in labels]
    if None in values:
        raise InputError(
            f"The event column {name!r} holds {listing(sorted(labels, key=str))}, "
            "and it is not evident which mean an event. "
            "Make it 1 or True for an event, and 0 or False for a censored time, "
            f"as in {name} == {max(labels, key=str)!r}."
        )
    return np.array([*values, np.nan])[codes]


def read_follow_up(
    time: Array, event: Array, a: Array, arms: Labelled, options: Options, name: str, rows: pd.Index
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
    horizon, target = as_number(options.horizon, "horizon", above=0), as_choice(options.target, "target", TARGETS)
    follow_up = FollowUp(time, event > 0, horizon, target)
    for arm, label in enumerate(arms.every):
        # Where nobody was lost, every outcome is known, however few reach the horizon.
        if (count := follow_up.reached[a == arm].sum()) < least[arm] and follow_up.lost[a == arm].any():
            raise InputError(
                f"Only {count} of the arm {label!r} {'is' if count == 1 else 'are'} followed up to "
                f"horizon={horizon:g}, "
                f"and the minimum is {least[arm]}. {advice}"
            )
    if not (follow_up.event & ~follow_up.reached).any():
        raise InputError(
            f"There is no event up to horizon={horizon:g}. Check that events are coded 1, or choose a later horizon."
        )
    return follow_up


def suggested_horizon(time: Array, a: Array, counts: Array) -> float:
    """A round time, before those of so many patients in each arm."""
    latest = min(np.sort(time[a == arm])[-count] for arm, count in enumerate(counts))
    step = 10.0 ** (np.floor(np.log10(latest)) - 1) if latest > 0 else 1.0
    return float((np.ceil(latest / step - 1e-9) - 1) * step) if latest > 0 else 0.0
