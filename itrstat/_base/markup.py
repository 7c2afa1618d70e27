"""Tables for a manuscript, in Markdown and LaTeX."""

import math
import re
from typing import Any

import pandas as pd

from itrstat._base.display import number

LATEX_WORDS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # which would otherwise be read as an argument of the line break before it
}


def with_error(value: float, error: float) -> str:
    """A figure with its Monte Carlo error in brackets, both to two significant digits of the error."""
    if math.isnan(value):
        return "-"
    if not error > 1e-9 * max(abs(value), 1):
        return number(round(value, 9))
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{round(value, decimals) + 0.0:.{decimals}f} ({error:.{decimals}f})"


def cell_text(value: Any) -> str:
    if pd.isna(value):
        return "-"
    return number(value) if isinstance(value, float) else " ".join(str(value).split())


def rows_of(table: pd.DataFrame) -> list[list[str]]:
    """The heading, and then each row."""
    return [list(map(cell_text, row)) for row in (table.columns, *table.itertuples(index=False))]


def markdown_table(table: pd.DataFrame) -> str:
    heading, *rows = ([cell.replace("|", r"\|") for cell in row] for row in rows_of(table))
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, ["---"] * len(heading), *rows))


def latex_text(text: str) -> str:
    escaped = re.sub(r"[\\~^<>|\[&%$#_{}]", lambda sign: LATEX_WORDS.get(sign[0], f"\\{sign[0]}"), text)
    return re.sub(r"^-(?=\d)", "$-$", escaped)


def latex_table(table: pd.DataFrame) -> str:
    """A tabular environment that needs no package. Columns of figures are set flush right."""
    heading, *rows = rows_of(table)
    alignment = ["r" if all(re.match(r"-?\d|-$", row[j]) for row in rows) else "l" for j in range(len(heading))]
    first, *rest = (" & ".join(map(latex_text, row)) + r" \\" for row in (heading, *rows))
    lines = [f"\\begin{{tabular}}{{{''.join(alignment)}}}", r"\hline", first, r"\hline", *rest, r"\hline"]
    return "\n".join([*lines, "\\end{tabular}\n"])
