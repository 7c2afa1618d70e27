"""A rule on a new study. Only the working models are fitted to it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.judged import Applied, Judged, judged, working_models_alone
from itrstat._analysis.new_outcomes import read_new_outcomes
from itrstat._analysis.new_study import read_new_study
from itrstat._base.errors import ExtrapolationWarning, Note
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._input.encoding import level_text
from itrstat._input.table import Column, Table
from itrstat._numerics.threads import serial_blas
from itrstat._rule.learned import AnyRule
from itrstat._rule.origin import Described, pooled_moments, values_of

PATIENT_COLUMNS = ["term", "old", "new", "old_sd", "new_sd", "difference"]


@serial_blas()
@progress("validating")
def validated(
    rule: AnyRule,
    x: Array | None,
    table: Table,
    outcome: Any,
    treatment: Any,
    given: Mapping[str, Any],
    scope: Mapping[str, Any],
    unseen: str,
) -> Judged:
    """`x` holds the table's rows as the rule reads them, for a fit that reads them in R."""
    rule = with_uses(rule)
    if rule.origin.components:
        host, x = read_new_outcomes(rule, x, table, outcome, treatment, given, scope, unseen)
    else:
        prepared, x = read_new_study(rule, x, table, outcome, treatment, given, scope, unseen)
        host = working_models_alone(prepared)
    found = on_new_study(rule, x, host)
    for note in found.notes:
        note.warn()
    return found


def with_uses(rule: AnyRule) -> AnyRule:
    rule.encoding = rule.encoding.with_uses()
    return rule


def on_new_study(rule: AnyRule, x: Array, host: AnyAnalysis) -> Judged:
    """`x` has every row of the table that the `host` was read from."""
    x = x[host.prepared.rows]
    far = dict.fromkeys(filter(None, (one.effect.far_outside(x) for one in rule.contrasts)))
    host.notes += tuple(Note(ExtrapolationWarning, message) for message in far)
    found = judged(host, Applied(rule.encoding, x, rule.policy, [one.threshold for one in rule.contrasts]))
    found.origin = rule.origin
    return found


def patients_compared(analysis: AnyAnalysis) -> pd.DataFrame:
    """Each covariate's mean in the rule's own study and in the new one, and their standardised difference.

    Then come the shares of the patients to whom the rule gives each arm.
    """
    prepared, weights, rows = analysis.prepared, analysis.study.weights, []
    assert prepared.table is not None
    known = [one for one in analysis.origin.patients if one.covariate in prepared.table.names]
    for one in known:
        levels = [other.level for other in known if other.covariate == one.covariate]
        if len(levels) != 2 or one.level != levels[0]:  # of two levels, one says it all
            words = prepared.labels.of(one.covariate) + ("" if one.level is None else f" = {level_text(one.level)}")
            rows.append(compared(words, one, values_of(prepared.column(one.covariate), one.level), weights))
    arms, shares = analysis.own_arms, analysis.policy.arm_shares
    for arm, label in list(enumerate(analysis.arms.every))[1 if len(shares) == 2 else 0 :]:
        old = Described("", label, shares[arm], np.sqrt(max(shares[arm] * (1 - shares[arm]), 0)))
        rows.append(
            compared(
                f"the rule gives {prepared.labels.of(analysis.arms.name)} = {label}", old, 1.0 * (arms == arm), weights
            )
        )
    table = pd.DataFrame(filter(None, rows), columns=PATIENT_COLUMNS)
    return table.drop(columns="old_sd") if any(one.sd is None for one in known) else table


def compared(term: str, old: Described, values: Column, weights: Array) -> list[Any]:
    """One row of the table; empty if too few of the new patients have the value for it to be shown."""
    moments = None if isinstance(values, pd.Categorical) else pooled_moments(values, weights)  # labels for its codes
    if moments is None:
        return []
    mean, sd = moments
    pooled, apart = sd if old.sd is None else np.sqrt((sd**2 + old.sd**2) / 2), mean - old.mean
    difference = 0.0 if np.isclose(mean, old.mean, atol=0) else apart / pooled if pooled else np.copysign(np.inf, apart)
    return [term, old.mean, mean, old.sd, sd, difference]
