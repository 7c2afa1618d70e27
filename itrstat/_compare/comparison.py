"""Compare ways of learning a rule, on the same folds and the same doubly robust scores."""

import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import arm_choices
from itrstat._analysis.fitting import callers_scope, fit_table
from itrstat._analysis.held_out import FOLDS, own_fold
from itrstat._base.arguments import as_count, as_level
from itrstat._base.display import Printable
from itrstat._base.errors import InputError, ItrstatWarning
from itrstat._base.markup import latex_table, markdown_table
from itrstat._base.options import LEVEL, ModelKeywords, with_options_listed
from itrstat._base.progress import progress, tick
from itrstat._base.types import Array
from itrstat._compare.inputs import handicap, on_unseen_costs
from itrstat._compare.method import Method, Training, ask, failure_text
from itrstat._compare.reading import for_arms, read_methods
from itrstat._estimators.contrasts import refit_any
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, value_limits, within_limits
from itrstat._numerics.threads import serial_blas
from itrstat._report.plots.studies import comparison_figure

DEFAULT_METHODS = ("efficient", "q_learning", "treat_all", "treat_none")
Reanalyse = Callable[[Mapping[str, Any]], AnyAnalysis]  # the same study, with some options changed


class Comparison(Printable):
    """The result of `itrstat.compare`.

    Attributes
    ----------
    table : DataFrame
        One row for each ``method``, in the order given: its held-out value (``estimate,
        std_error, conf_low, conf_high``); that less the first method's (``difference,
        difference_low, difference_high``); ``share_treated``; ``agreement`` with the first
        method; the ``seconds`` for five folds; and, for a method that failed, the ``error``.
    agreement : DataFrame
        The share of patients on whom each pair of methods agrees.
    folds : Series
        The fold, from 1 to 5, in which each patient was held out. It has the index of the data, under a
        level ``repeat`` if the split was repeated.
    decisions : DataFrame
        With the same index, the arm that each method gave the patient when that fold was held out.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        agreement: pd.DataFrame,
        outcome: str,
        notes: list[str],
        *,
        folds: pd.Series,
        decisions: pd.DataFrame,
    ) -> None:
        self.title, self.table, self.agreement = f"Held-out mean of {outcome}", table, agreement
        self.notes, self.folds, self.decisions = tuple(notes), folds, decisions

    def _shown(self) -> pd.DataFrame:
        return self.table.drop(columns="error")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the values and the paired differences on two axes, and return them."""
        from itrstat._report.plots.canvas import draw

        return draw(comparison_figure(self.table, self.title), ax)

    def to_markdown(self) -> str:
        """Return the table in Markdown."""
        return markdown_table(self._shown())

    def to_latex(self) -> str:
        """Return the table as a LaTeX tabular environment."""
        return latex_table(self._shown())


@with_options_listed
def compare(
    formula: str,
    data: Any,
    *,
    treatment: Any,
    methods: Any = DEFAULT_METHODS,
    repeats: int = 1,
    level: float = LEVEL,
    **options: Unpack[ModelKeywords],
) -> Comparison:
    """Score several methods side by side, each on rows that it was not trained on.

    Parameters
    ----------
    formula, data, treatment
        As for `fit`.
    methods : sequence or mapping, optional
        A mapping gives each its label. A method is one of these:

        - ``"efficient"``, ``"paper"``, ``"flexible"``, ``"q_learning"``, ``"treat_all"`` or ``"treat_none"``;
          ``"causal_forest"``, which needs EconML; ``"cal"`` or ``"cal_dr"``, which need R; or ``"grf"``,
          ``"policytree"`` or ``"simml"``, which need that R package.
        - A mapping of options, such as ``{"shrink": False}``, for our own fit with those.
          With ``"method": "grf"`` or another of the three, the options are that package's.
        - An EconML estimator.
        - An object with ``fit(X, a, y)`` and ``predict(X)``, which is copied for each fold; or a function of
          ``(X, a, y)`` that returns a predictor. They see NumPy arrays of the formula's columns, ``a`` counts
          the arms from 0, the control, and a ``y`` that is censored, missing or a rate comes in its unbiased form.
        - An R function of the same kind, as its source or as an rpy2 object.

        A learner also gets each of these that it names as an argument: ``confounders``, ``propensity``,
        ``weights`` or ``sample_weight``, ``cluster``, ``time``, ``event``, ``competing``, ``horizon``, ``target``,
        ``cost``, ``maximize``, ``columns`` and ``seed``. It answers with effects, in a column for each arm but the
        control, or with arms, and may say which by an attribute ``returns`` of ``"effects"`` or ``"arms"``. Otherwise
        booleans, the arms' numbers, and -1 and +1 are read as arms.
    repeats : int
        How many times to split the rows into five folds. The results are averaged, and their intervals allow
        for how much the splits differ.
    level : float
    **options
        The other keywords of `fit`. Every method that uses working models gets the same ones, unless its own
        options name others.

    Returns
    -------
    Comparison
        A method that fails gets a row that says why.

    Warns
    -----
    ItrstatWarning
        If a learner does not take the confounders, the known propensity or the weights.

    References
    ----------
    Robins, Rotnitzky and Zhao (1994). Estimation of regression coefficients when some regressors are not
    always observed. JASA 89, 846-866.

    Chernozhukov and others (2018). Double/debiased machine learning for treatment and structural parameters.
    Econometrics Journal 21, C1-C68.

    Examples
    --------
    >>> import itrstat, pandas as pd
    >>> X, a, y = itrstat.simulate.design(6).sample(2000)
    >>> trial = pd.DataFrame(X, columns=["age", "bmi", "crp", "egfr"]).assign(arm=a.astype(int), y=y)
    >>> table = itrstat.compare("y ~ .", trial, treatment="arm", methods=["efficient", "q_learning"]).table
    >>> bool(table.set_index("method").loc["q_learning", "difference_high"] < 0)
    True
    """
    level, repeats, read = as_level(level), as_count(repeats, "repeats", least=1), read_methods(methods)
    check_no_method(options)
    scope = callers_scope()

    def analysed(changes: Mapping[str, Any]) -> AnyAnalysis:
        given = {"formula": formula, **options, **changes}
        return fit_table(given.pop("formula"), data, treatment, given, scope, rule_matters=False)

    return run_comparison(analysed({}), analysed, read, repeats, level)


def check_no_method(options: Mapping[str, Any]) -> None:
    if "method" in options:
        raise InputError("A comparison takes methods=, a list, in place of method=.")


class HeldOutDecisions(NamedTuple):
    arms: Array  # [repeat, fold, row]: every row's arm, by what the method learned without that fold
    seconds: float
    gives_arms: bool  # and no effects


def as_the_method_sees_it(analysis: AnyAnalysis, reanalyse: Reanalyse, method: Method) -> AnyAnalysis:
    if not method.changes.keys() - {"method"}:
        return analysis
    same_baseline = {"baseline": "auto"} if analysis.study.baseline.kind == "auto" else {}
    with warnings.catch_warnings(action="ignore", category=ItrstatWarning):  # the study's own have been given
        own = reanalyse({**same_baseline, **method.changes})
    mine, theirs = own.prepared, analysis.prepared
    if not (np.array_equal(np.sort(mine.rows), np.sort(theirs.rows)) and mine.row_labels.equals(theirs.row_labels)):
        raise InputError(
            f"Its options leave {own.nobs:,} rows, which are not the {analysis.nobs:,} of the comparison. "
            'Remove the incomplete rows first, or give missing="keep" to the comparison itself.'
        )
    return own


def held_out_decisions(analysis: AnyAnalysis, own: AnyAnalysis, method: Method, splits: Array) -> HeldOutDecisions:
    """`own` has the same rows as the `analysis`, perhaps in another order."""
    study, start, answers = own.estimate.study, time.perf_counter(), []
    estimator = method.changes.get("method", own.settings.method)
    for folds in splits:
        folds = own.prepared.as_studied(analysis.prepared.as_given(folds))
        for fold in range(FOLDS):
            rows = study.take(folds != fold)
            fit = partial(refit_any, own.estimate, rows, method=estimator, anchor=None, is_fold=True)
            answers.append(ask(method, Training(rows, own.settings, own.arms, fit), study.x, study.costs))
            tick()
    arms = [analysis.prepared.as_studied(own.prepared.as_given(answer.arms)) for answer in answers]
    seconds, gives_arms = (time.perf_counter() - start) / len(splits), all(one.effects is None for one in answers)
    return HeldOutDecisions(np.reshape(arms, (len(splits), FOLDS, -1)), seconds, gives_arms)


@progress("comparing")
def run_comparison(
    analysis: AnyAnalysis, reanalyse: Reanalyse, methods: Mapping[str, Method], repeats: int, level: float
) -> Comparison:
    study, settings, methods = analysis.estimate.study, analysis.settings, for_arms(methods, analysis.arms.every)
    further = [study.folds(FOLDS, settings.random(f"held out {k}"), is_repeat=True) for k in range(1, repeats)]
    splits, found, errors = np.array([analysis.folds, *further]), dict[str, HeldOutDecisions](), {}
    for label, method in methods.items():
        try:
            tick(label)
            method.load()
            own = as_the_method_sees_it(analysis, reanalyse, method)
            found[label] = held_out_decisions(analysis, own, method, splits)
        except Exception as error:
            errors[label] = failure_text(error)
    by_fold = np.reshape([one.arms for one in found.values()], (-1, repeats, FOLDS, study.n)).transpose(1, 2, 3, 0)
    held_out = np.array([own_fold(arms, folds) for arms, folds in zip(by_fold, splits, strict=True)], dtype=int)
    scored, agreement = score_rules(analysis, splits, by_fold, held_out, level)
    labels, ran = pd.Index(list(methods), name="method"), list(found)
    table = scored.set_axis(ran).reindex(labels)
    table["seconds"] = [found[label].seconds if label in found else np.nan for label in labels]
    table["error"] = [errors.get(label, "") for label in labels]

    better = "More" if settings.maximize else "Less"
    notes = [f"{better} is better. Differences and agreement are with {label}." for label in ran[:1]]
    notes += [f"Each figure is the mean over {repeats} splits into {FOLDS} folds."] * (repeats > 1)
    same = scored.index[scored["difference_low"] == scored["difference_high"]][1:]
    notes += [f"{ran[j]} decides as {ran[0]} does, so their difference is exactly 0." for j in same]
    whole = Training(study, settings, analysis.arms, lambda: analysis.estimate)
    for label in ran:
        notes += handicap(label, methods[label], whole, found[label].gives_arms)
        notes += on_unseen_costs(label, methods[label], whole, found[label].gives_arms)
    notes += [f"{label} failed: {message}" for label, message in errors.items()]
    folds, decisions = by_patient(analysis, splits, held_out, ran)
    pairs = pd.DataFrame(agreement, index=ran, columns=ran)
    return Comparison(table.reset_index(), pairs, analysis.outcome, notes, folds=folds, decisions=decisions)


def by_patient(analysis: AnyAnalysis, splits: Array, held_out: Array, ran: list[str]) -> tuple[pd.Series, pd.DataFrame]:
    """The folds and the decisions, in the user's order and labels."""
    prepared, folds, decisions = analysis.prepared, {}, {}
    for repeat, (split, arms) in enumerate(zip(splits, held_out, strict=True), 1):
        folds[repeat] = prepared.frame_of({"fold": split + 1})["fold"]
        decisions[repeat] = prepared.frame_of(dict(zip(ran, map(analysis.arms.labels, arms.T), strict=True)))
    if len(splits) == 1:
        return folds[1], decisions[1]
    return pd.concat(folds, names=["repeat"]), pd.concat(decisions, names=["repeat"])


@serial_blas()
def score_rules(
    analysis: AnyAnalysis, splits: Array, by_fold: Array, held_out: Array, level: float
) -> tuple[pd.DataFrame, Array]:
    """`by_fold` is [repeat, fold, row, method], and `held_out` is each row's own fold of that.

    Over the splits s, the variance is the mean of var_s + (estimate_s - their mean)^2
    (Chernozhukov and others 2018, section 3.4).
    """
    study, count = analysis.estimate.study, by_fold.shape[-1]

    def choices(arms: Array, fold: int) -> Array:
        each = arm_choices(arms[fold], len(analysis.arms.every))
        return np.concatenate([each, each - each[..., :1]], axis=-1)

    found = [
        analysis.scores.held_out(folds, partial(choices, arms)) for folds, arms in zip(splits, by_fold, strict=True)
    ]
    estimates = np.array([one.estimate for one in found])
    variance = np.mean([errors_of(one.covariance) ** 2 for one in found], axis=0) + estimates.var(axis=0)
    (values, difference), (error, apart) = np.split(estimates.mean(axis=0), 2), np.split(np.sqrt(variance), 2)
    critical = critical_value(level, degrees_of_freedom(study))
    differing = [study.mean((held_out != held_out[..., [j]]).mean(axis=0)) for j in range(count)]
    agreement = 1 - np.reshape(differing, (count, count))
    columns = {
        "estimate": values,
        "std_error": error,
        "conf_low": values - critical * error,
        "conf_high": values + critical * error,
        "difference": difference,
        "difference_low": difference - critical * apart,
        "difference_high": difference + critical * apart,
        "share_treated": study.mean((held_out > 0).mean(axis=0)),
        "agreement": agreement[:1].ravel(),
    }
    limits = value_limits(study, analysis.scores.charges)
    table = within_limits({"term": np.arange(len(values)), **columns}, *limits)[0]
    return pd.DataFrame(table).drop(columns="term"), agreement
