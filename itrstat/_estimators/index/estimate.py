"""An effect that is a curve of one index."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.curve import Curve
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.threads import stack_blocks
from itrstat._numerics.tolerances import EXACT
from itrstat._numerics.whitening import Whitening
from itrstat._working.assignment import method_in_words, propensity_label
from itrstat._working.moments import Linearisation
from itrstat._working.study import Settings


class Shrinkage(Enum):
    NONE = auto()
    INACTIVE = auto()  # of the covariates that seem to play no part
    WEAK = auto()  # of the whole effect, towards a sum of terms

    def in_words(self) -> list[str]:
        if self is Shrinkage.NONE:
            return []
        what = "Covariates that seem to play no part are shrunk towards 0."
        if self is Shrinkage.WEAK:
            what = "The evidence is not clear, so the rule is shrunk towards a simple index and a flat curve."
        return [f"{what} The index's intervals are centred on estimate - bias, the unshrunk fit."]


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexEstimate(Estimate):
    """A fit in whitened coordinates. The index t = z @ direction has mean 0 and variance 1."""

    whitening: Whitening
    z: Array
    equation: Any  # an `Equation`; or if the index is shared, a `Root`
    direction: Array  # turned so that the anchor's coefficient is positive
    unshrunk: Array  # the equation's own direction, turned likewise
    freedom: float  # the share of the direction's degrees of freedom that shrinkage leaves
    shrinkage: Shrinkage
    direction_influence: Array  # of the unshrunk direction; on the rows of every arm, if they share it
    anchor: int
    determined: bool
    curve: Curve
    effect_limit: float
    is_winsorised: bool  # whether z was made from winsorised covariates
    shared: Any = None  # its `Sharing`, if other arms share the index

    @property
    def index(self) -> "IndexEstimate":
        return self

    @property
    def is_one_curve(self) -> bool:
        return True

    @property
    def is_shrunk(self) -> bool:
        return self.shrinkage is Shrinkage.WEAK

    @cached_property
    def loadings(self) -> Array:
        """t = (x - centre) @ loadings."""
        loadings = self.whitening.forward @ self.direction
        return np.where(np.abs(loadings * self.whitening.scale) < EXACT, 0.0, loadings)  # shrunk all the way

    @cached_property
    def coef(self) -> Array:
        return self.loadings / self.loadings[self.anchor]

    @property
    def bandwidth(self) -> float:
        """In the reported index's units."""
        return float(self.curve.bandwidth / self.loadings[self.anchor])

    def to_reported(self, t: Array) -> Array:
        """The index as users see it, x @ coef."""
        return t / self.loadings[self.anchor] + self.whitening.centre @ self.coef

    def from_reported(self, reported: Array) -> Array:
        return (reported - self.whitening.centre @ self.coef) * self.loadings[self.anchor]

    def effect(self, x: Array) -> Array:
        return np.interp((x - self.whitening.centre) @ self.loadings, self.curve.grid, self.curve.values)

    @cached_property
    def calculation(self) -> Calculation:
        steps = Steps(len(self.coef))
        index = steps.sum(np.arange(len(self.coef)), self.coef, centre=self.whitening.centre)
        return steps.giving(effect=steps.curve(index, self.curve.grid / self.loadings[self.anchor], self.curve.values))

    def coef_and_influence(self, direction: Array, influence: Array) -> tuple[Array, Array]:
        """Carry a direction and its influence to the covariates' units, with the anchor at 1.

        By the delta method, coef = l / l_anchor moves by (dl - coef dl_anchor) / l_anchor.
        """
        forward = self.whitening.forward
        loadings = forward @ direction
        coef = loadings / loadings[self.anchor]
        derivative = (forward - np.outer(coef, forward[self.anchor])) / loadings[self.anchor]
        return coef, stack_blocks(lambda rows: influence[rows] @ derivative.T, len(influence))

    @cached_property
    def own_index(self) -> Array:
        """The index of the study's rows as they came."""
        return (self.study.x - self.whitening.centre) @ self.loadings if self.is_winsorised else self.curve.smoother.t

    @property
    def fitted(self) -> Array:
        return self.effect(self.study.x) if self.is_winsorised else self.curve.fitted

    def with_direction(self, influence: Array, derivative: Array) -> Array:
        """The influence of statistics that also have this derivative in the direction."""
        found = self.direction_influence @ derivative
        found[self.own_rows] += influence
        return found

    @property
    def own_rows(self) -> Array | slice:
        """Those of the direction's influence that are the study's."""
        return slice(None) if self.shared is None else self.shared.rows

    def redrawn(self, values: Array) -> "IndexEstimate":
        """With these values of the curve on its grid. Its intervals stay centred on the kernel's own."""
        return replace(self, curve=replace(self.curve, drawn=values, is_shrunk=self.is_shrunk))

    def through_curve(self, by_effect: Array) -> tuple[Linearisation, Array]:
        """What estimating Q adds to statistics with these derivatives in it, and their derivative in the direction.

        The curve smooths r, so a statistic sum d_i Q(t_i) moves by sum E(d | t_i) r_i: Theorem 3's v_Q. A turn of the
        direction moves it by sum {d - E(d | t) H2} Q'(t) z: its U_beta.
        """
        curve, moments = self.curve, self.curve.moments
        instrument = np.nan_to_num(curve.smooth(by_effect))
        by_index = (by_effect - instrument * moments.h2[:, None]) * curve.slopes[:, None]
        return moments.linearise(instrument, curve.fitted, separately=True), self.z.T @ by_index

    def refit_settings(self) -> Settings:
        """A given bandwidth keeps its width against the index's spread."""
        width = None if self.settings.bandwidth is None else self.curve.bandwidth
        return replace(super().refit_settings(), width=width)

    def describe(self) -> list[str]:
        return [self.on_method()]

    def on_method(self) -> str:
        study, settings = self.study, self.settings
        method = method_in_words(settings.method, propensity_label(study, settings), study.baseline.label)
        return f"{method} The curve has the {settings.kernel} kernel, with a bandwidth of {number(self.bandwidth)}."

    def on_index(self) -> list[str]:
        names = self.study.names
        anchor = f"The anchor is {names[self.anchor]}"
        if self.settings.anchor is None and self.anchor:
            anchor += f", the strongest covariate, because the coefficient of {names[0]} cannot be told from 0"
        return [f"{anchor}.", *self.shrinkage.in_words()]
