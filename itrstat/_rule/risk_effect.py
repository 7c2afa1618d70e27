"""An effect that follows the patient's prognosis, and perhaps a modifier too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._estimators.by_risk import LEAST_RISE, ByRisk, RiskEstimate
from itrstat._numerics.bins import BINS
from itrstat._numerics.pooling import pooled_histogram, pooled_quantiles
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._rule.index_effect import HISTOGRAM_BINS, IndexEffect, linear_form, positive_ranges, ranges_in_words
from itrstat._rule.outcomes import MODELS, by_risk_from_plain, by_risk_to_plain
from itrstat._rule.picture import Line, Picture, as_points, bin_edges, common_values, where_patients_are
from itrstat._rule.spread import far_covariates, usual_reach

PLACES = {"10th": 0.1, "50th": 0.5, "90th": 0.9}  # the percentiles that are kept of each score
MOST_NAMED, LEAST_NAMED = 5, 0.15  # covariates of the prognosis, and their least slope as a share of the steepest


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskEffect(Effect):
    kind: ClassVar[str] = "risk"
    sizes: ClassVar[Sizes] = {
        "usual": ("p",), "risks": ("bins",), "modifiers": ("bins",), "modifier_share": (),
        "risk_places": ("places",), "modifier_places": ("places",), "values": ("few",), "value_shares": ("few",),
    }  # fmt: skip

    by_risk: ByRisk
    absolute: IndexEffect  # the fit on one index, which the coefficients describe
    usual: Array
    risks: Array  # the share of patients in equal bins of the risk score's grid
    modifiers: Array  # likewise, of the modifier's
    risk_places: Array  # the risk score at PLACES
    modifier_places: Array
    modifier_share: float  # of the effect's variance
    values: Array  # of the risk score, if it has few
    value_shares: Array

    @classmethod
    def of(cls, estimate: RiskEstimate) -> Self:
        study, by_risk = estimate.study.everyone, estimate.average
        score = estimate.prognosis.score if study is estimate.study else by_risk.prognosis.at(study.x)
        modifier, grid = by_risk.modifier(study.x), by_risk.prognosis.grid
        offset, shares = np.interp(score, grid, by_risk.offset), np.array(list(PLACES.values()))
        rest = (by_risk.unbounded(score, modifier) - offset).var()
        values, value_shares = common_values(score, study.weights)
        return cls(
            values=values,
            value_shares=value_shares,
            by_risk=by_risk,
            absolute=IndexEffect.of(estimate.absolute),
            usual=usual_reach(estimate.study, by_risk.prognosis.scale),
            risks=pooled_histogram(score, study.weights, (grid[0], grid[-1]), HISTOGRAM_BINS),
            modifiers=pooled_histogram(modifier, study.weights, (by_risk.grid[0], by_risk.grid[-1]), HISTOGRAM_BINS),
            risk_places=pooled_quantiles(np.sort(score), shares),
            modifier_places=pooled_quantiles(np.sort(modifier), shares),
            modifier_share=rest / (rest + offset.var()) if rest else 0.0,
        )

    def to_plain(self) -> dict[str, Any]:
        return super().to_plain() | {"by_risk": by_risk_to_plain(self.by_risk), "absolute": self.absolute.to_plain()}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        return cls(
            by_risk=by_risk_from_plain(given["by_risk"], columns),
            absolute=IndexEffect.from_plain(given["absolute"], columns),
            **checked_fields(cls.sizes, given, {"p": columns, "places": len(PLACES)}),
        )

    @property
    def index(self) -> IndexEffect:
        return self.absolute

    @property
    def follows_risk(self) -> bool:
        return True

    @property
    def has_modifier(self) -> bool:
        return bool(self.by_risk.coef.any())

    def effect_of(self, x: Array) -> Array:
        return self.by_risk.effect_of(x)

    def axes(self, x: Array) -> list[Array]:
        return [self.by_risk.prognosis.at(x), self.by_risk.modifier(x)]

    @property
    def bound(self) -> float:
        by_risk = self.by_risk
        return float(np.abs(by_risk.offset).max() + np.abs(by_risk.scale).max() * np.abs(by_risk.curve).max())

    def far_outside(self, x: Array) -> str:
        return far_covariates(x - self.by_risk.centre, self.usual)

    @cached_property
    def is_told_untreated(self) -> bool:
        """It is not, where the prognosis varies mostly because the effect does."""
        prognosis = self.by_risk.prognosis
        effect = self.by_risk.effect_at(prognosis.grid, np.zeros(len(prognosis.grid)))
        rise, mean_rise = np.diff(prognosis.mean - prognosis.share * effect), np.diff(prognosis.mean)
        return bool((rise >= LEAST_RISE * mean_rise).all())

    @property
    def prognosis_name(self) -> str:
        return "expected outcome without treatment" if self.is_told_untreated else "expected outcome over both arms"

    def along_risk(self, score: Array, modifier: float = 0.0) -> tuple[Array, Array]:
        """The prognosis as it is told, and the effect, at values of the risk score."""
        prognosis, effect = self.by_risk.prognosis, self.by_risk.effect_at(score, np.full(len(score), modifier))
        mean = prognosis.mean_at(score)
        return mean - prognosis.share * effect if self.is_told_untreated else mean, effect

    def who_benefits(self, sign: float, cost: float) -> str:
        grid = self.by_risk.prognosis.grid
        told, effect = self.along_risk(grid)
        ranges = positive_ranges(told, sign * effect - cost)
        if self.has_modifier or not np.isfinite(ranges).any():
            return super().who_benefits(sign, cost)
        show = partial(self.as_text, scale=np.ptp(told), per_cent="%")
        first, last = np.sort(self.along_risk(where_patients_are(bin_edges(grid, self.risks), self.risks))[0])
        words = ranges_in_words(ranges, show)
        if len(ranges) == 1 and np.isfinite(ranges).all():
            ((low, high),) = ranges
            if first < low < last < high:
                words = f"above {show(low)} (but not for the rare patient above {show(high)})"
            elif low < first < high < last:
                words = f"below {show(high)} (but not for the rare patient below {show(low)})"
        return f"the {self.prognosis_name} is {words}"

    @property
    def is_probability(self) -> bool:
        return self.by_risk.prognosis.limits.tolist() == [0, 1] and self.by_risk.prognosis.ratio == "odds"

    def as_text(self, value: float, scale: float, per_cent: str) -> str:
        return f"{number(100 * value, 100 * scale)}{per_cent}" if self.is_probability else number(value, scale)

    def formula(self, names: Sequence[str]) -> str:
        by_risk, prognosis = self.by_risk, self.by_risk.prognosis
        sizes = np.abs(prognosis.slopes)
        sizes[prognosis.curved.astype(np.intp)] += prognosis.curves.reshape(len(prognosis.curved), BINS).std(axis=1)
        leading = [names[j] for j in np.argsort(-sizes)[:MOST_NAMED] if sizes[j] >= LEAST_NAMED * sizes.max()]
        words = (
            f"The effect follows the {self.prognosis_name}, by a {MODELS[prognosis.ratio]} model "
            f"that rests most on {', '.join(leading)}."
        )
        (median,) = places(self.modifier_places, "50th")
        told, effect = self.along_risk(places(self.risk_places, "10th", "90th"), median)
        low, high = (
            f"{self.as_text(size, 10 * np.abs(effect).max(), ' percentage points')} "
            f"where that outcome is {self.as_text(mean, np.ptp(told), '%')}"
            for mean, size in zip(told, effect, strict=True)
        )
        words += f" Over the central 80% of patients, it runs from {low} to {high}"
        if not self.has_modifier:
            return f"{words}."
        return (
            f"{words}, at the median of a modifier that it also follows. Modifier = {linear_form(names, by_risk.coef)}"
        )

    def picture(self, names: Sequence[str]) -> Picture:
        """Along the score that matters most, with a line for each of the PLACES of the other."""
        by_risk, grid = self.by_risk, self.by_risk.prognosis.grid
        shift = by_risk.centre @ by_risk.coef

        def at_risk(score: float) -> Line:
            axes = [np.full(len(by_risk.grid), score), by_risk.grid]
            return Line(by_risk.grid + shift, by_risk.effect_at(*axes), axes)

        def at_modifier(modifier: float, scores: Array = grid) -> Line:
            return Line(*self.along_risk(scores, modifier), [scores, np.full(len(scores), modifier)])

        if self.modifier_share > 0.5:
            axis, other, histogram = "modifier", "expected outcome", self.modifiers
            lines, edges = list(map(at_risk, self.risk_places)), bin_edges(by_risk.grid, histogram) + shift
            if names and np.count_nonzero(by_risk.coef) == 1:
                axis = names[np.flatnonzero(by_risk.coef)[0]]
        else:
            axis, other, histogram = self.prognosis_name, "modifier", self.risks
            lines = list(map(at_modifier, self.modifier_places))
            edges = self.along_risk(bin_edges(grid, histogram), self.modifier_places[1])[0]
        low, middle, high = lines
        view = np.sort(where_patients_are(edges, histogram))
        found = Picture(axis, middle, {}, view, edges, histogram, is_outcome=self.modifier_share <= 0.5)
        if self.has_modifier:
            others = {"its 10th percentile": low, "its 90th percentile": high}
            return found._replace(others=others, name=f"median {other}")
        return as_points(found, at_modifier(0.0, self.values), self.value_shares) if len(self.values) else found


def places(kept: Array, *names: str) -> Array:
    return kept[[list(PLACES).index(name) for name in names]]
