"""Read a new study for a rule that is already learned.

The question carries over from the rule: the arms, the outcome, which way is better, the costs and any horizon. So do
the coding of each column, and the terms that were adjusted for. How the study was run does not, so its known
propensities, weights and clusters are its own.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.mismatches import covariate_unit_notes, result_notes, reuse_notes, shared_rows
from itrstat._analysis.old_terms import as_before, records_for, working_models
from itrstat._base.errors import DataWarning, InputError, Note, listing
from itrstat._base.options import NEW_STUDY_OPTIONS, Options
from itrstat._base.types import Array
from itrstat._input.checks import check_row_count
from itrstat._input.coding import code_notes, conformed, part_of, without_unseen
from itrstat._input.costs import columns_among, costs_in, with_own_costs
from itrstat._input.families import as_options
from itrstat._input.formula import Terms
from itrstat._input.labels import Labels, read_labels
from itrstat._input.limits import MAX_ARMS
from itrstat._input.prepare import (
    Prepared,
    assemble,
    outcome_harm_notes,
    parse_response,
    read_response,
    role_names,
    split_survival,
)
from itrstat._input.reader import NamedMatrix, Reader
from itrstat._input.recorded import Recorded
from itrstat._input.table import Table, aligned
from itrstat._input.treatment import EVIDENT_PAIRS, factorize, position_of, spelling, tidy_labels
from itrstat._rule.learned import AnyRule
from itrstat._rule.origin import Origin
from itrstat._working.study import CostSource


def check_options(given: Mapping[str, Any], sign: float, costs: Sequence[CostSource]) -> None:
    """Those that shape a rule may be repeated, but not changed."""
    Options.of(given)
    if unused := [name for name in given if name not in (*NEW_STUDY_OPTIONS, "maximize", "cost")]:
        raise InputError(f"{listing(unused)} is for learning a rule, and a validation refits nothing. Leave it out.")
    if given.get("maximize") not in (None, sign > 0):
        raise InputError(
            f"The rule takes a {'larger' if sign > 0 else 'smaller'} outcome to be better. Leave out maximize=, and "
            "code the new outcome as the old one was."
        )
    if "cost" in given and not (np.isscalar(given["cost"]) and all(one == given["cost"] for one in costs)):
        raise InputError("A rule keeps its own costs. Leave out cost=. The decision curve has the others.")


def read_new_study(
    rule: AnyRule,
    x: Array | None,
    table: Table,
    outcome: Any,
    treatment: Any,
    given: Mapping[str, Any],
    scope: Mapping[str, Any],
    unseen: str,
) -> tuple[Prepared, Array]:
    """The study, and the table's rows as the rule reads them. Those are given as `x` for a fit that reads them in R."""
    origin, thresholds = rule.origin, [one.threshold for one in rule.contrasts]
    check_options(given, thresholds[0].sign, rule.cost_sources[1:] or [one.cost for one in thresholds])
    outcome, options = split_survival(outcome, Options.of(given))
    is_own = outcome is None or (isinstance(outcome, str) and outcome == origin.outcome)
    response, records = own_response(rule, table) if is_own else None, records_for(rule, given)
    carried = [*records.values(), *([] if response is None else [Recorded(response)])]
    table, x, notes = as_the_rule_reads(rule, x, table, carried, unseen)
    reader = Reader(table.n, table.index, lambda: table, scope, notes=notes)
    options = with_follow_up(options, given, origin, reader)
    options = replace(options, **family_options(given, origin)) if options.event is None else options
    name, values = read_outcome(reader, rule, outcome, response, options)

    treatment = rule.arms.name if treatment is None else treatment
    reader.forbidden |= {treatment} if isinstance(treatment, str) else set()
    options = replace(
        with_arms(options, rule, reader.raw(treatment, "treatment")),
        maximize=thresholds[0].sign > 0,
        cost=thresholds[0].cost,
        missing=given.get("missing", "drop" if rule.encoding.imputation is None else "keep"),
    )
    reader.keeps_missing = options.missing == "keep"
    note_unanswered(reader, rule, x)
    costs = costs_in(table, rule.cost_sources) if rule.cost_sources else None
    reader.missing |= {column: np.asarray(pd.isna(table[column])) for column in columns_among(rule.cost_sources)}
    parts, models = working_models(reader, rule, x, records, given)
    covariates = side_by_side(parts)
    is_whole = rule.policy.grouping is None or ("confounders" not in given and origin.sketch is not None)  # its formula
    reader.notes += design_notes(origin, given)

    labels = read_labels(options.labels, table.labels, [*table.names, name, *role_names(treatment, options)])
    renamed = {name: str(origin.outcome), treatment if isinstance(treatment, str) else "treatment": rule.arms.name}
    kept = {**origin.labels, **{new: origin.labels[old] for new, old in renamed.items() if old in origin.labels}}
    own_labels, labels = labels, Labels(kept | dict(labels.given), labels.found)
    options = replace(options, **models)
    prepared = assemble(reader, Terms.of_columns([]), treatment, values, name, options, labels, covariates)
    check_row_count(prepared.study.n, 1)
    prepared = in_rules_order(on_covariates(prepared, parts[0].names if is_whole else ()), rule)
    if costs is not None:
        settings = replace(prepared.settings, cost_sources=rule.cost_sources)
        study, settings = with_own_costs(prepared.study, settings, costs[prepared.rows], prepared.arms)
        prepared = replace(prepared, study=study, settings=settings)
    notes = [*prepared.notes, *result_notes(origin, prepared)]
    notes += [] if is_own else other_outcome_notes(reader, rule, prepared, own_labels)
    notes += reuse_notes(shared_rows(origin, rule.nobs, prepared), prepared.study.n)
    return replace(prepared, notes=tuple(dict.fromkeys(notes))), x


def side_by_side(parts: Sequence[NamedMatrix]) -> NamedMatrix:
    """A covariate that is in several parts counts as one in each, as in a fit."""
    names, uses = tuple[str, ...](), dict[str, list[int]]()
    for k, part in enumerate(parts):
        uses |= {f"{k} {name}": [len(names) + j for j in columns] for name, columns in (part.uses or {}).items()}
        names += part.names
    return NamedMatrix(np.hstack([part.matrix for part in parts]), names, uses=uses)


def as_the_rule_reads(
    rule: AnyRule, x: Array | None, table: Table, carried: Collection[Recorded], unseen: str
) -> tuple[Table, Array, list[Note]]:
    """The table with the columns of the rule and of the `carried` terms coded as before, `x`, and any doubts."""
    own, codebook = rule.encoding.codings if x is None else {}, rule.origin.codebook
    computed = [name for one in carried for name in sorted(one.terms.computed_on) if name in table.names]
    table, notes = without_unseen(table, part_of(codebook, computed) | own, unseen)
    x = rule.encoding.matrix_of(table) if x is None else x
    sources = rule.origin.recorded["outcome"].terms.columns if "outcome" in rule.origin.recorded else ()
    checked = [name for name in dict.fromkeys([*rule.encoding.uses, *computed]) if name not in sources]
    notes += code_notes(table, codebook, checked) + covariate_unit_notes(table, codebook, checked)
    return as_before(conformed(table, own), {name: codebook[name] for name in codebook.keys() - own}, carried), x, notes


def own_response(rule: AnyRule, table: Table) -> Terms | None:
    """The rule's own outcome, if it can be worked out from the table."""
    origin = rule.origin
    if origin.outcome is not None and origin.outcome in table.names:
        return Terms.of_columns([origin.outcome])
    record = origin.recorded.get("outcome")
    is_whole = record is not None and not record.lost and set(record.terms.columns) <= set(table.names)
    return record.terms if record is not None and is_whole else None


def read_outcome(
    reader: Reader, rule: AnyRule, outcome: Any, own: Terms | None, options: Options
) -> tuple[str, Callable[[Array], Array]]:
    """Its name, and a function from the rows in use to its values."""
    table = reader.table
    if own is not None:
        return str(rule.origin.outcome), read_response(reader, own, options)
    if outcome is None:
        raise InputError(f"Name the new study's outcome with outcome=. The rule's was {rule.outcome!r}.")
    if isinstance(outcome, str):
        left = f"`{outcome}`" if outcome in table.names else outcome
        return outcome, read_response(reader, parse_response(reader, left), options)
    return "outcome", reader.outcome(aligned(outcome, "outcome", table.n, table.index), options).__getitem__


def other_outcome_notes(reader: Reader, rule: AnyRule, prepared: Prepared, labels: Labels) -> list[Note]:
    """For an outcome that the user names in place of the rule's own, and that may run the other way."""
    own, name = rule.origin.recorded.get("outcome"), prepared.outcome_columns["outcome"]
    if own is not None and name in own.terms.computed_on:
        message = (
            f"The rule's outcome was {rule.origin.outcome}, and outcome= names the bare column {name!r}, which may run "
            "the other way. Leave out outcome=, to use the rule's own expression."
        )
        return [Note(DataWarning, message)]
    if prepared.study.outcome.follow_up is not None or not prepared.settings.maximize:
        return []
    remedy = f"Give an outcome that runs the same way as the rule's, which was {rule.outcome!r}."
    return outcome_harm_notes(reader, prepared.rows, prepared.study.y, labels, remedy)


def on_covariates(prepared: Prepared, formula: Collection[str] = ()) -> Prepared:
    """With no index to learn, the study's `x` is only what its risk score uses.

    That is the columns of the old `formula`, as in a fit; or without any, all that the working models use.
    """
    study = prepared.study
    if not study.covariate_names:
        raise InputError("No covariate of the rule varies in the new study. Name some that do, with confounders=.")
    is_own = np.isin(study.covariate_names, list(formula))
    if is_own.all() or not is_own.any():
        return replace(prepared, study=replace(study, x=study.covariates, names=study.covariate_names))
    order, count = np.argsort(~is_own, kind="stable"), int(is_own.sum())
    covariates, names = np.ascontiguousarray(study.covariates[:, order]), tuple(study.covariate_names[j] for j in order)
    x = np.ascontiguousarray(covariates[:, :count])
    blocks = tuple(block._replace(columns=np.argsort(order)[block.columns]) for block in study.blocks)
    study = replace(study, x=x, names=names[:count], covariates=covariates, covariate_names=names, blocks=blocks)
    return replace(prepared, study=study)


def with_follow_up(options: Options, given: Mapping[str, Any], origin: Origin, reader: Reader) -> Options:
    if origin.horizon is None:
        if options.event is not None:
            message = (
                "The rule's outcome was not censored. Its predictions can be checked only if they are on this scale."
            )
            reader.notes.append(Note(DataWarning, message))
        return options
    event = options.event if options.event is not None or "event" in given else origin.event or None
    if event is None and "event" not in given:
        raise InputError("The rule is for a censored time. Name the new study's column of events with event=.")
    if event is None:
        return options
    if origin.competing == "" and "competing" not in given:
        raise InputError("The rule's study had competing events. Mark the new study's with competing=.")
    kept = {name: given.get(name, getattr(origin, name)) for name in ("horizon", "target", "competing")}
    found = replace(options, event=event, **kept)
    if (found.horizon, found.target) != (origin.horizon, origin.target):
        message = (
            f"The rule was learned with horizon={origin.horizon:g} and target={origin.target!r}. Its predictions and "
            "any cost are on that scale, so its calibration and its decision curve here mean little."
        )
        reader.notes.append(Note(DataWarning, message))
    return found


def family_options(given: Mapping[str, Any], origin: Origin) -> dict[str, Any]:
    """A count keeps its exposure, and ordered levels their utilities, unless the user says otherwise."""
    if origin.exposure == "" and "exposure" not in given:
        raise InputError("The rule is for a rate of events. Give the new study's exposure with exposure=.")
    family = origin.family if given.get("exposure") is None and given.get("utilities") is None else "auto"
    own = {"family": family, "exposure": origin.exposure, "utilities": as_options(origin.utilities)}
    return {name: given.get(name, value) for name, value in own.items()}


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


def note_unanswered(reader: Reader, rule: AnyRule, x: Array) -> None:
    """A row to which the rule gives no arm cannot judge it."""
    unanswered, table = np.isnan(x.sum(axis=1)), reader.table
    lacks = {name: np.asarray(pd.isna(table[name])) for name in rule.encoding.uses if name in table.names}
    if reader.keeps_missing and rule.encoding.imputation is not None:
        reader.kept_missing |= lacks
    elif blank := [name for name, rows in lacks.items() if rows.all()]:
        raise InputError(f"The rule needs {listing(blank)}, which is missing in every row. Fill it in.")
    else:
        reader.missing |= lacks | {"a covariate": unanswered & ~np.any([np.zeros(table.n), *lacks.values()], axis=0)}


def design_notes(origin: Origin, given: Mapping[str, Any]) -> list[Note]:
    message = "The rule's study had {0}=, and none is given for the new one. Give it, or pass {0}=None."
    return [Note(DataWarning, message.format(name)) for name in origin.design if name not in given]
