"""The public ways to get a rule."""

import os
from typing import Any

from itrstat._analysis.fitting import callers_scope, fit_matrix, fit_table
from itrstat._api.fit import Fit
from itrstat._api.rule import Rule
from itrstat._rule.saving import read_rule


def fit(
    formula: str,
    data: Any,
    *,
    treatment: Any,
    treated: Any = None,
    method: str = "efficient",
    shrink: bool = True,
    propensity: Any = None,
    baseline: Any = None,
    confounders: str | None = None,
    anchor: str | None = None,
    kernel: str = "epanechnikov",
    bandwidth: float | None = None,
    start: Any = None,
    maximize: bool = True,
    cost: float = 0,
    clip: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    missing: str = "drop",
    seed: int = 0,
) -> Fit:
    """Learn who should be treated, where the effect is any smooth curve of one score.

    Parameters
    ----------
    formula : str
        ``"outcome ~ covariates"``. The right side is the index; ``.`` is every other column.
    data : DataFrame
        A pandas or polars frame, or a dict of columns. It is not changed.
    treatment : str or array
        The column with the two arms.
    treated : optional
        The label that counts as treated. Needed unless the labels are 0 and 1, -1 and 1, or booleans.
    method : {"efficient", "paper", "flexible"}
        ``"paper"`` is Steps 1 to 6 as published. It needs an effect with an overall trend.
        ``"flexible"`` blends the index with a ridge and boosted trees, for when one score is not
        enough. It needs LightGBM, and gives no coefficients and no patient's interval.
    shrink : bool
        On weak evidence, move towards a simple score and a flat curve, and so towards the better
        arm for all. False gives the searched index regardless. ``"paper"`` never shrinks.
    propensity : optional
        ``"logistic"``, ``"constant"``, a known number, ``"~ formula"``, a column or array of known
        values, a scikit-learn classifier (cross-fitted) or a `ParametricModel`. The default is
        ``"logistic"``, and for ``"flexible"`` boosted trees on top of that.
    baseline : optional
        The working mean of the untreated outcome: ``"auto"`` (the default; splines and products
        under a ridge), ``"linear"`` (the default for ``"paper"``), ``"constant"``, ``"~ formula"``,
        a column or array, a scikit-learn regressor (cross-fitted) or a `ParametricModel`.
    confounders : str, optional
        ``"~ formula"``: more covariates, outside the index, for each working model that has no
        formula of its own.
    anchor : str, optional
        The covariate whose coefficient is 1. The default is the first, or the strongest where
        the first cannot be told from 0.
    kernel : {"epanechnikov", "quartic", "triweight"}
    bandwidth : float, optional
        The curve's bandwidth in the score's units, where rows are dense; windows are wider in
        the tails. The default is by leave-one-out CV.
    start : array or mapping, optional
        Coefficients to start from, in place of the global search.
    maximize : bool
        Whether a larger outcome is better.
    cost : float
        The benefit, in the outcome's units, that treatment must exceed. Values are net of it.
    clip : float, optional
        Hold propensities between ``clip`` and ``1 - clip``. The summary counts the rows held.
    weights, cluster : str or array, optional
        Sampling weights, and labels of the clusters within which rows are dependent.
    missing : {"drop", "raise"}
        What to do with rows that lack a value in a column that is used.
    seed : int
        For the search, folds, learners and bootstraps. The same call gives the same answer.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the data or an option cannot be used. The message names the cause and the remedy.

    Warns
    -----
    IdentificationWarning, ConvergenceWarning, OverlapWarning, MissingDataWarning, DiscreteIndexWarning
        `Fit.summary` repeats each.
    """
    options = {name: value for name, value in locals().items() if name not in ("formula", "data", "treatment")}
    return Fit(fit_table(formula, data, treatment, options, callers_scope()))


def fit_arrays(X: Any, a: Any, y: Any, **options: Any) -> Fit:
    """Learn a rule from a matrix of covariates, the treatment and the outcome.

    Parameters
    ----------
    X : array or table
        One row for each patient. Unnamed columns are ``x1``, ``x2``, and so on.
    a, y : array
        The treatment and the outcome.
    **options
        The keywords of `fit`, from ``treated`` on.

    Returns
    -------
    Fit
    """
    return Fit(fit_matrix(X, a, y, options, callers_scope()))


def load(path: str | os.PathLike[str]) -> Rule:
    """Read a rule that `Rule.save` wrote. No code in the file is ever run.

    Raises
    ------
    InputError
        If the file is missing, damaged or of a newer format.
    """
    return Rule(read_rule(path))
