"""What a rule knows of the study that it came from, so that a new one can be read alike and set beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.types import Array
from itrstat._input.coding import Codebook, Coding
from itrstat._input.costs import columns_among
from itrstat._input.gaps import Gap
from itrstat._input.labels import PATIENTS
from itrstat._input.prepare import Prepared
from itrstat._input.recorded import Recorded, records_from_plain, records_to_plain
from itrstat._input.sketch import Sketch, row_keys
from itrstat._input.table import Column
from itrstat._input.treatment import spelling
from itrstat._numerics.pooling import POOL, rests_on_few
from itrstat._numerics.threads import some_rows
from itrstat._working.study import Study

DESCRIBED_ROWS = 100_000  # which give a mean to a three-hundredth of a standard deviation
DIGITS = 3  # of a standard deviation, and as many decimals of a mean: too few to work out an outlier exactly


class Described(NamedTuple):
    """A number, or the share of patients with one level of a factor."""

    covariate: str
    level: Any  # None for a number
    mean: float
    sd: float | None  # None if the rule was saved without it


class ComponentOrigin(NamedTuple):
    """One of the two outcomes that a net benefit weighs."""

    outcome: str  # in words
    sign: float
    rate: float  # 1 for the benefit, and the exchange rate for the harm
    origin: "Origin"

    @classmethod
    def from_plain(cls, given: Mapping[str, Any]) -> "ComponentOrigin":
        origin = Origin.from_plain(given["origin"])
        return cls(str(given["outcome"]), float(given["sign"]), float(given["rate"]), origin)


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Its text only ever names columns. Its terms pass the check that a saved formula does."""

    outcome: str | None = None  # the left side of the formula
    event: str | None = None  # empty if it was an array, as `competing` and `exposure` are
    horizon: float | None = None  # None unless the outcome is censored
    target: str = "mean"
    competing: str | None = None
    family: str = "number"
    exposure: str | None = None
    utilities: Sequence[Sequence[Any]] = ()  # each level of an ordinal outcome, with its utility
    adjusted: Sequence[str] = ()  # the columns of the index and of the working models
    design: Sequence[str] = ()  # "weights" and "cluster", if the study had them
    labels: Mapping[str, str] = field(default_factory=dict)
    patients: Sequence[Described] = ()
    recorded: Mapping[str, Recorded] = field(default_factory=dict)  # by role
    codebook: Codebook = field(default_factory=dict)
    outcome_coding: Coding = field(default_factory=Coding)  # of the outcome once it is a number; or of the times
    time_per_event: float | None = None  # of follow-up, if the outcome is censored
    gaps: Sequence[Gap] = ()
    sketch: Sketch | None = None  # None if the rule was saved before format version 6
    components: Sequence[ComponentOrigin] = ()  # of a net benefit: the benefit, and then the harm

    @classmethod
    def of(cls, prepared: Prepared) -> "Origin":
        study, labels, (outcome, *further) = prepared.study, prepared.labels, prepared.outcome_columns.values()
        costs = columns_among(prepared.settings.cost_sources)
        words = {name: labels.of(name) for name in (outcome, prepared.arms.name, *prepared.adjusted, *costs)}
        words |= {name: labels.given[name] for name in (*further, PATIENTS) if name in labels.given}
        covariates = list(filter(prepared.has_column, prepared.encoding.uses))
        kind: dict[str, Any] = {**study.outcome.to_plain(), **prepared.named}
        return cls(
            outcome=outcome,
            **kind,
            adjusted=prepared.adjusted,
            design=prepared.design,
            labels={name: own for name, own in words.items() if own != name},
            patients=described(prepared, covariates),
            recorded=prepared.recorded,
            codebook=prepared.codebook,
            outcome_coding=Coding.of_number(as_measured(study)),
            time_per_event=time_per_event(study),
            gaps=prepared.gaps,
            sketch=Sketch.of(covariates, keys_of(prepared, covariates)),
            components=[
                ComponentOrigin(one.outcome, one.settings.sign, rate, cls.of(one))
                for one, rate in zip(prepared.parts, (1.0, prepared.exchange), strict=False)
            ],
        )

    def to_plain(self) -> dict[str, Any]:
        return vars(self) | {
            "patients": [one._asdict() for one in self.patients],
            "recorded": records_to_plain(self.recorded),
            "codebook": {name: coding.to_plain() for name, coding in self.codebook.items()},
            "outcome_coding": self.outcome_coding.to_plain(),
            "gaps": [gap.to_plain() for gap in self.gaps],
            "sketch": self.sketch and self.sketch.to_plain(),
            "components": [one._asdict() | {"origin": one.origin.to_plain()} for one in self.components],
        }

    @classmethod
    def from_plain(cls, given: Mapping[str, Any]) -> "Origin":
        return replace(
            cls(**given),
            patients=[Described(**one) for one in given["patients"]],
            recorded=records_from_plain(given["recorded"]),
            codebook={name: Coding(**coding) for name, coding in given["codebook"].items()},
            outcome_coding=Coding(**given["outcome_coding"]),
            gaps=list(map(Gap.from_plain, given["gaps"])),
            sketch=given["sketch"] and Sketch.from_plain(given["sketch"]),
            components=list(map(ComponentOrigin.from_plain, given.get("components", ()))),
        )


def as_measured(study: Study) -> Array:
    """The outcome, or the times of a censored one; NaN where it is missing."""
    return np.where(study.outcome.is_missing(study.y), np.nan, study.outcome.recorded(study.y)[0])


def time_per_event(study: Study) -> float | None:
    """To two digits."""
    return study.outcome.follow_up and float(
        f"{study.outcome.follow_up.time.sum() / study.outcome.follow_up.event.sum():.2g}"
    )


def keys_of(prepared: Prepared, covariates: Sequence[str]) -> Array:
    return row_keys([*map(prepared.column, covariates), prepared.study.a, as_measured(prepared.study)])


def described(prepared: Prepared, covariates: Sequence[str]) -> list[Described]:
    rows, found = some_rows(prepared.study.n, DESCRIBED_ROWS), []
    for name in covariates:
        column = prepared.column(name, rows)
        levels = column.remove_unused_categories().categories.tolist() if isinstance(column, pd.Categorical) else [None]
        for level in prepared.encoding.levels.get(name, levels):
            if moments := pooled_moments(values_of(column, level), prepared.study.weights[rows]):
                decimals = decimals_for(moments[1])
                found.append(Described(name, level, round(moments[0], decimals), round(moments[1], decimals)))
    return found


def decimals_for(sd: float) -> int:
    return DIGITS - 1 - int(np.floor(np.log10(sd or 1.0)))


def values_of(column: Column, level: Any) -> Array:
    """A number as it is; or whether a factor has one level. Either is NaN where it is missing."""
    if level is None:
        return column
    factor = pd.Categorical(column)
    return np.array([*(spelling(one) == spelling(level) for one in factor.categories), np.nan])[factor.codes]


def pooled_moments(values: Array, weights: Array) -> tuple[float, float] | None:
    """The mean and standard deviation; None if under POOL patients have a value.

    A number in which under POOL differ from the rest is taken as constant. A 0/1 column gives only a count.
    """
    values, weights = values[~np.isnan(values)], weights[~np.isnan(values)]
    if len(values) < POOL:
        return None
    if rests_on_few(values):
        middle = float(np.median(values))
        return (middle, 0.0) if (values == middle).sum() >= POOL else None
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
