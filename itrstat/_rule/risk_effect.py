"""An effect that follows the patient's prognosis, and perhaps a modifier too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._estimators.by_risk import LEAST_RISE, ByRisk, RiskEstimate
from itrstat._numerics.bins import BINS
from itrstat._numerics.pooling import pooled_histogram
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._rule.index_effect import HISTOGRAM_BINS, IndexEffect, linear_form, positive_ranges, ranges_in_words
from itrstat._rule.outcomes import MODELS, by_risk_from_plain, by_risk_to_plain
from itrstat._rule.spread import far_covariates, levels_among, ranked_effects, usual_reach

PLACES = {"10th": 0.1, "50th": 0.5, "90th": 0.9}  # percentiles of the other score, at which the effect is drawn
IN_VIEW = [0.005, 0.995]  # the percentiles between which it is drawn, so that a thin tail does not fill the plot
MOST_NAMED, LEAST_NAMED = 5, 0.15  # covariates of the prognosis, and their least slope as a share of the steepest


class Picture(NamedTuple):
    """The effect along the score that matters most, as lines at some percentiles of the other."""

    axis: str
    lines: dict[str, tuple[Array, Array]]
    edges: Array  # of the histogram's bins, along that axis
    histogram: Array  # the share of patients in each
    view: Array  # the ends of the axis


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskEffect(Effect):
    kind: ClassVar[str] = "risk"
    sizes: ClassVar[Sizes] = {
        "ranked": ("groups",), "usual": ("p",), "risks": ("bins",), "modifiers": ("bins",), "modifier_share": (),
    }  # fmt: skip

    by_risk: ByRisk
    absolute: IndexEffect  # the fit on one index, which the coefficients and a patient's interval describe
    ranked: Array
    usual: Array
    risks: Array  # the share of patients in equal bins of the risk score's grid
    modifiers: Array  # likewise, of the modifier's
    modifier_share: float  # of the effect's variance

    @classmethod
    def of(cls, estimate: RiskEstimate) -> Self:
        study, by_risk = estimate.study, estimate.average
        score, modifier, grid = estimate.prognosis.score, by_risk.modifier(study.x), by_risk.prognosis.grid
        offset = np.interp(score, grid, by_risk.offset)
        rest = (by_risk.unbounded(score, modifier) - offset).var()
        return cls(
            by_risk=by_risk,
            absolute=IndexEffect.of(estimate.absolute),
            ranked=ranked_effects(study, estimate.fitted),
            usual=usual_reach(study, by_risk.prognosis.scale),
            risks=pooled_histogram(score, study.weights, (grid[0], grid[-1]), HISTOGRAM_BINS),
            modifiers=pooled_histogram(modifier, study.weights, (by_risk.grid[0], by_risk.grid[-1]), HISTOGRAM_BINS),
            modifier_share=rest / (rest + offset.var()) if rest else 0.0,
        )

    def to_plain(self) -> dict[str, Any]:
        return super().to_plain() | {"by_risk": by_risk_to_plain(self.by_risk), "absolute": self.absolute.to_plain()}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        return cls(
            by_risk=by_risk_from_plain(given["by_risk"], columns),
            absolute=IndexEffect.from_plain(given["absolute"], columns),
            **checked_fields(cls.sizes, given, {"p": columns}),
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

    def levels(self) -> Array:
        by_risk = self.by_risk
        bound = np.abs(by_risk.offset).max() + by_risk.scale.max() * np.abs(by_risk.curve).max()
        return np.r_[-bound, levels_among(self.ranked), bound]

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
        told, effect = self.along_risk(self.by_risk.prognosis.grid)
        ranges = positive_ranges(told, sign * effect - cost)
        if self.has_modifier or not np.isfinite(ranges).any():
            return super().who_benefits(sign, cost)
        return f"the {self.prognosis_name} is {ranges_in_words(ranges, lambda value: number(value, np.ptp(told) / 10))}"

    def formula(self, names: Sequence[str]) -> str:
        by_risk, prognosis = self.by_risk, self.by_risk.prognosis
        sizes = np.abs(prognosis.slopes)
        sizes[prognosis.curved.astype(np.intp)] += prognosis.curves.reshape(len(prognosis.curved), BINS).std(axis=1)
        leading = [names[j] for j in np.argsort(-sizes)[:MOST_NAMED] if sizes[j] >= LEAST_NAMED * sizes.max()]
        words = (
            f"The effect follows the {self.prognosis_name}, by a {MODELS[prognosis.ratio]} model "
            f"that rests most on {', '.join(leading)}."
        )
        if self.has_modifier:
            return f"{words} It also follows a curve of the modifier = {linear_form(names, by_risk.coef)}"
        told, effect = self.along_risk(percentile(prognosis.grid, self.risks, [PLACES["10th"], PLACES["90th"]]))
        low, high = (f"{size:.3g} where that outcome is {mean:.3g}" for mean, size in zip(told, effect, strict=True))
        return f"{words} Over the central 80% of patients, it runs from {low} to {high}."

    def picture(self) -> Picture:
        by_risk, grid = self.by_risk, self.by_risk.prognosis.grid
        if self.modifier_share > 0.5:
            shown, lines = by_risk.grid + by_risk.centre @ by_risk.coef, {}
            for name, share in PLACES.items():
                score = np.full(len(shown), percentile(grid, self.risks, share))
                lines[f"{name} percentile of the {self.prognosis_name}"] = shown, by_risk.effect_at(score, by_risk.grid)
            return Picture(
                "modifier",
                lines,
                bin_edges(shown, self.modifiers),
                self.modifiers,
                percentile(shown, self.modifiers, IN_VIEW),
            )
        lines = {"predicted effect": self.along_risk(grid)}
        if self.has_modifier:
            lines = {
                f"{name} percentile of the modifier": self.along_risk(
                    grid, percentile(by_risk.grid, self.modifiers, share)
                )
                for name, share in PLACES.items()
            }
        edges, view = (
            self.along_risk(at)[0] for at in (bin_edges(grid, self.risks), percentile(grid, self.risks, IN_VIEW))
        )
        return Picture(self.prognosis_name, lines, edges, self.risks, view)


def bin_edges(grid: Array, histogram: Array) -> Array:
    return np.linspace(grid[0], grid[-1], len(histogram) + 1)


def percentile(grid: Array, histogram: Array, share: Any) -> Any:
    return np.interp(share, np.r_[0, np.cumsum(histogram)], bin_edges(grid, histogram))
