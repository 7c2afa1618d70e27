"""A fit's summary, as words and tables that can be saved."""

from dataclasses import dataclass, field

import pandas as pd

from itrstat._rule.layout import Layout, Parts, grade_line

HEADINGS = {
    "index": "Index (each covariate times its estimate, summed)",
    "roots": "Roots (values of the index at which the decision flips)",
    "crossings": "Crossing points (values of the index at which the best arm changes)",
    "value": "Value in the patients from whom the rule was learned",
    "held_out": "Cross-validated value",
    "probabilities": "Probability of each outcome, in % (95% CI), under each arm and the cross-validated rule",
    "tests": "Tests",
}
GRADES = {
    "shown": "the rule did better than every single treatment in cross-validation",
    "likely": "the rule is the best estimate of the right choice, but this study does not confirm it",
    "one arm": "one treatment is better on average, and there is little to gain by tailoring",
    "unclear": "the data are too weak, or too doubtful, to support a recommendation",
}
OF_THE_INDEX = ("index", "roots", "crossings", "value")
INTERVAL_TABLE = ["term", "estimate", "std_error", "conf_low", "conf_high"]


def no_probabilities() -> pd.DataFrame:
    return pd.DataFrame(columns=[*INTERVAL_TABLE, "arm"])


def side_by_side(probabilities: pd.DataFrame) -> pd.DataFrame:
    """As text, with a row for each state and a column for each arm."""
    if probabilities.empty:
        return probabilities
    percentages = 100 * probabilities[["estimate", "conf_low", "conf_high"]].to_numpy(float)
    cells = [f"{estimate:.1f} ({low:.1f} to {high:.1f})" for estimate, low, high in percentages]
    count = len(probabilities) // probabilities["term"].nunique()
    rows = [[probabilities["term"][first], *cells[first : first + count]] for first in range(0, len(cells), count)]
    return pd.DataFrame(rows, columns=["outcome", *probabilities["arm"][:count]])


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Layout):
    """The rule in words, a verdict on it, and the tables behind them. Intervals are at 95%.

    Attributes
    ----------
    title, study : str
        The question, and a line on the design and the outcome.
    advice : str
        What the evidence supports: the rule, or one arm for everyone. Poor overlap, and a large share of missing
        outcomes, are stated here.
    grade : {"shown", "likely", "one arm", "unclear"}
        ``"shown"``: cross-validation shows that the rule beats every single arm. ``"likely"``: the rule is the best
        guess, but the study cannot prove it. ``"one arm"``: one is better on average, and there is little to gain by
        tailoring. ``"unclear"``: the data cannot say, or the arms overlap too little to trust them.
    rule : str
        The rule that `predict` and `recommend` apply.
    results, strategies : DataFrame
        As text, for a manuscript: the effect in all patients and in those advised each arm; and the cross-validated
        outcome under the rule and under each arm for all.
    verdict, about, warnings : tuple of str
    questions : tuple of str
        Those that the first lines of ``verdict`` answer.
    effect_varies : bool
        Whether `inference.heterogeneity` rejects at the 5% level; or the rule beats every single arm, which implies it.
    ratio_varies : bool or None
        The same for the odds, hazard or rate ratio. None where that was not tested, as for an outcome that is a number.
    follows_risk : bool
        Whether the rule's effect follows the patient's prognosis. If so, ``index``, ``roots`` and ``value``
        describe the fit on one index alone, which ``scale="absolute"`` gives, and are not printed.
    shared_index : bool or None
        With several arms, whether the rule has one index for them all. If not, ``index``, ``roots`` and ``value``
        describe each arm's fit against the control alone, and are not printed. None with two arms.
    personalising_helps : bool
        Whether the grade is ``"shown"``. Each cross-validated gain is tested one-sided at 5%, since all must hold.
    direction_determined : bool
        If not, the coefficients and roots should not be interpreted, and are not printed.
    index, roots, value, held_out, tests : DataFrame
        The first three are empty for ``method="flexible"``.
    crossings : DataFrame
        Where the best of several arms changes along their shared index. Empty if they share none.
    probabilities : DataFrame
        Of each level of an ordinal outcome; or with competing events, of the event, the competing event and neither
        at the horizon. It has a row for each of those and each ``arm``, of which the last is ``"the rule"``. It is
        empty for other outcomes.
    """

    advice: str
    rule: str
    verdict: tuple[str, ...]
    effect_varies: bool
    personalising_helps: bool
    direction_determined: bool
    about: tuple[str, ...]
    warnings: tuple[str, ...]
    index: pd.DataFrame
    roots: pd.DataFrame
    value: pd.DataFrame
    held_out: pd.DataFrame
    tests: pd.DataFrame
    ratio_varies: bool | None = None
    follows_risk: bool = False
    grade: str = "unclear"
    shared_index: bool | None = None
    crossings: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=INTERVAL_TABLE))
    probabilities: pd.DataFrame = field(default_factory=no_probabilities)

    def _shown(self, name: str) -> pd.DataFrame:
        """Leave out a bias that is all zero, and the copies of an index that the arms share."""
        table = getattr(self, name)
        if name == "probabilities":
            return side_by_side(table)
        if name == "index" and self.shared_index and "arm" in table:
            table = table.drop_duplicates("term").drop(columns="arm")
        return table.drop(columns="bias") if name == "index" and not table["bias"].any() else table

    @property
    def _is_ungraded(self) -> bool:
        """As an earlier stage of a regime is."""
        return self.held_out.empty

    @property
    def _headings(self) -> dict[str, str]:
        is_the_rules = not self.follows_risk if self.shared_index is None else self.shared_index
        if self.index.empty or not is_the_rules or not self.direction_determined:
            left_out: tuple[str, ...] = OF_THE_INDEX
        else:
            left_out = ("roots", "value") if self.shared_index and "arm" in self.index else ("crossings",)
        left_out += ("probabilities",) if self.probabilities.empty else ()
        left_out += ("held_out", "tests") if len(self.results) else ()  # which the words and `strategies` then give
        return {name: title for name, title in HEADINGS.items() if name not in left_out and not self._is_ungraded}

    def _parts(self) -> Parts:
        grade = "" if self._is_ungraded else grade_line(self.grade, GRADES[self.grade])
        rule = [] if self.advice.startswith(self.rule) else [self.rule]
        tables = {heading: self._shown(name) for name, heading in self._headings.items()}
        return Parts(self.advice, grade, rule, self.verdict, tables, self.about, self.warnings)
