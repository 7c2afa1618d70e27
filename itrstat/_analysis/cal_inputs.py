"""What CAL and CAL-DR are given, from Python and from R alike."""

from typing import Any

import numpy as np

from itrstat._base.errors import InputError
from itrstat._estimators.contrasts import Contrasts
from itrstat._estimators.estimate import Estimate

CAL_TAKES_TWO = "CAL and CAL-DR choose between two arms. Keep the rows of the two to compare."


def cal_inputs(estimate: Estimate | Contrasts, method: str, errors: bool) -> dict[str, Any]:
    """The arguments of the R function fit_concordance, with this fit's working models."""
    if not isinstance(estimate, Estimate):
        raise InputError(CAL_TAKES_TWO)
    study, settings = estimate.study, estimate.settings
    return {
        "x": study.covariates[:, : len(study.names)].ravel(order="F"),
        "a": study.a,
        "y": study.y,
        "propensity": estimate.propensity.fitted,
        "baseline": estimate.baseline.fitted,
        "weights": study.weights,
        "cluster": np.arange(study.n) if study.clusters is None else study.clusters,
        "doubly_robust": method == "cal_dr",
        "anchor": 0 if settings.anchor is None else settings.anchor + 1,
        "sign": settings.sign,
        "cost": settings.cost if study.costs is None else study.costs[:, 1],
        "errors": errors,
    }
