"""Parse a formula into terms over aliases.

Each column that a formula names becomes an alias such as ``_v0_``, so formulaic never meets a
space, dot or accent, and a name can never be mistaken for code.
"""

import ast
import builtins
import keyword
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

from itrstat._base.arguments import is_number
from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError
from itrstat._input.arithmetic import with_arithmetic
from itrstat._input.limits import MAX_COLUMNS
from itrstat._input.table import absent

ALIAS = re.compile(r"\b_v(\d+)_\b")
WHOLE = re.compile(r"_v\d+_|C\(_v\d+_(,.*)?\)")  # a factor of a term that is a column, or one inside C()
PLAIN_SUM = re.compile(r"\s*(\()?_v\d+_(?:\s*\+\s*_v\d+_)*(?(1)\))\s*")
TOKEN = re.compile(
    r"""Q\(\s*(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*\) | `(?P<ticked>[^`]*)` | "[^"]*" | '[^']*'
    | \.?\d[\w.]* | (?P<name>[^\W\d][\w.]*) | (?P<dot>(?<![)\]])\.(?!\w)) | (?P<open>[({\[]) | (?P<close>[)}\]])""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Terms:
    """One side of a formula, without its intercept. Each term is a product of Python expressions."""

    terms: tuple[tuple[str, ...], ...]
    columns: tuple[str, ...]  # the alias _vi_ stands for columns[i]
    functions: Mapping[str, Any]  # the caller's own, by name
    label: str = ""  # the formula that it came from, where it is a working model's

    @classmethod
    def of_columns(cls, names: Collection[str]) -> "Terms":
        return cls(tuple((f"_v{i}_",) for i in range(len(names))), tuple(names), {})

    @cached_property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def spell(self, text: str) -> str:
        return ALIAS.sub(lambda match: self.columns[int(match[1])], text)

    def columns_in(self, text: str) -> list[str]:
        return [self.columns[int(i)] for i in ALIAS.findall(text)]

    @cached_property
    def declared_factors(self) -> set[str]:
        """The columns that stand directly inside C()."""
        return {self.columns[int(i)] for f in self.factors for i in re.findall(r"^C\(_v(\d+)_[,)]", f)}

    @cached_property
    def computed_on(self) -> set[str]:
        """The columns that some term transforms or compares, and does not take whole as a number or a factor."""
        return {name for factor in self.factors if not WHOLE.fullmatch(factor) for name in self.columns_in(factor)}

    @property
    def written(self) -> str:
        """As a formula, for people to read."""
        return "~ " + (" + ".join(self.spell(":".join(term)).replace("_f_", "") for term in self.terms) or "1")

    def only(self, keeps: Callable[[str], bool]) -> "Terms":
        """Without the factors that fail a test."""
        kept = dict.fromkeys(tuple(filter(keeps, term)) for term in self.terms)
        found = renumber([list(term) for term in kept if term], list(self.columns), self.functions)
        return replace(found, label=self.label)


def split(formula: Any, what: str, two_sided: bool) -> tuple[str, str]:
    """The two sides of a formula."""
    masked = (
        re.sub(r"`[^`]*`|\([^()]*\)", lambda match: "_" * len(match[0]), formula) if isinstance(formula, str) else ""
    )
    left, tilde, right = masked.partition("~")
    if not tilde or not right.strip() or bool(left.strip()) != two_sided:
        example = "outcome ~ age + sex" if two_sided else "~ age + sex"
        raise InputError(f'{what} must be a formula such as "{example}", not {formula!r}.')
    return formula[: len(left)], formula[len(left) + 1 :]


def parse(side: str, names: list[str], scope: Mapping[str, Any], reserved: Collection[str] = ()) -> Terms:
    """Parse one side. `.` stands for every column that is not `reserved`."""
    from formulaic import Formula
    from formulaic.transforms import TRANSFORMS

    columns: dict[str, str] = {}
    functions: dict[str, Any] = {}
    in_code: list[bool] = []  # for each open bracket, whether it belongs to a call

    def alias(name: str) -> str:
        if name not in names:
            raise absent(name, names)
        return columns.setdefault(name, f"_v{len(columns)}_")

    def rewrite(match: re.Match[str]) -> str:
        if match["open"]:
            in_code.append(match[0] != "(" or bool(re.search(r"\w$", side[: match.start()])))
        elif match["close"]:
            del in_code[-1:]
        elif match["dot"]:
            return "(" + " + ".join([alias(name) for name in names if name not in reserved] or ["1"]) + ")"
        elif (exact := match["quoted"] or match["ticked"]) is not None:
            return alias(exact)
        elif name := match["name"]:
            rest, root = side[match.end() :], name.split(".")[0]
            called = bool(re.match(r"\s*\(", rest))
            if re.match(r"\s*=(?!=)", rest) or side[: match.start()].endswith("."):
                return name
            if name in names and not called:
                return alias(name)
            if "." in name and (owner := name.rsplit(".", 1)[0]) in names:
                return alias(owner) + name[len(owner) :]
            if not (called or any(in_code)):
                raise absent(name, names)
            if (
                root in TRANSFORMS
                or keyword.iskeyword(root)
                or (called and root not in scope and hasattr(builtins, root))
            ):
                return name
            if called and (callable(scope.get(root)) or isinstance(scope.get(root), ModuleType)):
                own = "_f_" + name.replace(".", "_")  # the function alone, since a module cannot be pickled
                functions[own] = scope[root]
                for part in name.split(".")[1:]:
                    functions[own] = getattr(functions[own], part, None)
                return own
            if called and name == "offset":
                raise InputError("The formula calls offset(). For a count, name its time at risk with exposure=.")
            if called:
                raise InputError(f"The formula calls {name!r}, which is not defined. For a factor, write C(column).")
            if is_number(value := scope.get(name)):
                return f"({value})"
            raise absent(name, names)
        return match[0]

    text = TOKEN.sub(rewrite, side)
    check_expansion(text)
    if PLAIN_SUM.fullmatch(text):  # formulaic's time grows as the square of the terms
        return Terms.of_columns(columns)
    try:
        parsed = [[f.expr for f in term.factors if f.eval_method.value != "literal"] for term in Formula(text)]  # type: ignore[attr-defined]
        terms = [list(map(standard_text, term)) for term in parsed if term]
    except Exception as error:
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        reason = Terms((), tuple(columns), {}).spell(reason)
        raise InputError(
            f"The formula part {side.strip()!r} cannot be read: {reason} Check its brackets and operators."
        ) from error
    return renumber(terms, list(columns), functions)


def standard_text(factor: str) -> str:
    return ast.unparse(with_arithmetic(ast.parse(factor.strip(), mode="eval").body))


def renumber(terms: list[list[str]], columns: list[str], functions: Mapping[str, Any]) -> Terms:
    """Keep only the columns that the terms still use: `. - id` does not use id."""
    used = list(dict.fromkeys(i for term in terms for factor in term for i in ALIAS.findall(factor)))
    renamed = tuple(tuple(ALIAS.sub(lambda m: f"_v{used.index(m[1])}_", factor) for factor in term) for term in terms)
    return Terms(renamed, tuple(columns[int(i)] for i in used), functions)


def joined(parts: Iterable[Terms]) -> Terms:
    """The terms of several formulas as one."""
    columns, terms, functions = list[str](), list[tuple[str, ...]](), dict[str, Any]()
    for part in parts:
        columns += [name for name in part.columns if name not in columns]
        aliases = [f"_v{columns.index(name)}_" for name in part.columns]
        terms += [tuple(realiased(factor, aliases) for factor in term) for term in part.terms]
        functions |= part.functions
    return Terms(tuple(dict.fromkeys(terms)), tuple(columns), functions)


def realiased(factor: str, aliases: list[str]) -> str:
    return ALIAS.sub(lambda match: aliases[int(match[1])], factor)


def names_in(code: str) -> list[str]:
    """The columns that a formula or a condition may use, with "." for all of them."""
    names = list[str]()
    for token in TOKEN.finditer(code):
        called = re.match(r"\s*(\(|=(?!=))", code[token.end() :])
        names += filter(None, [token["quoted"], token["ticked"], None if called else token["name"], token["dot"]])
    return names


def check_expansion(text: str) -> None:
    """Refuse a formula whose products would take long even to list."""
    while (flat := re.sub(r"\w[\w.]*\([^()]*\)|\{[^{}]*\}", "_v0_", text)) != text:
        text = flat
    count = len(ALIAS.findall(text))
    powers = [
        len(ALIAS.findall(group)) ** min(int(k), 30)
        for group, k in re.findall(r"(\(.*?\))\s*(?:\*\*|\^)\s*(\d+)", text)
    ]
    chain = max(part.count("*") for part in text.replace("**", "^").split("+"))
    if count > 4 * MAX_COLUMNS or max(powers, default=0) > 100 * MAX_COLUMNS or 2**chain > 2 * MAX_COLUMNS:
        raise InputError(f"The formula expands to more than the limit of {MAX_COLUMNS} columns. Use fewer terms.")
