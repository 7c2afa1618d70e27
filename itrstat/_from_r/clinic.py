"""What R asks of a small rule, of a validation, and of a sensitivity analysis."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.validating import validated
from itrstat._api.fit import Fit, analysis_of
from itrstat._api.regime import Regime
from itrstat._api.rule import Rule, check_stands_alone, learned_rule
from itrstat._api.validate import validate
from itrstat._api.validation import Validation, validation_analysis
from itrstat._base.types import Array
from itrstat._from_r.regimes import frame_of
from itrstat._from_r.rules import describe_saved
from itrstat._input.table import Table
from itrstat._regime.stage import Stage
from itrstat._report.contours import contours_of
from itrstat._report.summarise import summary_of
from itrstat._rule.document import to_body
from itrstat._rule.saving import to_text


def simplify(fit: Fit, asked: dict[str, Any]) -> dict[str, Any]:
    """R keeps a small rule as it keeps a loaded one, which reads the raw columns."""
    analysis_of(fit)
    learned = learned_rule(small := fit.simplify(**asked))
    return describe_saved(small) | {"json": to_text(to_body(learned, learned.encoding, summary_of))}


def chart(rule: Rule) -> dict[str, Any] | None:
    learned = learned_rule(rule)
    if (found := learned.policy.chart(learned.named_arms)) is None:
        return None
    links = pd.DataFrame(found.links) if found.links else None
    return {"boxes": pd.DataFrame(found.boxes), "links": links, "note": found.note, "rows": found.rows}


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


def contours(table: dict[str, Any], reach: Array, covariates: dict[str, Any]) -> list[dict[str, Any]]:
    return [one._asdict() for one in contours_of(pd.DataFrame(table), reach, pd.DataFrame(covariates))]


def propensities(fit: Fit | Validation) -> dict[str, dict[str, Array]]:
    """For each arm against the control, those of the patients in each of the two."""
    return {
        str(one.arms.treated): {
            str(label): one.estimate.propensity.fitted[one.study.a == arm] for arm, label in enumerate(one.arms.every)
        }
        for one in analysis_of(fit, uses_outcome=False).contrasts
    }
