"""The effect in groups of patients by their risk, as the PATH statement asks (Kent and others 2020)."""

from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.endpoints import average_scores
from itrstat._analysis.held_out import evaluation_folds
from itrstat._analysis.held_out_risk import control_score
from itrstat._base.arguments import as_count
from itrstat._base.errors import InputError, listing
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.any_rule.groups import (
    MOST_GROUPS,
    on_interaction,
)
from itrstat._inference.finding import Finding
from itrstat._inference.ranks import given_score, percentiles
from itrstat._inference.ratios import is_probability
from itrstat._inference.wald import (
    Columns,
    critical_value,
    degrees_of_freedom,
    errors_of,
)
from itrstat._inference.within import compare_within, group_means
from itrstat._working.study import Study


def risk_groups(analysis: Analysis, *, score: Any, count: int, level: float = LEVEL) -> Finding:
    """The mean of each arm's doubly robust scores within each group, and their difference and ratios."""
    count, (whole, arm) = as_count(count, "count", least=2, most=MOST_GROUPS), analysis.among_all_arms()
    study, risk = whole.study, own_risk(whole) if score is None else given_score(whole.prepared, score)
    group = equal_groups(risk, study.weights, count)
    members = group[:, None] == np.arange(group.max() + 1)
    labels = [f"group {k + 1}" for k in range(members.shape[1])]

    table, found, p_value, is_thin, held = compare_within(whole, members, labels, (0, arm), "difference", level)
    terms: dict[str, Any] = {"interaction_p_value": p_value}
    notes = [
        f"Group 1 has the lowest risk of a {'low' if whole.settings.maximize else 'high'} outcome under the control."
        if score is None
        else "Group 1 has the lowest scores.",
        on_interaction(p_value, "difference"),
        *held,
    ]
    terms["is_separated"] = score is not None or is_separated(whole, members)
    if not terms["is_separated"]:
        notes.append(
            "The outcome under the control is not shown to worsen from the first group to the last, so the "
            "covariates may tell nothing of risk."
        )
    ratios = ratios_of(study)
    for name, scale in ratios.items():
        own = compare_within(whole, members, labels, (0, arm), scale, level)
        table |= {name: own.table["estimate"], f"{name}_low": own.table["conf_low"]}
        table[f"{name}_high"], terms[f"{name}_p_value"] = own.table["conf_high"], own.interaction_p_value
    if "risk_ratio" in ratios:  # a ratio of being free of the event varies with risk even where the event's does not
        terms["ratio_p_value"] = terms["risk_ratio_p_value"]
        notes.append("risk_ratio is that of the event by the horizon, and ratio is that of the two mean outcomes.")
        del ratios["ratio"]
    notes += [on_interaction(terms[f"{name}_p_value"], name.replace("_", " ")) for name in ratios]
    if is_probability(study):
        table |= numbers_needed(table, whole.settings.sign)
        notes.append(
            "nnt is the number needed to treat for one to benefit; a negative one is for one to be harmed. Where "
            "nnt_low and nnt_high differ in sign, its interval runs from the one through infinity to the other."
        )
    table |= {"rows": members.sum(axis=0), "share": study.mean(members)}
    if any(np.isnan(table[name]).any() for name in ("ratio", "risk_ratio") if name in table):
        notes.append("A ratio is missing where an arm's estimated mean is not above 0. Ask for fewer groups.")
    if len(labels) < count:
        notes.append(f"Patients with the same score stay together, which leaves {len(labels)} groups.")
    if is_thin.any():
        notes.append(f"Too few of an arm, and left out of the tests: {listing(np.array(labels)[is_thin])}.")
    terms |= {"group": np.array(labels)[whole.prepared.as_given(group)], "score": whole.prepared.as_given(risk)}
    return Finding(
        f"Effect on {analysis.outcome}, from the lowest risk to the highest",
        table,
        notes,
        covariance=found.covariance,
        influence=found.influence,
        terms=terms,
        plot="risk_groups",
        scene={"outcome": analysis.outcome},
    )


def own_risk(whole: AnyAnalysis) -> Array:
    """Each patient's score for doing badly under the control, from a model that had not seen them."""
    study, settings, folds = whole.scores.study, whole.settings, evaluation_folds(whole.study, whole.settings)
    return -settings.sign * whole.once("control score", lambda _: control_score(study, settings, folds))


def is_separated(whole: AnyAnalysis, members: Array) -> bool:
    """Whether the last group does significantly worse than the first under the control."""
    means = group_means(average_scores(whole).free_of_cost(), members[:, [0, -1]], (0, 0))
    worse = -whole.settings.sign * np.diff(means.untreated).item()
    error = errors_of(whole.study.covariance(np.diff(means.untreated_influence))).item()
    return bool(worse > critical_value(LEVEL, degrees_of_freedom(whole.study)) * error)


def numbers_needed(table: Columns, sign: float) -> Columns:
    """One over the benefit, and one over each end of its interval, the more favourable end first (Altman 1998)."""
    least, most = np.sort(sign * np.array([table["conf_low"], table["conf_high"]]), axis=0)
    with np.errstate(divide="ignore"):
        return {"nnt": 1 / (sign * table["estimate"]), "nnt_low": 1 / most, "nnt_high": 1 / least}


def equal_groups(risk: Array, weights: Array, count: int) -> Array:
    """Each row's group, counted from 0, by its weighted percentile. Ties stay together, so there may be fewer."""
    places = percentiles(risk, weights, np.ones(len(risk), dtype=bool))
    present, group = np.unique(np.minimum(places * count, count - 1).astype(np.intp), return_inverse=True)
    if len(present) < 2:
        raise InputError("The risk score is the same for everyone, so it makes no groups. Give another with score=.")
    return group


def ratios_of(study: Study) -> dict[str, str]:
    """The columns of ratios that the outcome has, with their scales."""
    found = {"ratio": "ratio"} if study.observed.min() >= 0 else {}
    if "risk" in study.outcome.scales:
        found["risk_ratio"] = "risk"
    return found | ({"odds_ratio": "odds"} if is_probability(study) else {})
