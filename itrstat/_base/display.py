"""Numbers and tables as text and HTML."""

import html
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import TypeVar

import pandas as pd

WIDTH, MOST_ROWS = 100, 60
Line = TypeVar("Line")


def number(value: float, scale: float | None = None) -> str:
    """Four significant digits, or as many decimals as resolve a hundredth of `scale`."""
    if not math.isfinite(value):
        return str(value)
    if scale is None or not 0 < scale < math.inf:
        return f"{value:.1f}" if 1000 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"
    decimals = max(0, 2 - math.floor(math.log10(scale)))
    return f"{round(value, decimals) + 0.0:.{decimals}f}" if decimals < 12 else f"{value:.4g}"


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def percent(share: float) -> str:
    """Never round a few patients to none, or most to all."""
    if 1e-9 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 < share < 1 - 1e-9 else f"{share:.0%}"


def share_text(share: float) -> str:
    """With two digits, where a small share matters."""
    return "under 0.1%" if 0 < share < 0.001 else f"{100 * share:.2g}%" if share < 0.1 else percent(share)


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def arm_first(table: pd.DataFrame) -> pd.DataFrame:
    return table[sorted(table, key=lambda name: name != "arm")] if "arm" in table else table


def table_text(table: pd.DataFrame, most: int | None = None) -> str:
    table = arm_first(table)
    return "(none)" if table.empty else table.to_string(index=False, float_format=number, max_rows=most, na_rep="-")


def as_text(markup: str) -> str:
    """Keep a notebook's MathJax from reading a name as mathematics: it pairs no delimiters across elements."""
    return re.sub(
        r"[$\\]", lambda match: f'<span class="tex2jax_ignore mathjax_ignore">&#{ord(match[0])};</span>', markup
    )


def escape(text: str) -> str:
    return as_text(html.escape(text))


def table_html(table: pd.DataFrame, most: int | None = None) -> str:
    if table.empty:
        return "<p>(none)</p>"
    return as_text(arm_first(table).to_html(index=False, float_format=number, max_rows=most, na_rep="-", border=0))


def paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines)


class Printable:
    """A titled table with notes beneath it, for a terminal or a notebook."""

    title: str
    table: pd.DataFrame
    notes: tuple[str, ...]

    def _shown(self) -> pd.DataFrame:
        return self.table

    def __repr__(self) -> str:
        return "\n".join([self.title, table_text(self._shown(), MOST_ROWS), *map(wrap, self.notes)])

    def _repr_html_(self) -> str:
        return f"<h4>{escape(self.title)}</h4>{table_html(self._shown(), MOST_ROWS)}{paragraphs(self.notes)}"


def arm_words(*labels: object) -> str:
    """Arms within a sentence. A bare number would read as a count."""
    return ", ".join(repr(label) if isinstance(label, str) else f"arm {label}" for label in labels)


def by_line(lines_by_arm: Mapping[object, Iterable[Line]]) -> dict[Line, list[object]]:
    """Each distinct line, with the arms that it holds for."""
    found: dict[Line, list[object]] = {}
    for label, lines in lines_by_arm.items():
        for line in lines:
            found.setdefault(line, []).append(label)
    return found


def said_once(lines_by_arm: Mapping[object, Iterable[str]]) -> list[str]:
    """Each distinct line, headed by the arms it holds for unless it holds for all."""
    return [
        line if len(arms) == len(lines_by_arm) else f"For {arm_words(*arms)}: {line}"
        for line, arms in by_line(lines_by_arm).items()
    ]
