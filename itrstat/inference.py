"""One function for each result of the paper, and checks on whether a rule is worth using.

Each takes a fit and ``level=0.95``, and returns a `Result`.
"""

from itrstat._api.publishing import published as _published
from itrstat._api.result import Result
from itrstat._inference import single_index_check as _single_index_check
from itrstat._inference.any_rule import budget as _budget
from itrstat._inference.any_rule import held_out_value as _held_out_value
from itrstat._inference.any_rule import heterogeneity as _heterogeneity
from itrstat._inference.any_rule import overlap as _overlap
from itrstat._inference.theorems import baseline as _baseline
from itrstat._inference.theorems import curve as _curve
from itrstat._inference.theorems import index as _index
from itrstat._inference.theorems import propensity as _propensity
from itrstat._inference.theorems import robustness as _robustness
from itrstat._inference.theorems import roots as _roots
from itrstat._inference.theorems import value as _value

__all__ = [
    "Result",
    "baseline",
    "budget",
    "curve",
    "held_out_value",
    "heterogeneity",
    "index",
    "overlap",
    "propensity",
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
held_out_value = _published(_held_out_value.held_out_value)
heterogeneity = _published(_heterogeneity.heterogeneity)
budget = _published(_budget.budget)
overlap = _published(_overlap.overlap)
single_index_check = _published(_single_index_check.single_index_check)
