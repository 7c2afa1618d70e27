"""A rule together with the data that it was learned from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from itrstat._analysis.held_out import HeldOut
from itrstat._analysis.scores import Scores
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._input.prepare import Prepared
from itrstat._rule.bands import Bands
from itrstat._rule.learned import LearnedRule
from itrstat._rule.shape import Shape
from itrstat._working.moments import Moments

T = TypeVar("T")


@dataclass(frozen=True)
class Recipe:
    """How a fit was asked for, so that new data can be read in the same way."""

    formula: str | None
    treatment: str | None
    options: Mapping[str, Any]
    by_row: tuple[str, ...]  # the options that were arrays, which cannot carry over


class Analysis(LearnedRule):
    def __init__(self, prepared: Prepared, estimate: Estimate, recipe: Recipe) -> None:
        self.prepared, self.estimate, self.recipe = prepared, estimate, recipe
        self.encoding, self.arms, self.outcome = prepared.encoding, prepared.arms, prepared.outcome
        self.notes = (*prepared.notes, *estimate.notes)
        self.determined = self.index_estimate.determined
        self.kept: dict[str, Any] = {}

    @property
    def index_estimate(self) -> IndexEstimate:
        """The estimate, for whatever needs an index."""
        assert isinstance(self.estimate, IndexEstimate)
        return self.estimate

    @cached_property
    def shape(self) -> Shape:  # type: ignore[override]
        return Shape.of(self.index_estimate)

    @cached_property
    def bands(self) -> Bands:  # type: ignore[override]
        return Bands.of(self.index_estimate)

    @cached_property
    def held_out(self) -> HeldOut:
        return HeldOut.of(self.estimate)

    def once(self, name: str, compute: Callable[["Analysis"], T]) -> T:
        """Keep what a higher floor derives, so that it is computed on first use only."""
        if name not in self.kept:
            self.kept[name] = compute(self)
        return self.kept[name]

    def intermediates(self) -> pd.DataFrame:
        estimate, prepared = self.index_estimate, self.prepared
        pi, mu, effect = estimate.propensity.fitted, estimate.baseline.fitted, estimate.curve.fitted
        moments = Moments.of(estimate.study, pi, mu, np.ones(estimate.study.n))
        untreated, treated = Scores(estimate, effect).arms()
        columns = {
            "pi": pi,
            "mu": mu,
            "H1": moments.products,
            "H2": moments.weights,
            "score": estimate.to_score(estimate.curve.smoother.t),
            "effect": effect,
            "residual": moments.residual(effect),
            "treat": estimate.settings.benefit(effect) > 0,
            "dr_untreated": untreated,
            "dr_treated": treated,
        }
        rows = np.flatnonzero(prepared.keep)
        return pd.DataFrame(columns, index=rows if prepared.index is None else prepared.index[rows])
