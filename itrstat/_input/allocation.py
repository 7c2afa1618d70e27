"""How a planned trial shares out its patients, and how many it loses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from itrstat._base.arguments import as_number, is_number
from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input.treatment import Labelled, by_arm


def read_allocation(given: Any, arms: Labelled, usual: Array) -> Array:
    """Each arm's share, the control first. They are the `usual` ones if none is given."""
    if given is None:
        return usual
    ratios = by_arm(given, arms, "allocation") if isinstance(given, Mapping) else dict(enumerate(np.ravel(given)))
    if len(ratios) != len(arms.every):
        raise InputError(
            f"allocation needs a number for each of the {len(arms.every)} arms, but has {len(ratios)}. Give them in "
            f"the order {listing(arms.every, len(arms.every))}, where the first is the control."
        )
    found = np.array([as_number(ratios[arm], "Each number in allocation", above=0) for arm in sorted(ratios)])
    return found / found.sum()


def read_dropout(given: Any) -> float:
    if not (is_number(given) and 0 <= given < 1):
        raise InputError(f"dropout must be a share of at least 0 and below 1, such as 0.1 for 10%, not {given!r}.")
    return float(given)
