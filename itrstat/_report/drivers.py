"""The covariates that a fitted effect rests on."""

from typing import NamedTuple

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.leading import leading
from itrstat._numerics.threads import some_rows
from itrstat._numerics.tolerances import ROUNDING

ROWS = 2000  # predictions hold no noise, so a sample will do
MOST_NAMED, LEAST_PART = 5, 0.1  # covariates, and their least part as a share of the strongest's
STEADY = 0.8  # a correlation with the covariate, from which its part can be told as rising or falling


class Driver(NamedTuple):
    covariate: str
    direction: int  # 1 if the benefit rises with it and -1 if it falls; 0 if it does both, or is not one number
    is_flag: bool  # whether it is 0 or 1


def drivers_of(analysis: Analysis) -> tuple[Driver, ...]:
    """A covariate's part is the variance of what the predictions lose when its columns are held at their means.

    So a covariate that only stands in for another has none.
    """
    study, found = analysis.study.everyone, []
    rows = some_rows(study.n, ROWS)
    x, centre = study.x[rows].copy(), study.mean(study.x)
    effect = analysis.effect_of(x)
    for covariate, columns in leading(analysis.encoding.uses, [analysis.effect], study).items():
        kept = x[:, columns]
        x[:, columns] = centre[columns]
        change = analysis.settings.sign * (effect - analysis.effect_of(x))
        x[:, columns] = kept
        if change.std() > ROUNDING * np.abs(effect).max():
            is_number = study.names[columns[0]] == covariate
            correlation = np.corrcoef(change, kept[:, 0])[0, 1] if is_number and np.ptp(kept[:, 0]) else 0.0
            direction = int(np.sign(correlation)) if abs(correlation) > STEADY else 0
            found.append((change.var(), Driver(covariate, direction, bool(np.isin(kept, (0, 1)).all()))))
    found.sort(key=lambda one: -one[0])
    return tuple(driver for part, driver in found[:MOST_NAMED] if part >= LEAST_PART * found[0][0])
