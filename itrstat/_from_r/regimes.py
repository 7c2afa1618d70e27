"""What R asks of a regime. R sends the raw columns, and its formulas in Python's words."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._api.regime import Regime, fit_stages, learned_regime
from itrstat._base.arguments import as_level
from itrstat._from_r.rules import describe_saved
from itrstat._input.treatment import spelling
from itrstat._regime.saving import REGIME, SavedRegime
from itrstat._regime.stage import Stage
from itrstat._report.regime.summarise import regime_body
from itrstat._report.summarise import warn_of_intervals
from itrstat._rule.saving import from_text, to_text


def frame_of(columns: dict[str, Any], rows: int) -> pd.DataFrame:
    """Rows are counted from 1, as R's messages should have them."""
    return pd.DataFrame(columns or {}, pd.RangeIndex(1, int(rows) + 1))


def describe(regime: Regime) -> dict[str, Any]:
    learned = learned_regime(regime)
    return {
        "handle": regime,
        "json": to_text(regime_body(learned), REGIME),
        "text": repr(regime),
        "nobs": regime.nobs,
        "arms": {decision.treatment: list(decision.labels) for decision in learned.decisions},
    }


def fit(inputs: dict[str, Any]) -> dict[str, Any]:
    stages = [Stage(**stage) for stage in inputs["stages"]]
    data = frame_of(inputs["columns"], inputs["rows"])
    return describe(fit_stages(data, outcome=inputs["outcome"], stages=stages, **inputs["options"] or {}))


def restore(text: str) -> Regime:
    saved: SavedRegime = from_text(text, "The stored regime", REGIME)
    return Regime(saved)


def stage_rules(text: str, stage: str) -> list[dict[str, Any]]:
    """As loaded rules, which read the raw columns, each with the `path` that it is for."""
    found = restore(text)[stage]
    return [
        describe_saved(rule) | {"path": path}
        for path, rule in (found if isinstance(found, dict) else {"": found}).items()
    ]


def predict(
    regime: Regime, columns: dict[str, Any], rows: int, stage: Any, interval: bool, level: float, unseen: str
) -> dict[str, Any]:
    learned, new = learned_regime(regime), frame_of(columns, rows)
    decision = learned.decisions[k := learned.position(stage)]
    effects, places = (
        learned.effects(new, k, interval, as_level(level), unseen),
        {label: j for j, label in enumerate(decision.labels)},
    )
    if interval:
        for rule in decision.rules:
            warn_of_intervals(rule)
    return {
        "stage": decision.treatment,
        "effects": {arm if isinstance(arm, str) else spelling(arm): table for arm, table in effects.items()},
        "arm": np.array([places.get(label, np.nan) for label in learned.recommend(new, stage, unseen)], dtype=float),
    }
