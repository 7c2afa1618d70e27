"""The commands for a regime."""

from argparse import Namespace

import numpy as np
import pandas as pd

import itrstat
from itrstat._base.errors import InputError, ItrstatWarning, MissingDataWarning, Note
from itrstat._cli.arguments import in_flags
from itrstat._cli.outputs import check_outputs, print_json, save_figure
from itrstat._cli.reading import model_columns, names_in, open_patients, open_sheet, options_of, outcome_columns
from itrstat._files.writing import write_table
from itrstat._input.costs import columns_among
from itrstat._input.gaps import covariates_in
from itrstat._input.repeats import PATIENT_ID
from itrstat._input.table import Table
from itrstat._regime.saving import SavedRegime
from itrstat._report.summarise import warn_of_intervals

ENDINGS = {"estimate": "", "conf_low": "_low", "conf_high": "_high"}  # of an effect's columns


def eligibility_columns(eligible: str | None) -> list[str]:
    """It is a column's own name, or a condition."""
    return [] if eligible is None else [eligible, *names_in(eligible)]


def fit_stages(arguments: Namespace) -> None:
    if arguments.treatment or arguments.eligible or any("treatment" not in stage for stage in arguments.stages):
        raise InputError('Give each stage its own --treatment, after it, as in --stage "~ age" --treatment a1.')
    check_outputs(arguments, arguments.file)
    stages = [itrstat.Stage(**stage) for stage in arguments.stages]
    labels = [*(stage.treatment for stage in stages), *filter(None, [arguments.cluster])]
    names = [arguments.outcome, *labels, *filter(None, [arguments.weights]), *model_columns(vars(arguments))]
    names += outcome_columns(arguments)
    for stage in arguments.stages:
        names += [*model_columns(stage), *eligibility_columns(stage.get("eligible"))]
    sheet = open_sheet(arguments, names)
    ids = [name for name in sheet.header(names) if PATIENT_ID.fullmatch(name)]  # by which repeated patients are found
    data = sheet.typed([*names, *ids], labels=[*labels, *ids])
    regime = itrstat.fit_stages(data, outcome=arguments.outcome, stages=stages, **options_of(arguments))
    summary = regime.summary()
    if arguments.save:
        regime.save(arguments.save)
    if arguments.report:
        regime.report(arguments.report)
    if arguments.plot:
        save_figure(regime.plot(), arguments.plot)
    if arguments.json:
        print_json({"nobs": regime.nobs, **vars(summary)})
    else:
        print(in_flags(str(summary)))


def predict_stage(arguments: Namespace, regime: SavedRegime, level: float) -> None:
    if arguments.outcomes or arguments.explain or arguments.budget != 1 or arguments.capacity is not None:
        raise InputError(
            "--capacity, --explain, --outcomes and --budget are for the rule of one decision. Leave them out here."
        )
    stage = regime.position(arguments.stage)
    decision, so_far = regime.decisions[stage], regime.decisions[: stage + 1]
    rules = decision.rules
    names = [name for rule in rules for name in rule.encoding.terms.columns]
    names += [*columns_among(decision.costs), *(name for branch in decision.branches for name in branch.when)]
    names += [name for one in so_far for name in eligibility_columns(one.eligible)]
    sheet = open_patients(arguments, names, [rule.encoding for rule in rules])
    names += covariates_in(gap for one in decision.branches for gap in (one.rule or one).gaps)
    labels = [name for rule in rules for name in rule.encoding.factors]
    new = sheet.typed(names, labels=[*labels, *(name for name, one in regime.origin.codebook.items() if one.levels)])
    choices = [branch.rule for branch in decision.branches if len(branch.arms) > 1]
    has_intervals = all(rule is not None and rule.contrasts[0].bands is not None for rule in choices)
    found, added = regime.effects(new, stage, has_intervals, level, arguments.unseen), dict[str, pd.Series]()
    for arm, table in found.items():
        label = f"[{arm}]" if len(found) > 1 else ""
        added |= {f"effect{ending}{label}": table[name] for name, ending in ENDINGS.items() if name in table}
    added["recommendation"] = given = regime.recommend(new, decision.treatment, arguments.unseen)
    for rule in rules if has_intervals else ():
        warn_of_intervals(rule)
    if not has_intervals:
        reason = next((rule.withheld for rule in rules if rule.withheld), "This stage's rule has none for a patient.")
        Note(ItrstatWarning, f"The columns of intervals are left out. {reason}").warn()
    if lacking := int(np.sum(given.isna() & decision.who_faces(Table(new), regime.origin.codebook, arguments.unseen))):
        Note(
            MissingDataWarning,
            f"{lacking:,} of {len(new):,} rows lack a value that the rule needs, and get no prediction.",
        ).warn()
    write_table(sheet, pd.DataFrame(added), arguments.out)
