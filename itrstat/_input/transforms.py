"""Formulaic's bases, made fit for a rule that is saved and applied to new patients."""

from functools import cache
from typing import Any

import numpy as np

from itrstat._base.arguments import is_number
from itrstat._input.limits import MAX_BASIS_SIZE
from itrstat._numerics.pooling import pooled_quantiles

SPLINE_SHARES = np.linspace(0, 1, 1001)


def check_sizes(*sizes: Any) -> None:
    if any(is_number(size) and size > MAX_BASIS_SIZE for size in sizes):
        raise ValueError(f"its size is past the limit of {MAX_BASIS_SIZE}.")


@cache
def transform_overrides() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def pooled(transform: Any, **defaults: Any) -> Any:
        def spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
            options = defaults | options
            check_sizes(*args[:1], options.get("df"), options.get("degree"))
            if not _state:  # the knots are learned from means of neighbours, so that none is a patient's own value
                transform(
                    pooled_quantiles(np.sort(np.asarray(x, dtype=float)), SPLINE_SHARES),
                    *args,
                    **options,
                    _state=_state,
                )
            return transform(x, *args, **options, _state=_state)

        return stateful_transform(spline)

    def poly(x: Any, degree: Any = 1, *args: Any, _state: Any = None, **options: Any) -> Any:
        check_sizes(degree)
        return TRANSFORMS["poly"](x, degree, *args, **options, _state=_state)

    # Formulaic's default for bs refuses a new patient outside the fitted range.
    natural = {name: pooled(TRANSFORMS[name]) for name in ("cr", "cs", "cc") if name in TRANSFORMS}
    return natural | {"poly": stateful_transform(poly), "bs": pooled(TRANSFORMS["bs"], extrapolation="clip")}
