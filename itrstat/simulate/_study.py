"""What a simulation study gives."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import pandas as pd

from itrstat._base.arguments import as_choice
from itrstat._base.caching import cached_property
from itrstat._base.display import paragraphs, table_html, table_text, wrap
from itrstat._base.errors import InputError
from itrstat._base.markup import latex_table, markdown_table
from itrstat._report.plots.studies import curves_figure, scores_figure
from itrstat.simulate._scores import Results as Results
from itrstat.simulate._scores import brief, difference_table, measures_in, replicate_table, score_notes, score_table
from itrstat.simulate._tables import brief_terms, paper_tables

IN_BRACKETS = "Monte Carlo errors are in brackets."
TABLES = ("scores", "differences", "table")


class Study:
    """The results of `itrstat.simulate.run`.

    The comparison of the methods is in `scores`, `differences`, `replicate_scores` and `notes`.

    Attributes
    ----------
    first_table : str
        Which it prints first: ``"table"`` if that covers every design and method, and otherwise ``"scores"``.
    table : DataFrame
        The paper's table, for a `Design` and the methods that estimate an index. It has
        one row for each ``simulation``, ``case``, ``method`` and ``term``: ``truth, mean, bias,
        estimated_bias, sd, mean_se, coverage, mse, rmse``, each figure's Monte Carlo error
        (``*_mcse``), the paper's figures (``published_*``, at its n = 500), and the columns of
        `cells`. ``estimates`` counts the replicates that gave the term; the others count as not
        covering. A figure that does not apply is NaN. Given a list of sizes, this and the next three have ``n``.
    cells : DataFrame
        For each cell of that table, the counts of ``replicates`` and of those that ``failed``, had
        ``wrong_roots``, were ``unidentified`` or ``not_converged``; and the simultaneous band's
        ``band_coverage`` over the central 90% of the index.
    replicates : DataFrame
        Every estimate and interval behind that table, with the ``error`` of any fit that failed.
    curves : DataFrame
        At each ``score``, the curve's ``truth``, and its ``mean``, ``median``, ``low`` and
        ``high`` (2.5% and 97.5%) over the replicates.

    Examples
    --------
    >>> import itrstat
    >>> study = itrstat.simulate.run(1, cases="I", replicates=5)
    >>> study.cells["failed"].tolist()
    [0]
    """

    def __init__(
        self, results: Results, remarks: list[str], shows_n: bool, rescore: Callable[[], Results] | None
    ) -> None:
        of_index = [(cell, records) for cell, records in results if cell.truth is not None]
        self.table, self.cells, self.replicates, self.curves = paper_tables(of_index, shows_n)
        self.first_table = "table" if len(of_index) == len(results) else "scores"
        self._failures = Counter(r["error"] for _, records in of_index for r in records if r["error"])
        self._remarks, self._rescore = remarks, rescore
        if rescore is None:
            self._scored = replicate_table(results), score_notes(results)

    @cached_property
    def _scored(self) -> tuple[pd.DataFrame, list[str]]:
        assert self._rescore is not None
        return replicate_table(results := self._rescore()), score_notes(results)

    @property
    def replicate_scores(self) -> pd.DataFrame:
        """The figures of `scores`, for each ``replicate``."""
        return self._scored[0]

    @property
    def notes(self) -> tuple[str, ...]:
        """Failures, handicaps, and doubts about a design."""
        return *self._remarks, *self._scored[1]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """One row for each ``design``, ``case``, ``n`` and ``method``, with its scores among new patients.

        Each is a mean over the replicates, and has a Monte Carlo error (``*_mcse``).

        - ``regret``: how much worse the mean outcome is, net of any cost, than under the best rule.
        - ``rmse``: the root mean squared error of the effects against the control. It is NaN for a method that
          returns arms.
        - ``value``: the mean outcome under the method's rule, net of any cost.
        - ``misclassified``: the share who do not get their best arm.
        - ``seconds``: the time to learn and to answer.
        - ``coverage`` and ``width``: of the intervals, if a method returns a table of ``estimate``, ``conf_low``
          and ``conf_high``.

        Of the ``replicates``, those in which the method ``failed`` are scored as giving everyone the control, and
        ``error`` is the commonest cause. A method that failed in all has NaN.
        """
        return score_table(self.replicate_scores)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each ``method``'s scores less those of the one that it is set ``against``, with their paired errors."""
        return difference_table(self.replicate_scores)

    def plot(self, measure: str | None = None) -> Any:
        """Draw the study, and return the figure.

        Parameters
        ----------
        measure : str, optional
            A figure of `scores`, which is drawn with its 95% Monte Carlo interval, in a panel for each design. Or
            ``"curves"``: each cell's mean, median and 95% band of the curve, against the truth. The default is the
            curves for a study of the paper's kind, and otherwise ``"regret"``.

        Examples
        --------
        >>> import itrstat
        >>> study = itrstat.simulate.run(1, cases="I", replicates=5)
        >>> len(study.plot().axes), study.plot("rmse").axes[0].get_xlabel()
        (1, 'RMSE of the effect')
        """
        from itrstat._report.plots.canvas import draw

        if measure is None:
            measure = "curves" if self.first_table == "table" and not self.curves.empty else "regret"
        if measure != "curves":
            measure = as_choice(measure, "measure", [*measures_in(self.scores), "curves"])
            return draw(scores_figure(self.scores, measure))[0].figure
        if self.curves.empty:
            raise InputError("This study has no curves to draw: only the efficient and paper methods estimate one.")
        return draw(curves_figure(self.curves))[0].figure

    def to_markdown(self, table: str | None = None) -> str:
        """Return a table in Markdown, with the Monte Carlo errors in brackets.

        Parameters
        ----------
        table : {"scores", "differences", "table"}, optional
            The differences are from the first method. The default is the one that the study prints first.

        Examples
        --------
        >>> import itrstat
        >>> study = itrstat.simulate.run(1, cases="I", replicates=5)
        >>> study.to_markdown("scores").splitlines()[0]
        '| design | case | n | method | regret | rmse | value | misclassified | seconds |'
        """
        return markdown_table(brief_table(self, table))

    def to_latex(self, table: str | None = None) -> str:
        r"""Return one of the tables of `to_markdown` as a LaTeX tabular environment, which needs no package.

        Examples
        --------
        >>> import itrstat
        >>> study = itrstat.simulate.run(1, cases="I", replicates=5)
        >>> print(study.to_latex("scores").splitlines()[-1])
        \end{tabular}
        """
        return latex_table(brief_table(self, table))

    def _parts(self) -> list[pd.DataFrame | list[str]]:
        """Tables, and the lines beneath each."""
        parts = list[pd.DataFrame | list[str]]()
        if self.first_table == "scores":
            parts += [brief_table(self, "scores"), [IN_BRACKETS, *self.notes, *[""] * (not self.table.empty)]]
        if not self.table.empty:
            failures = [f"{count} failed with {error}" for error, count in self._failures.most_common(5)]
            parts += [brief_table(self, "table"), [IN_BRACKETS, ""], self.cells, failures + self._remarks * (not parts)]
        return parts

    def __repr__(self) -> str:
        each = ([*map(wrap, part)] if isinstance(part, list) else [table_text(part)] for part in self._parts())
        return "\n".join(line for lines in each for line in lines)

    def _repr_html_(self) -> str:
        return "".join(
            paragraphs(filter(None, part)) if isinstance(part, list) else table_html(part) for part in self._parts()
        )


def brief_table(study: Study, table: str | None) -> pd.DataFrame:
    table = study.first_table if table is None else as_choice(table, "table", TABLES)
    if table == "scores":
        return brief(study.scores)
    if table == "differences":
        return brief(study.differences[study.differences["against"] == study.scores["method"][0]])
    if study.table.empty:
        raise InputError('The paper\'s table is of a Design and methods with an index. Ask for "scores".')
    return brief_terms(study.table)
