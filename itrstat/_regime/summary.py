"""A regime's summary, as words and a table that can be saved."""

from dataclasses import dataclass

import pandas as pd

from itrstat._rule.layout import Layout, Parts, grade_line

GRADES = {
    "shown": "the regime did better than every fixed regime in cross-validation",
    "likely": "the regime is the best estimate of the right choice, but this study does not confirm it",
    "one arm": "one fixed regime is the best, and there is little to gain by tailoring",
    "unclear": "the data are too weak, or too doubtful, to support a recommendation",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RegimeSummary(Layout):
    """What to do at each stage, and a verdict on it. Intervals are at 95%.

    Attributes
    ----------
    advice : str
        What the evidence supports: the regime, or a fixed one.
    grade : {"shown", "likely", "one arm", "unclear"}
        As for a rule, with the fixed regimes in place of the single arms.
    stages : tuple of str
        The rules that `Regime.recommend` applies, in the order of time.
    title, study, questions, verdict, about, warnings
        As in a rule's `Summary`.
    results : DataFrame
        As text, for a manuscript: the outcome under the regime and under the best fixed ones. ``strategies`` is empty.
    personalising_helps : bool
        Whether the grade is ``"shown"``.
    best_fixed : str
        The fixed regime with the best cross-validated value, as its row names it.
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

    def _parts(self) -> Parts:
        tables = {} if len(self.results) else {"Cross-validated value": self.held_out}
        grade = grade_line(self.grade, GRADES[self.grade])
        return Parts(self.advice, grade, self.stages, self.verdict, tables, self.about, self.warnings)
