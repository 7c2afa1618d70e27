"""Each thing that the R package can ask for."""

import inspect
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from itrstat import inference
from itrstat._analysis.cal_inputs import cal_inputs
from itrstat._api.fit import Fit, analysis_of
from itrstat._api.functions import load
from itrstat._api.net_benefit import net_benefit
from itrstat._api.regime import Regime, regime_analysis
from itrstat._api.result import scene_of
from itrstat._api.rule import Rule, learned_rule
from itrstat._api.validation import Validation, validation_analysis
from itrstat._base.arguments import as_choice, as_level
from itrstat._base.errors import InputError, ItrstatError, ItrstatWarning, listing
from itrstat._base.options import DEFAULTS
from itrstat._base.progress import audience
from itrstat._from_r import clinic, figures, planning, regimes, rules, saved_fits, studies, translation
from itrstat._from_r.inputs import fit, screen
from itrstat._from_r.patients import experience_of, read_patients
from itrstat._from_r.wire import decode, encode
from itrstat._inference.any_rule.held_out_value import check_same_arms, warn_of_new_study
from itrstat._inference.wald import critical_value, degrees_of_freedom
from itrstat._input.gaps import covariates_in
from itrstat._regime.analysis import RegimeAnalysis
from itrstat._rule.saving import from_text
from itrstat.datasets import birthweight


def fit_and_describe(inputs: dict[str, Any]) -> dict[str, Any]:
    found = Fit(analysis := fit(inputs))
    return rules.describe(found) | {
        "handle": found,
        "json": saved_fits.saved_text(analysis),
        "arm": analysis.prepared.as_given(analysis.study.a),
        "gaps": rules.describe_imputation(analysis.encoding),
        "experience": experience_of(analysis),
        "watched": covariates_in(analysis.gaps),
    }


def weigh(benefit: Fit, harm: Fit, exchange: Any) -> dict[str, Any]:
    """R makes each fit's columns, and puts them in their `places`, counted from 1."""
    analysis = analysis_of(found := net_benefit(benefit, harm, exchange))
    return rules.describe(found) | {
        "handle": found,
        "json": saved_fits.saved_text(analysis),
        "gaps": rules.describe_imputation(analysis.encoding),
        "places": [1 + analysis.encoding.places_of(one.analysis.encoding) for one in analysis.components],
    }


def fit_working_models(inputs: dict[str, Any], like: Fit, rule: Rule | None) -> Fit:
    """For a new study, whose arms must be those of the fit, in its order. `rule` is the one to be scored."""
    inputs["options"] = (inputs["options"] or {}) | {"treated": None, "control": analysis_of(like).arms.every[0]}
    check_same_arms(scored := fit(inputs, rule_matters=False), analysis_of(like))
    warn_of_new_study(analysis_of(like), scored, None if rule is None else learned_rule(rule))
    return Fit(scored)


def read(path: str) -> dict[str, Any]:
    saved = load(path)
    if isinstance(saved, Regime):
        return regimes.describe(saved) | {"is_regime": True}
    return rules.describe_saved(saved) | {"json": Path(path).read_text(encoding="utf-8-sig")}


def summary(rule: Rule | Regime | Validation) -> dict[str, Any]:
    found = rule.summary()
    return vars(found) | {"text": str(found)}


def infer(fit: Fit, name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    arguments, function = arguments or {}, getattr(inference, name)
    if unknown := set(arguments) - set(inspect.signature(function).parameters):
        raise InputError(f"{name}() has no option {listing(unknown)}. See ?{name}.")
    if "rule" in arguments:  # R sends each row's position among the arms
        analysis = analysis_of(fit)
        positions = np.zeros(analysis.prepared.given)
        positions[np.sort(analysis.prepared.rows)] = arguments["rule"]
        arguments["rule"] = analysis.arms.labels(positions)
    for given in arguments.values():
        for column in given if isinstance(given, list) else [given]:
            if isinstance(column, pd.Series):
                column.index = analysis_of(fit).prepared.row_labels
    result = function(fit, **arguments)
    covariance = None if result.covariance is None else result.covariance.to_numpy()
    return {
        "table": result.table,
        "title": result.title,
        "notes": result.notes,
        "covariance": covariance,
        "terms": result.terms,
        "scene": figures.scene_text(scene_of(result)),
        "nobs": fit.nobs,
        "dof": independent_units(fit) - 1,
    }


def independent_units(fit: Fit | Regime | Validation) -> int:
    """Its clusters, or else its patients."""
    found: Any = regime_analysis(fit) if isinstance(fit, Regime) else fit
    found = validation_analysis(found) if isinstance(found, Validation) else found
    if isinstance(found, RegimeAnalysis):
        return found.clusters or found.nobs
    return analysis_of(fit, uses_outcome=False).study.units  # type: ignore[arg-type]


def for_cal(inputs: dict[str, Any], method: str, level: float) -> dict[str, Any]:
    method, level = as_choice(method, "method", ("cal", "cal_dr")), as_level(level)
    analysis = fit(inputs, rule_matters=False)
    dof = degrees_of_freedom(analysis.study)
    return {
        "arguments": cal_inputs(analysis.estimate, method, errors=True),
        "arm": analysis.prepared.as_given(analysis.study.a),
        "critical": critical_value(level, dof),
        "dof": dof,
        "names": analysis.encoding.names,
        "gaps": rules.describe_imputation(analysis.encoding),
    }


ACTIONS: dict[str, Callable[..., Any]] = {
    "screen": screen,
    "read_patients": read_patients,
    "fit": fit_and_describe,
    "refit": saved_fits.refit,
    "fit_working_models": fit_working_models,
    "contrast": lambda rule, position: rule[learned_rule(rule).arms.every[int(position)]],
    "read": read,
    "fit_stages": regimes.fit,
    "restore_regime": regimes.restore,
    "stage_rules": regimes.stage_rules,
    "predict_stage": regimes.predict,
    "net_benefit": weigh,
    "simplify": clinic.simplify,
    "is_same_card": clinic.is_same_card,
    "validate": clinic.validation,
    "validation_parts": clinic.validation_parts,
    "restore": lambda text: Rule(from_text(text, "The stored rule")),
    "save": translation.save,
    "report": translation.report,
    "tables": translation.tables,
    "predict": rules.predict,
    "explain": rules.explain,
    "predict_outcomes": rules.predict_outcomes,
    "fitted": rules.fitted,
    "count_rows": lambda rule: learned_rule(rule).nobs,
    "defaults": lambda: DEFAULTS,
    "rule_figure": figures.of_rule,
    "cv_figure": figures.of_cv,
    "regime_figure": figures.of_regime,
    "result_figure": figures.of_result,
    "comparison_figure": figures.of_comparison,
    "study_figure": figures.of_study,
    "cal_figure": figures.of_cal,
    "summary": summary,
    "infer": infer,
    "details": lambda fit, name: getattr(fit, name),
    "for_cal": for_cal,
    "compare": studies.compare,
    "simulate": studies.simulate,
    "plan": planning.plan,
    "plan_figure": figures.of_plan,
    "size_for_learned_rule": planning.size_for_rules,
    "validation_size": planning.size_for_rule,
    "work": studies.work,
    "export": studies.export,
    "pickle": lambda value: bytearray(pickle.dumps(value)),
    "birthweight": birthweight,
}


def run(action: str, arguments: dict[str, Any], is_interactive: bool = False) -> dict[str, Any]:
    """Do one thing for R. Errors and warnings come back as data, so R can signal them without a traceback."""
    answer: dict[str, Any] = {}
    audience["r_console"] = is_interactive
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
    answer["warnings"] = list(map(list, dict.fromkeys((one.category.__name__, str(one.message)) for one in caught)))
    return answer
