"""What a rule knows of the study that it came from, so that a new one can be read alike and set beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._input.encoding import Encoding
from itrstat._input.plain import plain_covariates
from itrstat._input.prepare import Prepared
from itrstat._numerics.pooling import FEW
from itrstat._numerics.threads import some_rows

DESCRIBED_ROWS = 100_000  # which give a mean to a three-hundredth of a standard deviation
DIGITS = 3  # of a standard deviation, and as many decimals of a mean: too few to work out an outlier exactly


class Described(NamedTuple):
    """A number, or the share of patients with one level of a factor."""

    covariate: str
    level: Any  # None for a number
    mean: float
    sd: float | None  # None if the rule was saved without it


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Its text only ever names columns, and is never run."""

    outcome: str | None = None  # the left side of the formula
    event: str | None = None
    horizon: float | None = None  # None unless the outcome is censored
    target: str = "mean"
    adjusted: Sequence[str] = ()  # the columns of the index and of the working models
    design: Sequence[str] = ()  # "weights" and "cluster", if the study had them
    labels: Mapping[str, str] = field(default_factory=dict)
    patients: Sequence[Described] = ()

    @classmethod
    def of(cls, prepared: Prepared) -> "Origin":
        study, labels, (outcome, *event) = prepared.study, prepared.labels, prepared.outcome_columns
        words = {name: labels.of(name) for name in (outcome, prepared.arms.name, *prepared.adjusted)}
        words |= {name: labels.given[name] for name in event if name in labels.given}
        return cls(
            outcome=outcome,
            event=prepared.event,
            horizon=study.follow_up and study.follow_up.horizon,
            target=study.follow_up.target if study.follow_up else cls.target,
            adjusted=prepared.adjusted,
            design=prepared.design,
            labels={name: own for name, own in words.items() if own != name},
            patients=described(*plain_covariates(prepared), study.weights),
        )

    def to_plain(self) -> dict[str, Any]:
        return asdict(self) | {"patients": [one._asdict() for one in self.patients]}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any]) -> "Origin":
        parts: dict[str, Any] = {**given, "patients": [Described(**one) for one in given["patients"]]}
        return cls(**parts)


def described(encoding: Encoding, x: Array, weights: Array) -> list[Described]:
    """From a plain encoding and its matrix. Values that are flagged as missing are left out."""
    rows, found = some_rows(len(x), DESCRIBED_ROWS), []
    x, weights = x[rows], weights[rows]
    for name, columns in encoding.uses.items():
        levels = encoding.levels.get(name, [None])
        is_known = ~x[:, columns[len(levels) :]].any(axis=1)
        for level, j in zip(levels, columns, strict=False):
            moments = pooled_moments(x[is_known, j], weights[is_known], is_share=level is not None)
            found.append(Described(name, level, *moments))
    return found


def pooled_moments(column: Array, weights: Array, is_share: bool) -> tuple[float, float]:
    """A number in which only a few patients differ from the rest is taken as constant."""
    middle = float(np.quantile(column, 0.5, method="lower"))
    if not is_share and (column != middle).sum() <= FEW:
        return middle, 0.0
    mean = np.average(column, weights=weights)
    sd = np.sqrt(np.average((column - mean) ** 2, weights=weights))
    decimals = DIGITS - 1 - int(np.floor(np.log10(sd or 1.0)))
    return round(float(mean), decimals), round(float(sd), decimals)
