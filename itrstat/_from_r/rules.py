"""A rule as R keeps it, and what R asks of one."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from itrstat import inference
from itrstat._analysis.analysis import Analysis
from itrstat._api.fit import Fit, analysis_of
from itrstat._api.rule import Rule, learned_rule
from itrstat._base.arguments import as_level
from itrstat._base.errors import ItrstatWarning
from itrstat._base.types import Array
from itrstat._from_r.saved_fits import bare_rule
from itrstat._input.costs import columns_among
from itrstat._input.encoding import Encoding
from itrstat._input.gaps import covariates_in
from itrstat._input.reader import NamedMatrix
from itrstat._input.table import Table
from itrstat._report.summarise import warn_of_intervals
from itrstat._rule.learned import AnyRule


def describe(rule: Rule) -> dict[str, Any]:
    """What R keeps as plain data, so that a restored rule prints without Python."""
    learned = learned_rule(rule)
    found: dict[str, Any] = {"names": learned.encoding.names, "arms": learned.arms.every, "text": repr(rule)}
    found["cost_columns"] = columns_among(learned.cost_sources)
    if len(learned.contrasts) > 1:
        with warnings.catch_warnings(action="ignore", category=ItrstatWarning):  # the whole rule gives them, by arm
            found["contrasts"] = [describe(rule[label]) for label in learned.arms.every[1:]]
    if isinstance(rule, Fit):
        found["converged"] = rule.converged
    if learned.contrasts[0].effect.index is not None:
        found |= describe_index(rule)
    return found


def describe_index(rule: Rule) -> dict[str, Any]:
    """Warnings of an index beside the rule are kept, for R to give when it is asked for the coefficients."""
    with warnings.catch_warnings(record=True, action="always", category=ItrstatWarning) as caught:
        found: dict[str, Any] = {"table": rule.tidy(), "coef": rule.coef.to_numpy()}
        if isinstance(rule, Fit) and isinstance(learned_rule(rule), Analysis):
            covariance = np.asarray(inference.index(rule).covariance)
            found |= {"covariance": covariance, "bandwidth": rule.bandwidth, "anchor": rule.anchor}
    return found | {"index_warnings": [[one.category.__name__, str(one.message)] for one in caught]}


def describe_imputation(encoding: Encoding) -> dict[str, Any] | None:
    if (imputation := encoding.imputation) is None:
        return None
    return {"means": np.array(imputation.means), "flagged": np.array(imputation.flagged, dtype=float)}


def describe_saved(rule: Rule) -> dict[str, Any]:
    encoding, watched = learned_rule(rule).encoding, covariates_in(learned_rule(rule).gaps)
    found = {"columns": encoding.terms.columns, "factors": encoding.factors, "watched": watched, "handle": rule}
    return describe(rule) | found


def located(learned: AnyRule, new: Any, unseen: str) -> Array:
    """`new` is the finished matrix for a fit from R, and the raw columns for a loaded rule."""
    if isinstance(new, NamedMatrix):
        learned.warn_of_far_rows(new.matrix)
        return new.matrix
    return learned.locate(pd.DataFrame(new).pipe(lambda frame: frame.set_axis(frame.index + 1)), unseen)[0]


def predict_outcomes(rule: Rule, new: Any, unseen: str) -> Array:
    learned = learned_rule(rule)
    return learned.outcomes_of(located(learned, new, unseen))


def explain(rule: Rule, new: Any, unseen: str) -> list[pd.DataFrame]:
    """For each arm against the control."""
    learned = learned_rule(rule)
    x = located(learned, new, unseen)
    return [one.parts_of(x) for one in learned.contrasts]


def predict(
    rule: Rule | dict[str, Any],
    new: Any,
    labels: Any,
    interval: bool,
    level: float,
    unseen: str,
    asked: dict[str, Any] | None,
) -> dict[str, Any]:
    """Arms are given only if they are `asked` for, with a budget, any capacity, and the columns of any costs."""
    learned = bare_rule(**rule, columns=len(new.names)) if isinstance(rule, dict) else learned_rule(rule)
    level = as_level(level)
    x = located(learned, new, unseen)
    arm = None
    if asked:
        capacity, table = asked.get("capacity"), Table(pd.DataFrame(asked.get("costs") or {}, range(1, len(x) + 1)))
        arm = learned.advice_for(x, learned.costs_of(table, capacity), pd.Index(labels), asked["budget"], capacity)
    effects = [one.effect for one in learned.contrasts]
    tables = [one.interval_table(x, None, level) for one in learned.contrasts if interval]
    if interval:
        warn_of_intervals(learned)
    return {
        "effect": [effect.effect_of(x) for effect in effects],
        "score": [x @ effect.index.coef for effect in effects if effect.index is not None],
        "arm": None if arm is None else np.where(arm < 0, np.nan, arm),
        "tables": tables,
    }


def fitted(fit: Fit) -> dict[str, Any]:
    """Each row's outcome by the untreated mean and the effect. A control row takes the mean of every contrast's."""
    analysis = analysis_of(fit)
    totals, arm = np.zeros((3, analysis.study.n)), analysis.study.a
    for k, one in enumerate(analysis.contrasts, 1):
        study, estimate = one.study, one.estimate
        mean = estimate.baseline.fitted + study.a * estimate.fitted
        totals[:, (arm == 0) | (arm == k)] += [mean, study.y - mean, np.ones(study.n)]
    as_given = analysis.prepared.as_given
    return {"fitted": as_given(totals[0] / totals[2]), "residuals": as_given(totals[1] / totals[2])}
