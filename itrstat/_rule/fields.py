"""Check the numbers that a file holds, before anything is built from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Sizes = dict[str, tuple[str, ...]]  # each field's shape. Lengths with one name agree, and "p" is the covariates'.


def checked_fields(sizes: Sizes, given: Mapping[str, Any], lengths: dict[str, int]) -> dict[str, Any]:
    """Each field as an array or a float. `lengths` holds the named lengths, and gains those that it lacks."""
    found = {}
    for name, size in sizes.items():
        array = np.array(given[name], dtype=float, ndmin=len(size))
        expected = tuple(lengths.setdefault(axis, length) for axis, length in zip(size, array.shape, strict=True))
        if array.shape != expected or not np.isfinite(array).all():
            raise ValueError(f"{name} has the wrong shape, or is not finite")
        found[name] = array if size else float(array)
    return found


def check_grid(grid: Any) -> None:
    if len(grid) < 2 or (np.diff(grid) < 0).any():
        raise ValueError("its grid is out of order")
