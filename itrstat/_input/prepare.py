"""Assemble a checked study from the user's data and options."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, count
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_choice
from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, Note
from itrstat._base.options import MISSING_CHOICES, Options
from itrstat._base.types import Array
from itrstat._estimators.methods import METHODS
from itrstat._input import formula as formulas
from itrstat._input.checks import check_row_count, check_scale, check_study
from itrstat._input.coding import SAMPLE_ROWS, Coding
from itrstat._input.contradictions import contradiction_notes
from itrstat._input.costs import cost_columns, costs_in, with_own_costs
from itrstat._input.direction import SAY_WHICH_WAY, event_notes, harm_notes
from itrstat._input.encoding import Encoding, materialise
from itrstat._input.events import EventTest, event_column
from itrstat._input.gap_search import find_gaps
from itrstat._input.gaps import Gap, study_gap_notes
from itrstat._input.imputation import adds_to
from itrstat._input.labels import Labels, read_labels
from itrstat._input.ordering import in_content_order
from itrstat._input.reader import LeftOut, NamedMatrix, Reader
from itrstat._input.recorded import Recorded, codebook_of
from itrstat._input.repeats import patient_ids, repeat_notes
from itrstat._input.response import ROLES, ResponseReader
from itrstat._input.settings import read_settings
from itrstat._input.suspects import check_outcome_is_not_reproduced, far_value_notes
from itrstat._input.table import Column, Table, absent, aligned, as_column, as_matrix, is_table, row_list
from itrstat._input.treatment import read_arms, vanished_arm_notes
from itrstat._input.width import blocks_of, check_column_count, is_wide
from itrstat._numerics.threads import serial_blas, side_by_side, some_rows
from itrstat._working.outcomes import Outcome, Reading
from itrstat._working.study import Settings, Study


@dataclass(frozen=True, kw_only=True)
class Prepared:
    study: Study
    settings: Settings
    encoding: Encoding
    arms: Any  # Arms, or ManyArms
    outcome: str  # in the words that people read
    outcome_columns: Mapping[str, str]  # the name of the "outcome", and of any event, competing event or exposure
    named: Mapping[str, str]  # the last three, as the user named or tested them
    adjusted: tuple[str, ...]  # the columns of the index and of the working models
    design: tuple[str, ...]  # "weights" and "cluster", if the study has them
    labels: Labels
    left_out: LeftOut
    given: int  # how many rows were given
    rows: Array  # the position among those of each of the study's rows, which are in an order of their own
    index: pd.Index | None  # of the given rows, if they were a table
    notes: tuple[Note, ...]
    table: Table | None  # the user's own, for a column that is named later
    incomplete_rows: int  # that are kept
    recorded: Mapping[str, Recorded]  # the terms of the outcome, the formula and the working models
    has_direction: bool  # whether the user or the kind of outcome said which way is better
    gaps: Sequence[Gap] = ()
    parts: tuple["Prepared", ...] = ()  # of a net benefit: the benefit's study and the harm's
    exchange: float = 0.0  # between those
    withheld: str = ""  # why no interval can be given, if none can

    @property
    def reading(self) -> Reading:
        """A net benefit is in the units of the benefit."""
        if self.parts:
            first, second = (one.reading for one in self.parts)
            return Reading(
                f"{first.endpoint} and {second.endpoint}", "net benefit", first.unit, first.times, is_net=True
            )
        columns = self.labels.of_outcome(self.outcome_columns)
        return self.study.outcome.reading(self.outcome, columns, self.settings.maximize)

    def has_column(self, name: str) -> bool:
        return name in self.study.covariate_names or (self.table is not None and name in self.table.names)

    def column(self, name: str, rows: Array | slice = slice(None)) -> Column:
        """As it came, on the study's rows or on some of them."""
        if self.table is not None and name in self.table.names:
            return self.table[name][self.rows[rows]]
        return self.study.covariates[rows, self.study.covariate_names.index(name)]

    @cached_property
    def codebook(self) -> dict[str, Coding]:
        """Of the covariates in every role, and of the columns from which the outcome or the event is worked out."""
        terms = [one.terms for one in self.recorded.values()]
        names = [*self.adjusted, *(name for one in terms for name in sorted(one.computed_on))]
        found = codebook_of({name: self.column(name) for name in dict.fromkeys(names) if self.has_column(name)}, terms)
        for test in filter(None, map(EventTest.of, self.named.values())):
            if test.relation != "is not blank" and self.has_column(test.column):
                found[test.column] = Coding.of(self.column(test.column), is_compared=True)
        return found

    @cached_property
    def _given_order(self) -> Array:
        return np.argsort(self.rows)

    def as_given(self, by_row: Any) -> Any:
        """From the study's order of rows to the user's."""
        return by_row[self._given_order]

    def as_studied(self, by_row: Any) -> Any:
        """The reverse, for the rows in use."""
        return by_row[np.argsort(self._given_order)]

    @property
    def row_labels(self) -> pd.Index:
        """Of the rows in use, in the user's order."""
        rows = self.as_given(self.rows)
        return pd.Index(rows) if self.index is None else self.index[rows]

    def frame_of(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        return pd.DataFrame({name: self.as_given(column) for name, column in columns.items()}, self.row_labels)


def from_table(formula: Any, data: Any, treatment: Any, options: Options, scope: Mapping[str, Any]) -> Prepared:
    left, right = formulas.split(formula, "The first argument", two_sided=True)
    table = data if isinstance(data, Table) else Table(data)
    reader = Reader(table.n, table.index, lambda: table, scope)
    outcome, name = read_response(reader, parse_response(reader, left), options), left.strip().strip("`")
    reader.forbidden |= {treatment} if isinstance(treatment, str) else set()
    labels = read_labels(options.labels, table.labels, [*table.names, name, *role_names(treatment, options)])
    return assemble(reader, right, treatment, outcome, name, options, labels)


def parse_response(reader: Reader, left: str) -> formulas.Terms:
    response = formulas.parse(left, reader.table.names, reader.scope)
    if len(response.terms) != 1:
        raise InputError(f"The formula's left side must be one outcome, not {left.strip()!r}. Wrap arithmetic in I().")
    return response


def read_response(reader: Reader, response: formulas.Terms, options: Options) -> Callable[[Array], Array]:
    """The left side of a formula, as a function from the rows in use to their outcomes."""
    table, left = reader.table, response.spell(":".join(response.factors))
    reader.recorded["outcome"] = Recorded(response)
    reader.forbidden |= set(response.columns)
    if formulas.ALIAS.fullmatch(":".join(response.factors)):
        return reader.outcome(response.columns[0], options).__getitem__
    columns = [reader.outcome(name, is_compared=is_compared(response, name)) for name in response.columns]

    def outcome(keep: Array) -> Array:
        factors = tuple(
            name for name, column in zip(response.columns, columns, strict=True) if isinstance(column, pd.Categorical)
        )
        values = materialise(
            Encoding(response, (), factors=factors), [column[keep] for column in columns], table.index[keep]
        )[1]
        if values.shape[1] != 1:
            raise InputError(f"The formula's left side must give one number for each row, not {left!r}.")
        return values[:, 0]

    return outcome


def role_names(treatment: Any, options: Options) -> list[str]:
    """What the treatment and the outcome's further columns are called where they are arrays."""
    roles = {"treatment": treatment} | {role: getattr(options, role) for role in ROLES}
    return [role for role, given in roles.items() if not isinstance(given, str | None)]


def is_compared(response: formulas.Terms, name: str) -> bool:
    """Whether the formula's left side tests the column against text, as in I(y == "Yes")."""
    return any(name in response.columns_in(factor) and re.search(r"['\"]", factor) for factor in response.factors)


def split_survival(y: Any, options: Options) -> tuple[Any, Options]:
    """scikit-survival's outcome is a structured array: whether it is an event, and then the time."""
    fields = (y.dtype.names or ()) if isinstance(y, np.ndarray) else ()
    flags = [field for field in fields if y[field].dtype == bool]
    if len(fields) != 2 or len(flags) != 1:
        return y, options
    if options.event is not None:
        raise InputError("y is a structured array, which already marks the events. Leave out event=.")
    return y[fields[1 - fields.index(flags[0])]], replace(options, event=y[flags[0]])


def from_arrays(X: Any, a: Any, y: Any, options: Options, scope: Mapping[str, Any]) -> Prepared:
    covariates: Any
    y, options = split_survival(y, options)
    if isinstance(X, pd.Series):
        X = X.to_frame("x1" if X.name is None else X.name)
    if is_table(X):
        table = Table(X)
        reader = Reader(table.n, table.index, lambda: table, scope)
        roles = (
            options.weights,
            options.cluster,
            options.propensity,
            options.baseline,
            *cost_columns(options.cost),
            *(event_column(getattr(options, role), table.names) for role in ROLES),
        )
        taken = [role for role in roles if isinstance(role, str)]
        covariates = formulas.Terms.of_columns([name for name in table.names if name not in taken])
        names, found = tuple(table.names), table.labels
    else:
        if getattr(X, "ndim", None) == 2:
            check_column_count(X.shape[1])
        covariates = X if isinstance(X, NamedMatrix) else NamedMatrix(*as_matrix(X))
        matrix, names, found = covariates.matrix, covariates.names, None
        reader = Reader(len(matrix), None, lambda: Table(pd.DataFrame(matrix, columns=list(names))), scope)
    values = reader.outcome(aligned(y, "y", reader.n, reader.index), options)
    reader.outcome_name = str(getattr(y, "name", None) or "y")
    a = aligned(a, "a", reader.n, reader.index)
    labels = read_labels(options.labels, found, [*names, "y", *role_names(a, options)])
    return assemble(reader, covariates, a, lambda keep: values[keep], "y", options, labels)


@serial_blas()
def assemble(
    reader: Reader,
    covariates: Any,
    treatment: Any,
    outcome: Callable[[Array], Array],
    name: str,
    options: Options,
    labels: Labels,
    history: NamedMatrix | None = None,
    kind: Outcome | None = None,
) -> Prepared:
    """At a stage of a regime, the `history` joins the confounders, and there need be no covariate to tailor on.

    The outcome has then been read already, and may come with its `kind`.
    """
    method = as_choice(options.method, "method", METHODS)
    missing = as_choice(options.missing, "missing", MISSING_CHOICES)
    reader.keeps_missing, response = missing == "keep", ResponseReader.of(reader, outcome, name, options, labels)
    baseline = METHODS[method].baseline if options.baseline is None else options.baseline
    codes, arm_labels, treatment_name = reader.labels(treatment, "treatment", (options.treated, options.control))
    weights = np.ones(reader.n) if options.weights is None else reader.numbers(options.weights, "weights")
    if (negative := weights < 0).any():
        raise InputError(f"The weights are negative in {row_list(negative, reader.index)}. Make them 0 or more.")
    if clash := [name for name in cost_columns(options.cost) if name in reader.forbidden]:
        raise InputError(
            f"{clash[0]!r} is the outcome or the treatment, so it cannot be the cost. Name another column."
        )
    for priced in cost_columns(options.cost):
        reader.numbers(priced, "cost")  # which notes the rows that lack it
    clusters = None if options.cluster is None else reader.labels(options.cluster, "cluster")[0]
    models = [reader.model(options.propensity, "propensity"), reader.model(baseline, "baseline")]
    build_index, build_confounders = reader.terms(covariates, "formula"), None
    if isinstance(confounders := options.confounders, NamedMatrix | formulas.Terms):
        build_confounders = reader.terms(confounders, "confounders")
    elif confounders is not None:
        build_confounders = reader.terms(formulas.split(confounders, "confounders", two_sided=False)[1], "confounders")

    keep, notes = reader.complete_rows(missing, codes, arm_labels)
    keep &= weights > 0
    vanished = vanished_arm_notes(codes, arm_labels, keep)
    notes += vanished
    check_row_count(int(keep.sum()), 1, "".join(f"{note.message} " for note in notes), history is None)
    try:
        arms, a = read_arms(codes[keep], arm_labels, treatment_name, options.treated, options.control)
    except InputError as error:
        raise InputError(" ".join([*(note.message for note in vanished), str(error)])) from None
    encoding, x = build_index(keep)
    if not encoding.names and history is None:
        raise InputError("The index has no covariate. Put at least one on the formula's right side.")
    adjusted, adjusted_names, uses = x, encoding.names, list(encoding.uses.values())
    if build_confounders is not None:
        further, matrix = build_confounders(keep)
        new = [j for j, column in enumerate(further.names) if column not in encoding.names]
        flags = [j for j in new if j >= len(further.term_names)]  # may repeat the index's under another name
        new = [j for j in new if j not in flags]
        new += np.compress(adds_to(np.hstack([x, matrix[:, new]]), matrix[:, flags]), flags).tolist()
        places = {j: x.shape[1] + k for k, j in enumerate(new)}
        uses += [[places[j] for j in columns if j in places] for columns in further.uses.values()]
        adjusted, adjusted_names = (
            np.hstack([x, matrix[:, new]]),
            (*encoding.names, *(further.names[j] for j in new)),
        )
    if history is not None and (is_new := adds_to(adjusted, history.matrix[keep])).any():
        places = dict(zip(np.flatnonzero(is_new).tolist(), count(len(adjusted_names)), strict=False))
        uses += [[places[j] for j in columns if j in places] for columns in (history.uses or {}).values()]
        adjusted = np.hstack([adjusted, history.matrix[keep][:, is_new]])
        adjusted_names = (*adjusted_names, *compress(history.names, is_new))
    weights = weights[keep] / weights[keep].max()
    (own_kind, y, words, of_outcome), rows = response.read(keep, a, arms), response.index(keep)
    notes += of_outcome
    name = name if options.event is None else words
    propensity_model, baseline_model = (build(keep, adjusted, adjusted_names, arms) for build in models)
    study = Study(
        x=x,
        names=encoding.names,
        covariates=adjusted,
        covariate_names=adjusted_names,
        a=a,
        y=y,
        weights=weights / weights.mean(),
        clusters=None if clusters is None else pd.factorize(clusters[keep])[0],
        propensity=propensity_model,
        baseline=baseline_model,
        outcome=own_kind if kind is None else kind.take(np.flatnonzero(keep)),
        blocks=blocks_of(adjusted, uses),
        is_wide=is_wide(len(adjusted_names), len(encoding.names), a),
    )
    settings = read_settings(options, method, encoding.names, arms)
    if settings.cost_sources:
        study, settings = with_own_costs(study, settings, costs_in(reader.table, settings.cost_sources)[keep], arms)
    check_study(study, settings, arms, name)
    check_outcome_is_not_reproduced(study, name)
    measured = {name: column if keep.all() else column[keep] for name, column in reader.measured.items()}
    ids = patient_ids(reader, keep)
    check_scale(study, settings, name)
    if options.event is not None:
        notes += event_notes(response.named.get("event", ""), options.maximize, labels)
    elif options.maximize is None:
        notes += outcome_harm_notes(reader, np.flatnonzero(keep), y, labels, SAY_WHICH_WAY)
    ordered, doubts = side_by_side(
        lambda: in_content_order(study),
        lambda: [*far_value_notes(measured, rows), *repeat_notes(study, rows, ids)],
        study.n,
    )
    (study, order), notes = ordered, [*notes, *doubts]
    notes += contradiction_notes(study, settings, arms, name, reader.left_out.rows)
    prepared = Prepared(
        study=study,
        settings=settings,
        encoding=encoding,
        arms=arms,
        outcome=words,
        outcome_columns=response.columns,
        named=response.named,
        adjusted=tuple(dict.fromkeys([*encoding.uses, *reader.adjusted])),
        design=tuple(compress(("weights", "cluster"), (np.ptp(weights) > 0, clusters is not None))),
        labels=labels,
        left_out=reader.left_out,
        given=reader.n,
        rows=np.flatnonzero(keep)[order],
        index=reader.index,
        notes=tuple(notes),
        table=None if reader.index is None else reader.table,
        incomplete_rows=reader.count_incomplete(keep),
        recorded=reader.recorded,
        has_direction=options.maximize is not None or options.event is not None,
    )
    return with_gaps(prepared)


def outcome_harm_notes(reader: Reader, rows: Array, y: Array, labels: Labels, remedy: str) -> list[Note]:
    """`y` is the outcome on those of the given rows."""
    seen = np.flatnonzero(~reader.lacks_outcome[rows])
    some = seen[some_rows(len(seen), SAMPLE_ROWS)]
    names = reader.recorded["outcome"].terms.columns if "outcome" in reader.recorded else ()
    sources = {name: reader.table[name][rows[some]] for name in names if name in reader.table.names}
    return harm_notes(sources or {reader.outcome_name: y[some]}, y[some], labels, remedy)


def with_gaps(prepared: Prepared) -> Prepared:
    coded = {name for one in prepared.recorded.values() for name in one.terms.declared_factors}

    def column_of(name: str, rows: Array | slice = slice(None)) -> Column:
        return pd.Categorical(prepared.column(name, rows)) if name in coded else prepared.column(name, rows)

    names = list(filter(prepared.has_column, prepared.adjusted))
    gaps = find_gaps(prepared.study, names, column_of, prepared.arms, prepared.labels)
    return replace(prepared, gaps=gaps, notes=(*prepared.notes, *study_gap_notes(gaps)))


def named_column(prepared: Prepared, given: Any, role: str) -> tuple[Column, str]:
    """A column that is named or given after the fit, on the study's rows, and its name."""
    study = prepared.study
    if not isinstance(given, str):
        name = getattr(given, "name", None) or role
        if hasattr(given, "__len__") and len(given) == study.n != prepared.given:  # as from fit.intermediates
            labels = None if prepared.index is None else prepared.row_labels
            return prepared.as_studied(as_column(aligned(given, role, study.n, labels), role)), name
        return as_column(aligned(given, role, prepared.given, prepared.index), role)[prepared.rows], name
    if prepared.table is not None and given in prepared.table.names:
        return prepared.table[given][prepared.rows], given
    if given in study.names:
        return study.covariates[:, study.names.index(given)], given
    raise absent(given, list(study.names) if prepared.table is None else prepared.table.names)
