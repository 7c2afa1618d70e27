"""What an effect that is no single curve keeps of the fitted patients. No figure is one patient's."""

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.pooling import pool_starts, pooled_means, pooled_range
from itrstat._working.study import Study

MOST_GROUPS = 400  # of the ranked effects: finer than a plot can show
FAR_SDS, FAR_RANGES = 12, 2  # from the centre: a value beyond both is more likely a slip than a patient


def ranked_effects(study: Study, effect: Array) -> Array:
    """The effect at equal steps of the patients' weight, from the least to the most, read between pools' means."""
    order, starts = np.argsort(effect, kind="stable"), pool_starts(study.n, MOST_GROUPS)
    means = [pooled_means(pool) for pool in np.split(effect[order], starts[1:])]
    shares = np.add.reduceat(study.weights[order], starts) / study.n
    return np.interp((np.arange(len(starts)) + 0.5) / len(starts), np.cumsum(shares) - shares / 2, means)


def usual_reach(study: Study, sd: Array) -> Array:
    """How far from the centre each covariate may lie without a warning. A rare level is never far."""
    is_flag = ((study.x == 0) | (study.x == 1)).all(axis=0)
    ranges = [1.0 if flag else pooled_range(column) for flag, column in zip(is_flag, study.x.T, strict=True)]
    return np.maximum(FAR_SDS * sd, FAR_RANGES * np.array(ranges))


def far_covariates(centred: Array, usual: Array) -> str:
    far = int((np.abs(centred) > usual).any(axis=1).sum())
    if not far:
        return ""
    return (
        f"{far:,} of {len(centred):,} rows have covariates far outside the fitted range. They get the effect at its "
        "nearest end, which the data cannot vouch for. Check their values and units."
    )
