"""What R asks of a small rule and of a validation."""

from typing import Any

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.validating import validated
from itrstat._api.fit import Fit, analysis_of
from itrstat._api.regime import Regime
from itrstat._api.rule import Rule, check_stands_alone, learned_rule
from itrstat._api.validate import validate
from itrstat._api.validation import Validation, validation_analysis
from itrstat._from_r.regimes import frame_of
from itrstat._from_r.rules import describe_saved
from itrstat._input.table import Table
from itrstat._regime.stage import Stage
from itrstat._report.summarise import summary_of
from itrstat._rule.document import to_body
from itrstat._rule.saving import from_text, to_text


def simplify(fit: Fit, asked: dict[str, Any]) -> dict[str, Any]:
    """R keeps a small rule as it keeps a loaded one, which reads the raw columns."""
    analysis_of(fit)
    learned = learned_rule(small := fit.simplify(**asked))
    return describe_saved(small) | {"json": to_text(to_body(learned, learned.encoding, summary_of))}


def is_same_card(card: Rule, text: str) -> bool:
    """Whether it gives the study's patients the arms and the effects that the stored one does."""
    own, stored = analysis_of(card), from_text(text, "The stored rule")  # type: ignore[arg-type]
    if list(own.encoding.names) != list(stored.encoding.names):
        return False
    x, costs = own.study.x, own.study.costs
    is_same = np.array_equal(own.policy.arms(x, costs), stored.policy.arms(x, costs))
    return is_same and np.allclose(own.effect_of(x), stored.effect_of(x))


def validation(rule: Rule | Regime, inputs: dict[str, Any]) -> dict[str, Any]:
    """A fit from R reads its patients in R, so their matrix comes as `x`."""
    data, options = frame_of(inputs["columns"], inputs["rows"]), inputs["options"] or {}
    outcome, treatment, unseen = inputs.get("outcome"), inputs.get("treatment"), inputs.get("unseen", "raise")
    if isinstance(rule, Rule) and inputs.get("x") is not None:
        check_stands_alone(learned := learned_rule(rule), "validate on the whole regime")
        found = Validation(validated(learned, inputs["x"].matrix, Table(data), outcome, treatment, options, {}, unseen))
    else:
        stages = [Stage(**stage) for stage in inputs["stages"]] if inputs.get("stages") else None
        found = validate(rule, data, outcome=outcome, treatment=treatment, stages=stages, unseen=unseen, **options)
    return describe_validation(found)


def describe_validation(found: Validation) -> dict[str, Any]:
    analysis = validation_analysis(found)
    rows = np.sort(analysis.prepared.row_labels) if isinstance(analysis, AnyAnalysis) else np.empty(0)
    return {"handle": found, "text": repr(found), "nobs": found.nobs, "rows": rows}


def validation_parts(whole: Validation, key: Any) -> list[dict[str, Any]]:
    found = whole[key]
    parts = found if isinstance(found, dict) else {"": found}
    return [describe_validation(part) | {"path": path} for path, part in parts.items()]
