"""Read a new study for a rule that is already learned.

The question carries over from the rule: the arms, which way is better, the costs and any horizon. How the study was run
does not, so its propensities, weights and clusters are its own.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import DataWarning, InputError, Note, listing
from itrstat._base.options import NEW_STUDY_OPTIONS, Options
from itrstat._base.types import Array
from itrstat._input.checks import check_row_count
from itrstat._input.covariates import checked_column
from itrstat._input.formula import Terms
from itrstat._input.labels import Labels, read_labels
from itrstat._input.limits import MAX_ARMS
from itrstat._input.plain import plain_matrix
from itrstat._input.prepare import Prepared, assemble, read_response, role_names, split_survival
from itrstat._input.reader import NamedMatrix, Reader
from itrstat._input.table import Table, aligned
from itrstat._input.treatment import EVIDENT_PAIRS, factorize, position_of, spelling, tidy_labels
from itrstat._rule.learned import AnyRule
from itrstat._rule.origin import Origin


def check_options(given: Mapping[str, Any], sign: float, costs: Any) -> None:
    """Those that shape a rule may be repeated, but not changed."""
    Options.of(given)
    if unused := [name for name in given if name not in (*NEW_STUDY_OPTIONS, "maximize", "cost")]:
        raise InputError(f"{listing(unused)} is for learning a rule, and a validation refits nothing. Leave it out.")
    if given.get("maximize", sign > 0) != (sign > 0):
        raise InputError(
            f"The rule takes a {'larger' if sign > 0 else 'smaller'} outcome to be better. Leave out maximize=, and "
            "code the new outcome as the old one was."
        )
    if "cost" in given and not (np.isscalar(given["cost"]) and (np.asarray(costs) == given["cost"]).all()):
        raise InputError("A rule keeps its own costs. Leave out cost=. The decision curve has the others.")


def read_new_study(
    rule: AnyRule,
    x: Array,
    table: Table,
    outcome: Any,
    treatment: Any,
    given: Mapping[str, Any],
    scope: Mapping[str, Any],
) -> Prepared:
    """`x` holds the table's rows as the rule reads them."""
    origin, thresholds = rule.origin, [one.threshold for one in rule.contrasts]
    check_options(given, thresholds[0].sign, [one.cost for one in thresholds])
    reader = Reader(table.n, table.index, lambda: table, scope)
    outcome, options = split_survival(outcome, Options.of(given))
    if outcome is None and (outcome := origin.outcome) not in table.names:
        raise InputError(f"Name the new study's outcome with outcome=. The rule's was {rule.outcome!r}.")
    options = with_follow_up(options, given, origin, reader)
    if isinstance(outcome, str):
        name, response = outcome, read_response(reader, f"`{outcome}`" if outcome in table.names else outcome)
    else:
        name, response = "outcome", reader.outcome(aligned(outcome, "outcome", table.n, table.index)).__getitem__
    treatment = rule.arms.name if treatment is None else treatment
    reader.forbidden |= {treatment} if isinstance(treatment, str) else set()
    options = replace(
        with_arms(options, rule, reader.raw(treatment, "treatment")),
        maximize=thresholds[0].sign > 0,
        cost=thresholds[0].cost,
        missing=given.get("missing", "drop" if rule.encoding.imputation is None else "keep"),
    )
    note_unanswered(reader, rule, x, options.missing == "keep")
    covariates = working_covariates(reader, rule, x, given)
    reader.notes += design_notes(origin, given)
    labels = read_labels(options.labels, table.labels, [*table.names, name, *role_names(treatment, options)])
    renamed = {name: str(origin.outcome), treatment if isinstance(treatment, str) else "treatment": rule.arms.name}
    kept = {**origin.labels, **{new: origin.labels[old] for new, old in renamed.items() if old in origin.labels}}
    labels = Labels(kept | dict(labels.given), labels.found)
    prepared = assemble(reader, Terms.of_columns([]), treatment, response, name, options, labels, covariates)
    check_row_count(prepared.study.n, 1)
    return in_rules_order(on_covariates(prepared), rule)


def on_covariates(prepared: Prepared) -> Prepared:
    """With no index to learn, the study's `x` is all that the working models use."""
    study = prepared.study
    if not study.covariate_names:
        raise InputError("No covariate of the rule varies in the new study. Name some that do, with confounders=.")
    return replace(prepared, study=replace(study, x=study.covariates, names=study.covariate_names))


def with_follow_up(options: Options, given: Mapping[str, Any], origin: Origin, reader: Reader) -> Options:
    if origin.horizon is None:
        if options.event is not None:
            message = (
                "The rule's outcome was not censored. Its predictions can be checked only if they are on this scale."
            )
            reader.notes.append(Note(DataWarning, message))
        return options
    event = options.event if options.event is not None or "event" in given else origin.event
    if event is None and "event" not in given:
        raise InputError("The rule is for a censored time. Name the new study's column of events with event=.")
    if event is None:
        return options
    found = replace(
        options, event=event, horizon=given.get("horizon", origin.horizon), target=given.get("target", origin.target)
    )
    if (found.horizon, found.target) != (origin.horizon, origin.target):
        message = (
            f"The rule was learned with horizon={origin.horizon:g} and target={origin.target!r}. Its predictions and "
            "any cost are on that scale, so its calibration and its decision curve here mean little."
        )
        reader.notes.append(Note(DataWarning, message))
    return found


def with_arms(options: Options, rule: AnyRule, treatment: tuple[Any, str]) -> Options:
    """The arms must have the rule's labels. But two may have others, if it is clear which is the treated one."""
    every, name = list(rule.arms.every), treatment[1]
    labels = tidy_labels(*factorize(*treatment), name, keeps_blank=False)[1]
    places = [position_of(label, every) for label in labels]
    is_named = options.treated is not None or options.control is not None
    is_evident = tuple(map(spelling, every)) in EVIDENT_PAIRS and set(map(spelling, labels)) in map(set, EVIDENT_PAIRS)
    if len(every) == len(labels) == 2 and set(places) != {0, 1} and (is_named or is_evident):
        return options
    if len(places) != len(every) or set(places) != set(range(len(every))):
        remedy = "Keep the rows of the rule's arms, under its labels"
        if len(every) == len(labels) == 2:
            remedy = f"Say which stands for {every[1]!r}, with treated="
        raise InputError(
            f"{name!r} has the arms {listing(labels, MAX_ARMS)}, and the rule has {listing(every, MAX_ARMS)}. {remedy}."
        )
    named = [(options.control, 0), (options.treated, 1)]
    if any(label is not None and position_of(label, every) != arm for label, arm in named):
        raise InputError(
            f"The rule's control is {every[0]!r}. Leave out treated= and control=, and code the arms as the rule does."
        )
    return replace(options, treated=None, control=labels[places.index(0)])


def in_rules_order(prepared: Prepared, rule: AnyRule) -> Prepared:
    """Several arms, with the rule's costs. Numbers and the same numbers as text sort differently."""
    if len(rule.contrasts) == 1:
        return prepared
    study, places = prepared.study, np.array([rule.arms.position(label, "") for label in prepared.arms.every])
    if study.propensity.kind == "known":
        study = replace(
            study, propensity=replace(study.propensity, columns=study.propensity.columns[:, places.argsort()])
        )
    return replace(
        prepared,
        study=replace(study, a=1.0 * places[study.a.astype(np.intp)]),
        arms=rule.arms.named(prepared.arms.name),
        settings=replace(prepared.settings, arm_costs=tuple(one.threshold.cost for one in rule.contrasts)),
    )


def note_unanswered(reader: Reader, rule: AnyRule, x: Array, keeps_missing: bool) -> None:
    """A row to which the rule gives no arm cannot judge it."""
    unanswered, table = np.isnan(x.sum(axis=1)), reader.table
    lacks = {name: np.asarray(pd.isna(table[name])) for name in rule.encoding.uses if name in table.names}
    if keeps_missing and rule.encoding.imputation is not None:
        reader.kept_missing |= lacks
    else:
        reader.missing |= lacks | {"a covariate": unanswered & ~np.any([np.zeros(table.n), *lacks.values()], axis=0)}


def working_covariates(reader: Reader, rule: AnyRule, x: Array, given: Mapping[str, Any]) -> NamedMatrix:
    """The rule's columns; and unless the user names confounders, the others that its own study was adjusted for."""
    table, names = reader.table, rule.encoding.names
    reader.adjusted += rule.encoding.uses
    others = [name for name in rule.origin.adjusted if name not in rule.encoding.uses and "confounders" not in given]
    values = {name: pd.Series(table[name]).nunique() if name in table.names else 0 for name in others}
    reader.notes += lacking_notes([name for name in others if not values[name]], given)
    if not (others := [name for name in others if values[name] > 1 and name not in reader.forbidden]):
        return NamedMatrix(x, names)
    every_row = np.ones(table.n, dtype=bool)
    columns = {name: checked_column(table, name, every_row, alone=False, as_factor=False)[0] for name in others}
    encoding, matrix = plain_matrix(columns, {}, table.n)
    encoding, matrix = encoding.with_imputation(
        matrix, {name: np.asarray(pd.isna(own)) for name, own in columns.items()}
    )
    reader.adjusted += others
    return NamedMatrix(np.hstack([x, matrix]), (*names, *encoding.names))


def lacking_notes(lacking: list[str], given: Mapping[str, Any]) -> list[Note]:
    message = (
        f"The rule's study was adjusted for {listing(lacking)}, which the new one lacks. That does no harm if "
        'its arms were randomised: say so with propensity="constant". If not, give its own confounders=.'
    )
    return [Note(DataWarning, message)] if lacking and not {"propensity", "confounders"} & set(given) else []


def design_notes(origin: Origin, given: Mapping[str, Any]) -> list[Note]:
    message = "The rule's study had {0}=, and none is given for the new one. Give it, or pass {0}=None."
    return [Note(DataWarning, message.format(name)) for name in origin.design if name not in given]
