"""The one layout of a summary, whether of a rule, a regime or a validation: as text, as HTML and as plain values."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import zip_longest
from typing import Any

import pandas as pd

from itrstat._base.display import MOST_ROWS, cells_html, cells_text, escape, paragraphs, table_html, table_text, wrap

OF_TEXT = ("results", "strategies")  # the tables whose cells are text, as a journal prints them


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Layout(ABC):
    """It opens as a report does. One that an earlier release saved lacks these parts, and prints the rest."""

    title: str = ""
    study: str = ""
    questions: tuple[str, ...] = ()
    results: pd.DataFrame = field(default_factory=pd.DataFrame)
    strategies: pd.DataFrame = field(default_factory=pd.DataFrame)

    @abstractmethod
    def _parts(self) -> "Parts": ...

    def _blocks(self) -> list[tuple[str, list[str] | pd.DataFrame]]:
        """Each is a heading, which may be empty, and its lines or its table."""
        own = self._parts()
        answers = [" ".join(filter(None, pair)) for pair in zip_longest(self.questions, own.verdict)]
        blocks: list[tuple[str, list[str] | pd.DataFrame]] = [
            ("", [self.title, self.study]),
            ("", [own.advice]),
            ("", self.results),
            ("", [*answers[: len(self.questions)], own.grade]),
            ("", list(own.rule)),
            ("", answers[len(self.questions) :]),
            ("", self.strategies),
            *own.tables.items(),
            ("Notes", list(own.about)),
            ("Warnings", list(own.warnings)),
        ]
        filled = ((name, list(filter(None, one)) if isinstance(one, list) else one) for name, one in blocks)
        return [(name, one) for name, one in filled if len(one) or (name and not isinstance(one, list))]

    def __repr__(self) -> str:
        def text(heading: str, block: list[str] | pd.DataFrame) -> str:
            if isinstance(block, list):
                return "\n".join(wrap(line, "  ") for line in filter(None, [heading, *block]))
            return f"{wrap(heading)}\n{table_text(block, MOST_ROWS)}" if heading else cells_text(block)

        return "\n\n".join(text(*one) for one in self._blocks())

    def _repr_html_(self) -> str:
        def markup(heading: str, block: list[str] | pd.DataFrame) -> str:
            lead = f"<h4>{escape(heading)}</h4>" if heading else ""
            if not isinstance(block, list):
                return lead + table_html(block, MOST_ROWS) if heading else cells_html(block)
            return f"<p><strong>{escape(block[0])}</strong></p>" if block == [advice] else lead + paragraphs(block)

        advice = self._parts().advice
        return f"<div>{''.join(markup(*one) for one in self._blocks())}</div>"

    def to_dict(self) -> dict[str, Any]:
        """Return the summary as plain values, ready for JSON. Each table is a dict of columns."""
        plain = {part.name: getattr(self, part.name) for part in fields(self)}
        return {name: one.to_dict("list") if isinstance(one, pd.DataFrame) else one for name, one in plain.items()}


@dataclass(frozen=True)
class Parts:
    """What each kind of summary puts into the layout."""

    advice: str
    grade: str  # as a sentence
    rule: Sequence[str]
    verdict: Sequence[str]
    tables: Mapping[str, pd.DataFrame]  # of numbers, under their headings
    about: Sequence[str]
    warnings: Sequence[str]


def grade_line(grade: str, meaning: str) -> str:
    return f"Grade: {grade}, which means that {meaning}."
