"""From a call's arguments to an analysis."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from itrstat._analysis.analysis import Analysis, AnyAnalysis, Recipe
from itrstat._analysis.several_arms import ArmsAnalysis
from itrstat._base.errors import DataWarning, MissingDataWarning, OverlapWarning, first_outside_frame
from itrstat._base.options import Options
from itrstat._base.progress import progress
from itrstat._estimators.contrasts import run_contrasts
from itrstat._estimators.methods import run_method
from itrstat._input.prepare import Prepared, from_arrays, from_table
from itrstat._input.treatment import ManyArms

BY_ROW = ("propensity", "baseline", "weights", "cluster", "event", "competing", "exposure")


def callers_scope() -> Mapping[str, Any]:
    """The names visible where a public function was called, for formulas that use them."""
    frame = first_outside_frame()[0]
    return ChainMap(frame.f_locals, frame.f_globals)


@progress("fitting")
def fit_table(
    formula: Any,
    data: Any,
    treatment: Any,
    given: Mapping[str, Any],
    scope: Mapping[str, Any],
    rule_matters: bool = True,
) -> AnyAnalysis:
    prepared = from_table(formula, data, treatment, Options.of(given), scope)
    return fit_prepared(prepared, formula, treatment if isinstance(treatment, str) else None, given, rule_matters)


@progress("fitting")
def fit_matrix(
    X: Any, a: Any, y: Any, given: Mapping[str, Any], scope: Mapping[str, Any], rule_matters: bool = True
) -> AnyAnalysis:
    return fit_prepared(from_arrays(X, a, y, Options.of(given), scope), None, None, given, rule_matters)


@progress("fitting")
def fit_prepared(
    prepared: Prepared,
    formula: str | None,
    treatment: str | None,
    given: Mapping[str, Any],
    rule_matters: bool,
) -> AnyAnalysis:
    """Fit and warn. Where only the working models are wanted, warnings about the index are beside the point."""
    analysis = analyse(prepared, recipe_of(formula, treatment, given))
    for note in analysis.notes:
        if rule_matters or note.category in (DataWarning, MissingDataWarning, OverlapWarning):
            note.warn()
    return analysis


def recipe_of(formula: str | None, treatment: str | None, given: Mapping[str, Any]) -> Recipe:
    by_row = tuple(name for name in BY_ROW if is_by_row(given.get(name)))
    return Recipe(formula, treatment, {name: value for name, value in given.items() if name not in by_row}, by_row)


def analyse(prepared: Prepared, recipe: Recipe) -> AnyAnalysis:
    if isinstance(prepared.arms, ManyArms):
        return ArmsAnalysis(prepared, run_contrasts(prepared.study, prepared.settings), recipe)
    return Analysis(prepared, run_method(prepared.study, prepared.settings), recipe)


def is_by_row(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(is_by_row, value.values()))
    return hasattr(value, "__len__") and not (isinstance(value, str) or hasattr(value, "fit"))
