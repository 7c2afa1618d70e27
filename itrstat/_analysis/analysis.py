"""A rule together with the data that it was learned from."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from itrstat._analysis.held_out import HeldOut, evaluation_folds
from itrstat._analysis.own_scores import OwnScores
from itrstat._analysis.scores import Scores, two_arm_scores
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._input.prepare import Prepared
from itrstat._rule.bands import Bands
from itrstat._rule.learned import AnyRule, LearnedRule, needs_index
from itrstat._rule.shape import Shape
from itrstat._rule.shapes import shape_of
from itrstat._working.moments import Moments
from itrstat._working.study import Settings, Study

T = TypeVar("T")


@dataclass(frozen=True)
class Recipe:
    """How a fit was asked for, so that new data can be read in the same way."""

    formula: str | None
    treatment: str | None
    options: Mapping[str, Any]
    by_row: tuple[str, ...]  # the options that were arrays, which cannot carry over


class AnyAnalysis(AnyRule):
    """What an analysis has, with two arms or more."""

    estimate: Any  # with its study, its settings and its effect
    contrasts: Sequence["Analysis"]
    scores: Scores

    def __init__(self, prepared: Prepared, estimate: Any, recipe: Recipe) -> None:
        self.prepared, self.estimate, self.recipe = prepared, estimate, recipe
        self.encoding, self.arms, self.outcome = prepared.encoding, prepared.arms, prepared.outcome
        self.study: Study = estimate.study
        self.settings: Settings = estimate.settings
        self.notes = prepared.notes
        self.kept: dict[str, Any] = {}

    @cached_property
    def folds(self) -> Array:
        return evaluation_folds(self.study, self.settings)

    @abstractmethod
    def held_out_arms(self, fold: int) -> Array:
        """Every row's arm, by the rule that was learned without one fold."""

    @abstractmethod
    def intermediates(self) -> pd.DataFrame: ...

    @property
    def row_labels(self) -> pd.Index:
        rows = np.flatnonzero(self.prepared.keep)
        return pd.Index(rows) if self.prepared.index is None else self.prepared.index[rows]

    def once(self, name: str, compute: Callable[[Self], T]) -> T:
        """Keep what a higher floor derives, so that it is computed on first use only."""
        if name not in self.kept:
            self.kept[name] = compute(self)
        return self.kept[name]


class Analysis(AnyAnalysis, LearnedRule):  # type: ignore[misc]
    """Of two arms."""

    estimate: Estimate

    def __init__(self, prepared: Prepared, estimate: Estimate, recipe: Recipe) -> None:
        super().__init__(prepared, estimate, recipe)
        self.notes = (*prepared.notes, *estimate.notes)
        self.determined = isinstance(estimate, IndexEstimate) and estimate.determined

    def held_out_arms(self, fold: int) -> Array:
        return self.held_out.chances(fold)

    def among_all_arms(self) -> tuple[AnyAnalysis, int]:
        """The analysis of every arm of the study, and the position of this one's treated arm in it."""
        return self, 1

    def index_estimate(self, what: str, instead: str = "Use inference.held_out_value") -> IndexEstimate:
        """The estimate, for whatever needs an index."""
        if not isinstance(self.estimate, IndexEstimate):
            raise needs_index(what, instead)
        return self.estimate

    @cached_property
    def shape(self) -> Shape:  # type: ignore[override]
        return shape_of(self.estimate)

    @cached_property
    def bands(self) -> Bands | None:  # type: ignore[override]
        return Bands.of(self.estimate) if isinstance(self.estimate, IndexEstimate) else None

    @cached_property
    def held_out(self) -> HeldOut:
        return HeldOut.of(self.estimate, self.folds)

    @cached_property
    def scores(self) -> Scores:  # type: ignore[override]
        return two_arm_scores(self.estimate, self.study, self.folds)

    def intermediates(self) -> pd.DataFrame:
        estimate = self.estimate
        pi, mu, effect = estimate.propensity.fitted, estimate.baseline.fitted, estimate.fitted
        moments = Moments.of(estimate.study, pi, mu, np.ones(estimate.study.n))
        untreated, treated = OwnScores(estimate, effect).arms()
        columns = {
            "pi": pi,
            "mu": mu,
            "H1": moments.products,
            "H2": moments.weights,
            **({"score": estimate.to_score(estimate.own_index)} if isinstance(estimate, IndexEstimate) else {}),
            "effect": effect,
            "residual": moments.residual(effect),
            "treat": estimate.settings.benefit(effect) > 0,
            "dr_untreated": untreated,
            "dr_treated": treated,
        }
        return pd.DataFrame(columns, index=self.row_labels)
