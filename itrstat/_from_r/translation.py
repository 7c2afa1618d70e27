"""Give a rule from R terms that Python can evaluate, so that it can be saved or put in a page's form."""

import ast
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._api.fit import Fit, analysis_of
from itrstat._api.regime import Regime, regime_analysis
from itrstat._api.rule import Rule, check_stands_alone
from itrstat._api.validation import Validation, validation_analysis
from itrstat._base.errors import InputError
from itrstat._input.encoding import Encoding, materialise
from itrstat._input.formula import Terms
from itrstat._input.joining import joined_encoding
from itrstat._input.safe_terms import ELEMENTWISE, is_safe
from itrstat._input.table import Table
from itrstat._report.summarise import summary_of
from itrstat._rule.document import to_body
from itrstat._rule.saving import write_rule

# R's functions by their count of arguments. Truth values become numbers, as R's do in arithmetic.
CALLS: dict[tuple[str, int], str] = {
    **{(name, 1): f"np.{name}({{}})" for name in ELEMENTWISE},
    **{(name, 1): "{}" for name in ("(", "I", "+", "as.numeric", "as.double")},
    **{(sign, 2): f"{{}} {sign} {{}}" for sign in "+-*/"},
    **{(sign, 2): f"1 * ({{}} {sign} {{}})" for sign in ("<", "<=", ">", ">=", "==", "!=")},
    ("-", 1): "-{}",
    ("!", 1): "1 * ({} == 0)",
    ("&", 2): "1 * ({} * {} != 0)",
    ("|", 2): "1 * (np.abs({}) + np.abs({}) != 0)",
    ("^", 2): "{} ** {}",
    ("%%", 2): "{} % {}",
    ("%/%", 2): "{} // {}",
    ("ceiling", 1): "np.ceil({})",
    ("asinh", 1): "np.arcsinh({})",
    ("atan", 1): "np.arctan({})",
    ("log", 2): "np.log({}) / np.log({})",
    ("pmin", 2): "np.minimum({}, {})",
    ("pmax", 2): "np.maximum({}, {})",
    ("ifelse", 3): "np.where({}, {}, {})",
}


def code_of(tree: dict[str, Any], columns: list[str], levels: dict[str, list[Any]]) -> str:
    """Raises KeyError or ValueError for what has no match in Python."""
    if "numbers" in tree:
        (number,) = tree["numbers"].tolist()
        return f"({number!r})"
    if "column" in tree:
        alias = f"_v{columns.index(tree['column'])}_"
        if "values" not in tree:
            return alias
        pairs = zip(levels[tree["column"]], tree["values"].tolist(), strict=True)
        return f"({' + '.join(f'{value!r} * ({alias} == {level!r})' for level, value in pairs if value)})"
    arguments = tree.get("of", [])
    if tree["call"] == "%in%":
        own = code_of(arguments[0], columns, levels)
        return f"({' + '.join(f'1 * ({own} == {number!r})' for number in np.unique(arguments[1]['numbers']).tolist())})"
    return f"({CALLS[tree['call'], len(arguments)].format(*(code_of(part, columns, levels) for part in arguments))})"


def translated(analysis: AnyAnalysis, plan: dict[str, Any]) -> Encoding | str:
    """An encoding that gives R's own matrix from the raw columns; or the first term for which none was found."""
    if analysis.components:
        return joined_translation([one.analysis for one in analysis.components], plan["parts"])
    table, levels, own = Table(pd.DataFrame(plan["data"])), plan["levels"] or {}, analysis.encoding
    codes = []
    for column in plan["columns"]:
        try:
            product = " * ".join(code_of(tree, table.names, levels) for tree in column["factors"])
            codes.append(ast.unparse(ast.parse(f"I({product})")))
        except (KeyError, ValueError, SyntaxError):
            return column["term"]
        if not is_safe(codes[-1], len(table.names)):
            return column["term"]
    encoding = Encoding(
        Terms(tuple((code,) for code in codes), tuple(table.names), {}),
        own.names,
        levels,
        tuple(name for name in table.names if isinstance(table[name], pd.Categorical)),
        imputation=own.imputation,
        stand_ins={name: float(np.nanmean(table[name])) for name in table.names if name not in levels},
    )
    again, matrix = materialise(encoding, encoding.read(table), table.index, False)
    x = analysis.prepared.as_given(analysis.study.covariates[:, : len(codes)])
    found = matrix if own.imputation is None else own.imputation.fill(matrix)[:, : len(codes)]
    if not (is_same := (np.abs(found - x) <= 1e-8 * np.abs(x).max(axis=0)).all(axis=0)).all():
        return plan["columns"][np.argmin(is_same)]["term"]
    return replace(encoding, spelled=again.names, uses=again.uses)


def joined_translation(analyses: list[AnyAnalysis], plans: list[dict[str, Any]]) -> Encoding | str:
    """For a net benefit, whose `plan` has one for each of its fits."""
    parts = list[Encoding]()
    for analysis, plan in zip(analyses, plans, strict=True):
        if isinstance(own := translated(analysis, plan), str):
            return own
        parts.append(own)
    return joined_encoding(parts, [analysis.study.x for analysis in analyses])


def save(rule: Rule, path: str, plan: dict[str, Any] | None) -> None:
    if plan is None or not isinstance(rule, Fit):
        rule.save(path)
        return
    analysis = analysis_of(rule)
    if isinstance(encoding := translated(analysis, plan), str):
        raise InputError(
            f"The term {encoding} cannot be saved. Compute it as a column, and fit again; "
            "or keep the fit with saveRDS()."
        )
    write_rule(path, to_body(analysis, encoding, summary_of))


def page_of(fit: Any, plan: dict[str, Any] | None, subgroups: Any, prespecified: Any) -> Any:
    """Without a `plan`, the rule reads the raw columns itself, or its page has no form."""
    from itrstat._report.page.fit import page_of_fit
    from itrstat._report.regime.page import page_of_regime
    from itrstat._report.validation.page import page_of_validation

    if isinstance(fit, Regime):
        return page_of_regime(regime_analysis(fit))
    if subgroups is not None:
        subgroups = [column.set_axis(analysis_of(fit).prepared.row_labels) for column in subgroups]
    if isinstance(fit, Validation):
        return page_of_validation(validation_analysis(fit), subgroups, prespecified)
    check_stands_alone(analysis := analysis_of(fit), "regime.report")
    if plan is None:
        return page_of_fit(analysis, subgroups, prespecified, analysis.encoding)
    table = Table(pd.DataFrame(plan["data"]))
    columns = {name: table[name] for name in table.names}
    return page_of_fit(analysis, subgroups, prespecified, translated(analysis, plan), columns)


def report(path: str, asked: dict[str, Any]) -> None:
    from itrstat._report.page.writing import write_report

    write_report(path, lambda: page_of(**asked))


def tables(asked: dict[str, Any]) -> dict[str, pd.DataFrame]:
    from itrstat._report.page.writing import tables_of

    return tables_of(lambda: page_of(**asked))
