"""What an effect that is no single curve keeps of the fitted patients. No figure is one patient's."""

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.pooling import POOL, pooled_range
from itrstat._working.study import Study

MOST_GROUPS = 400  # of the ranked effects: finer than a plot or a budget can show
LEVELS_PER_GROUP = 4  # of a budget's thresholds
FAR_SDS, FAR_RANGES = 12, 2  # from the centre: a value beyond both is more likely a slip than a patient


def ranked_effects(study: Study, effect: Array) -> Array:
    """The mean effect in equal groups of patients, from the least to the most."""
    order, count = np.argsort(effect, kind="stable"), min(MOST_GROUPS, study.n // POOL)
    middles = (np.cumsum(study.weights[order]) - study.weights[order] / 2) / study.n
    group = np.minimum(middles * count, count - 1).astype(int)
    sizes = np.bincount(group, study.weights[order])
    return np.bincount(group, (study.weights * effect)[order])[sizes > 0] / sizes[sizes > 0]


def levels_among(ranked: Array) -> Array:
    return np.interp(np.arange(LEVELS_PER_GROUP * len(ranked)) / LEVELS_PER_GROUP, np.arange(len(ranked)), ranked)


def usual_reach(study: Study, sd: Array) -> Array:
    """How far from the centre each covariate may lie without a warning."""
    return np.maximum(FAR_SDS * sd, [FAR_RANGES * pooled_range(column) for column in study.x.T])


def far_covariates(centred: Array, usual: Array) -> str:
    far = int((np.abs(centred) > usual).any(axis=1).sum())
    if not far:
        return ""
    return (
        f"{far:,} of {len(centred):,} rows have covariates far outside the fitted range. They get the effect at its "
        "nearest end, which the data cannot vouch for. Check their values and units."
    )
