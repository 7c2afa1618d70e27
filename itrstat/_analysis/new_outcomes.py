"""Read a new study for a rule that weighs two outcomes. Each is read as it would be for a rule of its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.components import OUTCOMES
from itrstat._analysis.judged import working_models_alone
from itrstat._analysis.net_benefit import net_host
from itrstat._analysis.new_study import read_new_study
from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._input.checks import check_row_count
from itrstat._input.prepare import Prepared
from itrstat._input.reader import KEYWORDS
from itrstat._input.table import Table
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.many_arms import ArmsRule
from itrstat._rule.origin import ComponentOrigin

OF_AN_OUTCOME = ("outcome", "event", "horizon", "target", "competing", "family", "exposure", "utilities", "baseline")
OF_BOTH = KEYWORDS["baseline"]  # baselines that need no columns of their own


def for_one_outcome(rule: AnyRule, component: ComponentOrigin) -> AnyRule:
    """The same rule, as if it had been learned for that outcome."""
    found = ArmsRule()
    found.encoding, found.arms, found.policy, found.nobs = rule.encoding, rule.arms, rule.policy, rule.nobs  # type: ignore[assignment]
    found.outcome = component.outcome
    found.origin = replace(component.origin, codebook={**rule.origin.codebook, **component.origin.codebook})
    found.contrasts = [LearnedRule() for _ in rule.contrasts]
    for own, contrast in zip(found.contrasts, rule.contrasts, strict=True):
        own.threshold = replace(contrast.threshold, sign=component.sign)
    return found


def options_for(role: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """What describes an outcome is given for either, or for each, in a mapping."""
    found = {}
    for name, value in given.items():
        is_for_each = isinstance(value, Mapping) and value and set(value) <= set(OUTCOMES)
        if name == "outcome" and isinstance(value, tuple) and len(value) == len(OUTCOMES):
            found[name] = value[OUTCOMES.index(role)]
        elif name in OF_AN_OUTCOME and is_for_each:
            found |= {name: value[role]} if role in value else {}
        elif name not in OF_AN_OUTCOME or value is None or (isinstance(value, str) and value in OF_BOTH):
            found[name] = value
        else:
            raise InputError(
                f"This rule weighs two outcomes, so {name}= must say which it is for, as in "
                f'{name}={{"benefit": ..., "harm": ...}}. Or give the columns their old names, and leave it out.'
            )
    return found


def on_rows(prepared: Prepared, rows: Array) -> Prepared:
    """`rows` are positions in the table."""
    kept = np.isin(prepared.rows, rows)
    if kept.all():
        return prepared
    left_out = prepared.left_out._replace(rows=max(prepared.left_out.rows, 1 - len(rows) / prepared.given))
    return replace(prepared, study=prepared.study.take(kept), rows=prepared.rows[kept], left_out=left_out)


def read_new_outcomes(
    rule: AnyRule,
    x: Array | None,
    table: Table,
    outcome: Any,
    treatment: Any,
    given: Mapping[str, Any],
    scope: Mapping[str, Any],
    unseen: str,
) -> tuple[AnyAnalysis, Array]:
    """As `read_new_study`, but it gives the study with its working models. A row is used if both outcomes use it."""
    each = []
    for role, component in zip(OUTCOMES, rule.origin.components, strict=True):
        own = options_for(role, {"outcome": outcome, **given})
        question, named = for_one_outcome(rule, component), own.pop("outcome", None)
        each.append(read_new_study(question, x, table, named, treatment, own, scope, unseen))
    (first, read), (second, _) = each
    rows = np.intersect1d(first.rows, second.rows)
    check_row_count(len(rows), 1)
    benefit, harm = (working_models_alone(on_rows(one, rows)) for one in (first, second))
    order = benefit.prepared.as_studied(harm.prepared.as_given(np.arange(len(rows))))
    return net_host(benefit, harm, order, rule.origin.components[1].rate), read
