"""The formula transforms that a saved rule may hold. Nothing else in a file is ever evaluated."""

import ast
import keyword
import re

from itrstat._base.errors import InputError
from itrstat._input.formula import ALIAS, Terms, names_in, parse

ELEMENTWISE = (
    "abs", "arcsinh", "arctan", "cbrt", "ceil", "clip", "cos", "exp", "expm1", "floor", "log", "log10", "log1p",
    "log2", "maximum", "minimum", "power", "round", "sign", "sin", "sqrt", "square", "tanh", "where",
)  # fmt: skip
CONTRASTS = ("Treatment", "Sum", "Helmert", "contr.treatment", "contr.sum", "contr.helmert")
TRANSFORMS = (
    "C",
    "I",
    "abs",
    "bs",
    "cc",
    "center",
    "cr",
    "cs",
    "exp",
    "log",
    "log10",
    "log2",
    "poly",
    "scale",
    "standardize",
)
FUNCTIONS = {*TRANSFORMS, *CONTRASTS, *(f"np.{name}" for name in ELEMENTWISE)}
KEYWORDS = {
    "base", "center", "constraints", "contrasts", "ddof", "decimals", "degree", "df", "extrapolation",
    "include_intercept", "knots", "levels", "lower_bound", "raw", "reference", "rescale", "scale", "upper_bound",
}  # fmt: skip
ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
CONSTANTS = ("np.pi", "np.e")
MAX_LENGTH = 2000
# Formulaic pastes an expression's text into code of its own, so no string may close a quote.
UNSAFE_TEXT = re.compile(r"""["`\\\x00-\x1f]""")


def is_numeric(node: ast.AST, columns: int) -> bool:
    """Whether the node is arithmetic on columns and numbers, through allowed functions."""
    match node:
        case ast.Constant(value=value):
            return isinstance(value, int | float)
        case ast.Name(id=name):
            return bool(alias := ALIAS.fullmatch(name)) and int(alias[1]) < columns  # type: ignore[index]
        case ast.Attribute():
            return ast.unparse(node) in CONSTANTS
        case ast.UnaryOp(operand=operand):
            return is_numeric(operand, columns)
        case ast.BinOp(left=left, op=op, right=right):
            # A power of constants alone, such as 9**9**9, could take for ever.
            constant_power = isinstance(op, ast.Pow) and not ALIAS.search(ast.unparse(node))
            return (
                isinstance(op, ARITHMETIC) and not constant_power and all(is_numeric(n, columns) for n in (left, right))
            )
        case ast.Compare(left=left, comparators=rest):
            return all(is_argument(n, columns) for n in (left, *rest))
        case ast.Call(func=func, args=[first, *rest], keywords=keywords) if ast.unparse(func) not in CONTRASTS:
            return (
                ast.unparse(func) in FUNCTIONS and is_numeric(first, columns) and are_arguments(rest, keywords, columns)
            )
    return False


def is_argument(node: ast.AST, columns: int) -> bool:
    match node:
        case ast.Constant(value=str() | None):
            return True
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return all(is_argument(item, columns) for item in items)
        case ast.Call(func=func, args=args, keywords=keywords) if ast.unparse(func) in CONTRASTS:
            return are_arguments(args, keywords, columns)
    return ast.unparse(node) in CONTRASTS or is_numeric(node, columns)


def are_arguments(args: list[ast.expr], keywords: list[ast.keyword], columns: int) -> bool:
    values = [*args, *(one.value for one in keywords)]
    return all(one.arg in KEYWORDS for one in keywords) and all(is_argument(v, columns) for v in values)


def is_safe(factor: str, columns: int) -> bool:
    if len(factor) > MAX_LENGTH or UNSAFE_TEXT.search(factor):
        return False
    try:
        tree = ast.parse(factor, mode="eval")
        return not UNSAFE_TEXT.search(ast.unparse(tree)) and is_numeric(tree.body, columns)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False


def safe_expression(text: str, names: list[str]) -> Terms:
    """One expression of those columns, in which no other code than a saved rule's can run."""
    terms = parse(f"I({text})", names, {})
    check_safe(terms)
    if len(terms.factors) != 1 or not terms.columns:
        raise InputError(f'{text!r} must be a column, or one expression of columns such as "score > 10".')
    return terms


def columns_named_in(text: str) -> list[str]:
    """In such an expression, when there is no table to tell."""
    return [name for name in dict.fromkeys(names_in(text)) if not (keyword.iskeyword(name) or name in CONSTANTS)]


def check_safe(terms: Terms) -> None:
    for factor in terms.factors:
        if not is_safe(factor, len(terms.columns)):
            shown = ALIAS.sub(lambda m: (terms.columns[int(m[1]) :] or ("?",))[0], factor[:200]).replace("_f_", "")
            raise InputError(
                f"The term {shown} cannot be part of a saved rule, which never runs other code than arithmetic, "
                f"{', '.join(TRANSFORMS)} and NumPy's elementwise functions. Compute it as a column, and fit again."
            )
