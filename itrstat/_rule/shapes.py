"""The table of forms that an effect can be saved in, and their passage to and from plain numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from itrstat._estimators.estimate import Estimate
from itrstat._rule.blend_shape import BlendShape
from itrstat._rule.index_shape import IndexShape
from itrstat._rule.shape import TICKET_STEPS, Shape, Sizes, even_lotteries

SHAPES: dict[str, type[Shape]] = {shape.kind: shape for shape in (IndexShape, BlendShape)}


def shape_of(estimate: Estimate) -> Shape:
    return SHAPES[estimate.kind].of(estimate)


def checked_fields(sizes: Sizes, given: Mapping[str, Any], lengths: dict[str, int]) -> dict[str, Any]:
    """Each field as an array or a float. `lengths` holds the named lengths, and gains those that it lacks."""
    found = {}
    for name, size in sizes.items():
        array = np.array(given[name], dtype=float, ndmin=len(size))
        expected = tuple(lengths.setdefault(str(axis), length) for axis, length in zip(size, array.shape, strict=True))
        if array.shape != expected or not np.isfinite(array).all():
            raise ValueError(f"{name} has the wrong shape, or is not finite")
        found[name] = array if size else float(array)
    return found


def shape_to_plain(shape: Shape) -> dict[str, Any]:
    return {"kind": shape.kind, **{name: getattr(shape, name) for name in shape.sizes}}


def shape_from_plain(given: Mapping[str, Any], lengths: dict[str, int]) -> Shape:
    """Also reads version 1, which is an index without lotteries."""
    kind = SHAPES[given.get("kind", "index")]
    shape = kind(**checked_fields(kind.sizes, {**even_lotteries(np.array(given["shares"])), **given}, lengths))
    if lengths["points"] < 2 or not lengths["steps"] or (np.diff(given["grid"]) < 0).any():
        raise ValueError("its grid is out of order")
    if lengths["tickets"] != lengths["ties"] * (TICKET_STEPS + 1):
        raise ValueError("its lotteries are incomplete")
    shape.effect_of(np.zeros((1, lengths["p"])))  # which checks any trees
    return shape
