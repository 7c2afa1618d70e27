"""Turn a formula's terms into plain trees that the page's script can evaluate. No text of theirs becomes code."""

import ast
import copy
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from itrstat._input.arithmetic import is_logical
from itrstat._input.encoding import Encoding
from itrstat._input.formula import ALIAS
from itrstat._input.safe_terms import ARITHMETIC, ELEMENTWISE
from itrstat._input.transforms import transform_overrides

BASES = ("center", "scale", "standardize", "poly", "bs", "cr", "cs")
PLAIN = ("I", *ELEMENTWISE)
MOST_DEGREE = 10
Node = float | dict[str, Any]


class CannotRunError(Exception):
    """A term that the page cannot compute."""


def column_plans(encoding: Encoding) -> list[dict[str, Any]]:
    """For each column before any flags: the factors whose product it is, and the inputs that they need."""
    terms, plans = encoding.terms, list[dict[str, Any]]()
    if encoding.is_by_level:
        return [
            {"factors": [node], "inputs": [k]}
            for k, name in enumerate(terms.columns)
            for node in [equals(encoding, ast.Name(f"_v{k}_"), level, "Eq") for level in encoding.levels.get(name, ())]
            or [{"input": k}]
        ]
    if encoding.parts:
        by_name = dict[str, Any]()
        for own, places in parts_of(encoding):
            by_name = dict(zip(own.names, reading_at(column_plans(own), places), strict=False)) | by_name
        return [by_name[name] for name in encoding.term_names]
    parts = {text: (factor, part) for factor in terms.factors for text, part in factor_parts(encoding, factor).items()}
    for name in encoding.term_names:
        found = split_product(name, parts)
        if found is None:
            raise CannotRunError(name)
        used = {terms.columns.index(column) for factor, _ in found for column in terms.columns_in(factor)}
        plans.append({"factors": [part for _, part in found], "inputs": sorted(used)})
    # A column that a term's reduction left bare still shares its missing values.
    for name, columns in encoding.uses.items():
        for j in (j for j in columns if j < len(plans)):
            plans[j]["inputs"] = sorted({*plans[j]["inputs"], terms.columns.index(name)})
    return plans


def seen_levels(encoding: Encoding) -> list[dict[str, Any]]:
    """For each factor that is computed from numbers: how, from which inputs, and the values that the fit saw."""
    terms = encoding.terms
    found = [one for own, places in parts_of(encoding) for one in reading_at(seen_levels(own), places)]
    for factor, levels in encoding.categories.items():
        if not isinstance(inner := inside_factor(ast.parse(factor, mode="eval").body), ast.Name):
            inputs = [terms.columns.index(name) for name in terms.columns_in(factor)]
            found.append({"of": tree_of(encoding, inner), "inputs": inputs, "levels": list(map(float, levels))})
    return found


def parts_of(encoding: Encoding) -> list[tuple[Encoding, list[int]]]:
    """Each that it joins, with the places of that one's inputs among its own."""
    return [
        (
            replace(own, levels={name: encoding.levels[name] for name in own.levels}),
            [encoding.terms.columns.index(name) for name in own.terms.columns],
        )
        for own in encoding.parts
    ]


def reading_at(plan: Any, places: list[int]) -> Any:
    """The same plan, for a form that has its inputs in those places."""
    if isinstance(plan, list):
        return [reading_at(one, places) for one in plan]
    if not isinstance(plan, dict):
        return plan
    found = {key: reading_at(value, places) for key, value in plan.items()}
    if "input" in plan:
        found["input"] = places[plan["input"]]
    if "inputs" in plan:
        found["inputs"] = [places[k] for k in plan["inputs"]]
    return found


def inside_factor(node: ast.expr) -> ast.expr:
    return node.args[0] if isinstance(node, ast.Call) and ast.unparse(node.func) == "C" else node


def split_product(name: str, parts: Mapping[str, tuple[str, Node]]) -> list[tuple[str, Node]] | None:
    if name in parts:
        return [parts[name]]
    for cut in (match.start() for match in re.finditer(":", name)):
        if name[:cut] in parts and (rest := split_product(name[cut + 1 :], parts)):
            return [parts[name[:cut]], *rest]
    return None


def factor_parts(encoding: Encoding, factor: str) -> dict[str, Node]:
    """Each column that one factor can give, under the name that it has there."""
    shown = encoding.terms.spell(factor).replace("_f_", "")
    try:
        node = ast.parse(factor, mode="eval").body
        if factor not in encoding.categories:
            return {shown + suffix: part for suffix, part in columns_of(encoding, node).items()}
        if ("contr." in factor and "contr.treatment" not in factor) or re.search("Sum|Helmert", factor):
            raise CannotRunError
        return {
            f"{shown}[{prefix}{whole(level)}]": equals(encoding, inside_factor(node), level, "Eq")
            for level in encoding.categories[factor]
            for prefix in ("T.", "")
        }
    except (CannotRunError, ValueError, TypeError, KeyError):
        raise CannotRunError(shown) from None


def whole(level: Any) -> str:
    return re.sub(r"(\d)\.0$", r"\1", str(level))


def equals(encoding: Encoding, node: ast.expr, level: Any, operation: str) -> Node:
    """A factor's input is the position of its level."""
    name = encoding.terms.spell(ast.unparse(node))
    if name not in encoding.factors:
        return {"operation": operation, "of": [tree_of(encoding, node), float(level)]}
    position = encoding.levels[name].index(level) if level in encoding.levels[name] else -1
    return {"operation": operation, "of": [{"input": encoding.terms.columns.index(name)}, position]}


def tree_of(encoding: Encoding, node: ast.expr) -> Node:
    (tree,) = columns_of(encoding, node).values()
    return tree


def columns_of(encoding: Encoding, node: ast.expr) -> dict[str, Node]:
    def applied(operation: str, *children: ast.expr) -> dict[str, Node]:
        return {"": {"operation": operation, "of": [tree_of(encoding, child) for child in children]}}

    match node:
        case ast.Constant(value=int() | float() as value):
            return {"": float(value)}
        case ast.Attribute(attr="pi" | "e" as name):
            return {"": getattr(math, name)}
        case ast.Name(id=name) if ALIAS.fullmatch(name) and encoding.terms.spell(name) not in encoding.factors:
            return {"": {"input": int(name.strip("_v"))}}
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
            return applied(type(op).__name__, operand)
        case ast.UnaryOp(op=ast.Invert(), operand=operand) if is_logical(operand):
            return applied("Invert", operand)
        case ast.BinOp(left=left, op=op, right=right) if isinstance(op, ARITHMETIC):
            return applied(type(op).__name__, left, right)
        case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as op], comparators=[ast.Constant(value=level)]):
            return {"": equals(encoding, left, level, type(op).__name__)}
        case ast.Compare(left=ast.Name() as left, ops=[op], comparators=[ast.Constant(value=level)]) if (
            encoding.terms.spell(left.id) in encoding.factors
        ):  # an ordered factor
            return {"": equals(encoding, left, level, type(op).__name__)}
        case ast.Compare(
            left=left,
            ops=[ast.Eq() | ast.NotEq() | ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as op],
            comparators=[right],
        ):
            return applied(type(op).__name__, left, right)
        case ast.Call(func=func, args=args, keywords=[]) if ast.unparse(func).removeprefix("np.") in PLAIN:
            return applied(ast.unparse(func).removeprefix("np."), *args)
        case ast.Call(func=ast.Name(id=name)) if name in BASES:
            return basis_columns(encoding, name, node)
    raise CannotRunError


def basis_columns(encoding: Encoding, name: str, call: ast.Call) -> dict[str, Node]:
    """Each of these transforms is a polynomial between its knots, so a few of its own values give it exactly."""
    from formulaic.transforms import TRANSFORMS

    state, transform = encoding.transform_state.get(ast.unparse(call), {}), (TRANSFORMS | transform_overrides())[name]
    args, options = (
        list(map(ast.literal_eval, call.args[1:])),
        {str(k.arg): ast.literal_eval(k.value) for k in call.keywords},
    )
    degree = int(options.get("degree", (args or [1])[0] if name == "poly" else 3))
    if (
        degree > MOST_DEGREE
        or (name == "bs" and args[2:])
        or options.get("extrapolation", "clip") not in ("clip", "extend")
    ):
        raise CannotRunError
    if len(breaks := np.unique(state.get("knots", []))):
        edges = np.r_[2 * breaks[0] - breaks[-1], breaks, 2 * breaks[-1] - breaks[0]]
    else:
        centre = state["alpha"][0] if "alpha" in state else state.get("center") or 0.0
        reach = 2 * np.sqrt(state["norms2"][1] / state["norms2"][0]) if "norms2" in state else state.get("scale") or 1.0
        edges = np.array([centre - reach, centre + reach], dtype=float)
    nodes, centres, scales = (
        np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1)),
        edges[1:] / 2 + edges[:-1] / 2,
        np.diff(edges) / 2,
    )
    values = transform(
        (centres[:, None] + scales[:, None] * nodes).ravel(), *args, **options, _state=copy.deepcopy(state)
    )
    if not isinstance(values, dict):
        values = {None: values} if np.ndim(values) == 1 else dict(enumerate(np.asarray(values).T, 1))
    inner = tree_of(encoding, call.args[0])

    def piecewise(column: Any) -> Node:
        powers = np.polynomial.polynomial.polyfit(nodes, np.reshape(np.asarray(column), (len(centres), -1)).T, degree).T
        powers[np.abs(powers) < 1e-13 * np.abs(powers).max()] = 0.0  # rounding would grow far from the knots
        pieces = [{"centre": c, "scale": s, "powers": p} for c, s, p in zip(centres, scales, powers, strict=True)]
        return {"of": [inner], "breaks": breaks, "pieces": pieces}

    return {"" if key is None else f"[{key}]": piecewise(column) for key, column in values.items()}
