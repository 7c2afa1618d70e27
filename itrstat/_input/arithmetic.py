"""Make a formula's comparisons count as 0 and 1, as they do in R. Left alone, pandas takes + as OR, and - as NOT."""

import ast

# These give True and False back, which is right as long as nothing more is done to them.
KEEPS_LOGICAL = ("I", "abs", "np.abs", "np.maximum", "np.minimum", "np.where")


def is_logical(node: ast.expr) -> bool:
    match node:
        case ast.Compare() | ast.Constant(value=bool()):
            return True
        case ast.UnaryOp(op=ast.Invert(), operand=operand):
            return is_logical(operand)
        case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr() | ast.BitXor() | ast.Mult(), right=right):
            return is_logical(left) and is_logical(right)
        case ast.Call(func=func, args=args) if ast.unparse(func) in KEEPS_LOGICAL:
            return all(map(is_logical, args[1:] if ast.unparse(func) == "np.where" else args))
        case ast.Call(func=ast.Attribute(attr="isin" | "between" | "isna" | "notna")):
            return True
    return False


def as_number(node: ast.expr) -> ast.expr:
    return ast.BinOp(ast.Constant(1), ast.Mult(), node) if is_logical(node) else node


def with_arithmetic(tree: ast.expr) -> ast.expr:
    """Multiply a comparison by 1 wherever its type would change the answer. Other terms keep their names."""
    for node in reversed(list(ast.walk(tree))):  # the innermost first
        match node:
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                node.operand = as_number(node.operand)
            case ast.BinOp(op=ast.Pow()):
                node.left = as_number(node.left)
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Div() | ast.FloorDiv() | ast.Mod()) if is_logical(node.right):
                node.left = as_number(node.left)
            case ast.Call(func=func) if is_numerical(ast.unparse(func)):
                node.args = list(map(as_number, node.args))
    return tree


def is_numerical(function: str) -> bool:
    is_numpy = function.startswith("np.") and not function.startswith("np.logical")
    return (is_numpy or function in ("exp", "log", "log2", "log10")) and function not in KEEPS_LOGICAL
