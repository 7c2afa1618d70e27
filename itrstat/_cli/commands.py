"""What each command does."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import itrstat
from itrstat import inference
from itrstat._api.result import Result
from itrstat._api.rule import learned_rule
from itrstat._base.arguments import as_level
from itrstat._base.errors import InputError, ItrstatWarning, MissingDataWarning, Note
from itrstat._base.progress import progress
from itrstat._cli.arguments import in_flags
from itrstat._cli.demo import run_demo
from itrstat._cli.outputs import check_outputs, print_json, save_figure
from itrstat._cli.reading import open_patients, read_study, split_commas
from itrstat._cli.stages import fit_stages, predict_stage
from itrstat._cli.studies import compare, simulate
from itrstat._cli.validating import validate
from itrstat._files.writing import write_table
from itrstat._input.gaps import covariates_in
from itrstat._regime.saving import REGIME, SavedRegime
from itrstat._report.summarise import warn_of_intervals
from itrstat._rule.saving import read_rule


def fit(arguments: Namespace) -> None:
    card = {name: getattr(arguments, name) for name in ("depth", "items", "covariates")}
    if not arguments.simplify and any(given is not None for given in card.values()):
        raise InputError("--depth, --items and --covariates are for a small rule. Add --simplify tree or points.")
    check_outputs(arguments, arguments.file)
    data, options = read_study(arguments)
    fitted = itrstat.fit(arguments.formula, data, treatment=arguments.treatment, **options)
    if arguments.simplify:
        fitted = fitted.simplify(arguments.simplify, **card | {"covariates": split_commas(arguments.covariates)})
    summary, further = fitted.summary(), further_results(fitted, arguments)
    if arguments.save:
        fitted.save(arguments.save)
    if arguments.report:
        fitted.report(arguments.report, subgroups=arguments.subgroups)
    if arguments.plot:
        save_figure(fitted.plot(), arguments.plot)
    if arguments.json:
        tables, index = {name: result.table for name, result in further.items()}, dict[str, Any]()
        if not summary.index.empty:
            if "arm" not in summary.index or summary.shared_index:
                index["anchor"] = fitted.anchor
            index["coef"] = fitted.coef.to_dict()
        print_json({"nobs": fitted.nobs, **index, **vars(summary), **tables})
    else:
        rule = learned_rule(fitted)
        lines = "\n".join(rule.policy.lines(rule.named_arms))
        print(in_flags("\n\n".join(filter(None, map(str, [lines, summary, *further.values()])))))


def further_results(fitted: itrstat.Fit, arguments: Namespace) -> dict[str, Result]:
    found = {}
    if arguments.average_effect is not None:
        found["average_effect"] = inference.average_effect(fitted, scale=arguments.average_effect)
    if arguments.modifiers:
        found["modifiers"] = inference.modifiers(fitted)
    if arguments.tipping_point:
        found["tipping_point"] = inference.tipping_point(fitted)
    if arguments.risk_groups is not None:
        found["risk_groups"] = inference.risk_groups(fitted, score=arguments.risk_groups or None)
    if arguments.decision_curve is not None:
        found["decision_curve"] = inference.decision_curve(fitted, at=arguments.decision_curve or None)
    if (strength := arguments.sensitivity) is not None:
        found["sensitivity"] = inference.sensitivity(
            fitted, strength=strength[0] if len(strength) == 1 else strength or None
        )
    return found


@progress("predicting")
def predict(arguments: Namespace) -> None:
    check_outputs(arguments, arguments.rule, arguments.file)
    rule, level = read_rule(arguments.rule, REGIME), as_level(arguments.level)
    if isinstance(rule, SavedRegime):
        return predict_stage(arguments, rule, level)
    if arguments.stage is not None:
        raise InputError(f"{arguments.rule} is the rule of one decision, and no regime. Leave out --stage.")
    encoding, names = rule.encoding, list(rule.encoding.terms.columns)
    sheet = open_patients(arguments, names, [encoding])
    x, index = rule.locate(sheet.typed([*names, *covariates_in(rule.gaps)], labels=encoding.factors), arguments.unseen)
    added = {}
    for contrast in rule.contrasts:
        arm = "" if contrast is rule else f"[{contrast.arms.treated}]"
        added[f"effect{arm}"] = contrast.effect_of(x)
        if contrast.bands is not None:
            _, added[f"effect_low{arm}"], added[f"effect_high{arm}"] = contrast.intervals(x, level)
    added["recommendation"] = rule.choose(x, index, arguments.budget)
    if arguments.outcomes:
        added |= {
            f"outcome[{label}]": column for label, column in zip(rule.arms.every, rule.outcomes_of(x).T, strict=True)
        }
    warn_of_intervals(rule)
    if rule.contrasts[0].bands is None:
        Note(ItrstatWarning, f"The columns of intervals are left out. {rule.contrasts[0].effect.no_intervals}").warn()
    if lacking := int(np.isnan(x).any(axis=1).sum()):
        Note(MissingDataWarning, f"{lacking:,} of {len(x):,} rows lack a covariate, and get no prediction.").warn()
    write_table(sheet, pd.DataFrame(added, index=index, copy=False), arguments.out)


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "fit": fit,
    "fit-stages": fit_stages,
    "predict": predict,
    "validate": validate,
    "compare": compare,
    "simulate": simulate,
    "demo": run_demo,
}
