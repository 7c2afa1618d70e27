"""Read a study of several stages: who reached each decision, who faced it, and where anyone left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.fitting import is_by_row
from itrstat._base.arguments import as_choice
from itrstat._base.errors import InputError, MissingDataWarning, Note
from itrstat._base.options import MISSING_CHOICES, Options
from itrstat._base.types import Array
from itrstat._input import formula as formulas
from itrstat._input.direction import SAY_WHICH_WAY, harm_notes
from itrstat._input.labels import Labels, read_labels
from itrstat._input.reader import Reader
from itrstat._input.recorded import MODEL_ROLES, Recorded
from itrstat._input.response import ResponseReader
from itrstat._input.settings import is_maximised
from itrstat._input.sketch import row_keys
from itrstat._input.table import Column, Table, aligned, as_series, row_list
from itrstat._input.treatment import factorize, position_of, tidy_labels
from itrstat._regime import checks
from itrstat._regime.columns import eligibility, eligibility_terms, in_order, with_not_faced
from itrstat._regime.stage import OF_A_STAGE, Stage
from itrstat._working.incomplete import Incomplete

MOST_LEVELS = 21  # of a column that can divide the patients: every arm, and not having faced the decision


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """What the table holds of one stage, for every patient."""

    stage: Stage
    options: Mapping[str, Any]  # the stage's own, over the study's; any by row are arrays
    terms: formulas.Terms
    models: Mapping[str, formulas.Terms]  # those of the working models and the confounders that have a formula
    covariates: tuple[str, ...]  # the columns of its formula and of its working models' formulas
    eligible: Array  # 1, 0, or NaN where that is unknown
    labels: list[Any]
    arm: Array  # each patient's position among the labels, or -1

    @property
    def name(self) -> str:
        return self.stage.treatment

    @property
    def recorded(self) -> dict[str, Recorded]:
        return {role: Recorded(terms) for role, terms in {"formula": self.terms, **self.models}.items()}

    def take(self, rows: Array) -> "Record":
        return replace(self, options=on_rows(self.options, rows), eligible=self.eligible[rows], arm=self.arm[rows])


class Loss(NamedTuple):
    """A point at which some patients left the study."""

    stage: int  # before whose treatment it comes; or the number of stages, for the outcome
    lacking: str  # "eligibility", "covariates", "arm" or "outcome"
    at_risk: Array
    stayed: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Cohort:
    table: Table  # in which a decision that was not faced is a level of that treatment
    given: Table  # as it came
    rows: Array  # each patient's position in that
    outcome: str
    outcome_columns: Mapping[str, str]  # by role
    named: Mapping[str, str]  # the outcome's further columns, as the user gave them
    words: str  # for the outcome
    kind: Incomplete  # of the outcome, which some may lack
    labels: Labels
    y: Array  # NaN for those who left
    weights: Array
    clusters: Array | None
    records: Sequence[Record]
    reached: Array  # [stage, patient]: who was still in the study once that decision was due
    losses: Sequence[Loss]
    notes: tuple[Note, ...]
    _levels: dict[str, tuple[Array, list[Any]]] = field(default_factory=dict)

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def completed(self) -> Array:
        return ~np.isnan(self.y)

    @property
    def factors(self) -> set[str]:
        """The treatments, and the numbers that any formula makes a factor of."""
        declared = (one.terms.declared_factors for record in self.records for one in record.recorded.values())
        return {record.name for record in self.records}.union(*declared)

    def column(self, name: str) -> Column:
        return self.given[name][self.rows]

    def keys(self, covariates: Sequence[str], first_labels: Sequence[Any]) -> Array:
        """Of each patient's covariates, first arm and outcome, for a sketch."""
        places = np.array([*(position_of(label, list(first_labels)) for label in self.records[0].labels), None], float)
        return row_keys([*map(self.column, covariates), places[self.records[0].arm], self.y])

    def faced(self, stage: int) -> Array:
        return self.reached[stage] & (self.records[stage].eligible == 1)

    def levels_of(self, name: str, rows: Array) -> tuple[Array, list[Any]]:
        """Each row's position among these rows' sorted levels; -1 if it is missing, or if the column has many."""
        if name not in self._levels:
            is_discrete = len(pd.unique(self.table[name])) <= MOST_LEVELS + 1  # a missing value counts as one
            self._levels[name] = (
                in_order(*factorize(self.table.raw(name), name)) if is_discrete else (np.full(self.n, -1), [])
            )
        codes, levels = self._levels[name]
        is_seen = np.bincount(codes[rows] + 1, minlength=len(levels) + 1)[1:] > 0
        return np.r_[np.cumsum(is_seen) - 1, -1][codes[rows]], list(compress(levels, is_seen))


def on_rows(options: Mapping[str, Any], rows: Array) -> dict[str, Any]:
    def taken(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: taken(inner) for key, inner in value.items()}
        return value[rows] if isinstance(value, np.ndarray) else value

    return {name: taken(value) if name in ("propensity", "baseline") else value for name, value in options.items()}


def as_arrays(value: Any, role: str, table: Table) -> Any:
    """Known values, given by row or as columns, as arrays in the table's order."""
    if isinstance(value, Mapping | pd.DataFrame):
        return {label: as_arrays(inner, role, table) for label, inner in value.items()}
    return as_series(aligned(value, role, table.n, table.index), role).to_numpy() if is_by_row(value) else value


def read_record(
    stage: Stage, given: Mapping[str, Any], table: Table, scope: Mapping[str, Any], roles: set[str]
) -> Record:
    """`roles` are the columns that are no stage's covariates."""
    options = {**given, **stage.options, "maximize": is_maximised(given.get("maximize"))}
    options |= {role: as_arrays(options[role], role, table) for role in ("propensity", "baseline") if role in options}
    # A validation gives the old study's terms, already parsed, as options.
    sides = {"formula": stage.formula} | {role: options[role] for role in ("formula", *MODEL_ROLES) if role in options}
    texts = {
        role: side for role, side in sides.items() if isinstance(side, str) and ("~" in side or role == "confounders")
    }
    parsed = {role: side for role, side in sides.items() if isinstance(side, formulas.Terms)}
    for role, text in texts.items():
        terms = formulas.parse(formulas.split(text, role, two_sided=False)[1], table.names, scope, table.names)
        parsed[role] = replace(terms, label=text)
    parsed = {role: parsed[role] for role in ("formula", *MODEL_ROLES) if role in parsed}
    covariates = tuple(dict.fromkeys(name for terms in parsed.values() for name in terms.columns))
    deciding = () if stage.eligible is None else eligibility_terms(stage.eligible, table.names).columns
    checks.check_formulas(stage, list(texts.values()), [*covariates, *deciding], roles)
    codes, labels, _ = tidy_labels(*factorize(table.raw(stage.treatment), stage.treatment), stage.treatment, False)
    arm, labels = in_order(codes, labels)
    return Record(
        stage=stage,
        options=options,
        terms=parsed["formula"],
        models={role: parsed[role] for role in MODEL_ROLES if role in parsed},
        covariates=covariates,
        eligible=eligibility(stage.eligible, table),
        labels=labels,
        arm=arm,
    )


def read_cohort(
    frame: pd.DataFrame, outcome: str, stages: Sequence[Stage], given: Mapping[str, Any], scope: Mapping[str, Any]
) -> Cohort:
    options, table = Options.of(given), Table(frame)
    missing = as_choice(options.missing, "missing", MISSING_CHOICES)
    checks.check_one_row_each(table, stages, options.cluster)
    reader = Reader(table.n, table.index, lambda: table, scope)
    labels = read_labels(options.labels, table.labels, table.names)
    response = ResponseReader.of(reader, reader.outcome(outcome, options).__getitem__, outcome, options, labels)
    if not (seen := ~reader.lacks_outcome).any():
        raise InputError(f"Nobody has the outcome {outcome!r}: it is missing in every row. Check that column.")
    kind, values, words, of_outcome = response.read_untimed(seen)
    kind = Incomplete.of(kind, values, seen)
    y = kind.of_all(values, np.nan)
    weights = np.ones(table.n) if options.weights is None else reader.numbers(options.weights, "weights")
    clusters = None if options.cluster is None else reader.labels(options.cluster, "cluster")[0]
    if (negative := weights < 0).any():
        raise InputError(f"The weights are negative in {row_list(negative, table.index)}. Make them 0 or more.")
    treatments, records, recoded = [stage.treatment for stage in stages], [], {}
    for k, stage in enumerate(stages):
        with checks.at_stage(stage.treatment):
            records.append(read_record(stage, given, table, scope, {*reader.outcomes, *treatments[k:]}))
    for k, record in enumerate(records):
        checks.check_arms_were_due(record.stage, record.eligible, record.arm, table.index)
        if k:
            checks.check_eligibility_is_declared(record.stage, record.arm, (records[0].arm >= 0) & ~np.isnan(y))
        for earlier in records[:k]:
            own = [name for name in earlier.covariates if name not in treatments]
            checks.check_known_in_time(
                table, earlier.stage, own, earlier.arm >= 0, record.stage, record.eligible, record.arm
            )
        if (not_faced := record.eligible == 0).any():
            recoded[record.name] = with_not_faced(record.arm, record.labels, not_faced)

    # Those who lack something from the start are left out, as by `fit`. Later, that would select on the course.
    first = records[0]
    is_due = first.eligible == 1
    lacks = {name: mask for name, mask in reader.missing.items() if name not in reader.outcomes}
    lacks |= {str(first.stage.eligible): np.isnan(first.eligible), first.name: is_due & (first.arm < 0)}
    lacks |= {name: is_due & np.asarray(pd.isna(table[name])) for name in first.covariates if missing != "keep"}
    lacking = np.any(list(lacks.values()), axis=0)
    rows = np.flatnonzero(~lacking & (weights > 0))
    used = table.take(rows, {name: column[rows] for name, column in recoded.items()})
    records = [record.take(rows) for record in records]
    reached, losses, completed = follow(used, records, ~np.isnan(y[rows]), missing == "keep")
    if missing == "raise" and (lacking.any() or losses):
        lacking[rows[~completed]] = True
        raise InputError(
            f'Values are missing in {row_list(lacking, table.index)}. Fill them in, or pass missing="drop" or "keep".'
        )
    notes = [*reader.notes, *of_outcome]
    if options.maximize is None and completed.any():
        known = rows[completed]
        notes += harm_notes({outcome: table[outcome][known]}, y[known], labels, SAY_WHICH_WAY)
    if lacking.any():
        by_column = ", ".join(f"{name}: {mask.sum():,}" for name, mask in lacks.items() if mask.any())
        message = f"Dropped {lacking.sum():,} of {table.n:,} rows with values missing from the start ({by_column})."
        notes.append(Note(MissingDataWarning, message))
    if losses:
        notes.append(Note(MissingDataWarning, losses_in_words(losses, records, ~np.isnan(y[rows]))))
    return Cohort(
        table=used,
        given=table,
        rows=rows,
        outcome=outcome,
        outcome_columns=response.columns,
        named=response.named,
        words=words,
        kind=kind.take(rows),
        labels=labels,
        y=np.where(completed, y[rows], np.nan),
        weights=weights[rows],
        clusters=None if clusters is None else pd.factorize(clusters[rows])[0],
        records=records,
        reached=reached,
        losses=losses,
        notes=tuple(notes),
    )


def follow(
    table: Table, records: Sequence[Record], has_outcome: Array, keeps_missing: bool
) -> tuple[Array, list[Loss], Array]:
    """Who reached each decision, where patients left, and who stayed to the end.

    A patient leaves at the first thing that is needed and missing, and whatever they have later is not used.
    """
    present, reached, losses = np.ones(table.n, dtype=bool), [], []

    def lose(stage: int, lacking: str, at_risk: Array, is_lacking: Array) -> Array:
        if (leaving := at_risk & is_lacking).any():
            losses.append(Loss(stage, lacking, at_risk, at_risk & ~leaving))
        return present & ~leaving

    for k, record in enumerate(records):
        present = lose(k, "eligibility", present, np.isnan(record.eligible))
        is_due = record.eligible == 1
        goes_on = has_outcome | np.any([later.arm >= 0 for later in records[k:]], axis=0)
        unseen = np.zeros(table.n, dtype=bool)
        for name in record.covariates if k else ():
            is_absent = np.asarray(pd.isna(table[name]))
            unseen |= is_absent & is_due & (not keeps_missing)
            if all(name not in earlier.covariates for earlier in records[:k]):
                unseen |= missed_by_leaving(is_absent, present & is_due, goes_on)
                unseen |= missed_by_leaving(is_absent, present & ~is_due, goes_on)
        present = lose(k, "covariates", present, unseen)
        present = lose(k, "arm", present & is_due, record.arm < 0)
        reached.append(present)
    return np.array(reached), losses, lose(len(records), "outcome", present, ~has_outcome)


def missed_by_leaving(is_absent: Array, group: Array, goes_on: Array) -> Array:
    """Those of a group who have nothing from here on, and lack a value that most of the others have."""
    is_usual = 2 * (is_absent & group & goes_on).sum() < (group & goes_on).sum()
    return is_absent & group & ~goes_on & is_usual


def losses_in_words(losses: Sequence[Loss], records: Sequence[Record], has_outcome: Array) -> str:
    left = [loss.at_risk & ~loss.stayed for loss in losses]
    parts = [
        f"{leaving.sum():,} lack the {loss.lacking}"
        + (f" for {records[loss.stage].name!r}" if loss.stage < len(records) else "")
        for loss, leaving in zip(losses, left, strict=True)
    ]
    message = (
        f"{np.sum(left):,} of {len(has_outcome):,} patients count as having left the study: {', '.join(parts)}. "
        "Those who stayed are weighted to represent them, which is valid if leaving depends only on the history so far."
    )
    spared = sum(
        (one & has_outcome).sum() for loss, one in zip(losses, left, strict=True) if loss.lacking == "covariates"
    )
    return message + (f' missing="keep" would use the {spared:,} that lack only covariates.' if spared else "")


def known_before(cohort: Cohort, stage: int, lacking: str) -> list[str]:
    """The columns that are known of a patient who has got as far as `lacking` at a stage."""
    names = list[str]()
    for k, record in enumerate(cohort.records[: stage + 1]):
        if record.stage.eligible is not None and (k < stage or lacking != "eligibility"):
            names += eligibility_terms(record.stage.eligible, cohort.table.names).columns
        if k < stage or lacking == "arm":
            names += record.covariates
        if k < stage:
            names.append(record.name)
    return list(dict.fromkeys(names))


def study_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a stage's fit takes as they are."""
    return {name: value for name, value in options.items() if name in (*OF_A_STAGE, "maximize", "missing", "seed")}
