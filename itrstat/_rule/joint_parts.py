"""The saved parts of a joint effect: the two arms' curves, and an outline of their difference."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.flexible.blend import Blend
from itrstat._estimators.joint.arm_curves import ArmCurves
from itrstat._numerics.pooling import pooled_quantiles
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._rule.blend_effect import BLEND_SIZES, blend_from_plain
from itrstat._rule.fields import Sizes, check_grid, checked_fields
from itrstat._rule.index_effect import IndexEffect
from itrstat._rule.outcomes import prognosis_from_plain, prognosis_to_plain
from itrstat._rule.spread import ranked_effects
from itrstat._working.study import Study

PLACES = np.array([0.1, 0.5, 0.9])  # the percentiles that are kept of what the leading axis leaves
# Every array is saved flat, as R hands it back.
CURVES_SIZES: Sizes = {"levels": ("two",), "centre": ("p",), "coefs": ("c",), "grids": ("g",), "curves": ("h",)}
RISK_SIZES: Sizes = {"offsets": ("both",), "scale": ("scores",)}
OUTLINE_SIZES: Sizes = {"term": (), "rest": ("two",), "shares": ("terms",), "ranked": ("groups",)}


def curves_to_plain(curves: ArmCurves) -> dict[str, Any]:
    found: dict[str, Any] = {name: np.ravel(getattr(curves, name)) for name in CURVES_SIZES}
    if curves.prognosis is not None:
        found |= {name: np.ravel(getattr(curves, name)) for name in RISK_SIZES}
        found["prognosis"] = prognosis_to_plain(curves.prognosis)
    for name, blend in zip(("control", "arm"), curves.blends, strict=False):
        if blend is not None:
            found[f"{name}_blend"] = {field: getattr(blend, field) for field in BLEND_SIZES}
    return found


def curves_from_plain(given: Mapping[str, Any], columns: int) -> ArmCurves:
    flat = checked_fields(CURVES_SIZES, given, {"p": columns, "two": 2})
    terms = len(flat["coefs"]) // columns
    points = len(flat["grids"]) // max(terms, 1)
    shapes = {"coefs": (terms, columns), "grids": (terms, points), "curves": (terms, 2, points)}
    found = ArmCurves(**flat | {name: flat[name].reshape(shape) for name, shape in shapes.items()})
    for grid in found.grids:
        check_grid(grid)
    if "prognosis" in given:
        prognosis = prognosis_from_plain(given["prognosis"], columns)
        tables = checked_fields(RISK_SIZES, given, {"scores": len(prognosis.grid), "both": 2 * len(prognosis.grid)})
        found = replace(found, prognosis=prognosis, scale=tables["scale"], offsets=tables["offsets"].reshape(2, -1))
    blends: list[Blend | None] = [
        blend_from_plain(given[key], columns) if key in given else None for key in ("control_blend", "arm_blend")
    ]
    return replace(found, blends=blends if any(blends) else ())


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline:
    """The effect along the axis that explains the most of it: an index, or the arms' mean outcome."""

    term: int  # whose index that is; -1 for the mean outcome
    along: IndexEffect  # with the rest of the effect at its median
    rest: Array  # how far that rest's 10th and 90th percentiles lie from its median
    shares: Array  # each term's variance, over the effect's
    ranked: Array  # with blends, which have no axis: the mean effect in equal groups of patients. Otherwise empty.

    @classmethod
    def blank(cls, curves: ArmCurves) -> "Outline":
        along = IndexEffect.constant(0.0, len(curves.centre))
        return cls(term=-1, along=along, rest=np.zeros(2), shares=np.zeros(len(curves.coefs)), ranked=np.empty(0))

    @classmethod
    def of(cls, curves: ArmCurves, study: Study, is_shared: bool) -> "Outline":
        """A shared index is the axis, however little it explains."""
        effect, prognosis = curves.effect(study.x), curves.prognosis
        lines = [
            (coef, grid, own - control, curves.index(term, study.x))
            for term, (coef, grid, (control, own)) in enumerate(
                zip(curves.coefs, curves.grids, curves.curves, strict=True)
            )
        ]
        if prognosis is not None:
            lines.append(
                (0 * curves.centre, prognosis.mean, curves.by_risk(), prognosis.mean_at(prognosis.at(study.x)))
            )
        parts = [np.interp(t, grid, curve) for _, grid, curve, t in lines]
        shares = np.array([part.var() for part in parts]) / max(effect.var(), TINY)
        if curves.blends:
            return replace(cls.blank(curves), shares=shares[: len(curves.coefs)], ranked=ranked_effects(study, effect))
        term = 0 if is_shared else int(np.argmax(shares))
        (coef, grid, curve, t), left = lines[term], effect - parts[term]
        low, middle, high = pooled_quantiles(np.sort(left), PLACES)
        is_even = np.ptp(left) <= ROUNDING * np.abs(effect).max()
        return cls(
            term=term if term < len(curves.coefs) else -1,
            along=IndexEffect.along(coef, curves.centre, grid, curve + middle, t, study.weights),
            rest=np.zeros(2) if is_even else np.array([low, high]) - middle,
            shares=shares[: len(curves.coefs)],
            ranked=np.empty(0),
        )

    @property
    def follows_index(self) -> bool:
        return self.term >= 0

    def axis(self, curves: ArmCurves, x: Array) -> Array:
        if self.follows_index:
            return curves.index(self.term, x)
        if len(self.ranked) or curves.prognosis is None:
            return curves.effect(x)
        return curves.prognosis.mean_at(curves.prognosis.at(x))

    def to_plain(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in OUTLINE_SIZES} | {"along": self.along.to_plain()}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], curves: ArmCurves) -> "Outline":
        found = checked_fields(OUTLINE_SIZES, given, {"two": 2, "terms": len(curves.coefs)})
        if (term := found.pop("term")) not in range(-1, len(curves.coefs)):
            raise ValueError("its outline names no term")
        return cls(term=int(term), along=IndexEffect.from_plain(given["along"], len(curves.centre)), **found)
