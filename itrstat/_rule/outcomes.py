"""Each arm's expected outcome for a patient, and the saved form of what it rests on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from itrstat._base.errors import ItrstatWarning, Note
from itrstat._base.types import Array
from itrstat._estimators.by_risk import ByRisk
from itrstat._numerics.bins import BINS
from itrstat._numerics.tolerances import ROUNDING
from itrstat._rule.fields import Sizes, check_grid, checked_fields
from itrstat._working.prognosis import Prognosis

MODELS = {"": "linear", "odds": "logistic", "hazard": "proportional-hazards"}  # by the link's ratio
PROGNOSIS_SIZES: Sizes = {
    "centre": ("p",), "scale": ("p",), "slopes": ("p",), "curved": ("curved",), "curves": ("heights",),
    "paired": ("paired",), "products": ("pairs",), "grid": ("points",), "mean": ("points",), "share": (),
    "limits": ("limits",),
}  # fmt: skip
BY_RISK_SIZES: Sizes = {
    "offset": ("scores",), "scale": ("scores",), "coef": ("p",), "centre": ("p",), "grid": ("points",),
    "curve": ("points",),
}  # fmt: skip


def arm_outcomes(prognoses: Sequence[Prognosis], untreated: Array, effects: Array) -> Array:
    """[row, arm], the control first, given each other arm's prognosis, and its columns of the last two.

    The control's outcome is the mean of what the arms say of it. Where that would put an arm beyond the
    outcome's limits, all of the patient's outcomes move together, so that their differences stay the effects.
    """
    untreated = untreated.mean(axis=1)
    against_control = np.column_stack([np.zeros(len(effects)), effects])
    if not all(len(one.limits) for one in prognoses):
        return untreated[:, None] + against_control
    low, high = min(one.limits[0] for one in prognoses), max(one.limits[1] for one in prognoses)
    least, most = low - against_control.min(axis=1), high - against_control.max(axis=1)
    if impossible := int((least > most + ROUNDING * (high - low)).sum()):
        message = (
            f"In {impossible:,} of {len(effects):,} rows the effects are wider apart than the outcome's range, "
            f"{low:g} to {high:g}, allows. Their outcomes are held within it, and so differ by less than the effects."
        )
        Note(ItrstatWarning, message).warn()
    return np.clip(np.clip(untreated, least, most)[:, None] + against_control, low, high)


def prognosis_to_plain(prognosis: Prognosis) -> dict[str, Any]:
    return {"ratio": prognosis.ratio, **{name: getattr(prognosis, name) for name in PROGNOSIS_SIZES}}


def prognosis_from_plain(given: Mapping[str, Any], columns: int) -> Prognosis:
    found = Prognosis(ratio=given["ratio"], **checked_fields(PROGNOSIS_SIZES, given, {"p": columns}))
    check_grid(found.grid)
    is_whole = len(found.curves) == BINS * len(found.curved) and len(found.products) == len(found.paired) ** 2
    has_limits = len(found.limits) == 2 or not (found.ratio or len(found.limits))
    is_known = found.ratio in MODELS and np.isin(np.r_[found.curved, found.paired], np.arange(columns)).all()
    if not (is_whole and has_limits and is_known and 0 < found.share < 1 and found.scale.all()):
        raise ValueError("its prognosis is incomplete")
    return found


def by_risk_to_plain(by_risk: ByRisk) -> dict[str, Any]:
    return {
        "prognosis": prognosis_to_plain(by_risk.prognosis),
        **{name: getattr(by_risk, name) for name in BY_RISK_SIZES},
    }


def by_risk_from_plain(given: Mapping[str, Any], columns: int) -> ByRisk:
    prognosis = prognosis_from_plain(given["prognosis"], columns)
    found = ByRisk(
        prognosis=prognosis, **checked_fields(BY_RISK_SIZES, given, {"p": columns, "scores": len(prognosis.grid)})
    )
    check_grid(found.grid)
    return found
