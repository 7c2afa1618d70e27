"""The one form of a fitted effect: a calculation, with what is needed to describe it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.estimate import RISK, Estimate, itself
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.threads import serial_blas
from itrstat._rule.calculations import calculation_from_plain, calculation_to_plain
from itrstat._rule.effect import Effect
from itrstat._rule.fields import checked_fields
from itrstat._rule.index_curve import IndexCurve
from itrstat._rule.outline import Outline
from itrstat._rule.picture import Picture
from itrstat._rule.spread import far_covariates, usual_reach
from itrstat._working.prognosis import Prognosis

NOTHING = partial(itself, None)


class Sharing(IntEnum):
    """Whether several arms have one index, and why."""

    NONE, BY_EVIDENCE, AS_ASKED = 0, 1, 2


class Reach(NamedTuple):
    """How far from its centre each covariate may lie without a warning."""

    centre: Array
    usual: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedEffect(Effect):
    """It has a `line` if it is a curve of one index, and otherwise an outline. Only an old file can have both."""

    kind: ClassVar[str] = "calculation"

    calculation: Calculation  # of the "effect", and perhaps of the "control" outcome beyond the prognosis
    line: IndexCurve | None = None
    sharing: Sharing = Sharing.NONE
    is_by_risk: bool = False
    reach: Reach | None = None  # None if the line's own range says who is unlike the study's patients
    # A prediction needs neither of these, so they are found on first use.
    find_outline: Callable[[], Outline | None] = NOTHING
    find_index: Callable[[], IndexCurve | None] = NOTHING

    @classmethod
    def along(cls, line: IndexCurve) -> Self:
        return cls(calculation=line.calculation(), line=line, find_index=partial(itself, line))

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        study, find_index = estimate.study.everyone, partial(index_curve_of, estimate)
        if estimate.is_one_curve:
            return cls.along(IndexCurve.of(estimate.index))
        if (shared := getattr(estimate, "line", None)) is not None:
            coef, centre, grid, curve = shared
            line = IndexCurve.along(coef, centre, grid, curve, (study.x - centre) @ coef, study.weights)
            sharing = Sharing.AS_ASKED if estimate.model.settings.shared_index else Sharing.BY_EVIDENCE
            return cls(calculation=estimate.calculation, line=line, sharing=sharing, find_index=find_index)
        return cls(
            calculation=estimate.with_risk_score(),
            is_by_risk=estimate.follows_risk,
            reach=Reach(study.mean(study.x), usual_reach(study, study.x.std(axis=0))),
            find_outline=partial(Outline.of, estimate),
            find_index=find_index,
        )

    def to_plain(self) -> dict[str, Any]:
        steps, outline = Steps(self.calculation.columns), self.outline
        results = steps.include(self.calculation) | (steps.include(outline.axes) if outline else {})
        return {
            "kind": self.kind,
            "calculation": calculation_to_plain(steps.giving(**results)),
            "line": self.line and self.line.to_plain(),
            "index": None if self.index is None or self.index is self.line else self.index.to_plain(),
            "outline": outline and outline.to_plain(),
            "reach": self.reach and self.reach._asdict(),
            "sharing": int(self.sharing),
            "follows_risk": self.is_by_risk,
        }

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        whole = calculation_from_plain(given["calculation"], columns)
        axes = {name: column for name, column in sorted(whole.results.items()) if name.startswith("axis")}
        line, index = (given.get(name) and IndexCurve.from_plain(given[name], columns) for name in ("line", "index"))
        outline = given.get("outline") and Outline.from_plain(given["outline"], replace(whole, results=axes))
        reach = given.get("reach") and checked_fields(
            {"centre": ("p",), "usual": ("p",)}, given["reach"], {"p": columns}
        )
        if "effect" not in whole.results or not (line or (outline and reach)):
            raise ValueError("its effect is incomplete")
        return cls(
            calculation=replace(whole, results={name: at for name, at in whole.results.items() if name not in axes}),
            line=line,
            sharing=Sharing(given["sharing"]),
            is_by_risk=bool(given["follows_risk"]),
            reach=Reach(**reach) if reach else None,
            find_outline=partial(itself, outline),
            find_index=partial(itself, index or line),
        )

    @cached_property
    def outline(self) -> Outline | None:
        with serial_blas():
            return self.find_outline()

    @cached_property
    def index(self) -> IndexCurve | None:
        return self.find_index()

    @property
    def described(self) -> Any:
        """Its outline, or else its line."""
        return self.outline or self.line

    @property
    def rests_on_index(self) -> bool:
        return self.line is not None

    @property
    def shared_curve(self) -> IndexCurve | None:
        return self.line if self.sharing else None

    @property
    def is_drawn_with_others(self) -> bool:
        return self.sharing is Sharing.AS_ASKED

    @property
    def follows_risk(self) -> bool:
        return self.is_by_risk

    def effect_of(self, x: Array) -> Array:
        return self.calculation.at(x, "effect")[:, 0]

    def parts(self, x: Array) -> Array:
        return self.calculation.parts_in(x, "effect")

    @property
    def is_of_all_arms(self) -> bool:
        return "control" in self.calculation.results

    def untreated(self, x: Array, prognosis: Prognosis) -> Array:
        if not self.is_of_all_arms:
            return super().untreated(x, prognosis)
        return prognosis.mean(x) + self.calculation.at(x, "control")[:, 0]

    def axes(self, x: Array) -> list[Array]:
        if self.outline is None:
            return [self.described.centred_index(x)]
        return list(self.outline.axes.at(x, *self.outline.axes.results).T)

    @property
    def bound(self) -> float:
        return self.calculation.bound("effect")

    def single_arm(self, sign: float, cost: float, share: float) -> int | None:
        if self.line is None or self.sharing:
            return super().single_arm(sign, cost, share)
        return self.line.single_arm(sign, cost)

    def who_benefits(self, sign: float, cost: float, names: Sequence[str]) -> str:
        if self.outline is None and self.described.single_arm(sign, cost) is None:
            return self.described.who_benefits(sign, cost, names)
        return super().who_benefits(sign, cost, names)

    @cached_property
    def risk_names(self) -> list[str]:
        return sorted(name for name in self.calculation.results if name.startswith(RISK))

    def risks(self, x: Array) -> dict[str, Array]:
        return {name: self.calculation.at(x, name)[:, 0] for name in self.risk_names}

    @cached_property
    def given_risks(self) -> Calculation:
        return self.calculation.given(self.risk_names)

    def effect_given(self, columns: Array) -> Array:
        return self.given_risks.at(columns, "effect")[:, 0]

    def picture(self, names: Sequence[str]) -> Picture:
        return self.described.picture(names)

    def formula(self, names: Sequence[str]) -> str:
        if self.line is not None and self.follows_risk:
            return f"{self.line.formula(names)}. The effect also follows the patient's risk."
        return (self.line or self.described).formula(names)

    def far_outside(self, x: Array) -> str:
        if self.reach is None:
            return "" if self.line is None else self.line.far_outside(x)
        return far_covariates(x - self.reach.centre, self.reach.usual)


def index_curve_of(estimate: Estimate) -> IndexCurve | None:
    return None if estimate.index is None else IndexCurve.of(estimate.index)
