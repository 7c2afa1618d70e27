"""What the page's form needs: its fields, and the rule as plain numbers."""

import json
from dataclasses import asdict
from typing import Any

from itrstat._base.options import LEVEL
from itrstat._inference.wald import critical_value
from itrstat._input.encoding import Encoding
from itrstat._numerics.bins import bin_centres
from itrstat._report.page.terms import column_plans
from itrstat._rule.bands import BAND_STRIDE
from itrstat._rule.index_effect import FAR_OUTSIDE
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.outcomes import prognosis_to_plain
from itrstat._rule.saving import plain
from itrstat._working.outliers import CLIPPED_AT
from itrstat._working.risk_score import LINEAR_LIMIT


def form_for(rule: AnyRule, encoding: Encoding) -> dict[str, Any]:
    """Raises CannotRunError, with the term at fault."""
    plain_rule = {
        "arms": list(map(str, rule.arms.every)),
        "columns": column_plans(encoding),
        "imputation": encoding.imputation and asdict(encoding.imputation),
        "contrasts": list(map(contrast_of, rule.contrasts)),
        "policy": rule.policy.to_plain(),
        "far_outside": FAR_OUTSIDE,
        "risk_score": {"linear_limit": LINEAR_LIMIT, "product_limit": CLIPPED_AT, "centres": bin_centres()},
    }
    return {
        "rule": json.loads(json.dumps(plain_rule, default=plain)),
        "fields": [{"name": name, "options": options_of(encoding, name)} for name in encoding.terms.columns],
        "has_intervals": rule.contrasts[0].bands is not None,
    }


def contrast_of(rule: LearnedRule) -> dict[str, Any]:
    threshold = rule.threshold
    return {
        "effect": rule.effect.to_plain(),
        "prognosis": rule.prognosis and prognosis_to_plain(rule.prognosis),
        "bands": bands_of(rule),
        "sign": threshold.sign,
        "cost": threshold.cost,
    }


def bands_of(rule: LearnedRule) -> dict[str, Any] | None:
    if rule.bands is None:
        return None
    return asdict(rule.bands) | {
        "grid": rule.effect.index.grid[::BAND_STRIDE],
        "critical": critical_value(LEVEL, rule.bands.dof),
    }


def options_of(encoding: Encoding, name: str) -> list[tuple[Any, str]]:
    """Each level's value for the script, and its text. A column of numbers has none."""
    levels = encoding.levels.get(name, [])
    return [
        (k if name in encoding.factors else level, f"{level:g}" if isinstance(level, float) else level)
        for k, level in enumerate(levels)
    ]
