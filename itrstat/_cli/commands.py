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
from itrstat._cli.planning import plan, size_sentences
from itrstat._cli.reading import harm_flags, open_patients, read_study, split_commas
from itrstat._cli.stages import fit_stages, predict_stage
from itrstat._cli.studies import compare, simulate
from itrstat._cli.subgroups import check_subgroup_flags, subgroup_results, write_report
from itrstat._cli.validating import validate
from itrstat._files.writing import write_table
from itrstat._input.gaps import covariates_in
from itrstat._input.table import Table
from itrstat._regime.saving import REGIME, SavedRegime
from itrstat._report.summarise import warn_of_intervals
from itrstat._rule.saving import read_rule

# The options that a harm's fit does not take from the benefit's.
OF_THE_BENEFIT = (
    "event", "horizon", "target", "competing", "family", "exposure", "utilities", "maximize", "cost", "baseline",
    "anchor", "bandwidth", "scale",
)  # fmt: skip


def fit(arguments: Namespace) -> None:
    card = {name: getattr(arguments, name) for name in ("depth", "items", "covariates")}
    if not arguments.simplify and any(given is not None for given in card.values()):
        raise InputError("--depth, --items and --covariates are for a small rule. Add --simplify tree or points.")
    if not arguments.harm and (harm_flags(arguments) or (arguments.exchange, arguments.frontier) != (None, None)):
        raise InputError('--exchange, --frontier and the flags of a harm need one. Add --harm "OUTCOME ~ COVARIATES".')
    check_outputs(arguments, arguments.file)
    check_subgroup_flags(arguments)
    data, options = read_study(arguments)
    fitted = itrstat.fit(arguments.formula, data, treatment=arguments.treatment, **options)
    if arguments.harm:
        harm = itrstat.fit(arguments.harm, data, treatment=arguments.treatment, **harm_options(arguments, options))
        fitted = itrstat.net_benefit(fitted, harm, 1.0 if arguments.exchange is None else arguments.exchange)
    if arguments.simplify:
        fitted = fitted.simplify(arguments.simplify, **card | {"covariates": split_commas(arguments.covariates)})
    summary, further = fitted.summary(), further_results(fitted, arguments)
    size = {} if arguments.power is None else {"validation_size": fitted.validation_size(arguments.power)}
    if arguments.save:
        fitted.save(arguments.save)
    write_report(fitted, arguments)
    if arguments.plot:
        save_figure(fitted.plot(), arguments.plot)
    if arguments.json:
        tables, index = {name: result.table for name, result in further.items()}, dict[str, Any]()
        if not summary.index.empty:
            if "arm" not in summary.index or summary.shared_index:
                index["anchor"] = fitted.anchor
            index["coef"] = fitted.coef.to_dict()
        print_json({"nobs": fitted.nobs, **index, **vars(summary), **tables, **size})
    else:
        rule = learned_rule(fitted)
        lines = "\n".join(rule.policy.lines(rule.named_arms))
        parts = [lines, summary, *further.values(), *size_sentences(size, arguments.power, "this rule")]
        print(in_flags("\n\n".join(filter(None, map(str, parts)))))


def harm_options(arguments: Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """The harm's fit has its own flags, and shares those of the study."""
    own = harm_flags(arguments)
    shared = {name: value for name, value in options.items() if name not in OF_THE_BENEFIT}
    if "event" in own:
        shared |= {name: options[name] for name in ("horizon", "target") if name in options}
    return shared | {"maximize": "event" in own} | own


def further_results(fitted: itrstat.Fit, arguments: Namespace) -> dict[str, Result]:
    found = subgroup_results(fitted, arguments)
    if arguments.average_effect is not None:
        found["average_effect"] = inference.average_effect(fitted, scale=arguments.average_effect)
    if arguments.frontier is not None:
        found["frontier"] = inference.frontier(fitted, at=arguments.frontier or None)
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
    encoding, names = rule.encoding, [*rule.encoding.terms.columns, *rule.cost_columns(arguments.capacity)]
    sheet = open_patients(arguments, names, [encoding])
    new = sheet.typed([*names, *covariates_in(rule.gaps)], labels=encoding.factors)
    x, index = rule.locate(new, arguments.unseen)
    arms = rule.advice_for(
        x, rule.costs_of(Table(new), arguments.capacity), index, arguments.budget, arguments.capacity
    )
    added = {}
    for contrast in rule.contrasts:
        arm = "" if contrast is rule else f"[{contrast.arms.treated}]"
        if contrast.bands is None:
            added[f"effect{arm}"] = contrast.effect_of(x)
        else:
            added[f"effect{arm}"], _, added[f"effect_low{arm}"], added[f"effect_high{arm}"] = contrast.intervals(
                x, level
            )
        if arguments.explain:
            added |= {f"part{arm}: {name}": part.to_numpy() for name, part in contrast.parts_of(x).items()}
    added["recommendation"] = rule.arms.labels(arms, arms < 0)
    if arguments.outcomes:
        added |= {
            f"outcome[{label}]": column for label, column in zip(rule.arms.every, rule.outcomes_of(x).T, strict=True)
        }
    warn_of_intervals(rule)
    if rule.contrasts[0].bands is None:
        Note(ItrstatWarning, f"The columns of intervals are left out. {rule.contrasts[0].effect.no_intervals}").warn()
    if lacking := int(np.isnan(x).any(axis=1).sum()):
        Note(MissingDataWarning, f"{lacking:,} of {len(x):,} rows lack a covariate, and get no prediction.").warn()
    if unpriced := int((arms < 0).sum()) - lacking:
        Note(MissingDataWarning, f"{unpriced:,} of {len(x):,} rows lack their cost, and get no recommendation.").warn()
    write_table(sheet, pd.DataFrame(added, index=index, copy=False), arguments.out)


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "fit": fit,
    "fit-stages": fit_stages,
    "predict": predict,
    "validate": validate,
    "compare": compare,
    "simulate": simulate,
    "plan": plan,
    "demo": run_demo,
}
