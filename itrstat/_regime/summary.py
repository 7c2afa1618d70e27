"""A regime's summary, as words and a table that can be saved."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from itrstat._base.display import MOST_ROWS, escape, paragraphs, table_html, table_text, wrap

GRADES = {
    "shown": "the regime beat every fixed regime on patients that it had not seen",
    "likely": "the regime is the best guess, but is not proven",
    "one arm": "one fixed regime is the best, and there is little to gain by tailoring",
    "unclear": "the data cannot say, or cannot be trusted to",
}
HEADING = "Value on held-out rows"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RegimeSummary:
    """What to do at each stage, and a verdict on it. Intervals are at 95%.

    Attributes
    ----------
    advice : str
        What the evidence supports: the regime, or a fixed one.
    grade : {"shown", "likely", "one arm", "unclear"}
        As for a rule, with the fixed regimes in place of the single arms.
    stages : tuple of str
        The rules that `Regime.recommend` applies, in the order of time.
    verdict, about, warnings : tuple of str
    personalising_helps : bool
        Whether the grade is ``"shown"``.
    best_fixed : str
        The fixed regime with the best held-out value, as its row names it.
    held_out : DataFrame
        The table of `inference.held_out_value`.
    """

    advice: str
    grade: str
    stages: tuple[str, ...]
    verdict: tuple[str, ...]
    personalising_helps: bool
    best_fixed: str
    held_out: pd.DataFrame
    about: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def _graded(self) -> str:
        return f"Grade: {self.grade}. That means that {GRADES[self.grade]}."

    def __repr__(self) -> str:
        def lines(*texts: str) -> str:
            return "\n".join(wrap(text, "  ") for text in texts)

        parts = [lines(self.advice, self._graded), lines(*self.stages), lines(*self.verdict)]
        parts += [f"{HEADING}\n{table_text(self.held_out, MOST_ROWS)}", lines(*self.about), lines(*self.warnings)]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        lead = f"<p><strong>{escape(self.advice)}</strong></p>{paragraphs([self._graded, *self.stages, *self.verdict])}"
        warnings = f"<h4>Warnings</h4>{paragraphs(self.warnings)}" if self.warnings else ""
        return f"<div>{lead}<h4>{HEADING}</h4>{table_html(self.held_out)}{paragraphs(self.about)}{warnings}</div>"

    def to_dict(self) -> dict[str, Any]:
        """Return the summary as plain values, ready for JSON. The table is a dict of columns."""
        return asdict(self) | {"held_out": self.held_out.to_dict("list")}
