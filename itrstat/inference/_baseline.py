"""Proposition 3."""

from itrstat._core.threads import serial_blas
from itrstat._fit import Fit
from itrstat._input.options import as_level
from itrstat.inference._result import Result, estimate_of
from itrstat.inference._working_model import working_model_result


@serial_blas()
def baseline(fit: Fit, *, level: float = 0.95, bootstrap: int = 0, n_jobs: int | None = None) -> Result:
    """Proposition 3: the baseline model's alpha, with its sandwich covariance.

    The covariance holds whether or not the model is right. The influence is scaled by all n
    rows, as the theorems need, where the proposition scales by the untreated ones.

    Parameters
    ----------
    fit : Fit
    level : float
    bootstrap : int
        If not 0, take errors and intervals from this many resamples of the rows (or clusters),
        each with a full refit.
    n_jobs : int, optional
        Workers for the bootstrap. The numbers do not depend on it.

    Returns
    -------
    Result
        One row for each coefficient; none for a known or machine-learned baseline. For
        ``"auto"``, the coefficients of its best linear approximation.
    """
    title = "Baseline (Proposition 3)"
    return working_model_result(estimate_of(fit), "baseline", title, as_level(level), bootstrap, n_jobs)
