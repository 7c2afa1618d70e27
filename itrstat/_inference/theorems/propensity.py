"""Proposition 2."""

from itrstat._analysis.analysis import Analysis
from itrstat._base.options import LEVEL
from itrstat._inference.finding import Finding
from itrstat._inference.theorems.coefficients import working_model_result


def propensity(analysis: Analysis, *, level: float = LEVEL) -> Finding:
    """Proposition 2: gamma's influence is (-W)^-1 X (A - pi), for the log-likelihood's Hessian W."""
    title = "Propensity (Proposition 2)"
    return working_model_result(analysis, "propensity", title, level)
