"""The contours of a sensitivity analysis, as numbers. Python and R each draw from this."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._inference.any_rule.covariate_strength import bias_factor

POINTS = 101
LEAST_VIEW, MOST_VIEW, ROOM = 0.02, 0.9, 1.5  # shares; the view reaches so many times past what it must show
MOST_NAMED = 3  # covariates, in each panel


class Contours(NamedTuple):
    title: str
    across: Array  # the treatment's shares, in per cent
    up: Array  # the outcome's
    bounds: Array  # [outcome's share, treatment's share]: on the side towards 0
    robustness: float  # in per cent
    covariates: pd.DataFrame  # with their shares in per cent


def contours_of(table: pd.DataFrame, reach: Array, covariates: pd.DataFrame) -> list[Contours]:
    """A gain's bound is always the lower one."""
    shown, found = covariates[:MOST_NAMED], []
    both = ["outcome_share", "treatment_share"]
    for row, own in zip(table.itertuples(), reach, strict=True):
        most = np.clip(ROOM * np.maximum(row.robustness_value, shown[both].max().to_numpy()), LEAST_VIEW, MOST_VIEW)
        up, across = np.outer(most, np.linspace(0, 1, POINTS) ** 2)  # finer where the contours bend
        side = -1 if row.estimate < 0 and not row.term.startswith("gain") else 1
        bounds = row.estimate - side * own * bias_factor(up[:, None], across)
        placed = shown.assign(**dict(zip(both, 100 * np.minimum(shown[both].to_numpy(), most).T, strict=True)))
        found.append(Contours(row.term, 100 * across, 100 * up, bounds, 100 * row.robustness_value, placed))
    return found
