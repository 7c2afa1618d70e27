"""What each result's module gives back. The face turns it into a `Result`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import ConvergenceWarning, DiscreteIndexWarning, IdentificationWarning
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._inference.wald import Columns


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
    statistic: Callable[[Any], Array] | None = None  # of a refitted estimate, for the bootstrap
    scheme: str = "rows"  # what the bootstrap draws
    limit: float = np.inf  # that the bootstrap's intervals cannot pass
    draws: Array | None = None

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns)


def index_caveats(estimate: Estimate) -> list[str]:
    """The fit's warnings that undermine any interval on the index's scale."""
    kinds = (ConvergenceWarning, IdentificationWarning, DiscreteIndexWarning)
    return [str(note) for note in estimate.notes if note.category in kinds]
