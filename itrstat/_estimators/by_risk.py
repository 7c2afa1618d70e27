"""An effect that follows the patient's prognosis."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.display import percent
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._numerics.tolerances import SLIGHT
from itrstat._numerics.whitening import row_dots
from itrstat._working.prognosis import FittedPrognosis, Prognosis
from itrstat._working.study import Settings

# The risk score is a prognosis if the outcome without treatment rises with it at least so fast as the arms' mean does.
# With less, the score mostly mirrors the effect itself.
LEAST_RISE = 0.25
OTHER_FIT = (
    "The coefficients, the roots and Theorem 3's value describe the fit on one index alone, "
    'which scale="absolute" gives, and not the rule in use.'
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ByRisk:
    """R(risk score) + S(risk score) Q(t), for a modifier t = (x - centre) @ coef.

    That is the paper's model, with a known offset R and a known scale S. Under a constant odds ratio, R is
    proportional to m (1 - m) and Q is zero. The effect is kept within what the patient's own risk allows.
    """

    prognosis: Prognosis
    offset: Array  # R, on the prognosis's grid
    scale: Array  # S, likewise
    coef: Array  # all zero where nothing but risk matters
    centre: Array
    grid: Array
    curve: Array  # Q, on that grid

    def modifier(self, x: Array) -> Array:
        return row_dots(x - self.centre, self.coef)

    def unbounded(self, score: Array, modifier: Array) -> Array:
        offset, scale = (np.interp(score, self.prognosis.grid, table) for table in (self.offset, self.scale))
        return offset + scale * np.interp(modifier, self.grid, self.curve)

    def effect_at(self, score: Array, modifier: Array) -> Array:
        return self.prognosis.possible(score, self.unbounded(score, modifier))

    def times(self, weight: float) -> "ByRisk":
        return replace(self, offset=weight * self.offset, curve=weight * self.curve)

    def effect_of(self, x: Array) -> Array:
        return self.effect_at(self.prognosis.at(x), self.modifier(x))


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskEstimate(Estimate):
    """The average over both scales, beside the fit on one index that it was weighed against."""

    average: ByRisk
    absolute: IndexEstimate
    probability: float  # posterior, of the models in which the effect follows the prognosis
    kind: ClassVar[str] = "risk"

    def effect(self, x: Array) -> Array:
        return self.average.effect_of(x)

    @cached_property
    def fitted(self) -> Array:
        return self.effect(self.study.x)

    @property
    def index(self) -> IndexEstimate:
        return self.absolute

    @property
    def prognosis(self) -> FittedPrognosis:
        return self.absolute.prognosis

    @property
    def by_risk(self) -> ByRisk:
        return self.average

    def refit_settings(self) -> Settings:
        return self.absolute.refit_settings()

    def describe(self) -> list[str]:
        return [
            self.absolute.on_method(),
            "The rule is an average of simple models. Those in which the effect follows the patient's prognosis have "
            f"a posterior probability of {percent(min(self.probability, 1 - SLIGHT))}.",
        ]

    def on_index(self) -> list[str]:
        return [OTHER_FIT]

    def on_other_fit(self) -> list[str]:
        return [OTHER_FIT]
