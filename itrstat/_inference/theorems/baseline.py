"""Proposition 3."""

from itrstat._analysis.analysis import Analysis
from itrstat._inference.finding import Finding
from itrstat._inference.theorems.coefficients import working_model_result


def baseline(analysis: Analysis, *, level: float = 0.95) -> Finding:
    """Proposition 3: the baseline model's alpha, with its sandwich covariance.

    The covariance holds whether or not the model is right. The influence is scaled by all n
    rows, as the theorems need, where the proposition scales by the untreated ones.

    Parameters
    ----------
    {shared}

    Returns
    -------
    Result
        One row for each coefficient; none for a known or machine-learned baseline. For
        ``"auto"``, the coefficients of its best linear approximation.
    """
    title = "Baseline (Proposition 3)"
    return working_model_result(analysis.estimate, "baseline", title, level)
