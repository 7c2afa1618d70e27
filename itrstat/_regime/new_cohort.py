"""Read a new study for a regime that is already learned, as `_analysis/new_study.py` does for a rule."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from itrstat._analysis.mismatches import covariate_unit_notes, outcome_notes, reuse_notes
from itrstat._analysis.new_study import check_options, design_notes, family_options
from itrstat._analysis.old_terms import (
    WORKING_MODELS,
    as_before,
    columns_of,
    lacking_columns,
    lacking_notes,
    lost_notes,
    within,
)
from itrstat._base.errors import InputError, Note, listing
from itrstat._input.coding import Coding, code_notes, part_of, without_unseen
from itrstat._input.direction import harm_notes
from itrstat._input.formula import Terms, joined
from itrstat._input.limits import MAX_ARMS
from itrstat._input.recorded import MODEL_ROLES, Recorded
from itrstat._input.table import Table, absent, row_list
from itrstat._input.treatment import factorize, position_of, tidy_labels
from itrstat._regime import checks
from itrstat._regime.cohort import Cohort, read_cohort
from itrstat._regime.columns import as_frame, deciding_columns, eligibility_terms
from itrstat._regime.learned import AnyRegime, Decision
from itrstat._regime.stage import Stage

LEAST_PATHS = 4  # whose counts must all be the same, for a study to be taken as an older file's own


def read_new_cohort(
    regime: AnyRegime,
    data: Any,
    outcome: Any,
    stages: Sequence[Stage] | None,
    given: Mapping[str, Any],
    scope: Mapping[str, Any],
    unseen: str,
) -> Cohort:
    table, origin, decisions = Table(as_frame(data)), regime.origin, regime.decisions
    check_options(given, regime.sign, [np.nan])
    if "treated" in given or "control" in given:
        raise InputError("A regime's arms keep their labels. Leave out treated= and control=, and code the arms so.")
    outcome = origin.outcome if outcome is None else outcome
    records = [records_for(decision, given) for decision in decisions] if stages is None else []
    table, notes = as_the_regime_reads(regime, table, [one for own in records for one in own.values()], unseen)
    if stages is None:
        stages = [stage_for(decision, own, table, given) for decision, own in zip(decisions, records, strict=True)]
        carried = [one for own in records for one in own.values()]
        notes += lacking_notes(table, lacking_columns(table, columns_of(carried)), given)
        notes += lost_notes(carried, given, "stages=")
    checks.check_call(outcome, stages, given)
    if [stage.treatment for stage in stages] != (treatments := [decision.treatment for decision in decisions]):
        raise InputError(f"stages must be those of the regime, in order: {listing(treatments)}.")
    for decision in decisions:
        check_arms(regime, decision, table)
    keeps_missing = bool(regime.rules) and all(rule.encoding.imputation is not None for rule in regime.rules)
    options = {"missing": "keep" if keeps_missing else "drop", **given, "maximize": regime.sign > 0}
    options |= family_options(given, origin)
    cohort = read_cohort(table.data, outcome, list(map(with_regimes_terms, stages, decisions)), options, scope)
    return replace(cohort, notes=(*design_notes(origin, given), *notes, *cohort.notes, *study_notes(regime, cohort)))


def records_for(decision: Decision, given: Mapping[str, Any]) -> dict[str, Recorded]:
    """The user's own confounders take the place of all but the stage's formula."""
    return {role: one for role, one in decision.recorded.items() if role == "formula" or "confounders" not in given}


def as_the_regime_reads(
    regime: AnyRegime, table: Table, carried: list[Recorded], unseen: str
) -> tuple[Table, list[Note]]:
    """The table with the columns of the regime and of the `carried` terms coded as before, and any doubts."""
    codebook, treatments = regime.origin.codebook, [decision.treatment for decision in regime.decisions]
    conditions = [
        Recorded(eligibility_terms(one.eligible, table.names))
        for one in regime.decisions
        if one.eligible is not None and one.eligible not in table.names and one.is_readable(table, codebook)
    ]
    carried, levels = [*carried, *conditions], dict[str, list[Any]]()
    for rule in regime.rules:
        for name in rule.encoding.levels.keys() & set(table.names) - set(treatments):
            levels[name] = list(dict.fromkeys([*levels.get(name, ()), *rule.encoding.levels[name]]))
    computed = [name for one in carried for name in sorted(one.terms.computed_on) if name in table.names]
    known = {name: Coding(levels=levels[name]) for name in sorted(levels)} | part_of(codebook, computed)
    table, notes = without_unseen(table, known, unseen)
    used = dict.fromkeys([*(name for rule in regime.rules for name in rule.encoding.terms.columns), *computed])
    checked = [name for name in used if name not in treatments]
    notes += code_notes(table, codebook, checked) + covariate_unit_notes(table, codebook, checked)
    return as_before(table, codebook, carried), notes


def stage_for(decision: Decision, records: Mapping[str, Recorded], table: Table, given: Mapping[str, Any]) -> Stage:
    """Its working models have the old study's terms, as far as the new study has their columns."""
    needed = [name for branch in decision.branches for name in branch.when]
    needed += [name for rule in decision.rules for name in rule.encoding.terms.columns]
    for name in [*needed, *deciding_columns(decision.eligible, table.names)]:
        if name not in table.names:
            raise absent(name, table.names)
    names = columns_of(records.values())
    usable = set(names) - set(lacking_columns(table, names))
    terms = {role: within(one.terms, usable) for role, one in records.items()}
    for role in (role for role in WORKING_MODELS if role in terms):
        own = given.get(role)
        if own is not None or not terms[role].terms:  # its old terms are confounders, unless it has a new formula
            old = terms.pop(role)
            if not (isinstance(own, str) and "~" in own):
                terms["confounders"] = joined([terms.get("confounders", Terms.of_columns([])), old])
    stage = Stage(terms["formula"].written, treatment=decision.treatment, eligible=decision.eligible)
    stage.options |= {role: replace(one, label=one.written) for role, one in terms.items() if one.terms}
    return stage


def with_regimes_terms(stage: Stage, decision: Decision) -> Stage:
    """The controls and the costs are the regime's."""
    controls = list(dict.fromkeys(branch.arms[0] for branch in decision.branches if len(branch.arms) > 1))
    costs = {label: cost for label, cost in zip(decision.labels, decision.costs, strict=True) if cost}
    found = Stage(stage.formula, treatment=stage.treatment, eligible=stage.eligible, control=controls, cost=costs)
    found.options |= {name: one for name, one in stage.options.items() if name in ("formula", *MODEL_ROLES, "clip")}
    return found


def check_arms(regime: AnyRegime, decision: Decision, table: Table) -> None:
    """The arms must have the regime's labels, and be given only to patients whom the regime is for."""
    name = decision.treatment
    codes, labels, _ = tidy_labels(*factorize(table.raw(name), name), name, keeps_blank=False)
    needed = [branch.arms[0] for branch in decision.branches if len(branch.arms) > 1]
    needed += [label for label, cost in zip(decision.labels, decision.costs, strict=True) if cost]
    if lacking := [label for label in dict.fromkeys(needed) if position_of(label, labels) is None]:
        raise InputError(
            f"{name!r} has the arms {listing(labels, MAX_ARMS)}, and not the regime's {listing(lacking)}. "
            f"Give the arms the regime's labels, {listing(decision.labels, MAX_ARMS)}."
        )
    if decision.is_readable(table, regime.origin.codebook):
        eligible = decision.eligibility(table, regime.origin.codebook, "raise")[0]
        if (faulty := (eligible == 0) & (codes >= 0)).any():
            raise InputError(
                f"{name!r} holds an arm in {row_list(faulty, table.index)}, but by the regime's own condition, "
                f"{decision.eligible}, those patients do not face that decision. Check that its columns are coded as "
                "in the regime's study, or make their arm missing."
            )


def study_notes(regime: AnyRegime, cohort: Cohort) -> list[Note]:
    """On the outcome, and on rows that the regime was learned from."""
    origin, known = regime.origin, cohort.completed
    if not known.any():  # which is refused, with the stage
        return []
    notes = outcome_notes(origin, cohort.y[known], cohort.outcome, cohort.table.index[known])
    if cohort.outcome != origin.outcome and regime.sign > 0:
        remedy = f"Give an outcome that runs the same way as the regime's, which was {regime.outcome!r}."
        notes += harm_notes(
            {cohort.outcome: cohort.column(cohort.outcome)[known]}, cohort.y[known], cohort.labels, remedy
        )
    return notes + reuse_notes(shared_patients(regime, cohort), cohort.n)


def shared_patients(regime: AnyRegime, cohort: Cohort) -> int:
    """An older file has no sketch, but has the count of the patients on each path."""
    if (sketch := regime.origin.sketch) is None:
        steps = zip(
            *(np.where(cohort.faced(k), one.arm, -1).tolist() for k, one in enumerate(cohort.records)), strict=True
        )
        counts = Counter(zip(steps, cohort.reached.sum(axis=0).tolist(), cohort.completed.tolist(), strict=True))
        is_same = sorted(counts.values()) == sorted(path.patients for path in regime.paths)
        return cohort.n if is_same and len(counts) >= LEAST_PATHS else 0
    if not set(sketch.columns) <= set(cohort.given.names):
        return 0
    return sketch.shared_with(cohort.keys(sketch.columns, regime.decisions[0].labels))
