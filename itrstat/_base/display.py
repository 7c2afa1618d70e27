"""Numbers and tables as text and HTML."""

import html
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import pandas as pd

WIDTH, MOST_ROWS, LEAST_COLUMN = 100, 60, 12
NOT_ESTIMABLE, MOST_RATIO = "not estimable", 1000  # and the upper limit from which a ratio's interval says nothing
NARROW_RATIO = 0.1  # an interval that two decimals give to one significant digit
UNIT = re.compile(r" \(([^\s()=-]+)\)$")  # at the end of a label, as in "age (years)"
Line = TypeVar("Line")


def number(value: float, scale: float | None = None) -> str:
    """Four significant digits, or as many decimals as resolve a hundredth of `scale`."""
    if not math.isfinite(value):
        return str(value)
    if scale is None or not 0 < scale < math.inf:
        return f"{value:.1f}" if 1000 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"
    decimals = max(0, 2 - math.floor(math.log10(scale)))
    return f"{round(value, decimals) + 0.0:.{decimals}f}" if decimals < 12 else f"{value:.4g}"


def decimals_for(size: float) -> int:
    """That show two significant digits of so large a number, such as half an interval's width."""
    return min(max(0, 1 - math.floor(math.log10(size))), 12) if 0 < size < math.inf else 2


def fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def plain_number(value: float, decimals: int) -> str:
    """A covariate's value may be a year, so four digits have no comma."""
    return fixed(value, decimals).replace(",", "") if abs(value) < 10_000 else fixed(value, decimals)


def interval_text(estimate: float, low: float, high: float, decimals: int) -> str:
    """As a table has it."""
    if not all(map(math.isfinite, (estimate, low, high))):
        return NOT_ESTIMABLE
    return f"{fixed(estimate, decimals)} ({fixed(low, decimals)} to {fixed(high, decimals)})"


def ratio_decimals(low: float, high: float) -> int:
    """A third shows on which side of 1 a narrow interval ends."""
    return 3 if high - low < NARROW_RATIO and any(0 < abs(bound - 1) < 0.005 for bound in (low, high)) else 2


def ratio_text(estimate: float, low: float, high: float, decimals: int | None = None) -> str:
    text = interval_text(estimate, low, high, decimals or ratio_decimals(low, high))
    return text if high < MOST_RATIO else NOT_ESTIMABLE


def p_text(p_value: float) -> str:
    text = p_cell(p_value)
    return f"p < {text[1:]}" if text[0] == "<" else f"p = {text}"


def p_cell(p_value: float) -> str:
    """As a table has it. One that is below 0.05 is never rounded up to that."""
    if p_value < 0.001:
        return "<0.001"
    return f"{min(p_value, 0.049) if p_value < 0.05 else p_value:.{3 if p_value < 0.0995 else 2}f}"


def in_a_row(parts: Sequence[str], last: str = "and") -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} {last} {parts[-1]}"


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


def as_heading(words: str) -> str:
    """Capitalised, unless it starts with a name such as tPA or x1, which that would change."""
    return capitalised(words) if re.match(r"[a-z][a-z-]*(?![\w.])(?! =)", words) else words


def without_unit(label: str) -> str:
    return UNIT.sub("", label)


def typeset(text: str) -> str:
    """With a printer's signs, which a terminal or a file may not be able to take."""
    text = re.sub(r"(?<![\w)\]-])-(?=\d)", "\N{MINUS SIGN}", text)
    return text.replace(">= ", "\N{GREATER-THAN OR EQUAL TO} ").replace("<= ", "\N{LESS-THAN OR EQUAL TO} ")


def wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def arm_first(table: pd.DataFrame) -> pd.DataFrame:
    return table[sorted(table, key=lambda name: name != "arm")] if "arm" in table else table


def table_text(table: pd.DataFrame, most: int | None = None) -> str:
    table = arm_first(table)
    return "(none)" if table.empty else table.to_string(index=False, float_format=number, max_rows=most, na_rep="-")


def cells_text(cells: pd.DataFrame) -> str:
    """A table of text, with its first column flush left and its headings wrapped to fit."""
    columns = []
    for j, (heading, column) in enumerate(cells.items()):
        width = max(LEAST_COLUMN if j else 2 * LEAST_COLUMN, *map(len, column))
        lines = textwrap.wrap(str(heading).replace("% CI", "%\N{NO-BREAK SPACE}CI"), width, break_long_words=False)
        columns.append([[line.replace("\N{NO-BREAK SPACE}", " ") for line in lines], list(column)])
    depth, padded = max(len(heading) for heading, _ in columns), []
    for j, (heading, column) in enumerate(columns):
        lines = [*[""] * (depth - len(heading)), *heading, *column]
        width = max(map(len, lines))
        padded.append([line.rjust(width) if j else line.ljust(width) for line in lines])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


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


def cells_html(cells: pd.DataFrame) -> str:
    return as_text(cells.to_html(index=False, border=0))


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
