"""Refuse a formula that would make too many columns, before any are made; and say which columns go together."""

import ast
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._input.formula import Terms
from itrstat._input.limits import MAX_BASIS_SIZE, MAX_COLUMNS, MAX_UNSELECTED, MIN_ROWS_PER_COLUMN
from itrstat._terms.covariates import Block
from itrstat._working.study import Study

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
        raise InputError(f"There are {count:,} columns of covariates, and the limit is {MAX_COLUMNS:,}. Use fewer.")


def is_wide(adjusted: int, in_index: int, a: Array) -> bool:
    """Whether a study has too many columns for the models that do not select among them."""
    arms = np.bincount(a.astype(np.intp))
    return adjusted > min(MAX_UNSELECTED, len(a) / MIN_ROWS_PER_COLUMN) or arms.min() < in_index + 2


def with_own_width(study: Study) -> Study:
    """For rows that were taken from another study, and so may be too few for its columns, or enough."""
    return replace(study, is_wide=is_wide(len(study.covariate_names), len(study.names), study.a))


def blocks_of(x: Array, uses: Sequence[Sequence[int]]) -> tuple[Block, ...]:
    """Columns belong together if the same covariates are in them. `uses` holds the columns of each covariate."""
    users, together = defaultdict[int, list[int]](list), defaultdict[tuple[int, ...], list[int]](list)
    for covariate, columns in enumerate(uses):
        for column in columns:
            users[column].append(covariate)
    for column in sorted(users):
        together[tuple(users[column])].append(column)
    return tuple(Block.of(x, np.array(columns)) for columns in together.values() if len(columns) > 1)
