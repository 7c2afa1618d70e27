"""One function for each result of the paper, and checks on whether a rule is worth using.

Each takes a fit and ``level=0.95``, and returns a `Result`.
"""

from itrstat.inference._baseline import baseline
from itrstat.inference._budget import budget
from itrstat.inference._curve import curve
from itrstat.inference._held_out_value import held_out_value
from itrstat.inference._heterogeneity import heterogeneity
from itrstat.inference._index import index
from itrstat.inference._overlap import overlap
from itrstat.inference._propensity import propensity
from itrstat.inference._result import Result
from itrstat.inference._robustness import robustness
from itrstat.inference._roots import roots
from itrstat.inference._single_index_check import single_index_check
from itrstat.inference._value import value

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
