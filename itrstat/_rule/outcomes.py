"""Each arm's expected outcome for a patient, and the saved form of what it rests on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from itrstat._base.errors import ItrstatWarning, Note
from itrstat._base.types import Array
from itrstat._numerics.tolerances import ROUNDING
from itrstat._rule.calculations import calculation_from_plain, calculation_to_plain
from itrstat._rule.fields import checked_fields
from itrstat._rule.old_effects import old_prognosis
from itrstat._working.prognosis import Prognosis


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
    """JSON has no infinity, so an outcome with no upper limit saves only its lower one."""
    limits = prognosis.limits[np.isfinite(prognosis.limits)]
    return vars(prognosis) | {"calculation": calculation_to_plain(prognosis.calculation), "limits": limits}


def prognosis_from_plain(given: Mapping[str, Any], columns: int) -> Prognosis:
    if "calculation" in given:
        calculation = calculation_from_plain(given["calculation"], columns)
        share, limits = checked_fields({"share": (), "limits": ("limits",)}, given, {}).values()
        found = Prognosis(calculation, share, np.r_[limits, np.inf] if len(limits) == 1 else limits)
    else:
        found = old_prognosis(given, columns)
    if "mean" not in found.calculation.results or len(found.limits) not in (0, 2) or not 0 < found.share < 1:
        raise ValueError("its prognosis is incomplete")
    return found
