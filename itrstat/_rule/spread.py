"""How far from the fitted patients a new one may lie without a warning. No figure is one patient's."""

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.pooling import pooled_range
from itrstat._working.study import Study

FAR_SDS, FAR_RANGES = 12, 2  # from the centre: a value beyond both is more likely a slip than a patient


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
