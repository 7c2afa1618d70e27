"""Which covariates modify the effect, by the posterior of the one model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.estimate import WIDENING
from itrstat._inference.any_rule.groups import as_groups
from itrstat._inference.finding import Finding
from itrstat._inference.wald import critical_value, degrees_of_freedom
from itrstat._input.encoding import level_text
from itrstat._input.table import Column
from itrstat._numerics.threads import serial_blas

LEADING = 3  # covariates against which the effect is plotted
GROUPS = 10  # of a number; of a factor with more levels, those with the least and the most effect are shown


def modifiers(analysis: AnyAnalysis, *, level: float = LEVEL) -> Finding:
    """A covariate's probability is the sum of those of the models that hold it (Wang and others 2020)."""
    if analysis.is_new_study:
        raise InputError(
            "A validation fits no model of the effect. Fit the new study itself, or use inference.importance."
        )
    if analysis.components:
        raise InputError("A net benefit has no model of its own. Ask each of its fits, or use inference.importance.")
    whole = (analysis.full_rule or analysis).among_all_arms()[0]
    model, probabilities = whole.estimate.model, modifier_probabilities(whole)
    names = list(probabilities)
    what = f"{whole.study.outcome.as_modelled(whole.settings.scale).ratio} ratio" if model.has_ratio else "effect"
    notes = [
        f"Each is the posterior probability that the {what} depends on that covariate, given the others. "
        "Covariates that carry the same information share it."
    ]
    if model.has_ratio:
        notes.append("Even a constant ratio gives a difference that varies with whatever predicts the outcome.")
    if len(whole.contrasts) > 1:
        notes.append("The arms were fitted together, so it is for a difference between any of them.")
    return Finding(
        "Which covariates modify the effect?",
        {"term": names, "probability": np.array(list(probabilities.values()))},
        notes,
        terms=partial(leading_effects, whole, names[:LEADING], level),
        plot="modifiers",
        scene={"outcome": whole.outcome, "labels": {name: whole.prepared.labels.of(name) for name in names[:LEADING]}},
        plotted_terms=["effects"],
    )


@serial_blas()
def leading_effects(whole: AnyAnalysis, names: Sequence[str], level: float) -> dict[str, Any]:
    return {"effects": pd.concat([effects_along(whole, name, level) for name in names], ignore_index=True)}


def modifier_probabilities(whole: AnyAnalysis) -> dict[str, float]:
    """Of each of the formula's covariates, the likeliest first."""
    by_column = whole.estimate.model.modifiers()
    found = {name: float(by_column[columns].max(initial=0.0)) for name, columns in whole.prepared.encoding.uses.items()}
    return dict(sorted(found.items(), key=lambda pair: -pair[1]))


def effects_along(analysis: AnyAnalysis, name: str, level: float) -> pd.DataFrame:
    """The mean predicted effect in groups of patients by one covariate, with the posterior's interval for that mean."""
    prepared, study = analysis.prepared, analysis.study
    rows = analysis.estimate.model.draws.rows
    column = prepared.column(name) if prepared.has_column(name) else study.x[:, analysis.encoding.uses[name][0]]
    column, weights = column[rows], study.weights[rows]
    column = pd.Categorical(column) if name in analysis.encoding.levels else column
    groups = (column if isinstance(column, pd.Categorical) else as_groups(column, GROUPS)).remove_unused_categories()
    members = weights[:, None] * (groups.codes[:, None] == np.arange(len(groups.categories)))
    members /= members.sum(axis=0)
    reach, tables = critical_value(level, degrees_of_freedom(study)), []
    for contrast in analysis.contrasts:
        estimate = contrast.effect_of(study.x[rows]) @ members
        error = np.sqrt(WIDENING * ((contrast.estimate.drawn_effects @ members - estimate) ** 2).mean(axis=0))
        table = {
            "term": name,
            "arm": [contrast.arms.treated] * len(estimate),
            "group": list(map(level_text, groups.categories)),
            "value": means_in(column, members),
            "estimate": estimate,
            "conf_low": estimate - reach * error,
            "conf_high": estimate + reach * error,
        }
        tables.append(pd.DataFrame(table))
    ranked = np.argsort(sum(table["estimate"].to_numpy() for table in tables), kind="stable")
    shown = np.r_[ranked[: GROUPS // 2], ranked[-(GROUPS // 2) :]] if len(ranked) > GROUPS else np.sort(ranked)
    return pd.concat([table.iloc[shown] for table in tables])


def means_in(column: Column, members: Array) -> Any:
    """A number's mean in each group. A factor has none."""
    return np.nan if isinstance(column, pd.Categorical) else np.nan_to_num(column) @ members
