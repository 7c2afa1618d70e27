"""The terms in which a study was read, kept so that a new study can be read in the same ones."""

import ast
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from itrstat._input.coding import Coding
from itrstat._input.formula import Terms, joined
from itrstat._input.safe_terms import check_safe, is_safe
from itrstat._input.table import Column

MODEL_ROLES = ("confounders", "propensity", "baseline")  # the options that may be formulas


class Recorded(NamedTuple):
    """The outcome, the formula's right side, or one of the MODEL_ROLES."""

    terms: Terms
    lost: tuple[str, ...] = ()  # in words, what could not be kept; its columns stand among the terms as they came

    def to_plain(self) -> dict[str, Any]:
        """A file never holds a term that calls the user's own code."""
        terms = self.terms
        unsafe = [factor for factor in terms.factors if not is_safe(factor, len(terms.columns))]
        bare = Terms.of_columns(dict.fromkeys(name for factor in unsafe for name in terms.columns_in(factor)))
        kept = joined([terms.only(lambda factor: factor not in unsafe), bare])
        lost = [*self.lost, *(terms.spell(factor).replace("_f_", "") for factor in unsafe)]
        return {"terms": kept.terms, "columns": kept.columns, "lost": lost}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any]) -> "Recorded":
        terms = Terms(tuple(map(tuple, given["terms"])), tuple(map(str, given["columns"])), {})
        check_safe(terms)
        return cls(terms, tuple(map(str, given["lost"])))


def records_to_plain(records: Mapping[str, Recorded]) -> dict[str, Any]:
    return {role: one.to_plain() for role, one in records.items()}


def records_from_plain(given: Mapping[str, Any]) -> dict[str, Recorded]:
    return {role: Recorded.from_plain(one) for role, one in given.items()}


def as_they_came(names: Iterable[str], coded: Collection[str]) -> Terms:
    """A term for each column, of which the `coded` ones are factors."""
    names = tuple(names)
    return Terms(tuple((f"C(_v{i}_)" if name in coded else f"_v{i}_",) for i, name in enumerate(names)), names, {})


def codebook_of(columns: Mapping[str, Column], terms: Collection[Terms]) -> dict[str, Coding]:
    """How each of a study's columns is coded, given all the terms that use them."""
    compared = {name for one in terms for name in one.computed_on}
    declared = {name for one in terms for name in one.declared_factors}
    return {
        name: Coding.of(column, is_compared=name in compared, is_declared=name in declared)
        for name, column in columns.items()
    }


def codings_in(terms: Terms) -> dict[str, Coding]:
    """What an expression itself says of its columns, for a file that holds no codebook.

    One that it compares with labels is a factor, which has further levels that are not known. The others are numbers.
    """
    found = dict.fromkeys(terms.columns, Coding())
    for node in (node for factor in terms.factors for node in ast.walk(ast.parse(factor))):
        if not isinstance(node, ast.Compare):
            continue
        labels = [one.value for one in ast.walk(node) if isinstance(one, ast.Constant) and isinstance(one.value, str)]
        for name in terms.columns_in(ast.unparse(node)) if labels else ():
            if name in found and all(isinstance(relation, ast.Eq | ast.NotEq) for relation in node.ops):
                levels = list(dict.fromkeys([*found[name].levels, *labels]))
                found[name] = Coding(is_factor=True, levels=levels, is_open=True)
            else:  # the order of its levels is the new column's own
                found.pop(name, None)
    return found
