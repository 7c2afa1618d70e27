"""A validation's summary, as words and tables."""

from dataclasses import dataclass, field

import pandas as pd

from itrstat._rule.layout import Layout, Parts, grade_line
from itrstat._rule.summary import no_probabilities, side_by_side

GRADES = {
    "shown": "in the new study, the {rule} did better than every {rival}",
    "one arm": "in the new study, one {rival} was clearly the best, and the {rule} was shown to do no better",
    "unclear": "the new study is too weak, or too doubtful, to confirm the {rule}",
}
HEADINGS = {  # of the tables that are printed as numbers; the words and the tables of text give the others
    "probabilities": "Probability of each outcome, in % (95% CI), under each arm and the rule",
    "groups": "Effect in groups, from the least predicted to the most",
    "patients": "The new patients beside the original ones (the difference is in standard deviations)",
}
NOT_PRINTED = ["std_error", "share"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ValidationSummary(Layout):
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
    title, study, questions, verdict, about, warnings, results, strategies
        As in a fit's `Summary`, or a regime's.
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

    def _parts(self) -> Parts:
        tables = {heading: getattr(self, name) for name, heading in HEADINGS.items()}
        tables[HEADINGS["probabilities"]] = side_by_side(self.probabilities)
        shown = {heading: one.drop(columns=NOT_PRINTED, errors="ignore") for heading, one in tables.items() if len(one)}
        grade = grade_line(self.grade, self.grade_means)
        return Parts(self.advice, grade, self.rule.split("\n"), self.verdict, shown, self.about, self.warnings)
