"""Tell whether a new study holds rows of the old one, without keeping any of them.

Each row is hashed to a cell and a sign, and a cell keeps only the sum of its signs. The inner product of two studies'
sums then estimates the count of their identical pairs of rows (Alon, Gibbons, Matias and Szegedy 1999). A cell has at
least POOL rows on average, so one patient's part in it is lost among the others'.
"""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._input.table import Column
from itrstat._input.treatment import spelling
from itrstat._numerics.pooling import POOL

MOST_CELLS = 512  # with which a fifth of the rows shows, where the studies are of one size
CLEAR = 4.5  # standard errors, which chance passes about once in 100,000


@dataclass(frozen=True, eq=False, kw_only=True)
class Sketch:
    columns: Sequence[str]  # that were hashed, before the arm and the outcome
    rows: int
    pairs: int  # the ordered pairs of its own rows that are identical, as many are where every column is discrete
    sums: Array
    keys: Array | None = None  # each row's hash, which is never saved

    @classmethod
    def of(cls, columns: Sequence[str], keys: Array) -> "Sketch":
        cells = min(max(len(keys) // POOL, 1), MOST_CELLS)
        return cls(columns=columns, rows=len(keys), pairs=own_pairs(keys), sums=signed_sums(keys, cells), keys=keys)

    def shared_with(self, keys: Array) -> int:
        """About how many of these rows are its own; 0 unless that is clearly more than coincidence.

        With c the chance that two rows of a study are identical, m old and n new rows make at most m n c identical
        pairs by coincidence. Their excess has the variance m n c (1 + m / 2n + n / 2m), as a two-sample U-statistic.
        """
        m, n, pairs, sums = self.rows, len(keys), own_pairs(keys), signed_sums(keys, len(self.sums))
        if (m, self.pairs) == (n, pairs) and np.array_equal(sums, self.sums):
            return n
        chance = (self.pairs / (m * (m - 1)) + pairs / (n * (n - 1))) / 2
        variance = 1 + m * n * chance * (1 + m / (2 * n) + n / (2 * m))
        if self.keys is None:
            identical, variance = float(sums @ self.sums), variance + (m + self.pairs) * (n + pairs) / len(sums)
        else:
            identical = float(pd.Series(self.keys).value_counts().reindex(keys, fill_value=0).sum())
        excess = identical - m * n * chance
        return round(min(excess, m, n)) if excess > CLEAR * np.sqrt(variance) else 0

    def to_plain(self) -> dict[str, Any]:
        return {"columns": self.columns, "rows": self.rows, "pairs": self.pairs, "sums": self.sums}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any]) -> "Sketch":
        sums, rows = np.array(given["sums"], dtype=float), int(given["rows"])
        if sums.ndim != 1 or not len(sums) or rows < 2:
            raise ValueError("its sketch of the study is incomplete")
        return cls(columns=list(given["columns"]), rows=rows, pairs=int(given["pairs"]), sums=sums)


def own_pairs(keys: Array) -> int:
    counts = np.unique(keys, return_counts=True)[1].astype(np.int64)
    return int(counts @ (counts - 1))


def signed_sums(keys: Array, cells: int) -> Array:
    signs = 1.0 - 2 * (keys >> np.uint64(63))
    return np.bincount((keys % np.uint64(cells)).astype(np.intp), signs, cells)


def row_keys(columns: Iterable[Column]) -> Array:
    """A hash of each row, by the mixing steps of SplitMix64. Saved sketches rest on it, so it must never change."""
    keys: Any = np.uint64(0)
    for column in columns:
        keys = (keys ^ bits_of(column)) + np.uint64(0x9E3779B97F4A7C15)
        keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        keys ^= keys >> np.uint64(31)
    return keys


def bits_of(column: Column) -> Array:
    """Numbers in single precision, which a passage through a file does not change; labels as they are spelled."""
    if isinstance(column, pd.Categorical):
        texts = pd.Series([*map(spelling, column.categories)], dtype=object)
        numbers = pd.to_numeric(texts, errors="coerce").fillna(texts.map(lambda text: zlib.crc32(text.encode())))
        column = np.append(numbers.to_numpy(dtype=float), np.nan)[column.codes]
    with np.errstate(over="ignore"):
        return np.where(np.isnan(column), np.inf, column + 0.0).astype(np.float32).view(np.uint32).astype(np.uint64)
