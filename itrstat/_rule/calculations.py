"""The saved form of a calculation, which is checked as it is read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from itrstat._numerics.steps import Calculation, Step
from itrstat._rule.fields import Sizes, check_grid, checked_fields

STEP_SIZES: dict[str, Sizes] = {
    "sum": {"of": ("k",), "coef": ("k",), "centre": ("k",), "low": ("bounds",), "high": ("bounds",), "level": ()},
    "curve": {"of": ("one",), "knots": ("points",), "heights": ("points",)},
    "form": {"of": ("k",), "matrix": ("entries",)},
    "trees": {"of": ("k",), "roots": ("trees",), **dict.fromkeys(("column", "below", "value"), ("nodes",))},
    **{kind: {"of": ("two",)} for kind in ("product", "ratio", "least", "most")},
}


def calculation_to_plain(calculation: Calculation) -> dict[str, Any]:
    steps = [{"kind": kind, "of": of, **numbers} for kind, of, numbers in calculation.steps]
    return {"steps": steps, "results": dict(calculation.results)}


def calculation_from_plain(given: Mapping[str, Any], columns: int) -> Calculation:
    """Raises ValueError or KeyError if it is damaged."""
    steps = list[Step]()
    for step in given["steps"] or ():
        numbers = checked_fields(STEP_SIZES[step["kind"]], step, {"one": 1, "two": 2})
        of = earlier(numbers.pop("of"), columns + len(steps))
        if "knots" in numbers:
            check_grid(numbers["knots"])
        steps.append(Step(step["kind"], of, numbers))
    results = {name: int(earlier(np.array(column), columns + len(steps))) for name, column in given["results"].items()}
    found = Calculation(columns, tuple(steps), results)
    found.at(np.zeros((1, columns)), *results)  # which checks that each step's numbers fit together
    return found


def earlier(positions: Any, count: int) -> Any:
    if not ((positions == np.rint(positions)) & (positions >= 0) & (positions < count)).all():
        raise ValueError("a step reads a column that does not come before it")
    return positions.astype(np.intp)
