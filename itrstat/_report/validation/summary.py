"""A validation's summary, as words and tables."""

from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from itrstat._base.display import MOST_ROWS, escape, paragraphs, table_html, table_text, wrap
from itrstat._rule.summary import no_probabilities, side_by_side

GRADES = {
    "shown": "in the new study, the {rule} beat every {rival}",
    "one arm": "in the new study, one {rival} was clearly the best, and the {rule} was shown to do no better",
    "unclear": "the new study cannot say, or cannot be trusted to",
}
HEADINGS = {
    "held_out": "Value in the new study",
    "probabilities": "Probability of each outcome, in % (95% CI), under each arm and the rule",
    "calibration": "Calibration (1 if the predicted differences are the right size, and 0 if they tell nothing)",
    "groups": "Effect in groups, from the least predicted to the most",
    "ranking": "Ranking (above 0 if those who gain most come first)",
    "decision_curve": "",  # too long to print
    "patients": "The new patients beside the old (the difference is in standard deviations)",
}
NOT_PRINTED = ["std_error", "share"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ValidationSummary:
    """Whether a rule holds in a new study. Intervals are at 95%.

    Attributes
    ----------
    advice : str
    grade : {"shown", "one arm", "unclear"}
        ``"shown"``: the rule beat every single arm, each one-sided at 5%. ``"one arm"``: one arm was clearly the best,
        and the interval shows that the rule did no better. A regime is set against the fixed regimes. There is no
        ``"likely"``, since a validation rests on outcomes alone.
    grade_means : str
    rule : str
        What was judged, in words.
    verdict, about, warnings : tuple of str
    personalising_helps : bool
        Whether the grade is ``"shown"``.
    held_out, calibration, groups, ranking, decision_curve : DataFrame
        The tables of `inference.held_out_value`, and of the functions of those names.
    patients : DataFrame
        As `Validation.patients`.
    probabilities : DataFrame
        As in a fit's `Summary`.
    """

    advice: str
    grade: str
    grade_means: str
    rule: str
    verdict: tuple[str, ...]
    personalising_helps: bool
    held_out: pd.DataFrame
    calibration: pd.DataFrame
    groups: pd.DataFrame
    ranking: pd.DataFrame
    decision_curve: pd.DataFrame
    patients: pd.DataFrame
    about: tuple[str, ...]
    warnings: tuple[str, ...]
    probabilities: pd.DataFrame = field(default_factory=no_probabilities)

    @property
    def _opening(self) -> list[str]:
        return [self.advice, f"Grade: {self.grade}. That means that {self.grade_means}.", *self.rule.split("\n")]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {heading: getattr(self, name) for name, heading in HEADINGS.items() if heading}
        tables[HEADINGS["probabilities"]] = side_by_side(self.probabilities)
        return {heading: one.drop(columns=NOT_PRINTED, errors="ignore") for heading, one in tables.items() if len(one)}

    def __repr__(self) -> str:
        def lines(*texts: str) -> str:
            return "\n".join(wrap(text, "  ") for text in texts)

        tables = [f"{heading}\n{table_text(table, MOST_ROWS)}" for heading, table in self._tables.items()]
        parts = [lines(*self._opening), lines(*self.verdict), *tables, lines(*self.about), lines(*self.warnings)]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        lead = f"<p><strong>{escape(self.advice)}</strong></p>{paragraphs([*self._opening[1:], *self.verdict])}"
        tables = "".join(f"<h4>{heading}</h4>{table_html(table, MOST_ROWS)}" for heading, table in self._tables.items())
        warnings = f"<h4>Warnings</h4>{paragraphs(self.warnings)}" if self.warnings else ""
        return f"<div>{lead}{tables}{paragraphs(self.about)}{warnings}</div>"

    def to_dict(self) -> dict[str, Any]:
        """Return the summary as plain values, ready for JSON. Each table is a dict of columns."""
        plain = {part.name: getattr(self, part.name) for part in fields(self)}
        return plain | {name: plain[name].to_dict("list") for name in HEADINGS}
