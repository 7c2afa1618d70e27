"""One function for each result of the paper, checks on whether a rule is worth using, and who benefits.

Each takes a fit and ``level=0.95``, and returns a `Result`. Those that need no index also take a small rule, and a
`Validation`. With several arms, most give each arm's rows against the control, under an ``arm`` column.
"""

from itrstat._api.benefit import (
    average_effect,
    calibration,
    groups,
    importance,
    modifiers,
    ranking,
    risk_groups,
    subgroups,
)
from itrstat._api.net_benefit import frontier
from itrstat._api.result import Result
from itrstat._api.theorems import baseline, curve, index, propensity, robustness, roots, value
from itrstat._api.worth import (
    budget,
    decision_curve,
    held_out_value,
    heterogeneity,
    overlap,
    sensitivity,
    single_index_check,
    tipping_point,
)

__all__ = [
    "Result",
    "average_effect",
    "baseline",
    "budget",
    "calibration",
    "curve",
    "decision_curve",
    "frontier",
    "groups",
    "held_out_value",
    "heterogeneity",
    "importance",
    "index",
    "modifiers",
    "overlap",
    "propensity",
    "ranking",
    "risk_groups",
    "robustness",
    "roots",
    "sensitivity",
    "single_index_check",
    "subgroups",
    "tipping_point",
    "value",
]
