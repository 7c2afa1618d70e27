"""From a call's arguments to a Fit."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from itrstat._core.estimate import estimate
from itrstat._errors import MissingDataWarning, OverlapWarning
from itrstat._fit import Fit, Recipe
from itrstat._input.prepare import Prepared, from_arrays, from_table
from itrstat._input.settings import Options

BY_ROW = ("propensity", "baseline", "weights", "cluster")


def callers_scope() -> Mapping[str, Any]:
    """The names visible where a public function was called, for formulas that use them."""
    frame = sys._getframe(2)
    return ChainMap(frame.f_locals, frame.f_globals)


def fit_table(
    formula: Any,
    data: Any,
    treatment: Any,
    given: Mapping[str, Any],
    scope: Mapping[str, Any],
    rule_matters: bool = True,
) -> Fit:
    prepared = from_table(formula, data, treatment, Options.of(given), scope)
    return fit_prepared(prepared, formula, treatment if isinstance(treatment, str) else None, given, rule_matters)


def fit_matrix(
    X: Any, a: Any, y: Any, given: Mapping[str, Any], scope: Mapping[str, Any], rule_matters: bool = True
) -> Fit:
    return fit_prepared(from_arrays(X, a, y, Options.of(given), scope), None, None, given, rule_matters)


def fit_prepared(
    prepared: Prepared,
    formula: str | None,
    treatment: str | None,
    given: Mapping[str, Any],
    rule_matters: bool,
) -> Fit:
    """Fit and warn. Where only the working models are wanted, warnings about the index are beside the point."""
    by_row = tuple(name for name in BY_ROW if is_by_row(given.get(name)))
    recipe = Recipe(formula, treatment, {name: value for name, value in given.items() if name not in by_row}, by_row)
    fit = Fit(prepared, estimate(prepared.study, prepared.settings), recipe)
    for note in fit._notes:
        if rule_matters or note.category in (MissingDataWarning, OverlapWarning):
            note.warn()
    return fit


def is_by_row(value: Any) -> bool:
    return hasattr(value, "__len__") and not (isinstance(value, str) or hasattr(value, "fit"))
