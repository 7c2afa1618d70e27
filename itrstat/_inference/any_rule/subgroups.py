"""The subgroup analysis of a trial report: each subgroup's own estimate, its shrunken one, and tests of interaction."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.subgroup_models import knowing, modelled_endpoints
from itrstat._base.arguments import as_choice
from itrstat._base.errors import InputError, listing
from itrstat._base.options import EFFECT_SCALES, LEVEL
from itrstat._base.types import Array
from itrstat._inference.any_rule.average_effect import ratio_name, scale_for
from itrstat._inference.any_rule.modifiers import modifier_probabilities
from itrstat._inference.finding import Finding
from itrstat._inference.ratios import PairedMeans
from itrstat._inference.wald import greatest_effect
from itrstat._inference.within import compare_within, group_means, normalised_group_means, oriented_log_ratio
from itrstat._input.subgrouping import Variable, covariates_as_variables, read_variables
from itrstat._numerics.tolerances import TINY

MOST_VARIABLES, MOST_DEFAULT_LEVELS = 10, 8  # where the user names none: as many as a forest plot shows on a page
# Of a subgroup's drawn departure from the overall effect. The prior expects few terms, and each is drawn apart from the
# others, so the posterior is too sure of a subgroup that stands apart. The benchmarks' part `subgroups_tuning` set it.
STRETCH = 2.0
SHRUNK = ["shrunk", "shrunk_low", "shrunk_high"]
EVERYONE = "all patients"
OF_THE_COLUMNS = (
    "estimate is the subgroup's own doubly robust estimate. shrunk comes from one Bayesian model of all the patients, "
    "and is usually nearer to the truth.",
    "interaction_p_value tests whether the effect, on this scale, is the same at every level of the variable. It is "
    "not adjusted for the number of variables.",
)


def subgroups(analysis: Analysis, *, by: Any = None, scale: str = "difference", level: float = LEVEL) -> Finding:
    """Wolbers and others (2026) have the same two estimates, with a horseshoe prior in place of the sum of terms."""
    whole = analysis.among_all_arms()[0]
    variables = default_variables(whole) if by is None else read_variables(whole.prepared, by, "by")
    if not variables:
        raise InputError('There is no variable to make subgroups of. Name some columns, as in by=["sex", "age"].')
    return subgroups_by(analysis, variables, as_choice(scale, "scale", EFFECT_SCALES), level)


def default_variables(whole: AnyAnalysis) -> list[Variable]:
    """The formula's covariates in its order; or of many, those that are likeliest to modify the effect.

    A validation has no formula of its own, and takes the first of its rule's.
    """
    names = list(whole.encoding.uses if whole.is_new_study else whole.prepared.encoding.uses)
    ranked = names if len(names) <= MOST_VARIABLES or whole.is_new_study else list(modifier_probabilities(whole))
    found = list(islice(covariates_as_variables(whole.prepared, ranked, MOST_DEFAULT_LEVELS), MOST_VARIABLES))
    return sorted(found, key=lambda one: names.index(one.name))


def subgroups_by(analysis: Analysis, variables: Sequence[Variable], scale: str, level: float = LEVEL) -> Finding:
    whole, arm = analysis.among_all_arms()
    name = "difference" if scale == "difference" else ratio_name(whole.study, scale, analysis.outcome)
    scale, host = scale_for(whole.study, scale), host_for(whole, variables)
    everyone = Variable(EVERYONE, "", [""], np.zeros(whole.study.n, dtype=np.intp))
    overall = own_estimates(whole, everyone, arm, scale, level, group_means).drop(columns="interaction_p_value")
    table = pd.concat([own_estimates(host, one, arm, scale, level) for one in variables], ignore_index=True)
    if whole.components and scale == "difference":
        effects = modelled_net_benefits(whole, [*variables, everyone], arm)
    else:
        effects = modelled_effects(host, [*variables, everyone], arm, scale)
    errors = table["std_error"].to_numpy()
    if scale == "difference":
        limit = greatest_effect(whole.study)
        table[SHRUNK] = credible_bounds(effects, errors, level).clip(-limit, limit).T
    else:
        table[SHRUNK] = np.exp(credible_bounds(effects, errors / table["estimate"].to_numpy(), level)).T
    table["interaction_p_value"] = table.pop("interaction_p_value")
    notes = list(OF_THE_COLUMNS)
    if scale == "ratio" and table[SHRUNK].isna().any(axis=None):
        notes.append("A ratio of means is missing where a mean is, or could be, negative. Use the difference there.")
    if (lacks := ~np.isfinite(table["estimate"] + table["std_error"])).any():
        notes.append(
            "These subgroups have too few patients or events in an arm for an estimate of their own, and are left out "
            f"of the tests: {listing(table['term'][lacks])}."
        )
    reading, arms = whole.prepared.reading, whole.named_arms
    difference = "net benefit" if reading.is_net else f"difference in the {reading.measure}"
    if name == "ratio" and whole.study.outcome.is_probability:
        name = "risk ratio"
    scene = {
        "overall": overall,
        "titles": {one.name: whole.prepared.labels.of(one.name) for one in variables},
        "arms": [arms.words(0), arms.words(arm)],
        "axis": reading.with_unit(difference) if scale == "difference" else name,
        "factor": reading.factor if scale == "difference" else None,
        "is_better_high": is_better_high(whole, scale),
        "level": level,
    }
    title = f"Effect on {analysis.outcome} in subgroups, as the {name}"
    return Finding(title, dict(table), notes, terms={"overall": overall}, plot="subgroups", scene=scene)


def is_better_high(whole: AnyAnalysis, scale: str) -> bool:
    """Whether a high estimate, as readers are given it, favours the treatment."""
    if scale == "difference":
        return whole.settings.sign * whole.prepared.reading.factor > 0
    return scale == "win" or whole.settings.maximize != (scale in ("risk", "hazard"))


def host_for(whole: AnyAnalysis, variables: Sequence[Variable]) -> AnyAnalysis:
    """The last is kept, since each arm and each scale asks for it again."""
    key = [(one.source, one.codes.tobytes()) for one in variables]
    if whole.kept.get("subgroups", (None,))[0] != key:
        whole.kept["subgroups"] = key, knowing(whole, variables)
    return whole.kept["subgroups"][1]


def own_estimates(
    whole: AnyAnalysis, variable: Variable, arm: int, scale: str, level: float, means_of: Any = normalised_group_means
) -> pd.DataFrame:
    study, members = whole.study, variable.members
    terms = [f"{variable.name}: {own}" if own else variable.name for own in variable.levels]
    found = compare_within(whole, members, terms, (0, arm), scale, level, means_of)
    counted = {"rows": np.ones(study.n)}
    if (events := study.outcome.events(study.y)) is not None:
        counted["events"] = events
    counts = {
        f"{what}_{side}": np.rint(each * (study.a == own) @ members).astype(int)
        for what, each in counted.items()
        for side, own in (("untreated", 0), ("treated", arm))
    }
    which = {"variable": variable.name, "level": variable.levels}
    table = pd.DataFrame({**found.table, **which, **counts, "interaction_p_value": found.interaction_p_value})
    return table.assign(estimate=table["estimate"].mask(found.is_thin))  # which would be the outcome model's alone


def modelled_effects(whole: AnyAnalysis, variables: Sequence[Variable], arm: int, scale: str) -> Array:
    """[draw, subgroup], of which the first row is as fitted. A ratio is given as its logarithm.

    By standardisation: the model's outcomes under each arm are averaged over a subgroup's patients, and then compared.
    """
    shares = sparse.vstack([sparse.csr_array(one.members.T * whole.study.weights) for one in variables])
    totals = shares @ np.ones((whole.study.n, 1))
    by_draw = [[shares @ own[:, [0, arm]] / totals for own in drawn] for drawn in modelled_endpoints(whole, scale)]
    untreated, treated = np.transpose(by_draw, (3, 1, 0, 2))  # each is [endpoint, draw, subgroup]
    if scale == "difference":
        return treated[0] - untreated[0]
    none = np.zeros((0, treated[0].size))
    endpoints = [
        PairedMeans(one.ravel(), other.ravel(), none, none) for one, other in zip(untreated, treated, strict=True)
    ]
    return oriented_log_ratio(whole, scale, endpoints)[0].reshape(treated.shape[1:])


def modelled_net_benefits(whole: AnyAnalysis, variables: Sequence[Variable], arm: int) -> Array:
    """The same from each outcome's own model, as the rule has it. The two posteriors are taken to be independent."""
    found = []
    for k, one in enumerate(whole.components):
        own = [variable._replace(codes=one.in_own_order(variable.codes)) for variable in variables]
        effects = one.weight * modelled_effects(host_for(one.analysis, own[:-1]), own, arm, "difference")
        found.append(np.vstack([effects[0], np.roll(effects[1:], k, axis=0)]))  # since the two fits share their seed
    return np.sum(found, axis=0)


def credible_bounds(effects: Array, own_errors: Array, level: float) -> Array:
    """The estimates and their two bounds, from `modelled_effects` whose last subgroup is all the patients.

    A draw's error is that of the overall effect, and that of the subgroup's departure from it. The second is stretched
    by up to STRETCH, but only until the whole is as uncertain as the subgroup's own estimate.
    """
    estimate, errors = effects[0, :-1], effects[1:] - effects[0]
    overall, departures = errors[:, -1:], errors[:, :-1] - errors[:, -1:]
    room = (own_errors**2 - np.mean(overall**2)) / np.maximum(np.mean(departures**2, axis=0), TINY)
    stretch = np.sqrt(np.clip(np.nan_to_num(room, nan=np.inf), 1, STRETCH**2))
    low, high = np.quantile(overall + stretch * departures, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return estimate + np.array([np.zeros(len(estimate)), np.minimum(low, 0), np.maximum(high, 0)])
