"""What each result's module gives back. The face turns it into a `Result`."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._base.display import said_once
from itrstat._base.errors import ConvergenceWarning, DiscreteIndexWarning, IdentificationWarning
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._inference.wald import Columns


@lru_cache
def column_index(names: tuple[str, ...]) -> pd.Index:
    """Kept, since pandas takes longer over a small table's names than over its numbers."""
    return pd.Index(names)


def frame_of(columns: Columns) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(map(copy, columns.values()))), copy=False)
    table.columns = column_index(tuple(columns)).copy()
    return table


class Estimated(NamedTuple):
    """One row of a result."""

    estimate: float
    std_error: float
    conf_low: float
    conf_high: float


class Scene(NamedTuple):
    """What a result's plot needs beside its table. It holds only numbers, text and tables, so that R can keep it."""

    plot: str  # a name in the report's RESULT_PLOTS
    by_arm: Mapping[str, Mapping[str, Any]]  # under each arm's label; or under no label, if there is just one
    terms: Sequence[str] = ()  # those of the result's that are still to be added, since they take long to find


@dataclass(frozen=True, eq=False)
class Finding:
    title: str
    columns: Columns
    notes: Sequence[str] = ()
    _: KW_ONLY
    covariance: Array | None = None
    influence: Array | None = None
    terms: Callable[[], dict[str, Any]] | dict[str, Any] | None = None
    plot: str | None = None  # a name in the report's RESULT_PLOTS; None for a row of intervals
    scene: Mapping[str, Any] = field(default_factory=dict)  # what that plot needs beside the table
    plotted_terms: Sequence[str] = ()  # and among the terms
    statistic: Callable[[Any], Array] | None = None  # of a refitted estimate, for the bootstrap
    scheme: str = "rows"  # what the bootstrap draws
    limit: float = np.inf  # that the bootstrap's intervals cannot pass
    draws: Array | None = None
    parts: Mapping[Any, "Finding"] = field(default_factory=dict)  # by arm, if this stacks them

    @property
    def table(self) -> pd.DataFrame:
        return frame_of(self.columns)

    def scene_by_arm(self) -> Scene | None:
        parts = {str(label): part for label, part in self.parts.items()} or {"": self}
        plot = next(iter(parts.values())).plot
        return None if plot is None else Scene(plot, {k: part.scene for k, part in parts.items()}, self.plotted_terms)

    def position(self, term: str) -> int:
        return list(self.columns["term"]).index(term)

    def cell(self, term: str, column: str) -> float:
        return float(np.asarray(self.columns[column])[self.position(term)])

    def row(self, term: str) -> Estimated:
        return Estimated(*(self.cell(term, column) for column in Estimated._fields))

    def term(self, name: str) -> Any:
        """One of the named parts."""
        return self.all_terms()[name]

    def all_terms(self) -> dict[str, Any]:
        return self.terms() if callable(self.terms) else self.terms or {}


def index_caveats(estimate: Estimate) -> list[str]:
    """The fit's warnings that undermine any interval on the index's scale."""
    kinds = (ConvergenceWarning, IdentificationWarning, DiscreteIndexWarning)
    return [str(note) for note in estimate.notes if note.category in kinds]


def which_fit(analysis: Analysis) -> list[str]:
    return analysis.estimate.on_other_fit()


def stacked(parts: Mapping[Any, Finding]) -> Finding:
    """Each arm's finding against the control, in one table with an `arm` column."""
    table = pd.concat(
        [part.table.assign(arm=[label] * len(part.table)) for label, part in parts.items()], ignore_index=True
    )
    notes = said_once({label: part.notes for label, part in parts.items()})
    return Finding(
        f"{next(iter(parts.values())).title}, for each arm against the control",
        dict(table),
        notes,
        terms=partial(terms_by_arm, parts),
        parts=parts,
    )


def terms_by_arm(parts: Mapping[Any, Finding]) -> dict[Any, Any]:
    return {label: part.all_terms() for label, part in parts.items()}


def for_each_arm(analysis: AnyAnalysis, find: Callable[[Analysis], Finding]) -> Finding:
    """The one finding of two arms, or the stack of several arms'."""
    parts = {contrast.arms.treated: find(contrast) for contrast in analysis.contrasts}
    return stacked(parts) if len(parts) > 1 else parts.popitem()[1]
