"""The paper's results, as users call them."""

from typing import Any

from itrstat._api.fit import Fit
from itrstat._api.result import Result
from itrstat._api.running import is_among_all, run
from itrstat._base.options import LEVEL
from itrstat._inference.theorems import baseline as _baseline
from itrstat._inference.theorems import curve as _curve
from itrstat._inference.theorems import index as _index
from itrstat._inference.theorems import propensity as _propensity
from itrstat._inference.theorems import robustness as _robustness
from itrstat._inference.theorems import roots as _roots
from itrstat._inference.theorems import value as _value
from itrstat._inference.theorems.among_arms import crossing_points, value_among_arms


def robustness(fit: Fit, *, level: float = LEVEL) -> Result:
    """Proposition 1: beta refitted on fewer assumptions, with a test of each difference from the fit.

    - ``propensity_only`` has a constant baseline, so it is consistent if the propensity is right.
    - ``baseline_only`` has a constant propensity, so it is consistent if the baseline is right.
    - ``working_curve`` has a constant in place of Q in the augmentation. The proposition allows
      that if both models are right.

    A refit that differs from the fit speaks against the model that it trusts, or against the
    single index. Agreement proves nothing of confounders that were not measured.

    Parameters
    ----------
    fit : Fit
    level : float
        The intervals' level.

    Returns
    -------
    Result
        One row for each ``refit`` and covariate, with its ``difference`` from the fit, that
        difference's ``p_value``, and the refit's ``joint_p_value`` over all the covariates.

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215, Proposition 1.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(1).sample(2000))
    >>> itrstat.inference.robustness(fit).table["refit"].unique().tolist()
    ['propensity_only', 'baseline_only', 'working_curve']
    """
    return run(_robustness.robustness, fit, level)


def propensity(fit: Fit, *, level: float = LEVEL, bootstrap: int = 0, n_jobs: int | None = None) -> Result:
    """Proposition 2: the propensity model's gamma, with its sandwich covariance.

    The covariance holds whether or not the model is right. The influence is ``-W^-1`` times the
    gradient, and the sandwich's middle is the gradient's outer product; the paper prints both otherwise.

    Parameters
    ----------
    fit : Fit
    level : float
        The intervals' level.
    bootstrap : int
        If not 0, take errors and intervals from this many resamples of the rows (or clusters),
        each with a full refit.
    n_jobs : int, optional
        Workers for the bootstrap. The numbers do not depend on it.

    Returns
    -------
    Result
        One row for each coefficient; none for a known or machine-learned propensity.

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215, Proposition 2.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(1).sample(2000))
    >>> itrstat.inference.propensity(fit).table["term"].tolist()
    ['Intercept', 'x1', 'x2', 'x3', 'x4']
    """
    return run(_propensity.propensity, fit, level, uses_outcome=bootstrap != 0, bootstrap=bootstrap, n_jobs=n_jobs)


def baseline(fit: Fit, *, level: float = LEVEL, bootstrap: int = 0, n_jobs: int | None = None) -> Result:
    """Proposition 3: the untreated mean's alpha, with its sandwich covariance.

    The covariance holds whether or not the model is right. The influence is scaled by all n
    rows, as the theorems need, where the proposition scales by the untreated ones.

    Parameters
    ----------
    fit : Fit
    level : float
        The intervals' level.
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

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215, Proposition 3.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(1).sample(2000))
    >>> itrstat.inference.baseline(fit).table["estimate"].round().tolist()
    [1.0, 1.0, -1.0, 1.0, 1.0]
    """
    return run(_baseline.baseline, fit, level, bootstrap=bootstrap, n_jobs=n_jobs)


def index(fit: Fit, *, level: float = LEVEL, bootstrap: int = 0, n_jobs: int | None = None) -> Result:
    """Theorem 1: the index's coefficients beta, with their covariance.

    Parameters
    ----------
    fit : Fit
    level : float
        The intervals' level.
    bootstrap : int
        If not 0, take errors and intervals from this many resamples of the rows (or clusters),
        each with a full refit.
    n_jobs : int, optional
        Workers for the bootstrap. The numbers do not depend on it.

    Returns
    -------
    Result
        One row for each covariate, in order. The anchor's is 1, with no error and no ``p_value``.
        The others are ratios to it, so their intervals are Fieller's: uneven, and unbounded if the
        anchor's part could be zero. Shrinkage moves the estimates, by ``bias``, and not the intervals.
        ``terms`` holds ``B``, ``B_gamma``, ``B_alpha``, ``V1``,
        and V1's three parts for each row: ``phi_beta``, ``from_gamma`` and ``from_alpha``.

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215, Theorem 1.

    Fieller (1954). Some problems in interval estimation. JRSS B 16, 175-185.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> itrstat.inference.index(fit).table["estimate"].round().tolist()
    [1.0, 1.0, -1.0, 1.0]
    """
    return run(_index.index, fit, level, bootstrap=bootstrap, n_jobs=n_jobs)


def curve(
    fit: Fit,
    *,
    at: Any = None,
    level: float = LEVEL,
    resample: str = "rows",
    bootstrap: int = 0,
    n_jobs: int | None = None,
) -> Result:
    """Lemma 3: the effect as a curve of the index, with its bias and pointwise and simultaneous bands.

    The errors add those in gamma, alpha and beta to the lemma's. Intervals are centred on
    ``estimate - bias``, a local-quadratic fit, and ``std_error`` is that fit's.

    Parameters
    ----------
    fit : Fit
    level : float
        The intervals' level.
    bootstrap : int
        If not 0, take errors and intervals from this many resamples of the rows (or clusters),
        each with a full refit.
    n_jobs : int, optional
        Workers for the bootstrap. The numbers do not depend on it.
    at : array, optional
        Values of the index. The default is 51 points across the central 95% of the patients.
    resample : {"rows", "residuals"}
        What the bootstrap draws. ``bootstrap=500, resample="residuals"`` is the paper's band,
        which assumes that the baseline is right and the noise the same for all.

    Returns
    -------
    Result
        One row for each index, given in ``term`` and in ``score``. ``band_low`` and ``band_high``
        cover all the points at once. ``terms["leading_variance"]`` is the lemma's own variance.
        With ``method="paper"``, the table and ``terms`` also have its closed-form ``leading_bias``.

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215, Lemma 3.

    Calonico, Cattaneo and Farrell (2018). On the effect of bias estimation on coverage accuracy in
    nonparametric inference. JASA 113, 767-779.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> itrstat.inference.curve(fit, at=[0, 2]).table["estimate"].round().tolist()  # the truth is t^2 - 2
    [-2.0, 2.0]
    """
    return run(_curve.curve, fit, level, {"at": at, "resample": resample}, bootstrap=bootstrap, n_jobs=n_jobs)


def roots(
    fit: Fit, *, all_arms: bool = False, level: float = LEVEL, bootstrap: int = 0, n_jobs: int | None = None
) -> Result:
    """Theorem 2: the values of the index at which the decision flips, in rising order.

    The errors add those in gamma, alpha and beta to the theorem's. Intervals are Fieller's, about
    ``estimate - bias``, and ``std_error`` includes the error in estimating that bias.

    Parameters
    ----------
    fit : Fit
    all_arms : bool
        With several arms that share an index: give the points at which the best arm changes, as ``"A to B"``,
        in place of each arm's roots against the control.
    level : float
        The intervals' level.
    bootstrap : int
        If not 0, take errors and intervals from this many resamples of the rows (or clusters),
        each with a full refit.
    n_jobs : int, optional
        Workers for the bootstrap. The numbers do not depend on it.

    Returns
    -------
    Result
        One row for each root, and none if the decision never flips. ``treated_side`` is
        ``"above"`` or ``"below"``. ``terms`` holds the curve's ``slope`` there, and the
        theorem's own ``leading_variance``. With ``method="paper"``, the table and ``terms`` also
        have its closed-form ``leading_bias``.

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215, Theorem 2.

    Fieller (1954). Some problems in interval estimation. JRSS B 16, 175-185.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> itrstat.inference.roots(fit).table["treated_side"].tolist()
    ['below', 'above']
    """
    if is_among_all(fit, all_arms, bootstrap):
        return run(crossing_points, fit, level, joint=True)
    return run(_roots.roots, fit, level, bootstrap=bootstrap, n_jobs=n_jobs)


def value(
    fit: Fit, *, all_arms: bool = False, level: float = LEVEL, bootstrap: int = 0, n_jobs: int | None = None
) -> Result:
    """Theorem 3: the mean outcome, net of any cost, if everyone followed the best rule.

    The estimate is the paper's, which scores the rule on its own rows and so flatters it. Scored
    leave-one-out, it falls as far short of the best rule's value. ``bias`` is half the gap, and
    the interval is centred on ``estimate - bias``. To judge the learned rule, use `held_out_value`.

    Parameters
    ----------
    fit : Fit
    all_arms : bool
        With several arms: give the value of the rule among them all, in place of each arm's against the control.
    level : float
        The intervals' level.
    bootstrap : int
        If not 0, take errors and intervals from this many resamples of the rows (or clusters),
        each with a full refit.
    n_jobs : int, optional
        Workers for the bootstrap. The numbers do not depend on it.

    Returns
    -------
    Result
        The row ``value``. ``terms`` holds ``U_beta``, ``U_alpha``, ``U_gamma``, ``sigma2``, the
        theorem's five parts for each row (``from_beta``, ``from_alpha``, ``from_gamma``, ``v_Q``,
        ``v_0``), and ``variances``, the variance of each part.

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215, Theorem 3.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> row = itrstat.inference.value(fit).table.iloc[0]
    >>> bool(row["conf_low"] < itrstat.simulate.design(6).truth.value < row["conf_high"])
    True
    """
    if is_among_all(fit, all_arms, bootstrap):
        return run(value_among_arms, fit, level, joint=True)
    return run(_value.value, fit, level, bootstrap=bootstrap, n_jobs=n_jobs)
