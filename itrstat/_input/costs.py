"""What each arm costs: a number for everyone, or a column that holds each patient's own."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_number
from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._input.limits import MAX_ARMS
from itrstat._input.table import Table, absent, as_numbers
from itrstat._input.treatment import Labelled, by_arm
from itrstat._numerics.pooling import POOL
from itrstat._working.study import CostSource, Settings, Study

NOT_BY_ROW = (
    "A cost for each patient must be a column of the data, so that the rule can read it for new patients too. "
    'Add it to the data, and give its name, as in cost="price".'
)


def is_by_arm(cost: Any) -> bool:
    return isinstance(cost, Mapping) or (isinstance(cost, pd.Series) and len(cost) <= MAX_ARMS)


def as_source(given: Any) -> CostSource:
    if isinstance(given, str):
        return given
    if np.ndim(given) and len(given) > MAX_ARMS:
        raise InputError(NOT_BY_ROW)
    return as_number(given, "cost")


def cost_sources(cost: Any, arms: Labelled) -> tuple[CostSource, ...]:
    """Each arm's, the control first. One value is every other arm's. An arm that is not named is free."""
    if not is_by_arm(cost):
        return (0.0, *[as_source(cost)] * (len(arms.every) - 1))
    given = by_arm(dict(cost), arms, "cost")
    return tuple(as_source(given.get(arm, 0.0)) for arm in range(len(arms.every)))


def columns_among(sources: Iterable[Any]) -> list[str]:
    return list(dict.fromkeys(source for source in sources if isinstance(source, str)))


def cost_columns(cost: Any) -> list[str]:
    """Those that the option names."""
    return columns_among(dict(cost).values() if is_by_arm(cost) else [cost])


def costs_in(table: Table, sources: Sequence[CostSource]) -> Array:
    """[row, arm], which is NaN where a column's value is missing."""
    for name in columns_among(sources):
        if name not in table.names:
            raise InputError(f"Each patient's own cost is read from {name!r}. {absent(name, table.names)}")
    each = [as_numbers(table[one], one, table.index) if isinstance(one, str) else one for one in sources]
    return np.column_stack([np.broadcast_to(cost, table.n) for cost in each])


def costs_beyond_control(table: Table, sources: Sequence[CostSource]) -> Array:
    costs = costs_in(table, sources)
    return costs - costs[:, :1]


def with_own_costs(study: Study, settings: Settings, costs: Array, arms: Labelled) -> tuple[Study, Settings]:
    """`costs` are those of `costs_in`, for the settings' sources and on the study's rows."""
    for name in columns_among(settings.cost_sources):
        check_is_known_beforehand(name, costs[:, settings.cost_sources.index(name)], study.a, arms)
    study = replace(study, costs=costs - costs[:, :1])
    return study, settings.with_mean_costs(study)


def check_is_known_beforehand(name: str, costs: Array, a: Array, arms: Labelled) -> None:
    """A column of what was spent gives away each patient's arm, and so would make any rule look good."""
    for arm, label in enumerate(arms.every):
        own, others = costs[a == arm], costs[a != arm]
        if len(own) >= POOL and not np.ptp(own) and np.mean(others != own[0]) > 0.5:
            raise InputError(
                f"The cost {name!r} is {own[0]:g} for every patient who got {label!r}, and for few of the others, so "
                "it seems to record what was spent. Give each patient the cost that the treatment would have had."
            )
