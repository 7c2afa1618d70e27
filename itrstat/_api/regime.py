"""A regime over several decisions, as users hold it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.fitting import callers_scope
from itrstat._api.fit import Fit
from itrstat._api.rule import Rule
from itrstat._base.arguments import as_flag, as_level
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL, FitKeywords, with_options_listed
from itrstat._input.table import Table
from itrstat._regime.analysis import RegimeAnalysis, fit_regime
from itrstat._regime.learned import AnyRegime, when_in_words
from itrstat._regime.saving import REGIME
from itrstat._regime.stage import Stage
from itrstat._regime.summary import RegimeSummary
from itrstat._report.plots.regimes import regime_figure
from itrstat._report.regime.summarise import regime_body, regime_summary
from itrstat._report.summarise import warn_of_intervals
from itrstat._rule.learned import AnyRule
from itrstat._rule.saving import write_rule


class Regime:
    """A rule for each of several decisions, as `itrstat.fit_stages` and `itrstat.load` return it.

    Examples
    --------
    >>> import itrstat, numpy as np, pandas as pd
    >>> random = np.random.default_rng(0)
    >>> trial = pd.DataFrame(random.normal(size=(800, 3)), columns=["x1", "x2", "noise"])
    >>> trial[["a1", "a2"]] = random.integers(0, 2, (800, 2))
    >>> trial["y"] = trial.eval("a1 * x1 + a2 * (x2**2 - 1) + noise")
    >>> stages = [itrstat.Stage("~ x1", treatment="a1"), itrstat.Stage("~ x1 + x2", treatment="a2")]
    >>> regime = itrstat.fit_stages(trial, outcome="y", stages=stages)
    >>> regime.recommend({"x1": [0, 0], "x2": [0, 2]}, stage="a2").tolist()
    [0, 1]
    >>> regime["a2"].nobs, regime.summary().grade
    (800, 'shown')
    """

    def __init__(self, regime: AnyRegime) -> None:
        self._regime = regime

    @property
    def nobs(self) -> int:
        """The number of patients, with those who left the study."""
        return self._regime.nobs

    @property
    def stages(self) -> tuple[str, ...]:
        """Each stage's treatment, in the order of time."""
        return tuple(decision.treatment for decision in self._regime.decisions)

    def recommend(self, new: Any, *, stage: str | None = None, unseen: str = "raise") -> pd.Series:
        """Choose each patient's arm at one stage, from their history so far.

        Parameters
        ----------
        new : table
            With that stage's covariates, and any earlier arm that its options depend on. Nothing later is needed.
            If it has none of the columns that say who is eligible, everyone is taken to be, with a warning.
        stage : str
            The stage's treatment.
        unseen : {"raise", "missing"}
            As for `Rule.predict`.

        Returns
        -------
        Series
            The user's own labels; missing for those who are not eligible, or who lack a covariate.

        Examples
        --------
        >>> import itrstat
        >>> trial, stages = itrstat.simulate.smart()
        >>> regime = itrstat.fit_stages(trial, outcome="y", stages=stages)
        >>> regime.recommend({"age": 50, "severity": 2, "sleep": 0}, stage="first").tolist()
        ['drug']
        """
        return self._regime.recommend(new, stage, unseen)

    def predict(
        self, new: Any, *, stage: str | None = None, interval: bool = False, level: float = LEVEL, unseen: str = "raise"
    ) -> Any:
        """Estimate each patient's effect at one stage, if the later stages' rules are then followed.

        Parameters
        ----------
        new, stage, unseen
            As for `recommend`.
        interval, level
            As for `Rule.predict`. Only the last stage has intervals.

        Returns
        -------
        Series or DataFrame
            As from `Rule.predict`. Each arm is set against the control among that patient's options. The effect is
            missing for those who are not eligible, and for an arm that is not among their options.

        Examples
        --------
        >>> import itrstat
        >>> trial, stages = itrstat.simulate.smart()
        >>> regime = itrstat.fit_stages(trial, outcome="y", stages=stages)
        >>> regime.predict(trial, stage="second").notna().equals(trial["responded"] == 0)
        True
        """
        found = self._regime.predict(new, stage, as_flag(interval, "interval"), as_level(level), unseen)
        if interval:
            for rule in self._regime.decisions[self._regime.position(stage)].rules:
                warn_of_intervals(rule)
        return found

    def summary(self) -> RegimeSummary:
        """Say what to do at each stage, grade that advice, and set it against every fixed regime.

        On a fit, the first call reruns the backward induction on five folds, and the result is kept.

        Examples
        --------
        >>> import itrstat
        >>> trial, stages = itrstat.simulate.smart()
        >>> itrstat.fit_stages(trial, outcome="y", stages=stages).summary().grade
        'shown'
        """
        return regime_summary(self._regime)

    def plot(self, *, level: float = LEVEL) -> Any:
        """Draw the study's paths with their counts of patients, beside each stage's curve.

        Returns
        -------
        array of matplotlib.axes.Axes
            The paths, and then the curves in the order of time.

        Examples
        --------
        >>> import itrstat
        >>> trial, stages = itrstat.simulate.smart()
        >>> itrstat.fit_stages(trial, outcome="y", stages=stages).plot()[1].get_title()
        'At first'
        """
        from itrstat._report.plots.canvas import draw

        return draw(regime_figure(self._regime, as_level(level)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the regime as versioned JSON, for `itrstat.load`. A failed write leaves an old file whole.

        Examples
        --------
        >>> import itrstat, tempfile
        >>> trial, stages = itrstat.simulate.smart()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     itrstat.fit_stages(trial, outcome="y", stages=stages).save(f"{folder}/regime.json")
        ...     itrstat.load(f"{folder}/regime.json").stages
        ('first', 'second')
        """
        write_rule(path, regime_body(self._regime), REGIME)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page for a clinician, with a form for each stage.

        It holds no patient's row and fetches nothing. A failed write leaves an old file whole.

        Examples
        --------
        >>> import itrstat, tempfile
        >>> trial, stages = itrstat.simulate.smart()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     itrstat.fit_stages(trial, outcome="y", stages=stages).report(f"{folder}/regime.html")
        """
        from itrstat._report.page.writing import write_report
        from itrstat._report.regime.page import page_of_regime

        write_report(path, lambda: page_of_regime(regime_analysis(self)))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return each table of the `report` as a DataFrame of text, as `Fit.tables` does.

        Examples
        --------
        >>> import itrstat
        >>> trial, stages = itrstat.simulate.smart()
        >>> list(itrstat.fit_stages(trial, outcome="y", stages=stages).tables())
        ['results', 'baseline', 'estimand']
        """
        from itrstat._report.page.writing import tables_of
        from itrstat._report.regime.page import page_of_regime

        return tables_of(lambda: page_of_regime(regime_analysis(self)))

    def __getitem__(self, key: Any) -> Any:
        """Return a stage's fit, or a loaded regime's rule, as in ``regime["a2"]``.

        A stage with a rule for each path gives a dict of them, under words such as ``"a1 = 'A'"``.
        ``regime["a2", {"a1": "A"}]`` gives the one for that history.
        """
        stage, history = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
        decision = self._regime.decisions[self._regime.position(stage)]
        branches = decision.branches
        if isinstance(history, Mapping | pd.Series):
            branches = [branch for branch in branches if branch.holds_for(Table(history)).all()]
        elif history is not None:
            raise InputError(f'Give the history as a mapping, as in regime[{stage!r}, {{"a1": "A"}}].')
        rules = {when_in_words(branch.when): held(branch.rule) for branch in branches if branch.rule is not None}
        if not rules:
            raise InputError(f"Nothing tailors {stage!r} there, so it has no fit. Read the regime's summary().")
        return rules if len(rules) > 1 else rules.popitem()[1]

    __iter__ = None  # a regime is no sequence, although it takes a stage in brackets

    def __repr__(self) -> str:
        return f"{self._regime.describe()}\nCall summary() to learn whether the regime is worth using."


def held(rule: AnyRule) -> Rule:
    return Fit(rule) if isinstance(rule, AnyAnalysis) else Rule(rule)


def learned_regime(regime: Regime) -> AnyRegime:
    """What lies behind the face, for the front ends."""
    return regime._regime  # noqa: SLF001


def regime_analysis(regime: Regime) -> RegimeAnalysis:
    if not isinstance(analysis := learned_regime(regime), RegimeAnalysis):
        raise InputError("A loaded regime holds no data. Read its summary(), or fit again.")
    return analysis


@with_options_listed
def fit_stages(data: Any, *, outcome: str, stages: Sequence[Stage], **options: Unpack[FitKeywords]) -> Regime:
    """Learn a regime over several decisions, by backward induction.

    The last stage is fitted as by `fit`. Each earlier one is fitted to the outcome that the patient would have had
    under the later rules. Where an arm was not on offer on some paths, each set of options gets its own rule.

    A patient leaves the study at the first thing that is needed and missing: eligibility, a covariate, an arm or
    the outcome. Those who stay stand in for them, by their history. With ``missing="keep"``, a missing covariate
    does not count as leaving. A single stage that everyone faces is exactly `fit`.

    Parameters
    ----------
    data : table
        One row for each patient.
    outcome : str
        The column of a number, a 0/1 outcome, a count or ordered levels, measured after the last decision.
    stages : list of Stage
        In the order of time.
    **options
        The keywords of `fit`. Those that a `Stage` takes are the default for every stage. A censored time is refused.

    Returns
    -------
    Regime

    References
    ----------
    Murphy (2003). Optimal dynamic treatment regimes. JRSS B 65, 331-355.

    Robins (2004). Optimal structural nested models for optimal sequential decisions. Proceedings of the Second
    Seattle Symposium in Biostatistics, 189-326.

    Examples
    --------
    >>> import itrstat
    >>> trial, stages = itrstat.simulate.smart()
    >>> stages[1]
    Stage('~ age + sleep + symptoms + first', treatment='second', eligible='responded == 0', control='switch')
    >>> regime = itrstat.fit_stages(trial, outcome="y", stages=stages)
    >>> itrstat.inference.held_out_value(regime).table["term"].tolist()[:3]
    ['value', 'everyone[drug, add]', 'everyone[drug, switch]']
    """
    return Regime(fit_regime(data, outcome, stages, options, callers_scope()))
