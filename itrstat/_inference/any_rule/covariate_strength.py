"""How strong a hidden confounder would be, if it were as strong as a measured covariate.

With sigma^2 the outcome's residual variance, and nu^2 = E(sum over arms of 1 / p) the mean squared weight, each with
the covariate and without it, a confounder that adds as much again explains these shares of what is still left:

    c_y = (sigma^2 without - sigma^2 with) / sigma^2 with        c_d = (nu^2 with - nu^2 without) / nu^2 without

Each is c / (1 - c) of the covariate's own partial share c. They are the benchmarks of Chernozhukov, Cinelli, Newey,
Sharma and Syrgkanis (2022), as DoubleML and dml.sensemakr compute them.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.types import Array
from itrstat._inference.any_rule.overlap import all_covariates
from itrstat._numerics.rows import has_three_values, weighted_gram
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._working.multinomial import multinomial_propensities
from itrstat._working.outliers import clipped_standard
from itrstat._working.propensity import FLOOR
from itrstat._working.study import Model, Study

MOST_COVARIATES = 8  # the strongest by least squares, for each of which the propensity is fitted again
MOST_ADJUSTED = 20  # further covariates in those fits: the ones that say most of the treatment
MOST_SHARE = 0.99  # a benchmark can pass 1, which no confounder does, and at which the bounds would be infinite
ROWS = 10_000  # which give a small share to about 0.3%


def bias_factor(outcome_share: Array | float, treatment_share: Array | float) -> Array:
    return np.sqrt(outcome_share * treatment_share / (1 - np.asarray(treatment_share)))


def equal_share(factor: Array | float) -> Array:
    """The c = c_y = c_d that has this `bias_factor`: the root of c^2 / (1 - c) = factor^2."""
    factor = np.asarray(factor)
    return 2 * factor / (np.sqrt(factor**2 + 4) + factor)


def covariate_strengths(analysis: AnyAnalysis) -> pd.DataFrame:
    """The strongest first. The outcome's model is a quadratic in each covariate, and the treatment's is logistic."""
    study = analysis.scores.study
    study = study.take(np.arange(study.n)[some_rows(study.n, ROWS)])
    names, x = all_covariates(study)
    if study.is_wide:
        chosen = most_associated(study, x)
        names, x = [names[j] for j in chosen], x.take(chosen, axis=1)
    owners = np.array([covariate_of(name, analysis.prepared.adjusted) for name in names], dtype=object)
    covariates, linear, arms = (
        list(dict.fromkeys(owners)),
        clipped_standard(study, x),
        1.0 * np.array(study.arm_masks()).T,
    )
    is_curved = has_three_values(x)
    on_outcome = partial_gains(
        study, np.hstack([linear, linear[:, is_curved] ** 2, arms]), np.r_[owners, owners[is_curved]], study.y[:, None]
    )
    on_arms = partial_gains(study, np.c_[linear, np.ones(study.n)], owners, arms)
    kept = sorted(covariates, key=lambda name: -on_outcome[name] * on_arms[name])[:MOST_COVARIATES]
    others = sorted(set(covariates) - set(kept), key=lambda name: (-on_arms[name], name))[:MOST_ADJUSTED]
    x, owners = (part[..., np.isin(owners, [*kept, *others])] for part in (x, owners))
    long = mean_squared_weight(study, x)
    treatment = np.clip([long / mean_squared_weight(study, x[:, owners != name]) - 1 for name in kept], 0, MOST_SHARE)
    outcome = np.minimum([on_outcome[name] for name in kept], MOST_SHARE)
    table = pd.DataFrame({"covariate": kept, "outcome_share": outcome, "treatment_share": treatment})
    table["strength"] = equal_share(bias_factor(outcome, treatment))
    return table.sort_values("strength", ascending=False, kind="stable", ignore_index=True)


def most_associated(study: Study, x: Array) -> Array:
    """The columns that are each most correlated with the outcome, or with an arm. Chance then errs on the safe side."""
    targets = np.column_stack([study.y, *study.arm_masks()])
    sizes = np.abs((targets - targets.mean(axis=0)).T @ clipped_standard(study, x))
    return np.union1d(*(np.argsort(-size)[:MOST_COVARIATES] for size in (sizes[0], sizes[1:].max(axis=0))))


def all_but_explained(outcome_share: float, treatment_share: float) -> str:
    """Which of the two a benchmark would explain in full, but for MOST_SHARE; or else nothing."""
    return "treatment" if treatment_share >= MOST_SHARE else "outcome" if outcome_share >= MOST_SHARE else ""


def covariate_of(column: str, covariates: Sequence[str]) -> str:
    """The covariate that a column is made from, as in C(site)[T.b] or R's siteb; or else the column itself."""
    if column in covariates:
        return column
    inside = [name for name in covariates if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", column.split("[")[0])]
    return max(inside or filter(column.startswith, covariates), key=len, default=column)


def partial_gains(study: Study, design: Array, owners: Array, responses: Array) -> dict[str, float]:
    """The share by which the residual sum of squares rises without each covariate's columns, which come first.

    For their slopes b, and their block V of the inverse Gram matrix, the sum rises by b' V^-1 b.
    """
    inverse = np.linalg.inv(weighted_gram(design, study.weights) + ROUNDING * study.n * np.eye(design.shape[1]))
    responses = responses - study.mean(responses)
    slopes = inverse @ (design.T @ (responses * study.weights[:, None]))
    left, found = max(study.weights @ ((responses - design @ slopes) ** 2).sum(axis=1), TINY), {}
    for name in dict.fromkeys(owners):
        own = np.flatnonzero(owners == name)
        found[name] = float((slopes[own] * np.linalg.solve(inverse[np.ix_(own, own)], slopes[own])).sum() / left)
    return found


def mean_squared_weight(study: Study, columns: Array) -> float:
    fitted = multinomial_propensities(replace(study, propensity=Model("linear", "logistic", columns), _whitened=[]))
    return float(study.mean((1 / np.maximum(fitted, FLOOR)).sum(axis=1)))
