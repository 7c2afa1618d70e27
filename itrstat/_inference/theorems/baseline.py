"""Proposition 3."""

from itrstat._analysis.analysis import Analysis
from itrstat._base.options import LEVEL
from itrstat._inference.finding import Finding
from itrstat._inference.theorems.coefficients import working_model_result


def baseline(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """Proposition 3: alpha's influence is (sum of W dmu/dalpha')^-1 (1 - A) W (Y - mu), for the GEE weights W."""
    title = "Untreated mean (Proposition 3)"
    return working_model_result(analysis, "baseline", title, level)
