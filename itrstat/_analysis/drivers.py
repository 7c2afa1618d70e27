"""The covariates that a predicted effect rests on: which they are, their parts in it, and the effect against each."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from itrstat._analysis.leading import leading
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._estimators.estimate import RISK
from itrstat._input.encoding import level_text
from itrstat._input.prepare import Prepared
from itrstat._input.table import Column
from itrstat._numerics.pooling import POOL, pooled_ends, pooled_histogram, rests_on_few
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import ROUNDING
from itrstat._rule.effect import Effect
from itrstat._rule.index_curve import HISTOGRAM_BINS
from itrstat._rule.learned import LearnedRule
from itrstat._rule.outline import POINTS
from itrstat._rule.profile import Profile
from itrstat._rule.reasons import AVERAGE, OTHERS, Reason, Reasons, changes, with_risks
from itrstat._working.study import Study

RANKED_ROWS, DESCRIBED_ROWS = 2000, 20_000  # predictions hold no noise, so samples will do
MOST_DRIVERS, LEAST_DRIVER = 5, 0.3  # covariates that are named, and their least part as a share of the largest
MOST_REASONS, LEAST_REASON = 8, 0.1  # the same, for one patient's reasons
MOST_PROFILES, MOST_LEVELS = 3, 12  # covariates against which the effect is drawn; and points along an axis
STEADY = 0.8  # a correlation with the covariate, from which its part can be told as rising or falling


class Driver(NamedTuple):
    covariate: str
    direction: int  # 1 if the effect rises with it and -1 if it falls; 0 if it does both, or is not one number
    is_flag: bool  # whether it is 0 or 1


def losses(
    effect_of: Callable[[Array], Array], x: Array, typical: Array, uses: Mapping[str, list[int]]
) -> dict[str, Array]:
    """What the predictions lose when each covariate is held at its typical value, the one with the most first.

    So a covariate that only stands in for another has no part, and is left out.
    """
    x, effect, found = x.copy(), effect_of(x), {}
    for covariate, columns in uses.items():
        kept, x[:, columns] = x[:, columns], typical[columns]
        change = effect - effect_of(x)
        x[:, columns] = kept
        if change.std() > ROUNDING * np.abs(effect).max():
            found[covariate] = change
    return dict(sorted(found.items(), key=lambda pair: -pair[1].std()))


def typical_of(x: Array, weights: Array) -> Array:
    """Each column's mean, unless that would give a few patients' values away."""
    return np.where(rests_on_few(x), np.median(x, axis=0), np.average(x, axis=0, weights=weights))


def drivers_of(effect: Effect, study: Study, uses: Mapping[str, list[int]]) -> tuple[Driver, ...]:
    """Whether directly, or through the patient's risk."""
    rows, found = some_rows(study.n, RANKED_ROWS), []
    x = study.x[rows]
    each = losses(effect.effect_of, x, study.mean(study.x), leading(uses, [effect], study))
    for covariate, change in list(each.items())[:MOST_DRIVERS]:
        own = x[:, uses[covariate]]
        is_number = study.names[uses[covariate][0]] == covariate and np.ptp(own[:, 0]) > 0
        correlation = np.corrcoef(change, own[:, 0])[0, 1] if is_number else 0.0
        if change.std() >= LEAST_DRIVER * next(iter(each.values())).std():
            direction = int(np.sign(correlation)) if abs(correlation) > STEADY else 0
            found.append(Driver(covariate, direction, bool(np.isin(own, (0, 1)).all())))
    return tuple(found)


def reasons_of(effect: Effect, study: Study, uses: Mapping[str, list[int]]) -> Reasons:
    """A covariate is a reason of its own as far as it moves the effect among patients of the same risk."""
    rows, count = some_rows(study.n, DESCRIBED_ROWS), study.x.shape[1]
    x, weights = study.x[rows], study.weights[rows]
    own = with_risks(effect, x)
    typical, risks = typical_of(own, weights), {name: [count + k] for k, name in enumerate(effect.risks(x[:1]))}
    # A covariate may have the name of one of the other columns.
    taken = (AVERAGE, OTHERS, RISK, *risks)
    named = {
        f"{name} (covariate)" if name in taken else name: at for name, at in leading(uses, [effect], study).items()
    }
    sizes = {
        name: change.std()
        for name, change in losses(
            effect.effect_given, own[some_rows(len(own), RANKED_ROWS)], typical, risks | named
        ).items()
    }
    chosen = [name for name, size in sizes.items() if name in named and size >= LEAST_REASON * max(sizes.values())]
    each = [Reason(*one) for one in (risks or {RISK: []}).items()]
    each += [Reason(name, named[name]) for name in chosen[:MOST_REASONS]]
    if rest := sorted(set(range(count)).difference(*(one.columns for one in each))):
        each.append(Reason(OTHERS, rest))
    found = changes(effect, x, each, typical)
    offsets, average = np.average(found, axis=0, weights=weights), float(study.mean(effect.effect_of(study.x)))
    # The largest part takes up what little the sample's mean differs from the study's.
    offsets[np.argmax(found.std(axis=0))] += average - effect.effect_given(typical[None])[0] - offsets.sum()
    return Reasons(each, typical, offsets, average)


def profiles_of(rule: LearnedRule, study: Study, prepared: Prepared, covariates: list[str]) -> list[Profile]:
    """Against the first few of these covariates that can be drawn."""
    rows, found = some_rows(study.n, DESCRIBED_ROWS), []
    x = study.x[rows]
    values = [rule.effect_of(x)]
    if rule.bands is not None:
        low, high = rule.intervals(x, LEVEL)[2:]
        values.append((high - low) / (2 * special.ndtri((1 + LEVEL) / 2)))
    for name in filter(prepared.has_column, covariates):
        column = prepared.column(name, rows)
        column = pd.Categorical(column) if name in rule.encoding.levels else column
        if (profile := profile_along(name, column, np.array(values), study.weights[rows])) is not None:
            found.append(profile)
        if len(found) == MOST_PROFILES:
            break
    return found


def profile_along(name: str, column: Column, values: Array, weights: Array) -> Profile | None:
    """`values` holds the patients' effects, and then any standard errors. It is None if too few have the covariate."""
    is_known = ~np.asarray(pd.isna(column))
    column, values, weights = column[is_known], values[:, is_known], weights[is_known]
    if isinstance(column, pd.Categorical) or len(np.unique(column)) <= MOST_LEVELS:
        factor = pd.Categorical(column)
        counts = np.bincount(factor.codes, minlength=len(factor.categories))
        shown = np.sort([k for k in np.argsort(-counts, kind="stable")[:MOST_LEVELS] if counts[k] >= POOL]).astype(int)
        if len(shown) < 2:
            return None
        totals = np.bincount(factor.codes, weights)
        means = np.array([np.bincount(factor.codes, weights * own) / np.where(totals, totals, 1) for own in values])
        levels, fitted = list(map(level_text, factor.categories[shown])), means[0, factor.codes]
        along = np.arange(len(shown), dtype=float)
        curves, edges, histogram = means[:, shown], np.empty(0), totals[shown] / totals.sum()
    elif len(column) < 2 * POOL or not np.ptp(ends := pooled_ends(column)):
        return None
    else:
        levels, along, edges = [], np.linspace(*ends, POINTS), np.linspace(*ends, HISTOGRAM_BINS + 1)
        curves = np.array([smoothed(column.clip(*ends), own, weights, along) for own in values])
        histogram, fitted = pooled_histogram(column, weights, ends, HISTOGRAM_BINS), np.interp(column, along, curves[0])
    explained = 1 - np.var(values[0] - fitted) / values[0].var() if np.ptp(values[0]) else 1.0
    return Profile(
        covariate=name,
        levels=levels,
        along=along,
        effect=curves[0],
        errors=curves[1:].ravel(),
        edges=edges,
        histogram=histogram,
        explained=round(max(float(explained), 0.0), 3),
    )


def smoothed(column: Array, values: Array, weights: Array, grid: Array) -> Array:
    centre, spread = column.mean(), column.std()
    spline = choose_spline((column - centre) / spread, weights, weights * values, 0)
    return spline.value_and_slope((grid - centre) / spread)[0].clip(*pooled_ends(values))
