"""A rule with its data, as users hold it."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.simplifying import simplified
from itrstat._api.rule import Rule, check_stands_alone, learned_rule
from itrstat._api.validation import Validation, validation_analysis
from itrstat._base.display import wrap
from itrstat._base.errors import InputError
from itrstat._base.options import POWER
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._inference.any_rule.validation_size import size_for_own_rule
from itrstat._inference.finding import for_each_arm
from itrstat._inference.theorems.index import index
from itrstat._numerics.threads import serial_blas
from itrstat._report.plots.marks import Figure
from itrstat._report.plots.rules import cv_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Rule):
    """A rule with its data, as `itrstat.fit` returns it. The functions of `itrstat.inference` take one.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> fit.nobs, fit.anchor, fit.converged
    (2000, 'x1', True)
    """

    def __init__(self, analysis: AnyAnalysis) -> None:
        super().__init__(analysis)
        self._analysis = analysis

    @property
    def _index(self) -> IndexEstimate:
        if not isinstance(self._analysis, Analysis):
            raise InputError(
                "Each arm has its own bandwidth, and perhaps its own anchor. Ask one arm's fit, fit[label]."
            )
        return self._analysis.index_estimate("An anchor or a bandwidth", "Read summary()")

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._analysis.estimate.study.n

    @property
    def anchor(self) -> str:
        """The covariate whose coefficient is 1."""
        first = self._analysis.contrasts[0]
        index = self._index if first.effect.shared_curve is None else first.estimate.index
        return self._analysis.encoding.names[index.anchor]

    @property
    def converged(self) -> bool:
        """Whether the equation for the direction was solved. Always true of ``"flexible"``."""
        indices = (contrast.fitted_index for contrast in self._analysis.contrasts)
        return all(index.equation.converged for index in indices if index is not None)

    @property
    def bandwidth(self) -> float:
        """The curve's bandwidth, in the index's units."""
        return self._index.bandwidth

    @property
    def cv(self) -> pd.DataFrame:
        """The leave-one-out loss ``cv`` at each ``bandwidth`` tried."""
        curve = self._index.curve
        return pd.DataFrame({"bandwidth": curve.bandwidths * self.bandwidth / curve.bandwidth, "cv": curve.cv})

    @property
    def intermediates(self) -> pd.DataFrame:
        """Each used row's ``pi, mu, H1, H2``, the index as ``score``, the ``effect``, the ``residual``
        ``H1 - H2 effect``, whether the rule would ``treat``, and the doubly robust outcomes
        ``dr_untreated`` and ``dr_treated``, the latter with any cost charged. With several arms, it has
        each one's ``pi``, ``effect`` and ``dr`` outcome, and the ``arm`` that the rule gives.
        """
        return self._analysis.intermediates()

    def tidy(self) -> pd.DataFrame:
        """Return the index with its standard errors and 95% intervals, one row for each covariate.

        Examples
        --------
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.tidy()["term"].tolist()
        ['x1', 'x2', 'x3', 'x4']
        """
        with serial_blas():
            return for_each_arm(analysis_of(self), index).table

    def plot_cv(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the leave-one-out loss against the bandwidth, marking the one in use.

        Examples
        --------
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.plot_cv().get_xscale()
        'log'
        """
        from itrstat._report.plots.canvas import draw

        return draw(Figure.of(cv_plot(self.cv, self.bandwidth)), ax)

    def simplify(
        self,
        kind: str = "tree",
        *,
        depth: int | None = None,
        items: int | None = None,
        covariates: Sequence[str] | None = None,
    ) -> "Fit":
        """Reduce the rule to one that a clinician can apply from a card.

        The card asks about the covariates as they came, whatever the formula made of them, and has round cut-offs. It
        is the one with the most benefit by this fit's predictions. A question that would change nobody's arm, or gain
        next to nothing, is left out. So where the effect does not vary, the card gives everyone one arm.

        Parameters
        ----------
        kind : {"tree", "points"}
            A tree of yes/no questions, for any number of arms. Or a points score for two: each item earns 1 to 4
            points, and the total is set against a threshold. A score suits a benefit that many covariates add to, as
            where it follows risk.
        depth : int, optional
            Of a tree: the most questions for one patient, from 1 to 3. The default is 2.
        items : int, optional
            Of a score: the most items, up to 12, on at most six covariates. The default is 8.
        covariates : list of str, optional
            Those that the card may ask about, such as the ones at hand in a clinic. The default is all the formula's.

        Returns
        -------
        Fit
            The small rule. It prints as its card, and `plot` draws that as a chart. `recommend` needs only the card's
            covariates, and `predict` gives the mean effect in the patient's group on the card. `summary` states what
            simplifying costs against the full rule and what it gains over one arm, in cross-validation. It has no
            index, no interval for one patient, and no budget.

        References
        ----------
        Zhou, Athey and Wager (2023). Offline multi-action policy learning: generalization and optimization.
        Operations Research 71, 148-183.

        Sullivan, Massaro and D'Agostino (2004). Presentation of multivariate data for clinical use: the Framingham
        Study risk score functions. Statistics in Medicine 23, 1631-1660.

        Examples
        --------
        >>> import itrstat, numpy as np, pandas as pd
        >>> random = np.random.default_rng(0)
        >>> trial = pd.DataFrame({"age": random.integers(30, 90, 2000), "bmi": random.normal(26, 4, 2000)})
        >>> trial["arm"] = random.integers(0, 2, 2000)
        >>> trial["y"] = trial["arm"] * (trial["age"] - 60.5) / 10 + random.normal(size=2000)
        >>> card = itrstat.fit("y ~ age + bmi", trial, treatment="arm").simplify("tree")
        >>> card.summary().rule
        'Rule: give arm = 1 if age > 60; otherwise give arm = 0.'
        >>> card.recommend({"age": [45, 70]}).tolist()
        [0, 1]
        """
        check_stands_alone(self._analysis, "the regime's summary, which puts each stage into words")
        return Fit(simplified(self._analysis, kind, depth, items, covariates))

    def validation_size(self, power: float = POWER, *, allocation: Any = None, dropout: float = 0.0) -> float:
        """Return the size of a new trial that would confirm this rule against every single arm.

        To confirm it is to grade it ``"shown"`` in `itrstat.validate`. The size comes from the variance of the doubly
        robust scores. The power is averaged over the doubt in the rule's cross-validated gains, so it takes more
        patients than if those were known.

        Parameters
        ----------
        power : float
            The probability that the new trial rightly confirms the rule.
        allocation : sequence or mapping, optional
            The ratio of its arms, the control first or under their labels. The default is this study's.
        dropout : float
            The share of its patients who will give no outcome, beyond any losses like those that this analysis kept.

        Returns
        -------
        int
            The patients of all the arms together, in any clusters like this study's. It is infinite, with a warning, if
            the probability that the rule is better at all is below ``power``.

        References
        ----------
        O'Hagan, Stevens and Campbell (2005). Assurance in clinical trial design. Pharmaceutical Statistics 4, 187-201.

        Examples
        --------
        >>> import itrstat, numpy as np
        >>> random = np.random.default_rng(0)
        >>> X, a = random.normal(size=(4000, 2)), random.integers(0, 2, 4000)
        >>> fit = itrstat.fit_arrays(X, a, 0.4 * a * X[:, 0] + random.normal(size=4000))
        >>> fit.validation_size(power=0.8) < fit.validation_size(power=0.8, allocation=[1, 3])
        True
        """
        return size_for_own_rule(analysis_of(self), power, allocation, dropout)

    def report(self, path: str | os.PathLike[str], *, subgroups: Any = None, prespecified: Any = False) -> None:
        """Write one self-contained HTML page that reads like a paper, and prints on A4.

        It opens with the recommendation, the main results and a plot. Then come the forest plot of subgroups, the risk
        groups, a form for one patient, the rule, the baseline characteristics, the checks, and the methods with the
        estimand. It holds no patient's row and fetches nothing. A failed write leaves an old file whole.

        Parameters
        ----------
        path : path
        subgroups : list or mapping, optional
            The variables of the forest plot, as `inference.subgroups` takes them in ``by``, and with its default. An
            empty list leaves the plot out.
        prespecified : bool or list
            Whether those subgroups were named before the data were seen, or which of them were. The report says so
            only if you do.

        Examples
        --------
        >>> import tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.report(f"{folder.name}/report.html", subgroups=["x1"], prespecified=True)
        >>> folder.cleanup()
        """
        from itrstat._report.page.writing import write_report

        write_report(path, lambda: self._page(subgroups, prespecified))

    def tables(self, *, subgroups: Any = None) -> dict[str, pd.DataFrame]:
        """Return each table of the `report` as a DataFrame of text, as it is printed, under its name.

        The names include ``"results"``, ``"subgroups"``, ``"baseline"``, ``"strategies"`` and ``"estimand"``. With
        several arms, a table of one arm against the control has those two in its name.

        Examples
        --------
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.tables()["baseline"]["Characteristic"].tolist()
        ['x1', 'x2', 'x3', 'x4']
        """
        from itrstat._report.page.writing import tables_of

        return tables_of(lambda: self._page(subgroups, False))

    def _page(self, subgroups: Any, prespecified: Any) -> Any:
        from itrstat._report.page.fit import page_of_fit

        check_stands_alone(self._analysis, "regime.report")
        return page_of_fit(self._analysis, subgroups, prespecified, self._analysis.encoding)

    def __repr__(self) -> str:
        advice = "Call summary() to learn whether the rule is worth using."
        return "\n".join([super().__repr__(), *(wrap(str(note), "  ") for note in self._analysis.notes), advice])


def analysis_of(fit: Fit | Validation, uses_outcome: bool = True) -> AnyAnalysis:
    if isinstance(fit, Validation) and isinstance(judged := validation_analysis(fit), AnyAnalysis):
        return judged
    if hasattr(fit, "_regime") or isinstance(fit, Validation):
        raise InputError(
            'That is for one decision. Of a regime, ask held_out_value, or give a stage, as in regime["a2"].'
        )
    if not isinstance(fit, Rule):
        raise InputError(f"Inference needs the result of itrstat.fit, not {type(fit).__name__}.")
    if not isinstance(analysis := learned_rule(fit), AnyAnalysis):
        raise InputError("A loaded rule holds no data, so inference cannot be rerun. Read its summary(), or fit again.")
    if analysis.withheld and uses_outcome:
        raise InputError(analysis.withheld)
    return analysis
