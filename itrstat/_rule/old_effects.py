"""Rewrite the four kinds of effect and the prognosis that rules had before format version 6, as calculations.

The numbers here belong to those formats, and must never change.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.estimate import itself
from itrstat._numerics.steps import Steps
from itrstat._numerics.tolerances import TINY
from itrstat._numerics.trees import Trees
from itrstat._rule.fields import check_grid
from itrstat._rule.fitted_effect import NOTHING, FittedEffect, Reach, Sharing
from itrstat._rule.index_curve import IndexCurve
from itrstat._rule.outline import UNTREATED, Outline
from itrstat._rule.picture import Line, Picture, as_points, bin_edges, ranked_picture, where_patients_are
from itrstat._working.prognosis import Prognosis

LINEAR_LIMIT, PRODUCT_LIMIT = 6.0, 3.0  # of a risk score's standardised covariates
CURVE_CENTRES = (np.arange(24) + 0.5) / 4 - 3  # at which its curves were kept
FREE_SHARE = 0.8  # of the way to an outcome's limit, beyond which an arm's deviation was bent
LEAST_RISE = 0.25  # of the untreated outcome in the arms' mean, for the plot to be along the former
Given = Mapping[str, Any]


def numbers(given: Given, *names: str) -> list[Array]:
    found = [np.array(given[name], dtype=float, ndmin=1) for name in names]
    if not all(np.isfinite(one).all() for one in found):
        raise ValueError("its numbers are not finite")
    return found


def index_of(steps: Steps, coef: Array, centre: Array) -> int:
    return steps.sum(np.arange(steps.columns), coef, centre=centre)


def curve_of(steps: Steps, column: int, grid: Array, heights: Array) -> int:
    check_grid(grid)
    if np.shape(heights) != grid.shape:
        raise ValueError("a curve does not match its grid")
    return steps.curve(column, grid, heights)


def risk_score(steps: Steps, given: Given) -> int:
    """Clipped linear terms, curves and a quadratic form, in the standardised covariates."""
    if given["ratio"] not in ("", "odds", "hazard") or (given["ratio"] and np.size(given["limits"]) != 2):
        raise ValueError("its prognosis is incomplete")
    centre, scale, slopes, curves, products = numbers(given, "centre", "scale", "slopes", "curves", "products")
    curved, paired = (one.astype(np.intp) for one in numbers(given, "curved", "paired"))
    if len(products) != len(paired) ** 2:
        raise ValueError("its prognosis is incomplete")
    reach = LINEAR_LIMIT * scale
    parts = [steps.sum(np.arange(steps.columns), slopes / scale, 0.0, centre, centre - reach, centre + reach)]
    for j, heights in zip(curved, curves.reshape(-1, len(CURVE_CENTRES)), strict=True):
        parts.append(steps.curve(j, centre[j] + scale[j] * CURVE_CENTRES, heights))
    ends = np.array([-PRODUCT_LIMIT, PRODUCT_LIMIT])
    return steps.sum(
        [*parts, steps.form([steps.curve(j, centre[j] + scale[j] * ends, ends) for j in paired], products)]
    )


def old_prognosis(given: Given, columns: int) -> Prognosis:
    steps, (grid, mean, limits) = Steps(columns), numbers(given, "grid", "mean", "limits")
    calculation = steps.giving(mean=curve_of(steps, risk_score(steps, given), grid, mean))
    return Prognosis(calculation, float(given["share"]), limits)


def by_risk(steps: Steps, given: Given, rest: int) -> tuple[int, int, int]:
    """rest + R(risk score) + S(risk score) Q(modifier), within what the patient's risk allows; and those two scores."""
    prognosis, (offset, scale, coef, centre) = given["prognosis"], numbers(given, "offset", "scale", "coef", "centre")
    score, modifier, (grid, mean, limits) = (
        risk_score(steps, prognosis),
        index_of(steps, coef, centre),
        numbers(prognosis, "grid", "mean", "limits"),
    )
    scaled = steps.add(
        "product", [curve_of(steps, score, grid, scale), curve_of(steps, modifier, *numbers(given, "grid", "curve"))]
    )
    effect = steps.sum([rest, curve_of(steps, score, grid, offset), scaled])
    if prognosis["ratio"]:
        treated, above, below = float(prognosis["share"]), mean - limits[0], limits[1] - mean
        floors, ceilings = (-above / (1 - treated), -below / treated), (below / (1 - treated), above / treated)
        for kind, room in zip(("most", "most", "least", "least"), (*floors, *ceilings), strict=True):
            effect = steps.add(kind, [effect, curve_of(steps, score, grid, room)])
    return effect, score, modifier


def blend(steps: Steps, given: Given) -> int:
    """A level, a curve of one index, a line and trees, and perhaps an effect by risk, within a reach."""
    coef, centre, slopes, low, high = numbers(given, "coef", "centre", "slopes", "low", "high")
    nodes = ("roots", "column", "below", "value")
    parts = [
        curve_of(steps, index_of(steps, coef, centre), *numbers(given, "grid", "curve")),
        steps.sum(np.arange(steps.columns), slopes, 0.0, centre, low, high),
        steps.trees(Trees(**dict(zip(nodes, numbers(given, *nodes), strict=True)))),
    ]
    effect = steps.sum(parts, level=float(given["level"]))
    effect = by_risk(steps, given["by_risk"], effect)[0] if "by_risk" in given else effect
    return steps.held(effect, -float(given["reach"]), float(given["reach"]))


def bent(steps: Steps, deviation: int, score: int, grid: Array, rooms: tuple[Array, Array]) -> int:
    """A share u of the room above or below, if over FREE_SHARE = f, became 1 - (1 - f)^2 / (u + 1 - 2 f)."""
    sides = []
    for sign, table in zip((1.0, -1.0), rooms, strict=True):
        size, room = (
            steps.add("most", [steps.sum([deviation], sign), steps.constant(0.0)]),
            curve_of(steps, score, grid, table),
        )
        share = steps.add("ratio", [size, steps.add("most", [room, steps.constant(TINY)])])
        below = steps.sum([steps.add("most", [share, steps.constant(FREE_SHARE)])], level=1 - 2 * FREE_SHARE)
        taken = steps.sum([steps.add("ratio", [steps.constant((1 - FREE_SHARE) ** 2), below])], -1.0, 1.0)
        sides.append(steps.add("least", [size, steps.add("product", [room, steps.held(taken, 0.0, 1.0)])]))
    return steps.difference(*sides)


def outlined(steps: Steps, results: dict[str, int], axes: list[int], picture: Picture, **outline: Any) -> FittedEffect:
    calculation = steps.giving(**{f"axis {k}": axis for k, axis in enumerate(axes)})
    plain = {"coef": np.zeros(steps.columns), "is_probability": 0.0} | outline
    found = Outline.drawn(picture, axes=calculation, **plain)
    return FittedEffect(calculation=steps.giving(**results), find_outline=partial(itself, found))


def from_index(given: Given, columns: int) -> FittedEffect:
    return FittedEffect.along(IndexCurve.from_plain(given, columns))


def from_blend(given: Given, columns: int) -> FittedEffect:
    effect, (ranked, drivers) = blend(steps := Steps(columns), given), numbers(given, "ranked", "drivers")
    found = outlined(steps, {"effect": effect}, [effect], ranked_picture(ranked), drivers=drivers)
    return replace(found, is_by_risk="by_risk" in given, reach=Reach(*numbers(given, "centre", "usual")))


def from_risk(given: Given, columns: int) -> FittedEffect:
    steps, own, prognosis = Steps(columns), given["by_risk"], given["by_risk"]["prognosis"]
    effect, *axes = by_risk(steps, own, steps.constant(0.0))
    (coef, centre), (slopes, scale, limits) = (
        numbers(own, "coef", "centre"),
        numbers(prognosis, "slopes", "scale", "limits"),
    )
    picture, share = risk_picture(given), float(given["modifier_share"])
    parts = [
        weight * np.abs(one) / (np.abs(one).max() or 1.0)
        for weight, one in ((1 - share, slopes), (share, coef * scale))
    ]
    found = outlined(
        steps, {"effect": effect}, axes, picture,
        coef=coef * (picture.axis == "index"), drivers=np.maximum(*parts),
        is_probability=float(limits.tolist() == [0, 1] and prognosis["ratio"] == "odds"),
    )  # fmt: skip
    index = partial(itself, IndexCurve.from_plain(given["absolute"], columns))
    return replace(found, is_by_risk=True, reach=Reach(centre, *numbers(given, "usual")), find_index=index)


def risk_picture(given: Given) -> Picture:
    """Along the score that mattered most, with a line for three percentiles of the other."""
    own, prognosis = given["by_risk"], given["by_risk"]["prognosis"]
    (grid, mean), (modifiers, coef, centre) = numbers(prognosis, "grid", "mean"), numbers(own, "grid", "coef", "centre")
    # The same effect, of two columns that are the scores themselves.
    none: dict[str, Any] = {"curved": [], "curves": [], "paired": [], "products": []}
    wide = np.abs(grid).max() + 1
    as_scores = {"centre": [0, 0], "scale": [wide, 1], "slopes": [wide, 0], **none}
    steps = Steps(2)
    plain = {**own, "coef": [0, 1], "centre": [0, 0], "prognosis": {**prognosis, **as_scores}}
    calculation = steps.giving(effect=by_risk(steps, plain, steps.constant(0.0))[0])

    def line(scores: Any, modifier: Any) -> Line:
        axes = np.array(np.broadcast_arrays(scores, modifier), dtype=float)
        return Line(axes[1] + centre @ coef, calculation.at(axes.T, "effect")[:, 0], list(axes))

    share = float(prognosis["share"])
    is_untreated = (np.diff(mean - share * line(grid, 0.0).effect) >= LEAST_RISE * np.diff(mean)).all()

    def by_outcome(scores: Array, modifier: float) -> Line:
        found = line(scores, modifier)
        return found._replace(along=np.interp(scores, grid, mean) - is_untreated * share * found.effect)

    at_risk, at_modifier, values, shares = numbers(given, "risk_places", "modifier_places", "values", "value_shares")
    if given["modifier_share"] > 0.5:
        axis, (histogram,), lines = "index", numbers(given, "modifiers"), [line(one, modifiers) for one in at_risk]
        edges = bin_edges(modifiers, histogram) + centre @ coef
    else:
        axis, (histogram,) = UNTREATED if is_untreated else "expected outcome over both arms", numbers(given, "risks")
        lines, edges = (
            [by_outcome(grid, one) for one in at_modifier],
            by_outcome(bin_edges(grid, histogram), at_modifier[1]).along,
        )
    found = Picture(axis, lines[1], {}, np.sort(where_patients_are(edges, histogram)), edges, histogram)
    if coef.any():
        return found._replace(others={"low": lines[0], "high": lines[2]})
    return as_points(found, by_outcome(values, 0.0), shares) if len(values) else found


def from_joint(given: Given, columns: int) -> FittedEffect:
    """Each arm's deviation was R(risk score) + S(risk score) {level + curves of indices} + a blend."""
    steps, own, prognosis = Steps(columns), given["curves"], given["curves"].get("prognosis")
    levels, centre, coefs, grids, curves = numbers(own, "levels", "centre", "coefs", "grids", "curves")
    coefs = coefs.reshape(-1, columns)
    if not prognosis and np.size(own.get("offsets", ())):
        raise ValueError("its effect is incomplete")
    points = len(grids) // max(len(coefs), 1)
    indices, grids, arms = [index_of(steps, coef, centre) for coef in coefs], grids.reshape(len(coefs), points), []
    for arm, name in enumerate(("control_blend", "arm_blend")):
        each = zip(indices, grids, curves.reshape(len(coefs), 2, points)[:, arm], strict=True)
        deviation = steps.sum([curve_of(steps, *term) for term in each], level=levels[arm])
        if prognosis:
            score, (grid, mean, limits) = risk_score(steps, prognosis), numbers(prognosis, "grid", "mean", "limits")
            offsets, scale = numbers(own, "offsets", "scale")
            scaled = steps.add("product", [curve_of(steps, score, grid, scale), deviation])
            deviation = steps.sum([curve_of(steps, score, grid, offsets.reshape(2, -1)[arm]), scaled])
        if name in own:
            deviation = steps.sum([deviation, blend(steps, own[name])])
        is_bent = prognosis and prognosis["ratio"]
        arms.append(bent(steps, deviation, score, grid, (limits[1] - mean, mean - limits[0])) if is_bent else deviation)
    results, outline = {"effect": steps.difference(arms[1], arms[0]), "control": arms[0]}, given["outline"]
    along, (rest, shares, ranked) = (
        IndexCurve.from_plain(outline["along"], columns),
        numbers(outline, "rest", "shares", "ranked"),
    )
    picture, term, sharing = along.picture(()), int(outline["term"]), Sharing(int(given["sharing"]))
    if len(ranked):
        axis, picture = results["effect"], ranked_picture(ranked)
    elif term < 0:
        axis, picture = curve_of(steps, score, grid, mean), picture._replace(axis="expected outcome over all arms")
    else:
        axis = indices[term]
    if rest.any():
        lines = [picture.line._replace(effect=picture.line.effect + shift) for shift in rest]
        picture = picture._replace(others=dict(zip(("low", "high"), lines, strict=True)))
    usual = numbers(given, "usual")[0]
    sizes = np.abs(coefs * usual)
    drivers = shares @ (sizes / np.maximum(sizes.max(axis=1, keepdims=True, initial=0), TINY))
    found = outlined(steps, results, [axis], picture, coef=along.coef, drivers=drivers)
    is_one_curve = sharing and not prognosis
    return replace(
        found,
        line=along if sharing else None,
        sharing=sharing,
        is_by_risk=bool(prognosis),
        reach=None if is_one_curve else Reach(centre, usual),
        find_outline=NOTHING if is_one_curve else found.find_outline,
        find_index=partial(itself, given.get("index") and IndexCurve.from_plain(given["index"], columns)),
    )


OLD_EFFECTS: dict[str, Callable[[Given, int], FittedEffect]] = {
    "index": from_index, "risk": from_risk, "blend": from_blend, "joint": from_joint,
}  # fmt: skip
