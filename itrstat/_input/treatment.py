"""The two arms, and the user's labels for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input.table import as_series

EVIDENT_PAIRS = (("0", "1"), ("-1", "1"), ("false", "true"))


def factorize(values: Any, name: str) -> tuple[Array, list[Any]]:
    """Codes, -1 where missing, and the labels as plain Python values."""
    plain = type(values) is np.ndarray and values.ndim == 1
    codes, labels = pd.factorize(values if plain else as_series(values, name))
    return codes, [label.item() if isinstance(label, np.generic) else label for label in labels]


def spelling(label: Any) -> str:
    """A label as typed, so that 1, 1.0 and "1" match."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label).strip().lower()


def position_of(label: Any, labels: list[Any]) -> int | None:
    for matches in (
        [known == label for known in labels],
        [spelling(known) == spelling(label) for known in labels],
    ):
        if sum(matches) == 1:
            return matches.index(True)
    return None


@dataclass(frozen=True)
class Arms:
    name: str
    untreated: Any
    treated: Any

    @classmethod
    def read(cls, codes: Array, labels: list[Any], name: str, treated: Any) -> tuple["Arms", Array]:
        """Find the arms among the rows in use, and return who is treated."""
        counts = np.bincount(codes, minlength=len(labels))
        present = np.flatnonzero(counts)
        found = [labels[code] for code in present]
        if len(found) != 2:
            shown = ", ".join(f"{labels[code]!r} ({counts[code]:,} rows)" for code in present[:10])
            remedy = "Keep the rows of the two to compare" if len(found) > 2 else "Both arms are needed"
            raise InputError(
                f"The treatment {name!r} must have two levels, but has {len(found):,}: "
                f"{shown}{', ...' * (len(found) > 10)}. {remedy}."
            )
        if treated is None:
            pair = next((p for p in EVIDENT_PAIRS if set(p) == set(map(spelling, found))), None)
            if pair is None:
                raise InputError(
                    f"The treatment {name!r} has the levels {listing(found)}, and it is not evident which is the "
                    f"treated one. Name it, as in treated={found[1]!r}."
                )
            treated = pair[1]
        position = position_of(treated, found) if np.ndim(treated) == 0 else None
        if position is None:
            raise InputError(f"treated={treated!r} is not a level of {name!r}. Choose from {listing(found)}.")
        return cls(name, found[1 - position], found[position]), (codes == present[position]).astype(float)

    def labels(self, treat: Array, missing: Array) -> Array:
        both = [self.untreated, self.treated]
        uniform = type(self.treated) is type(self.untreated) and isinstance(self.treated, int | float)
        labels = np.array(both, dtype=None if uniform and not missing.any() else object)[treat.astype(np.intp)]
        if missing.any():
            labels[missing] = None
        return labels

    def decisions(self, values: Any) -> Array:
        """Read a rule's labels, or True and False, as 1 and 0."""
        codes, labels = factorize(values, "rule")
        both = [self.untreated, self.treated]
        arms = [
            int(label) if isinstance(label, bool) and not isinstance(self.treated, bool) else position_of(label, both)
            for label in labels
        ]
        if None in arms or (codes < 0).any():
            raise InputError(
                f"A rule must give every row one of the labels {listing(both)}, or True for treating, "
                f"but gave {listing([*labels, *[None] * bool((codes < 0).any())])}."
            )
        return np.array(arms, dtype=float)[codes]
