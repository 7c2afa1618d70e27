"""A fit's summary, as words and tables that can be saved."""

import html
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from itrstat._display import paragraphs, table_html, table_text, wrap

HEADINGS = {
    "index": "Score (each covariate times its estimate, summed)",
    "roots": "Roots (scores at which the decision flips)",
    "value": "Value on the rows that the rule was learned from",
    "held_out": "Value on held-out rows",
    "tests": "Tests",
}


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """The rule in words, a verdict on it, and the tables behind them. Intervals are at 95%.

    Attributes
    ----------
    rule : str
    verdict, about, warnings : tuple of str
    effect_varies : bool
        Whether `inference.heterogeneity` rejects at the 5% level.
    personalising_helps : bool
        Whether, besides, the held-out gains over both single arms have intervals above zero.
    index, roots, value, held_out, tests : DataFrame
    """

    rule: str
    verdict: tuple[str, ...]
    effect_varies: bool
    personalising_helps: bool
    about: tuple[str, ...]
    warnings: tuple[str, ...]
    index: pd.DataFrame
    roots: pd.DataFrame
    value: pd.DataFrame
    held_out: pd.DataFrame
    tests: pd.DataFrame

    def __repr__(self) -> str:
        parts = [wrap(self.rule), "\n".join(wrap(line, "  ") for line in self.verdict)]
        parts += [f"{heading}\n{table_text(getattr(self, name))}" for name, heading in HEADINGS.items()]
        parts += ["\n".join(wrap(line, "  ") for line in lines) for lines in (self.about, self.warnings) if lines]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        tables = "".join(f"<h4>{title}</h4>{table_html(getattr(self, name))}" for name, title in HEADINGS.items())
        warnings = f"<h4>Warnings</h4>{paragraphs(self.warnings)}" if self.warnings else ""
        lead = f"<p><strong>{html.escape(self.rule)}</strong></p>{paragraphs(self.verdict)}"
        return f"<div>{lead}{tables}{paragraphs(self.about)}{warnings}</div>"

    def to_dict(self) -> dict[str, Any]:
        """Return the summary as plain values, ready for JSON. Each table is a dict of columns."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        return plain | {name: plain[name].to_dict("list") for name in HEADINGS}
