"""Every prior probability of the one model. docs/method/default.md has the same table.

They were set on the parts `weak_tuning`, `risk_tuning` and `arms_tuning` of the benchmarks, and on the first two of
benchtm's four shapes.
"""

from itrstat._terms.sums import MOST_TERMS, Prior

# A prognosis or a propensity is mostly lines. Only its first term is searched for an index, which then has the whole.
WORKING_MODEL = Prior(
    families={
        "line": 0.3,
        "curve": 0.08,
        "sharp curve": 0.02,
        "step": 0.06,
        "line in all": 0.25,
        "box": 0.03,
        "slope in a subgroup": 0.02,
        "product": 0.06,
        "line in an index": 0.1,
        "index": 0.06,
        "sharp index": 0.02,
    },
    first=0.7,
    further=0.5,
    indices=1,
)

# An effect often follows risk, or is the same for all on the other scale (Kent and others 2020). A family that an
# outcome does not have leaves its probability to no variation.
EFFECT = Prior(
    families={
        "line": 0.13,
        "curve": 0.035,
        "sharp curve": 0.005,
        "step": 0.06,
        "line in all": 0.11,
        "box": 0.075,
        "slope in a subgroup": 0.01,
        "product": 0.01,
        "curve of two": 0.06,
        "curve of three": 0.04,
        "line in an index": 0.015,
        "index": 0.02,
        "sharp index": 0.01,
        "line in risk": 0.14,
        "curve in risk": 0.06,
        "other scale": 0.22,
    },
    first=0.65,
    further=0.3,
    indices=MOST_TERMS,
)
HEREDITY = 0.5  # the share of a modifier's prior that goes to the covariates of the prognosis (Chipman 1996)
