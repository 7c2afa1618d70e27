"""A treatment rule: what a fit and a saved file have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_share
from itrstat._base.display import percent, wrap
from itrstat._base.errors import ExtrapolationWarning, InputError, Note, listing
from itrstat._base.types import Array
from itrstat._input.encoding import Encoding
from itrstat._input.limits import MAX_ARMS
from itrstat._input.treatment import Arms, Labelled
from itrstat._numerics.threads import blocks
from itrstat._rule.bands import Bands
from itrstat._rule.index_shape import IndexShape
from itrstat._rule.shape import Shape, tickets

INTERVAL_COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")


def needs_index(what: str, instead: str) -> InputError:
    return InputError(
        f'{what} needs a single index, which method="flexible" does not have. '
        f'{instead}, or fit with method="efficient".'
    )


class AnyRule(ABC):
    """How to read a patient, and what to tell them. A subclass supplies the parts."""

    encoding: Encoding
    arms: Labelled
    outcome: str
    contrasts: Sequence["LearnedRule"]  # each arm's rule against the control

    @property
    @abstractmethod
    def coef(self) -> Any: ...

    @abstractmethod
    def warn_of_far_rows(self, x: Array) -> None: ...

    @abstractmethod
    def effect_of(self, x: Array) -> Array: ...

    @abstractmethod
    def predict(self, new: Any, interval: bool, level: float) -> Any: ...

    @abstractmethod
    def arms_for(self, x: Array, index: pd.Index | None, effect: Array, budget: float) -> Array:
        """Each row's arm, counted from the control."""

    @abstractmethod
    def in_words(self) -> str: ...

    @abstractmethod
    def describe(self) -> str: ...

    def contrast(self, label: Any) -> "LearnedRule":
        if not (arm := self.arms.position(label, "")):
            raise InputError(f"{label!r} is the control. Choose from {listing(self.arms.every[1:], MAX_ARMS)}.")
        return self.contrasts[arm - 1]

    def locate(self, new: Any) -> tuple[Array, pd.Index | None]:
        """Encode new rows, and warn of any that lie far out."""
        x, index = self.encoding.encode(new)
        self.warn_of_far_rows(x)
        return x, index

    def recommend(self, new: Any, budget: float = 1.0) -> Any:
        x, index = self.locate(new)
        labels = self.choose(x, index, self.effect_of(x), budget)
        return labels if index is None else pd.Series(labels, index=index, name=self.arms.name)

    def choose(self, x: Array, index: pd.Index | None, effect: Array, budget: float) -> Array:
        return self.arms.labels(self.arms_for(x, index, effect, budget), np.isnan(x.sum(axis=1)))


class LearnedRule(AnyRule):
    """A rule for two arms."""

    arms: Arms
    shape: Shape
    bands: Bands | None
    determined: bool

    @property
    def contrasts(self) -> Sequence["LearnedRule"]:  # type: ignore[override]
        return (self,)

    def effect_of(self, x: Array) -> Array:
        return self.shape.effect_of(x)

    def index_shape(self, what: str, instead: str) -> IndexShape:
        if not isinstance(self.shape, IndexShape):
            raise needs_index(what, instead)
        return self.shape

    @property
    def coef(self) -> pd.Series:
        coef = self.index_shape(
            "A table of coefficients", "Use inference.importance to learn which covariates matter"
        ).coef
        return pd.Series(coef.copy(), index=list(self.encoding.names), name="coef")

    def predict(self, new: Any, interval: bool, level: float) -> Any:
        x, index = self.locate(new)
        if interval:
            return self.interval_table(x, index, level)
        return self.effect_of(x) if index is None else pd.Series(self.effect_of(x), index=index, name="effect")

    def interval_table(self, x: Array, index: pd.Index | None, level: float) -> pd.DataFrame:
        return pd.DataFrame(
            dict(zip(INTERVAL_COLUMNS, (self.effect_of(x), *self.intervals(x, level)), strict=True)), index
        )

    def intervals(self, x: Array, level: float) -> Array:
        """The standard errors and the two bounds, as rows."""
        shape = self.index_shape("A patient's interval", "Use inference.groups for intervals in groups of patients")
        assert self.bands is not None
        columns = np.full((3, len(x)), np.nan)
        for rows in blocks(len(x)):
            known = ~np.isnan(centred := shape.centred_scores(x[rows]))
            columns[:, rows][:, known] = self.bands.interval(shape, centred[known], x[rows][known], level)
        return columns

    def warn_of_far_rows(self, x: Array) -> None:
        if message := self.shape.far_outside(x):
            Note(ExtrapolationWarning, message).warn()

    def arms_for(self, x: Array, index: pd.Index | None, effect: Array, budget: float) -> Array:
        return self.shape.chances(effect, as_share(budget, "budget"), lambda: tickets(x, index)) > 0

    @property
    def plot_caution(self) -> str:
        if not isinstance(self.shape, IndexShape):
            return "These are predictions without intervals: summary() says whether their spread is more than noise."
        if self.determined:
            return ""
        return "The score is not determined: this curve may be noise, even where its band is narrow."

    def in_words(self) -> str:
        shape, arms = self.shape, self.arms
        if shape.single_arm is not None:
            edge, arm = "zero" if shape.cost == 0 else "the cost", arms.treated if shape.single_arm else arms.untreated
            return (
                f"Rule: give everyone the same arm, {arms.name} = {arm!r}. The estimated effect never crosses {edge}."
            )
        return (
            f"Rule: treat when {shape.who_is_treated()}: {percent(shape.shares[0])} of these patients. "
            f"Treated means {arms.name} = {arms.treated!r}; the others get {arms.untreated!r}."
        )

    def describe(self) -> str:
        return "\n".join([wrap(self.in_words()), wrap(self.shape.formula(self.encoding.names), "  ")])
