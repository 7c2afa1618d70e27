"""Proposition 2."""

from itrstat._analysis.analysis import Analysis
from itrstat._inference.finding import Finding
from itrstat._inference.theorems.coefficients import working_model_result


def propensity(analysis: Analysis, *, level: float = 0.95) -> Finding:
    """Proposition 2: the propensity model's gamma, with its sandwich covariance.

    The covariance holds whether or not the model is right. The influence is ``-W^-1`` times the
    score, and the sandwich's middle is the score's outer product; the paper prints both otherwise.

    Parameters
    ----------
    {shared}

    Returns
    -------
    Result
        One row for each coefficient; none for a known or machine-learned propensity.
    """
    title = "Propensity (Proposition 2)"
    return working_model_result(analysis.estimate, "propensity", title, level)
