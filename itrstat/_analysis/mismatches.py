"""Set a new study beside what a rule knows of its own, and doubt other codes, other units or the same rows."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from itrstat._base.errors import DataWarning, Note
from itrstat._base.types import Array
from itrstat._input.coding import Codebook, Coding, stranger_notes
from itrstat._input.encoding import level_text
from itrstat._input.events import EventTest
from itrstat._input.prepare import Prepared
from itrstat._input.table import Column, Table
from itrstat._rule.origin import Origin, as_measured, decimals_for, keys_of, pooled_moments, time_per_event, values_of

OTHER_UNIT = 3.0  # times; weeks for months is the least change of unit that populations seldom differ by
MANY = 0.05  # of the rows: with so many in doubt, no verdict can be trusted


def is_in_other_unit(old: Coding, new: Coding) -> bool:
    """Whether the quartiles' size and distance are both far larger or far smaller; or the two pairs lie far apart."""
    if not (old.quartiles and new.quartiles):
        return False
    (low, high), (new_low, new_high) = old.quartiles, new.quartiles
    apart, widths = max(low, new_low) - min(high, new_high), (high - low, new_high - new_low)
    if old.codes or not all(widths):  # codes have no unit, but the common one may have become the rare one
        return bool(old.codes) and apart > max(widths)
    ratios = np.array([widths[1] / widths[0], max(-new_low, new_high) / max(-low, high)])
    return apart > max(widths) or ratios.min() > OTHER_UNIT or ratios.max() < 1 / OTHER_UNIT


def unit_note(what: str, old: Coding, new: Coding) -> Note:
    here, there = (" to ".join(map(level_text, one.quartiles)) for one in (new, old))
    return Note(
        DataWarning,
        f"The middle half of {what} runs from {here} here, but from {there} in the rule's study. If it is in another "
        "unit or coded in another way, the results are wrong: convert it to what that study had.",
    )


def covariate_unit_notes(table: Table, codebook: Codebook, names: Iterable[str]) -> list[Note]:
    notes = []
    for name in names:
        if name in codebook and name in table.names and (old := codebook[name]).quartiles and not old.codes:
            new = Coding.of_number(old.read(table, name))
            notes += [unit_note(repr(name), old, new)] if is_in_other_unit(old, new) else []
    return notes


def recoding_notes(old: Coding, column: Column, what: str, index: pd.Index) -> list[Note]:
    """For the outcome or one of its columns. One with many values is another outcome, and not other codes."""
    is_recoded = old.strangers(column).mean() > MANY and len(pd.unique(column)) <= len(old.levels or old.codes) + 2
    return [note._replace(undermines=is_recoded) for note in stranger_notes(old, column, what, index)]


def outcome_notes(origin: Origin, y: Array, name: str, index: pd.Index) -> list[Note]:
    """For an outcome that is not censored."""
    old, new, what = origin.outcome_coding, Coding.of_number(y), f"the outcome {name!r}"
    what = what.removesuffix(" 'outcome'")  # an array has no name of its own
    return recoding_notes(old, y, what, index) or ([unit_note(what, old, new)] if is_in_other_unit(old, new) else [])


def follow_up_notes(origin: Origin, prepared: Prepared) -> list[Note]:
    """A longer study has longer times, and sicker patients have more events. Only another unit changes both alike."""
    old, new = origin.outcome_coding, Coding.of_number(as_measured(prepared.study))
    if not (origin.time_per_event and old.quartiles and new.quartiles):
        return []
    ratios = np.divide(
        [new.quartiles[1], time_per_event(prepared.study) or 0], [old.quartiles[1], origin.time_per_event]
    )
    is_other = ratios.min() > OTHER_UNIT or ratios.max() < 1 / OTHER_UNIT
    return [unit_note(f"the time {prepared.outcome_columns['outcome']!r}", old, new)] if is_other else []


def result_notes(origin: Origin, prepared: Prepared) -> list[Note]:
    """On the outcome and the event, and on the columns from which the rule's own expressions work them out."""
    study, rows, name = prepared.study, prepared.row_labels, prepared.outcome_columns["outcome"]
    sources = list[str]()
    if name == origin.outcome and "outcome" in origin.recorded:
        sources += sorted(origin.recorded["outcome"].terms.computed_on)
    if prepared.named.get("event") == origin.event and (test := EventTest.of(origin.event)) is not None:
        sources.append(test.column)
    notes = []
    for source in (source for source in sources if source in origin.codebook and prepared.has_column(source)):
        old, column = origin.codebook[source], prepared.as_given(prepared.column(source))
        if old.is_factor == isinstance(column, pd.Categorical):  # an event's labels and their codes are both read
            notes += recoding_notes(old, column, repr(source), rows)
            notes += covariate_unit_notes(Table({source: column}), origin.codebook, [source])
    if study.outcome.follow_up is None and origin.horizon is None:
        notes += outcome_notes(origin, prepared.as_given(as_measured(study)), name, rows)
    elif study.outcome.follow_up is not None and study.outcome.follow_up.horizon == origin.horizon:
        notes += follow_up_notes(origin, prepared)
    return notes


def shared_rows(origin: Origin, nobs: int, prepared: Prepared) -> int:
    """About how many of the new rows the rule was learned from, as far as can be told."""
    if origin.sketch is not None:
        columns = origin.sketch.columns
        return origin.sketch.shared_with(keys_of(prepared, columns)) if all(map(prepared.has_column, columns)) else 0
    # An older file has only the count of its rows, and their means.
    known = [one for one in origin.patients if prepared.has_column(one.covariate)]
    if nobs != prepared.study.n or len({one.covariate for one in known}) < 2:
        return 0
    for one in known:
        mean, sd = pooled_moments(values_of(prepared.column(one.covariate), one.level), prepared.study.weights) or (
            0,
            0,
        )
        if abs(mean - one.mean) > 10.0 ** -decimals_for(sd):
            return 0
    return nobs


def reuse_notes(shared: int, rows: int) -> list[Note]:
    count = "All or nearly all" if shared >= (1 - MANY) * rows else f"About {float(f'{shared:.2g}'):,.0f}"
    message = (
        f"{count} of these {rows:,} rows seem to be rows that the rule was learned from. A rule looks better on its "
        "own patients than it is, so this does not validate it. Leave them out, or read the fit's own summary."
    )
    return [Note(DataWarning, message, undermines=shared > MANY * rows)] if shared else []
