"""Refuse a formula that would make too many columns, before any are made."""

import ast
import math
from typing import Any

import numpy as np

from itrstat._base.errors import InputError
from itrstat._input.formula import Terms
from itrstat._input.limits import MAX_BASIS_SIZE, MAX_COLUMNS

BASES = ("poly", "bs", "cr", "cs", "cc")
OPERATORS: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: np.power,
}  # fmt: skip


def check_width(terms: Terms, levels: dict[str, list[Any]]) -> None:
    """Count the columns from the terms alone, before any are made."""

    def width(factor: str) -> int:
        sizes = [len(levels[name]) - 1 for name in terms.columns_in(factor) if name in levels]
        for call in ast.walk(ast.parse(factor, mode="eval")):
            if isinstance(call, ast.Call) and ast.unparse(call.func) in BASES:
                for given in [*call.args[1:], *(k.value for k in call.keywords if k.arg in ("df", "degree"))]:
                    if (size := constant_value(given)) > MAX_BASIS_SIZE:
                        raise InputError(
                            f"{terms.spell(factor)} is past the limit of {MAX_BASIS_SIZE}. Lower its size."
                        )
                    sizes.append(int(size))
        return max([*sizes, 1])

    widths = {factor: width(factor) for factor in terms.factors}
    check_column_count(sum(math.prod(widths[factor] for factor in term) for term in terms.terms))


def constant_value(node: ast.expr) -> float:
    """What a size comes to, if it is arithmetic on numbers. Anything else is checked when it is evaluated."""
    if isinstance(node, ast.Constant | ast.List | ast.Tuple):
        return float(node.value) if isinstance(node, ast.Constant) and isinstance(node.value, int | float) else 0.0
    if isinstance(node, ast.BinOp) and type(node.op) in OPERATORS:
        with np.errstate(all="ignore"):
            found = OPERATORS[type(node.op)](constant_value(node.left), constant_value(node.right))
        return float(np.nan_to_num(found, nan=np.inf))
    return 0.0


def check_column_count(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"There are {count:,} columns of covariates, and the limit is {MAX_COLUMNS}. Use fewer.")
