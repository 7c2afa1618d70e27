"""One function for each result of the paper, checks on whether a rule is worth using, and who benefits.

Each takes a fit and ``level=0.95``, and returns a `Result`. With several arms, most give
each arm's rows against the control, under an ``arm`` column.
"""

from itrstat._api.publishing import published as _published
from itrstat._api.result import Result
from itrstat._inference import single_index_check as _single_index_check
from itrstat._inference.any_rule import average_effect as _average_effect
from itrstat._inference.any_rule import budget as _budget
from itrstat._inference.any_rule import calibration as _calibration
from itrstat._inference.any_rule import groups as _groups
from itrstat._inference.any_rule import held_out_value as _held_out_value
from itrstat._inference.any_rule import heterogeneity as _heterogeneity
from itrstat._inference.any_rule import importance as _importance
from itrstat._inference.any_rule import overlap as _overlap
from itrstat._inference.any_rule import ranking as _ranking
from itrstat._inference.theorems import baseline as _baseline
from itrstat._inference.theorems import curve as _curve
from itrstat._inference.theorems import index as _index
from itrstat._inference.theorems import propensity as _propensity
from itrstat._inference.theorems import robustness as _robustness
from itrstat._inference.theorems import roots as _roots
from itrstat._inference.theorems import value as _value

__all__ = [
    "Result",
    "average_effect",
    "baseline",
    "budget",
    "calibration",
    "curve",
    "groups",
    "held_out_value",
    "heterogeneity",
    "importance",
    "index",
    "overlap",
    "propensity",
    "ranking",
    "robustness",
    "roots",
    "single_index_check",
    "value",
]

robustness = _published(_robustness.robustness)
propensity = _published(_propensity.propensity, bootstrap=True)
baseline = _published(_baseline.baseline, bootstrap=True)
index = _published(_index.index, bootstrap=True)
curve = _published(_curve.curve, bootstrap=True)
roots = _published(_roots.roots, bootstrap=True)
value = _published(_value.value, bootstrap=True)
held_out_value = _published(_held_out_value.held_out_value, joint=True)
heterogeneity = _published(_heterogeneity.heterogeneity, joint=True)
budget = _published(_budget.budget)
overlap = _published(_overlap.overlap)
average_effect = _published(_average_effect.average_effect)
groups = _published(_groups.groups)
ranking = _published(_ranking.ranking)
calibration = _published(_calibration.calibration)
importance = _published(_importance.importance)
single_index_check = _published(_single_index_check.single_index_check)
