"""Read R's new patients as Python's are read, before R makes its own matrix of them."""

import json
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._from_r.inputs import mended_numbers
from itrstat._input.coding import Coding, code_notes, without_unseen
from itrstat._input.gaps import of_arms, patient_gap_notes
from itrstat._input.table import Table
from itrstat._rule.learned import AnyRule
from itrstat._rule.origin import Origin
from itrstat._rule.saving import plain


def experience_of(rule: AnyRule) -> str:
    """What R keeps, so that a restored fit doubts new patients without being fitted again."""
    codebook = {name: coding for name, coding in rule.codebook.items() if name in rule.encoding.uses}
    return json.dumps(Origin(codebook=codebook, gaps=rule.gaps).to_plain(), default=plain)


def read_patients(
    columns: dict[str, Any],
    rows: int,
    levels: dict[str, list[Any]],
    unseen: str,
    experience: str | None = None,
    arms: list[Any] | None = None,
) -> dict[str, dict[str, Array]]:
    """Each row's position among the `levels` of each column that has any, counted from 1; and the mended numbers."""
    columns, codings = columns or {}, {name: Coding(is_factor=True, levels=own) for name, own in (levels or {}).items()}
    table, notes = without_unseen(Table(pd.DataFrame(columns, pd.RangeIndex(1, int(rows) + 1))), codings, unseen)
    codes = {name: coding.read(table, name).codes for name, coding in codings.items()}
    if experience is not None:
        origin = Origin.from_plain(json.loads(experience))
        notes += code_notes(table, origin.codebook, table.names)
        notes += patient_gap_notes(of_arms(origin.gaps, arms or ()), table)
    for note in notes:
        note.warn()
    numbers = {name: column for name, column in columns.items() if name not in codings}
    positions = {name: np.where(own < 0, np.nan, own + 1.0) for name, own in codes.items()}
    return {"positions": positions, "typed": mended_numbers(numbers, table)}
