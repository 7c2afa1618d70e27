"""One arm's effect against the control, as the difference of their deviations in a fit of all the arms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.joint.arm_curves import ArmCurves
from itrstat._estimators.joint.estimate import JointEstimate
from itrstat._numerics.threads import serial_blas
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._rule.index_effect import IndexEffect, linear_form
from itrstat._rule.joint_parts import Outline, curves_from_plain, curves_to_plain
from itrstat._rule.picture import Line, Picture, ranked_picture
from itrstat._rule.spread import far_covariates, usual_reach
from itrstat._working.prognosis import Prognosis

LEAST_SHARE = 0.03  # of the effect's variance, for an index to be named, or for the rest to be drawn


@dataclass(frozen=True, eq=False, kw_only=True)
class JointEffect(Effect):
    kind: ClassVar[str] = "joint"
    sizes: ClassVar[Sizes] = {"usual": ("p",), "sharing": ()}

    curves: ArmCurves  # of the control and this arm
    usual: Array  # how far from the centre each covariate may lie without a warning
    sharing: float  # 0 if the arms have no one index; 1 if the evidence favoured one; 2 if the user asked for one
    # A prediction needs neither of these, so they are found on first use.
    find_outline: Callable[[], Outline]
    find_index: Callable[[], IndexEffect | None]

    @classmethod
    def of(cls, estimate: JointEstimate) -> Self:
        study, sharing = estimate.study.everyone, estimate.is_shared * (1 + bool(estimate.joint.settings.shared_index))
        return cls(
            curves=estimate.curves,
            usual=usual_reach(study, estimate.joint.patients.whitening.scale),
            sharing=sharing,
            find_outline=partial(Outline.of, estimate.curves, study, estimate.is_shared),
            find_index=partial(index_effect_of, estimate),
        )

    @classmethod
    def bare(cls, curves: ArmCurves) -> Self:
        """For a fold, whose effect is never described."""
        usual = np.full(len(curves.centre), np.inf)
        return cls(
            curves=curves, usual=usual, sharing=0, find_outline=partial(Outline.blank, curves), find_index=type(None)
        )

    def to_plain(self) -> dict[str, Any]:
        parts = {"curves": curves_to_plain(self.curves), "outline": self.outline.to_plain()}
        return super().to_plain() | parts | {"index": self.index and self.index.to_plain()}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        curves = curves_from_plain(given["curves"], columns)
        outline, index = Outline.from_plain(given["outline"], curves), given.get("index")
        return cls(
            curves=curves,
            find_outline=partial(same, outline),
            find_index=partial(same, index and IndexEffect.from_plain(index, columns)),
            **checked_fields(cls.sizes, given, {"p": columns}),
        )

    @cached_property
    def outline(self) -> Outline:
        with serial_blas():
            return self.find_outline()

    @cached_property
    def index(self) -> IndexEffect | None:
        return self.find_index()

    @property
    def rests_on_index(self) -> bool:
        return bool(self.sharing)

    @property
    def shared_curve(self) -> IndexEffect | None:
        return self.outline.along if self.sharing else None

    @property
    def is_drawn_with_others(self) -> bool:
        return self.sharing == 2

    @property
    def follows_risk(self) -> bool:
        return self.curves.prognosis is not None

    def effect_of(self, x: Array) -> Array:
        return self.curves.effect(x)

    def untreated(self, x: Array, prognosis: Prognosis) -> Array:
        """The prognosis is the mean outcome of all the arms."""
        return prognosis.mean_at(prognosis.at(x)) + self.curves.deviations(x)[:, 0]

    def axes(self, x: Array) -> list[Array]:
        return [self.outline.axis(self.curves, x)]

    @property
    def bound(self) -> float:
        return self.curves.bound

    def far_outside(self, x: Array) -> str:
        if self.sharing and not self.follows_risk:
            return self.outline.along.far_outside(x)
        return far_covariates(x - self.curves.centre, self.usual)

    @property
    def is_one_curve(self) -> bool:
        return self.outline.follows_index and not self.outline.rest.any()

    def who_benefits(self, sign: float, cost: float) -> str:
        along = self.outline.along
        if self.sharing and self.is_one_curve and along.single_arm(sign, cost, 0.5) is None:
            return along.who_benefits(sign, cost)
        return super().who_benefits(sign, cost)

    def who_benefits_plainly(self, sign: float, cost: float, names: Sequence[str]) -> str | None:
        return self.outline.along.who_benefits_plainly(sign, cost, names) if self.is_one_curve else None

    def formula(self, names: Sequence[str]) -> str:
        curves, shares = self.curves, self.outline.shares
        if self.sharing:
            risk = ". The effect also follows the patient's risk." if self.follows_risk else ""
            return f"Index = {linear_form(names, curves.coefs[0])}{risk}"
        parts = [
            f"a curve of {linear_form(names, curves.coefs[term])}"
            for term in np.argsort(-shares, kind="stable")
            if shares[term] > LEAST_SHARE
        ]
        parts += ["the patient's prognosis"] * self.follows_risk + ["a blend of a ridge and trees"] * bool(
            curves.blends
        )
        return f"The effect follows {'; and '.join(parts)}." if parts else "The effect is the same for everyone."

    def picture(self, names: Sequence[str]) -> Picture:
        """Along the index that matters most, with lines for the patients whom the rest moves down and up."""
        outline = self.outline
        if len(outline.ranked):
            return ranked_picture(outline.ranked)
        found = outline.along.picture(names)
        if not outline.follows_index:
            found = found._replace(axis="expected outcome over all arms", is_outcome=True)
        if np.ptp(outline.rest) ** 2 <= LEAST_SHARE * outline.along.curve.var():
            return found
        line = found.line
        others = {
            f"{place} percentile": Line(line.along, line.effect + shift, line.axes)
            for place, shift in zip(("10th", "90th"), outline.rest, strict=True)
        }
        return found._replace(others=others, name="median patient")


def index_effect_of(estimate: JointEstimate) -> IndexEffect | None:
    return None if estimate.index is None else IndexEffect.of(estimate.index)


def same(value: Any) -> Any:
    return value
