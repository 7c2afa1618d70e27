"""Plans, which R keeps as plain data."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from itrstat._api.fit import Fit, analysis_of
from itrstat._from_r.studies import calling_back, design_of, workers_of
from itrstat._inference.any_rule.validation_size import size_for_own_rule
from itrstat._planning.chances import Rules, size_for_learned_rule
from itrstat._planning.plan import rules_of, run_plan
from itrstat._rule.saving import plain


def plan(
    pilot: Fit | None,
    designs: list[dict[str, Any]] | None,
    figures: dict[str, Any] | None,
    workers: int,
    spread: Callable[..., Any],
    r: Callable[..., Any],
    **settings: Any,
) -> dict[str, Any]:
    with calling_back(r):
        source = design_of(designs[0]) if designs else pilot
        found = run_plan(source, workers=workers_of(workers, spread), figures=figures or {}, **settings)
    parts = {name: getattr(found, name) for name in ("table", "size", "advice", "notes")}
    return parts | {"text": repr(found), "rules": json.dumps(rules_of(found), default=plain)}


def size_for_rules(rules: str, power: Any, n: Any) -> float:
    by_size = {
        int(size): Rules(np.array(gains), np.array(variances), noise)
        for size, (gains, variances, noise) in json.loads(rules).items()
    }
    return float(size_for_learned_rule(by_size, power, n))


def size_for_rule(rule: Fit, power: Any, allocation: Any, dropout: Any) -> float:
    return float(size_for_own_rule(analysis_of(rule), power, allocation, dropout))
