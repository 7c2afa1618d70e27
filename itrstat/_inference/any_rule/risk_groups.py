"""The effect in groups of patients by their risk, as the PATH statement asks (Kent and others 2020)."""

from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.dr_scores import DoublyRobustScores, Valued, arm_choices
from itrstat._analysis.endpoints import average_scores, scale_scores
from itrstat._base.arguments import as_count
from itrstat._base.errors import InputError, listing
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.any_rule.groups import (
    LEAST_IN_ARM,
    MOST_GROUPS,
    allowing_for_few_events,
    interaction_p_value,
    on_interaction,
)
from itrstat._inference.finding import Finding
from itrstat._inference.ranks import given_score, percentiles
from itrstat._inference.ratios import PairedMeans, is_probability, log_ratio_of, ratio_columns
from itrstat._inference.wald import (
    Columns,
    clipped_bounds,
    critical_value,
    effective_dof,
    errors_of,
    greatest_effect,
    p_values,
    possible_means,
    wald_columns,
)
from itrstat._working.study import Study


def risk_groups(analysis: Analysis, *, score: Any, count: int, level: float = LEVEL) -> Finding:
    """The mean of each arm's doubly robust scores within each group, and their difference and ratios."""
    count, (whole, arm) = as_count(count, "count", least=2, most=MOST_GROUPS), analysis.among_all_arms()
    scores, study = average_scores(whole).free_of_cost(), whole.study
    risk = -whole.settings.sign * whole.held_out_risk.score if score is None else given_score(whole.prepared, score)
    group = equal_groups(risk, study.weights, count)
    members = group[:, None] == np.arange(group.max() + 1)
    labels = [f"group {k + 1}" for k in range(members.shape[1])]

    means = group_means(scores, members, arm)
    possible, held = possible_means(study, labels, means.untreated, means.treated)
    estimate, influence = possible["treated"] - possible["untreated"], means.difference()[1]
    found, dof = allowing_for_few_events(study, Valued(estimate, influence, study.covariance(influence)), members, arm)
    is_thin = np.minimum((study.a == 0) @ (1 * members), (study.a == arm) @ (1 * members)) < LEAST_IN_ARM
    error = np.where(is_thin, np.inf, errors_of(found.covariance))
    table = wald_columns(labels, estimate, error, critical_value(level, dof), p_value=p_values(estimate, error, dof))
    table = clipped_bounds(table, greatest_effect(study)) | possible
    terms: dict[str, Any] = {"interaction_p_value": interaction_p_value(found, ~is_thin, dof)}
    notes = [
        f"Group 1 has the lowest risk of a {'low' if whole.settings.maximize else 'high'} outcome."
        if score is None
        else "Group 1 has the lowest scores.",
        on_interaction(terms["interaction_p_value"], "difference"),
        *held,
    ]
    ratios = ratios_of(study)
    for name, scale in ratios.items():
        endpoints = (
            [group_means(one, members, arm) for one in scale_scores(whole, scale)] if scale == "risk" else [means]
        )
        columns, terms[f"{name}_p_value"] = group_ratios(study, *log_ratio_of(scale, endpoints), name, is_thin, level)
        table |= columns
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
        influence=influence,
        terms=terms,
        plot="risk_groups",
        scene={"outcome": analysis.outcome},
    )


def group_means(scores: DoublyRobustScores, members: Array, arm: int) -> PairedMeans:
    """Under the control and under one arm, given [row, group] memberships."""
    untreated, treated = (
        scores.mean(arm_choices(np.full(members.shape, own), scores.propensities.shape[1]), members) for own in (0, arm)
    )
    return PairedMeans(untreated.estimate, treated.estimate, untreated.influence, treated.influence)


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


def group_ratios(
    study: Study, logs: Array, influence: Array, name: str, is_thin: Array, level: float
) -> tuple[Columns, float]:
    """A ratio's columns, and the p-value of its being the same in every group."""
    covariance, dof = study.covariance(influence), effective_dof(study, influence)
    found = ratio_columns(range(len(logs)), logs, covariance, level, dof)
    p_value = interaction_p_value(Valued(np.nan_to_num(logs), influence, covariance), ~is_thin & ~np.isnan(logs), dof)
    low, high = np.where(is_thin, 0.0, found["conf_low"]), np.where(is_thin, np.inf, found["conf_high"])
    return {name: found["estimate"], f"{name}_low": low, f"{name}_high": high}, p_value
