"""Check the scalar options."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from itrstat._base.errors import InputError, listing


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def as_count(value: Any, name: str, *, least: int = 0, most: float = math.inf) -> int:
    """Accept a whole number of any numeric type: 2.0, but not 2.5."""
    if not (is_number(value) and math.isfinite(value) and value == int(value) and least <= value <= most):
        span = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def as_number(value: Any, name: str, *, above: float = -math.inf, below: float = math.inf) -> float:
    if not (is_number(value) and above < value < below):
        bounds = [f"{word} {b:g}" for word, b in (("above", above), ("below", below)) if math.isfinite(b)]
        raise InputError(f"{name} must be a finite number {' and '.join(bounds)}".rstrip() + f", not {value!r}.")
    return float(value)


def as_level(value: Any) -> float:
    return as_number(value, "level", above=0, below=1)


def as_share(value: Any, name: str) -> float:
    if not (is_number(value) and 0 <= value <= 1):
        raise InputError(f"{name} must be a share from 0 to 1, such as 0.3 for 30%, not {value!r}.")
    return float(value)


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} must be one of {listing(choices)}, not {value!r}.")
    return value


def as_workers(value: Any) -> int:
    return -1 if is_number(value) and value == -1 else as_count(value, "n_jobs (or -1 for every core)", least=1)
