"""Check the keywords of `fit`, and make from them the settings that the numerical stages get."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_choice, as_count, as_flag, as_number
from itrstat._base.errors import InputError, listing
from itrstat._base.options import KERNEL_NAMES, SCALES, Options
from itrstat._input.costs import columns_among, cost_sources
from itrstat._input.table import as_column, as_numbers
from itrstat._input.treatment import Labelled
from itrstat._working.study import Settings


def read_settings(options: Options, method: str, names: tuple[str, ...], arms: Labelled) -> Settings:
    """Where a column holds the costs, their means are yet to be set."""
    sources = cost_sources(options.cost, arms)
    fixed = [0.0 if isinstance(source, str) else source for source in sources]
    costs = tuple(cost - fixed[0] for cost in fixed[1:])
    return Settings(
        method=method,
        shrink=as_flag(options.shrink, "shrink"),
        scale=as_choice(options.scale, "scale", SCALES),
        shared_index=read_shared_index(options.shared_index, method, arms),
        kernel=as_choice(
            options.kernel.lower() if isinstance(options.kernel, str) else options.kernel,
            "kernel",
            KERNEL_NAMES,
        ),
        bandwidth=None if options.bandwidth is None else as_number(options.bandwidth, "bandwidth", above=0),
        start=None if options.start is None else read_start(options.start, names),
        anchor=None if options.anchor is None else read_anchor(options.anchor, names),
        maximize=is_maximised(options.maximize),
        cost=costs[0],
        arm_costs=costs if len(costs) > 1 else (),
        cost_sources=sources if columns_among(sources) else (),
        clip=None if options.clip is None else as_number(options.clip, "clip", above=0, below=0.5),
        seed=as_count(options.seed, "seed"),
    )


def is_maximised(given: Any) -> bool:
    return given is None or as_flag(given, "maximize")


def read_shared_index(given: Any, method: str, arms: Labelled) -> bool | None:
    """An index for each of two arms says nothing."""
    shared = None if given is None else as_flag(given, "shared_index")
    if shared and method == "flexible":
        raise InputError('shared_index=True asks for one index, which method="flexible" does not have. Leave one out.')
    return shared if shared or len(arms.every) > 2 else None


def read_anchor(anchor: Any, names: tuple[str, ...]) -> int:
    if isinstance(anchor, str):
        # A factor's own name will do when it makes a single column.
        found = [j for j, name in enumerate(names) if name == anchor] or [
            j for j, name in enumerate(names) if name.startswith((f"{anchor}[", f"C({anchor})[")) and ":" not in name
        ]
        if len(found) == 1:
            return found[0]
    raise InputError(f"anchor={anchor!r} must be the name of one column of the index: {listing(names, 20)}.")


def read_start(start: Any, names: tuple[str, ...]) -> tuple[float, ...]:
    if isinstance(start, Mapping | pd.Series) and all(isinstance(key, str) for key in start.keys()):  # noqa: SIM118
        if unknown := [key for key in start.keys() if key not in names]:  # noqa: SIM118
            raise InputError(f"start names {listing(unknown)}, but the index's columns are {listing(names, 20)}.")
        start = [start.get(name, 0.0) for name in names]
    values = as_numbers(as_column(np.atleast_1d(start), "start"), "start", None)
    if len(values) != len(names) or np.isnan(values).any() or not values.any():
        raise InputError(f"start needs {len(names)} numbers, not all zero, one for each of {listing(names)}.")
    return tuple(values.tolist())
