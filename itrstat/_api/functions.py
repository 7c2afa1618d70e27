"""The public ways to get a rule."""

import os
from collections.abc import Mapping
from typing import Any, Unpack

import pandas as pd

from itrstat._analysis.fitting import callers_scope, fit_matrix, fit_table
from itrstat._api.fit import Fit
from itrstat._api.regime import Regime
from itrstat._api.rule import Rule
from itrstat._base.arguments import as_choice, as_flag
from itrstat._base.options import FitKeywords, Options, with_options_listed
from itrstat._files.cells import Conventions
from itrstat._files.reading import read_sheet
from itrstat._regime.saving import REGIME, SavedRegime
from itrstat._rule.saving import read_rule


def fit(
    formula: str,
    data: Any,
    *,
    treatment: Any,
    treated: Any = Options.treated,
    control: Any = Options.control,
    event: Any = Options.event,
    horizon: float | None = Options.horizon,
    target: str = Options.target,
    competing: Any = Options.competing,
    family: str = Options.family,
    exposure: Any = Options.exposure,
    utilities: Mapping[Any, float] | None = Options.utilities,
    method: str = Options.method,
    shrink: bool = Options.shrink,
    scale: str = Options.scale,
    shared_index: bool | None = Options.shared_index,
    propensity: Any = Options.propensity,
    baseline: Any = Options.baseline,
    confounders: str | None = Options.confounders,
    anchor: str | None = Options.anchor,
    kernel: str = Options.kernel,
    bandwidth: float | None = Options.bandwidth,
    start: Any = Options.start,
    maximize: bool | None = Options.maximize,
    cost: float | str | Mapping[Any, float | str] = Options.cost,
    clip: float | None = Options.clip,
    weights: Any = Options.weights,
    cluster: Any = Options.cluster,
    missing: str = Options.missing,
    seed: int = Options.seed,
    labels: Mapping[str, Any] | None = Options.labels,
) -> Fit:
    """Learn who should be treated.

    By default the effect is a sum of simple terms, as many as the evidence supports. Where the data clearly follow one
    index, it is a smooth curve of that index, as in Ghosh, Ma, Zhu and Wang.

    Parameters
    ----------
    formula : str
        ``"outcome ~ covariates"``. The rule may use the right side; ``.`` is every other column.
    data : DataFrame
        A pandas or polars frame, or a dict of columns. It is not changed.
    treatment : str or array
        The column with the arms.
    treated : optional
        The label that counts as treated. Needed unless the labels are 0 and 1, -1 and 1, or booleans.
    control : optional
        The label that the other arms are compared with. Needed for three arms or more, up to 20.
        They are fitted together and each patient gets the best, so the control only says how effects are reported.
    event : str or array, optional
        For a censored time: 1 or True where the outcome is the time of an event, and 0 or False
        where follow-up ended first. For other codes, say which are events, as in ``"status == 2"``,
        ``"CNSR == 0"`` or ``"cause in (1, 2)"``.
    horizon : float, optional
        With ``event``: the time to look up to.
    target : {"mean", "probability"}
        With ``event``: the mean time free of the event up to the horizon, or the chance of being
        free of it then.
    competing : str or array, optional
        With ``event``: the events that rule it out, such as death from another cause, given as ``event`` is. The
        outcome is then one less the event's cumulative incidence, or the horizon less the time lost to the event.
    family : {"auto", "number", "count", "ordinal"}
        The kind of an outcome that is not a time. By default it is a count if there is an ``exposure``, ordinal if it
        is an ordered factor or has ``utilities``, and otherwise a number or a yes/no outcome. ``"number"`` fits a
        rate or a utility without its own link.
    exposure : str or array, optional
        For a count: each patient's time at risk, and not its logarithm. The outcome is then the rate for each unit.
    utilities : mapping, optional
        For ordered levels: what each is worth, as in ``{"dead": 0, "dependent": 0.4, "well": 1}``. The outcome is the
        mean utility. The default is each level's rank, or its own number on a scale of consecutive whole numbers.
    method : {"efficient", "paper", "flexible"}
        ``"paper"`` is Steps 1 to 6 as published. It needs an effect with an overall trend.
        ``"flexible"`` adds boosted trees to the default's sum of terms. It needs LightGBM, and gives no coefficients.
    shrink : bool
        On weak evidence, move towards an effect that is the same for everyone, and so towards the better
        arm for all. False gives the searched index regardless. ``"paper"`` never shrinks.
    scale : {"auto", "absolute", "relative"}
        The scale on which the effect is taken to be simple. ``"absolute"`` keeps to differences, and with two arms to
        one curve of one index. ``"relative"``, for any outcome but a number, takes the odds, hazard or rate ratio, so
        that the difference grows with the patient's risk. ``"auto"`` starts from that ratio, where there is one,
        and departs from it as far as the evidence goes. `Fit.predict` always gives a difference.
    shared_index : bool, optional
        True is one index, with a curve for each arm. With several arms, False gives each its own terms. The default
        lets the evidence choose.
    propensity : optional
        ``"logistic"``, ``"constant"``, a known number, ``"~ formula"``, a column or array of known
        values, a scikit-learn classifier (cross-fitted) or a `ParametricModel`. The default is a
        logistic regression with any further terms that the evidence supports; it is plainly ``"logistic"`` for
        ``"paper"`` and ``shrink=False``, and ``"flexible"`` adds boosted trees. With several arms, known
        values are a mapping by arm.
    baseline : optional
        The working mean of the untreated outcome: ``"auto"`` (the default: a sum of terms, or for a fit on one
        index splines and products under a ridge), ``"linear"`` (the default for ``"paper"``), ``"constant"``,
        ``"~ formula"``, a column or array, a scikit-learn regressor (cross-fitted) or a `ParametricModel`.
    confounders : str, optional
        ``"~ formula"``: more covariates, which the rule may not use, for each working model that has no
        formula of its own.
    anchor : str, optional
        The covariate whose coefficient is 1. The default is the first, or the strongest where
        the first cannot be told from 0.
    kernel : {"epanechnikov", "quartic", "triweight"}
    bandwidth : float, optional
        The curve's bandwidth in the index's units, where rows are dense; windows are wider in
        the tails. The default is by leave-one-out CV.
    start : array or mapping, optional
        Coefficients to start from, in place of the global search.
    maximize : bool, optional
        Whether a larger outcome is better. By default it is taken to be, with a warning if the outcome's name or label
        suggests a harm, such as a death.
    cost : float, str or mapping
        The benefit, in the outcome's units, that treatment must exceed. Values are net of it. A column's name gives
        each patient their own, which `Rule.recommend` then reads from new rows. A mapping gives each arm's number or
        column, which counts from the control's.
    clip : float, optional
        Hold propensities between ``clip`` and ``1 - clip``. The summary counts the rows held.
    weights, cluster : str or array, optional
        Sampling weights, and labels of the clusters within which rows are dependent.
    missing : {"drop", "raise", "keep"}
        What to do with rows that lack a value in a column that is used. ``"drop"`` describes only the patients who
        remain. ``"keep"`` uses those that lack covariates or the outcome, so that every result is for all the patients,
        and gives every new patient an answer. It takes outcomes to be missing at random: see
        `inference.tipping_point`.
    seed : int
        For the search, folds, learners and bootstraps. The same call gives the same answer.
    labels : mapping, optional
        The words that people read for each column, such as ``{"day30": "deaths within 30 days", "age":
        ("age", "years")}``, for the summary, the plots and the report. They add to any variable labels of a file
        that `read` read. Tables and new patients keep the columns' names.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the data or an option cannot be used. The message names the cause and the remedy.

    Warns
    -----
    IdentificationWarning, ConvergenceWarning, OverlapWarning, MissingDataWarning, DiscreteIndexWarning, DataWarning
        `Fit.summary` repeats each.

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215.

    Examples
    --------
    >>> import itrstat, pandas as pd
    >>> X, a, y = itrstat.simulate.design(6).sample(2000)
    >>> trial = pd.DataFrame(X, columns=["age", "bmi", "crp", "egfr"]).assign(arm=a.astype(int), y=y)
    >>> fit = itrstat.fit("y ~ age + bmi + crp + egfr", trial, treatment="arm")
    >>> fit.coef.round().to_dict()
    {'age': 1.0, 'bmi': 1.0, 'crp': -1.0, 'egfr': 1.0}
    >>> fit.summary().personalising_helps
    True
    """
    options = {name: value for name, value in locals().items() if name not in ("formula", "data", "treatment")}
    return Fit(fit_table(formula, data, treatment, options, callers_scope()))


@with_options_listed
def fit_arrays(X: Any, a: Any, y: Any, **options: Unpack[FitKeywords]) -> Fit:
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

    References
    ----------
    Ghosh, Ma, Zhu and Wang (2021). Learning non-monotone optimal individualized treatment regimes.
    arXiv:2109.12215.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> fit.coef.round().tolist()
    [1.0, 1.0, -1.0, 1.0]
    """
    return Fit(fit_matrix(X, a, y, options, callers_scope()))


def load(path: str | os.PathLike[str]) -> Any:
    """Read the `Rule` or the `Regime` that its ``save`` wrote. No code in the file is ever run.

    Raises
    ------
    InputError
        If the file is missing, damaged or of a newer format.

    Examples
    --------
    >>> import tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> fit.save(f"{folder.name}/rule.json")
    >>> itrstat.load(f"{folder.name}/rule.json").recommend([[2, 0, 0, 0]]).tolist()
    [1.0]
    >>> folder.cleanup()
    """
    saved = read_rule(path, REGIME)
    return Regime(saved) if isinstance(saved, SavedRegime) else Rule(saved)


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    na: Any = None,
    keep_case: bool = False,
) -> pd.DataFrame:
    """Read a table from a file, as the command line does.

    Parameters
    ----------
    path : path
        Delimited text, Excel, Stata, SAS, SPSS, R or Parquet, compressed or not.
    sheet : str or int, optional
        Of a workbook, by title or from 1; or the data frame of an .RData file. The default is the first.
    encoding : str, optional
        Of text that is not UTF-8, UTF-16 or UTF-32. The default is Windows-1252, with a warning.
    decimal : {".", ","}, optional
        The decimal mark, where the file does not settle it.
    na : value or list, optional
        The codes for missing, such as ``[-999, "unknown"]``. They take the place of NA, N/A, NULL
        and the like among labels, which stay missing among numbers. An empty cell is always missing.
    keep_case : bool
        Keep apart labels that differ only in case. The default merges them, with a warning.

    Returns
    -------
    DataFrame
        A column whose numbers are ambiguous stays text, with a warning. A file's variable labels are kept in
        ``attrs``, where `fit` finds them.

    Examples
    --------
    >>> import itrstat, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("age;dose\\n61;2,5\\n47;1,25\\n")
    ...     itrstat.read(path)["dose"].tolist()
    [2.5, 1.25]
    """
    conventions = Conventions(
        encoding=encoding,
        decimal=None if decimal is None else as_choice(decimal, "decimal", (".", ",")),
        sheet=sheet,
        na=None if na is None else list(na) if pd.api.types.is_list_like(na) else [na],
        keep_case=as_flag(keep_case, "keep_case"),
    )
    return read_sheet(os.fspath(path), (), conventions).typed((), everything=True, lenient=True).reset_index(drop=True)
