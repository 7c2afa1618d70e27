"""Compare ways of learning a rule, on the same folds and the same doubly robust scores."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.cal_inputs import CalEngine
from itrstat._analysis.dr_scores import arm_choices
from itrstat._analysis.fitting import callers_scope, fit_table
from itrstat._analysis.held_out import FOLDS, own_fold
from itrstat._base.arguments import as_choice, as_level
from itrstat._base.display import Printable
from itrstat._base.errors import InputError, ItrstatError, listing
from itrstat._base.options import LEVEL, ModelKeywords, with_options_listed
from itrstat._base.progress import progress, tick
from itrstat._base.types import Array
from itrstat._compare.competitors import Competitor, built_in, for_arms, from_learner
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, value_limits, within_limits
from itrstat._numerics.threads import serial_blas

DEFAULT_METHODS = ("efficient", "q_learning", "treat_all", "treat_none")


class Comparison(Printable):
    """The result of `itrstat.compare`.

    Attributes
    ----------
    table : DataFrame
        One row for each ``method``, in the order given: its held-out value (``estimate,
        std_error, conf_low, conf_high``); that less the first method's (``difference,
        difference_low, difference_high``); ``share_treated``; ``agreement`` with the first
        method; the ``seconds`` for all folds; and, for a method that failed, the ``error``.
    agreement : DataFrame
        The share of patients on whom each pair of methods agrees.
    """

    def __init__(self, table: pd.DataFrame, agreement: pd.DataFrame, outcome: str, notes: list[str]) -> None:
        self.title, self.table, self.agreement = f"Held-out mean of {outcome}", table, agreement
        self.notes, self._outcome = tuple(notes), outcome

    def _shown(self) -> pd.DataFrame:
        return self.table.drop(columns="error")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the values and the paired differences on two axes, and return them."""
        from itrstat._report.result_plots import comparison_plot

        return comparison_plot(self.table, self._outcome, ax)


@with_options_listed
def compare(
    formula: str,
    data: Any,
    *,
    treatment: Any,
    methods: Sequence[Any] | Mapping[str, Any] = DEFAULT_METHODS,
    level: float = LEVEL,
    **options: Unpack[ModelKeywords],
) -> Comparison:
    """Score several methods side by side, each on rows that it was not trained on.

    Parameters
    ----------
    formula, data, treatment
        As for `fit`.
    methods : sequence or mapping
        Any of ``"efficient"``, ``"paper"``, ``"flexible"``, ``"cal"`` and ``"cal_dr"`` (which need R),
        ``"q_learning"``, ``"causal_forest"`` (which needs EconML), ``"treat_all"``,
        ``"treat_none"``, or a learner of your own. A mapping gives each its label.

        A learner has ``fit(X, a, y)`` and ``predict(X)``, on NumPy arrays of the index's columns
        with ``a`` 0 or 1. ``predict`` gives each row's effect, treated minus untreated, or
        decisions, as booleans or 0 and 1. With several arms, ``a`` counts them from 0, the control,
        and ``predict`` gives a column of effects for each other arm, or the arm's number. A
        censored ``y`` comes in its unbiased form. It is copied for each fold. With ``weights``,
        its ``fit`` also gets ``sample_weight``.
    level : float
    **options
        The other keywords of `fit`. Every method that uses working models gets the same ones.

    Returns
    -------
    Comparison
        A method that fails gets a row that says why.

    References
    ----------
    Robins, Rotnitzky and Zhao (1994). Estimation of regression coefficients when some regressors are not
    always observed. JASA 89, 846-866.

    Examples
    --------
    >>> import itrstat, pandas as pd
    >>> X, a, y = itrstat.simulate.design(6).sample(2000)
    >>> trial = pd.DataFrame(X, columns=["age", "bmi", "crp", "egfr"]).assign(arm=a.astype(int), y=y)
    >>> table = itrstat.compare("y ~ .", trial, treatment="arm", methods=["efficient", "q_learning"]).table
    >>> bool(table.set_index("method").loc["q_learning", "difference_high"] < 0)
    True
    """
    level, makers = as_level(level), read_methods(methods, None)
    check_no_method(options)
    return run_comparison(
        fit_table(formula, data, treatment, options, callers_scope(), rule_matters=False), makers, level
    )


def check_no_method(options: Mapping[str, Any]) -> None:
    if "method" in options:
        raise InputError("A comparison takes methods=, a list, in place of method=.")


def read_methods(methods: Any, engine: CalEngine | None) -> dict[str, Callable[[], Competitor]]:
    known, makers = built_in(engine), dict[str, Callable[[], Competitor]]()
    if not isinstance(methods, Mapping | list | tuple):
        methods = [methods]
    labelled = methods.items() if isinstance(methods, Mapping) else [(None, method) for method in methods]
    for label, method in labelled:
        if isinstance(method, str):
            maker, label = known[as_choice(method, "A method", known)], label or method
        elif hasattr(method, "fit") and hasattr(method, "predict") and not isinstance(method, type):
            maker, label = partial(from_learner, method), label or type(method).__name__
        else:
            raise InputError(
                f"A method must be one of {listing(known)}, or an object with fit and predict, not {method!r}."
            )
        if label in makers:
            raise InputError(f"The method {label!r} is given twice. Label each by passing a dict as methods.")
        makers[str(label)] = maker
    if not makers:
        raise InputError(f"methods is empty. Choose from {listing(known)}.")
    return makers


def decisions_by_fold(analysis: AnyAnalysis, method: Competitor) -> Array:
    """[fold, row]: every row's decision, by what the method learned without that fold."""
    estimate, study = analysis.estimate, analysis.estimate.study
    return np.array(
        [method(estimate, study.take(analysis.folds != fold), study.x) for fold in range(FOLDS)], dtype=float
    )


@progress("comparing")
def run_comparison(analysis: AnyAnalysis, makers: Mapping[str, Callable[[], Competitor]], level: float) -> Comparison:
    decisions, seconds, errors = {}, {}, {}
    makers = for_arms(makers, analysis.arms.every)
    for label, make in makers.items():
        try:
            tick(label)
            method, start = make(), time.perf_counter()
            decisions[label] = decisions_by_fold(analysis, method)
            seconds[label] = time.perf_counter() - start
        except Exception as error:
            errors[label] = str(error) if isinstance(error, ItrstatError) else f"{type(error).__name__}: {error}"
    scored, agreement = score_rules(
        analysis, np.reshape(list(decisions.values()), (-1, FOLDS, len(analysis.folds))), level
    )
    labels, ran = pd.Index(list(makers), name="method"), list(decisions)
    table = scored.set_axis(ran).reindex(labels).assign(seconds=pd.Series(seconds, dtype=float))
    table["error"] = [errors.get(label, "") for label in labels]
    better = "More" if analysis.estimate.settings.maximize else "Less"
    notes = [f"{better} is better. Differences and agreement are with {label}." for label in ran[:1]]
    same = scored.index[scored["difference_low"] == scored["difference_high"]][1:]
    notes += [f"{ran[j]} decides as {ran[0]} does, so their difference is exactly 0." for j in same]
    notes += [f"{label} failed: {message}" for label, message in errors.items()]
    return Comparison(table.reset_index(), pd.DataFrame(agreement, index=ran, columns=ran), analysis.outcome, notes)


@serial_blas()
def score_rules(analysis: AnyAnalysis, by_fold: Array, level: float) -> tuple[pd.DataFrame, Array]:
    """`by_fold` is [method, fold, row]."""
    study, folds = analysis.estimate.study, analysis.folds

    def choices(fold: int) -> Array:
        each = arm_choices(by_fold[:, fold].T, len(analysis.arms.every))
        return np.concatenate([each, each - each[..., :1]], axis=-1)

    found, rules = analysis.scores.held_out(folds, choices), own_fold(np.moveaxis(by_fold, 0, -1), folds)
    (values, difference), (error, apart) = found.estimate.reshape(2, -1), errors_of(found.covariance).reshape(2, -1)
    critical = critical_value(level, degrees_of_freedom(study))
    agreement = np.array([1 - study.mean(rules != own[:, None]) for own in rules.T]).reshape(len(by_fold), len(by_fold))
    with_first, reach = agreement[:1].ravel(), critical * apart
    columns = {
        "estimate": values,
        "std_error": error,
        "conf_low": values - critical * error,
        "conf_high": values + critical * error,
        "difference": difference,
        "difference_low": difference - reach,
        "difference_high": difference + reach,
        "share_treated": study.mean(rules > 0),
        "agreement": with_first,
    }
    limits = value_limits(study, analysis.scores.charges)
    table = within_limits({"term": np.arange(len(values)), **columns}, *limits)[0]
    return pd.DataFrame(table).drop(columns="term"), agreement
