"""Each thing that the R package can ask for.

R builds the model matrices, so that its own formula habits work.
"""

import pickle
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from itrstat import inference
from itrstat._analysis.analysis import Analysis
from itrstat._analysis.cal_inputs import cal_inputs
from itrstat._analysis.fitting import fit_prepared
from itrstat._api.fit import Fit
from itrstat._api.rule import Rule, learned_rule
from itrstat._base.arguments import as_choice, as_flag, as_level
from itrstat._base.errors import ItrstatError, ItrstatWarning, MissingDataWarning, Note
from itrstat._base.types import Array
from itrstat._compare.comparison import check_no_method, read_methods, run_comparison
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._from_r.wire import call_r, decode, encode
from itrstat._inference.wald import critical_value, degrees_of_freedom
from itrstat._input.checks import check_row_count
from itrstat._input.covariates import checked_column
from itrstat._input.encoding import Encoding
from itrstat._input.options import Options
from itrstat._input.prepare import assemble
from itrstat._input.reader import NamedMatrix, Reader
from itrstat._input.table import Table, as_numbers
from itrstat._report.summarise import warn_of_intervals
from itrstat._rule.document import SavedRule
from itrstat._rule.index_shape import IndexShape
from itrstat._rule.learned import INTERVAL_COLUMNS, LearnedRule
from itrstat._rule.saving import from_text, read_rule, to_text
from itrstat._rule.shapes import shape_from_plain, shape_to_plain
from itrstat.datasets import birthweight


def numbered(columns: dict[str, Any], rows: Array | None = None) -> Table:
    frame = pd.DataFrame(columns)
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1) if rows is None else rows.astype(int)))


def screen(columns: dict[str, Any], roles: dict[str, str], missing: str) -> dict[str, Any]:
    """Check R's raw columns as Python's are checked, and find the complete rows, before any transform."""
    table = numbered(columns)
    reader = Reader(table.n, table.index, lambda: table, {})
    reader.missing = {name: np.asarray(pd.isna(table[name])) for name in columns}
    keep, notes = reader.complete_rows(as_choice(missing, "missing", ("drop", "raise")))
    dropped = "".join(note.message for note in notes)
    for name in (name for name, role in roles.items() if role in ("numeric", "weights")):
        values = as_numbers(table[name], name, table.index)
        keep &= values != 0 if roles[name] == "weights" else True
    check_row_count(int(keep.sum()), 1, f"{dropped} ".lstrip())
    for name, role in roles.items():
        if role in ("alone", "inside", "factor"):
            checked_column(table, name, keep, alone=role == "alone", as_factor=role == "factor")
    return {"keep": keep, "dropped": dropped}


def fit(inputs: dict[str, Any], rule_matters: bool = True) -> Analysis:
    table, options = numbered({inputs["treatment"]: inputs["a"]}, inputs["rows"]), inputs["options"] or {}
    reader = Reader(table.n, table.index, lambda: table, {})
    if inputs["dropped"]:
        reader.notes.append(Note(MissingDataWarning, inputs["dropped"]))
    prepared = assemble(
        reader,
        inputs["x"],
        inputs["treatment"],
        lambda keep: inputs["y"][keep],
        inputs["outcome"],
        Options.of(options),
    )
    return fit_prepared(prepared, None, None, {}, rule_matters)


def describe(rule: Rule) -> dict[str, Any]:
    """All that R keeps as plain data, so that a restored fit prints and predicts as it did."""
    learned = learned_rule(rule)
    arms = [learned.arms.untreated, learned.arms.treated]
    return {
        "shape": shape_to_plain(learned.shape),
        "names": learned.encoding.names,
        "arms": arms,
        "text": repr(rule),
    } | ({"table": rule.tidy(), "coef": learned.shape.coef} if isinstance(learned.shape, IndexShape) else {})


def fit_and_describe(inputs: dict[str, Any]) -> dict[str, Any]:
    analysis = fit(inputs)
    found = Fit(analysis)
    described = describe(found) | {
        "handle": found,
        "treated": analysis.estimate.study.a > 0,
        "converged": found.converged,
    }
    if isinstance(analysis.estimate, IndexEstimate):
        covariance = np.asarray(inference.index(found).covariance)
        described |= {"covariance": covariance, "bandwidth": found.bandwidth, "anchor": found.anchor}
    return described


def describe_saved(saved: SavedRule) -> dict[str, Any]:
    rule = Rule(saved)
    return describe(rule) | {
        "handle": rule,
        "columns": saved.encoding.terms.columns,
        "factors": saved.encoding.factors,
        "json": to_text(saved, saved.summary),
    }


def predict(
    rule: Rule | dict[str, Any], new: Any, labels: Any, interval: bool, level: float, budget: float
) -> dict[str, Any]:
    learned = bare_rule(rule) if isinstance(rule, dict) else learned_rule(rule)
    new = new.matrix if isinstance(new, NamedMatrix) else pd.DataFrame(new).pipe(lambda f: f.set_axis(f.index + 1))
    level, x = as_level(level), learned.locate(new)[0]
    effect = learned.shape.effect_of(x)
    treat = np.where(np.isnan(effect), np.nan, learned.treats(x, pd.Index(labels), effect, budget))
    table = None
    if as_flag(interval, "interval"):
        table = pd.DataFrame(dict(zip(INTERVAL_COLUMNS, (effect, *learned.intervals(x, level)), strict=True)))
        warn_of_intervals(learned)
    return {"effect": effect, "treat": treat, "table": table}


def bare_rule(shape: dict[str, Any]) -> LearnedRule:
    """The rule as R keeps it, which is enough to predict from."""
    rule = LearnedRule()
    count = np.size(shape["coef"])
    rule.shape = shape_from_plain(shape, {"p": count})
    rule.encoding = Encoding.of_matrix(tuple(map(str, range(count))))
    return rule


def summary(rule: Rule) -> dict[str, Any]:
    found = rule.summary()
    return vars(found) | {"text": str(found)}


def infer(fit: Fit, name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    result = getattr(inference, name)(fit, **(arguments or {}))
    covariance = None if result.covariance is None else result.covariance.to_numpy()
    return {
        "table": result.table,
        "title": result.title,
        "notes": result.notes,
        "covariance": covariance,
        "terms": result.terms,
    }


def picture(rule: Rule, level: float) -> dict[str, Any]:
    learned = learned_rule(rule)
    shape, words = learned.shape, {"outcome": learned.outcome, "caution": learned.plot_caution}
    if learned.bands is None or not isinstance(shape, IndexShape):
        return words
    _, low, high = learned.bands.interval(shape, shape.grid, None, as_level(level))
    curve = pd.DataFrame({"score": shape.grid + shape.offset, "effect": shape.effect, "low": low, "high": high})
    return words | {"curve": curve, "ranges": np.reshape(shape.treated_ranges(), (-1, 2))}


def for_cal(inputs: dict[str, Any], method: str, level: float) -> dict[str, Any]:
    method, level = as_choice(method, "method", ("cal", "cal_dr")), as_level(level)
    estimate = fit(inputs, rule_matters=False).estimate
    critical = critical_value(level, degrees_of_freedom(estimate.study))
    return {"arguments": cal_inputs(estimate, method, errors=True), "critical": critical}


def compare(inputs: dict[str, Any], methods: dict[str, Any], level: float, cal: Callable[..., Any]) -> dict[str, Any]:
    makers = read_methods(methods, lambda arguments: call_r(cal, arguments))
    check_no_method(inputs["options"] or {})
    found = run_comparison(fit(inputs, rule_matters=False), makers, as_level(level))
    return {
        "table": found.table,
        "title": found.title,
        "notes": found.notes,
        "agreement": found.agreement.to_numpy(),
    }


ACTIONS: dict[str, Callable[..., Any]] = {
    "screen": screen,
    "fit": fit_and_describe,
    "fit_working_models": lambda inputs: {"handle": Fit(fit(inputs, rule_matters=False))},
    "read": lambda path: describe_saved(read_rule(path)),
    "restore": lambda text: {"handle": Rule(from_text(text, "The stored rule"))},
    "predict": predict,
    "summary": summary,
    "infer": infer,
    "details": lambda fit, name: getattr(fit, name),
    "picture": picture,
    "for_cal": for_cal,
    "compare": compare,
    "pickle": lambda value: bytearray(pickle.dumps(value)),
    "birthweight": birthweight,
}


def run(action: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Do one thing for R. Errors and warnings come back as data, so R can signal them without a traceback."""
    answer: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ItrstatWarning)
        try:
            with np.errstate(invalid="ignore"):
                decoded = decode(arguments) or {}
            answer["value"] = encode(ACTIONS[action](**decoded))
        except KeyboardInterrupt:
            answer["error"] = ["Interrupt", "Interrupted."]
        except Exception as error:
            name = type(error).__name__
            answer["error"] = [name, str(error) if isinstance(error, ItrstatError) else f"{name}: {error}"]
    answer["warnings"] = [[warning.category.__name__, str(warning.message)] for warning in caught]
    return answer
