"""Divide those who faced a decision by the options that they had, and make a study of each group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, ItrstatWarning, Note, listing
from itrstat._base.options import Options
from itrstat._base.types import Array
from itrstat._estimators.methods import METHODS
from itrstat._estimators.pairs import Pairs, joint_propensities
from itrstat._input import formula as formulas
from itrstat._input.costs import as_source, columns_among, costs_in, is_by_arm
from itrstat._input.limits import MIN_ROWS, MIN_ROWS_PER_COLUMN
from itrstat._input.prepare import Prepared, assemble
from itrstat._input.reader import NamedMatrix, Reader
from itrstat._input.recorded import Recorded, as_they_came
from itrstat._input.repeats import repeat_notes
from itrstat._input.table import Table
from itrstat._input.treatment import EVIDENT_PAIRS, find_label, spelling
from itrstat._regime import checks
from itrstat._regime.cohort import Cohort, Record, known_before, on_rows, study_options
from itrstat._regime.history import history_matrix
from itrstat._regime.learned import When, when_in_words
from itrstat._working.study import CostSource

# An arm was not on offer to a group if chance would have given it to so many of them: none then has odds of 1 in 3,000.
EXPECTED_IF_OFFERED = 8
# Options usually follow an earlier arm, so there the empty cells count together, if each should have had this many.
EXPECTED_IN_A_CELL = 3
ROWS_TO_ADJUST = 10  # for each column of the history, below which a logistic propensity is apt to separate


@dataclass(frozen=True, eq=False)
class Offer:
    """The patients who had one set of options at a stage."""

    stage: int
    when: When
    rows: Array  # of the cohort, in the study's order
    arms: Array  # the options, as positions among the stage's labels; the control first
    prepared: Prepared | None  # None if there was one option. Its outcome is a stand-in for those who left.

    @cached_property
    def propensities(self) -> Array:
        """[row, option], fitted to all who faced the decision."""
        assert self.prepared is not None
        study, settings = self.prepared.study, self.prepared.settings
        if len(self.arms) == 2:
            treated = METHODS[settings.method].fit_propensity(study, replace(settings, is_refit=True), []).fitted
            return np.column_stack([1 - treated, treated])
        pairs = Pairs(study, settings, *joint_propensities(study, settings))
        return np.maximum(pairs.unclipped, pairs.floor)


def by_options(cohort: Cohort, stage: int, rows: Array, when: When) -> Iterator[tuple[When, Array]]:
    """Split on an earlier arm, or else on a discrete part of the history, where its levels had different options."""
    arm = cohort.records[stage].arm[rows]
    earlier = [record.name for record in reversed(cohort.records[:stage])]
    for name in dict.fromkeys([*earlier, *known_before(cohort, stage, "arm")]):
        codes, levels = cohort.levels_of(name, rows)
        if len(levels) < 2 or (codes < 0).any():
            continue
        counts = np.zeros((len(levels), arm.max() + 1))
        np.add.at(counts, (codes, arm), 1)
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(rows)
        lacks = (counts == 0) & (expected >= (EXPECTED_IN_A_CELL if name in earlier else EXPECTED_IF_OFFERED))
        if expected[lacks].sum() < EXPECTED_IF_OFFERED:
            continue
        # A level that surely lacks an arm has the options that were seen in it. The others stay together.
        seen = np.where(lacks.any(axis=1, keepdims=True), counts > 0, True)
        group = pd.factorize(pd.Series([row.tobytes() for row in seen]))[0]
        for one in range(group.max() + 1):
            own = tuple(level for level, its in zip(levels, group, strict=True) if its == one)
            yield from by_options(cohort, stage, rows[group[codes] == one], {**when, name: own})
        return
    yield when, rows


def offers_at(cohort: Cohort, stage: int) -> list[Offer]:
    record = cohort.records[stage]
    groups = list(by_options(cohort, stage, np.flatnonzero(cohort.faced(stage)), {}))
    sets = [np.unique(record.arm[rows]) for _, rows in groups]
    with checks.at_stage(record.name):
        if all(len(arms) < 2 for arms in sets):
            raise InputError(
                f"No group of patients had a choice among {listing(record.labels)}, so there is nothing to learn. "
                "Leave that stage out, or check the column."
            )
        has_one_set = len({arms.tobytes() for arms in sets if len(arms) > 1}) == 1
        controls = [control_of(record, arms, has_one_set) for arms in sets]
    return [
        prepare_offer(cohort, stage, when, rows, np.r_[control, arms[arms != control]])
        for (when, rows), arms, control in zip(groups, sets, controls, strict=True)
    ]


def named_arms(record: Record, role: str) -> list[int]:
    given = record.options.get(role)
    labels = [] if given is None else given if isinstance(given, list) else [given]
    return [find_label(label, record.labels, f"{role}=", record.name) for label in labels]


def control_of(record: Record, arms: Array, must_be_named: bool) -> int:
    """As in `fit`. But where the options depend on the path, a set with no named control takes its first arm."""
    controls, treated = (np.intersect1d(named_arms(record, role), arms) for role in ("control", "treated"))
    labels = [record.labels[arm] for arm in arms]
    if len(controls) or len(arms) == 1:
        return int([*controls, *arms][0])
    if len(treated) == 1 and len(arms) == 2:
        return int(arms[arms != treated[0]][0])
    is_evident = any(set(pair) == set(map(spelling, labels)) for pair in EVIDENT_PAIRS)
    if must_be_named and not is_evident:
        raise InputError(
            f"The treatment has the levels {listing(labels)}, and it is not evident which the others are compared "
            f"with. Name it in that stage, as in control={labels[0]!r}."
        )
    return int(arms[0])


def cost_sources_at(record: Record, controls: Sequence[int]) -> list[CostSource]:
    """Each label's. One value is that of every arm but the `controls`."""
    cost = record.options.get("cost", 0)
    if not is_by_arm(cost):
        return [0.0 if arm in controls else as_source(cost) for arm in range(len(record.labels))]
    given = {find_label(label, record.labels, "In cost, ", record.name): one for label, one in dict(cost).items()}
    return [as_source(given.get(arm, 0.0)) for arm in range(len(record.labels))]


def costs_at(cohort: Cohort, offers: Sequence[Offer], sources: Sequence[CostSource]) -> Array:
    """[patient, label], with 0 for an option that a patient did not have."""
    given, costs = costs_in(cohort.table, sources), np.zeros((cohort.n, len(sources)))
    for offer in offers:
        costs[np.ix_(offer.rows, offer.arms)] = given[np.ix_(offer.rows, offer.arms)]
    if lacking := columns_among(one for one, own in zip(sources, costs.T, strict=True) if np.isnan(own).any()):
        raise InputError(f"{listing(lacking)} is missing for some who faced the decision. Fill it in for them.")
    return costs


def prepare_offer(cohort: Cohort, stage: int, when: When, rows: Array, arms: Array) -> Offer:
    if len(arms) == 1:
        return Offer(stage, when, rows, arms, None)
    record = cohort.records[stage]
    # The cohort's column may be recoded for the later stages, so its own labels are put back.
    table = cohort.table.take(rows, {record.name: np.fromiter(record.labels, object)[record.arm[rows]]})
    with checks.at_stage(f"{record.name}{when_in_words(when, ', for ')}"):
        if not (completed := cohort.completed[rows]).any():
            raise InputError(f"Nobody who faced it has the outcome {cohort.outcome!r}. Check that column.")
        y = np.where(completed, cohort.y[rows], np.nanmin(cohort.y[rows]))
        reader = Reader(table.n, table.index, lambda: table, {}, outcomes={cohort.outcome})
        reader.measured[cohort.outcome], reader.missing[cohort.outcome] = cohort.y[rows], np.zeros(len(rows), bool)
        terms = varying_terms(record.terms, table)
        options = offer_options(cohort, record, rows, arms, table)
        named = {terms.spell(term[0]) for term in terms.terms if len(term) == 1}
        earlier = [one for one in known_before(cohort, stage, "covariates") if one not in named]
        history = history_matrix(cohort, earlier, rows)
        reader.adjusted += earlier
        reader.recorded["history"] = Recorded(as_they_came(earlier, cohort.factors))
        if stage and len(rows) < cohort.n and is_too_small(cohort, stage, rows, terms):
            terms, options = formulas.Terms.of_columns([]), replace(options, confounders=None, anchor=None, start=None)
            history, note = history_of_few(cohort, stage, rows)
            reader.notes.append(note)
        outcome = y.__getitem__, cohort.outcome, options, cohort.labels
        prepared = assemble(reader, terms, record.name, *outcome, history, cohort.kind.take(rows))
        prepared = replace(prepared, outcome=cohort.words, outcome_columns=cohort.outcome_columns, named=cohort.named)
        if len(prepared.rows) < len(rows):
            lacking = [name for name, mask in reader.missing.items() if mask.any()]
            raise InputError(f"{listing(lacking)} is missing for some who faced the decision. Fill it in for them.")
        if not stage and cohort.clusters is None and repeat_notes(prepared.study, table.index, {}):
            raise InputError(
                f"Far more rows share their covariates and arm than chance allows, so a patient seems to have several. "
                f"{checks.RESHAPE} If they are different patients who belong together, name the group with cluster=."
            )
    return Offer(stage, when, rows[prepared.rows], arms, prepared)


def is_too_small(cohort: Cohort, stage: int, rows: Array, terms: formulas.Terms) -> bool:
    """Whether a path has too few patients to tailor on these terms. That need not stop the rest of the regime."""
    columns, arm = len(history_matrix(cohort, terms.columns, rows).names), cohort.records[stage].arm[rows]
    least_rows = max(MIN_ROWS, MIN_ROWS_PER_COLUMN * columns)
    return bool(terms.terms) and (len(rows) < least_rows or np.unique(arm, return_counts=True)[1].min() < columns + 2)


def history_of_few(cohort: Cohort, stage: int, rows: Array) -> tuple[NamedMatrix, Note]:
    """What a path that is too small to tailor can still be adjusted for, and the warning."""
    history = history_matrix(cohort, known_before(cohort, stage, "arm"), rows)
    message = f"Its {len(rows)} patients are too few to tailor on, so they all get the arm that is better on average."
    if len(rows) < ROWS_TO_ADJUST * len(history.names):
        history = history_matrix(cohort, [], rows)
        message += " Nor is that adjusted for their history, which matters unless the arms were randomised."
    return history, Note(ItrstatWarning, message)


def offer_options(cohort: Cohort, record: Record, rows: Array, arms: Array, table: Table) -> Options:
    """The stage's options, for these patients and their arms."""
    options = on_rows(study_options(record.options), rows)
    for role in ("cost", "propensity"):
        if isinstance(given := options.get(role), Mapping | pd.Series):
            own = {find_label(label, record.labels, f"In {role}, ", record.name): one for label, one in given.items()}
            options[role] = {record.labels[arm]: one for arm, one in own.items() if arm in arms}
    options |= {role: varying_terms(terms, table) for role, terms in record.models.items()}
    options |= {"control": record.labels[arms[0]], "treated": None, "weights": cohort.weights[rows]}
    return Options.of(options | {"cluster": None if cohort.clusters is None else cohort.clusters[rows]})


def varying_terms(terms: formulas.Terms, table: Table) -> formulas.Terms:
    """Without what is constant among these patients, as an earlier arm or the response often is."""
    constant = {name for name in terms.columns if not varies(table[name])}
    return terms.only(lambda factor: not constant.issuperset(terms.columns_in(factor))) if constant else terms


def varies(column: Any) -> bool:
    values = column.codes[column.codes >= 0] if isinstance(column, pd.Categorical) else column[~np.isnan(column)]
    return len(values) > 0 and bool(np.ptp(values))
