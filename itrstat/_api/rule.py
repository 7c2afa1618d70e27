"""A treatment rule, as users hold it."""

import os
from typing import Any, Self

import pandas as pd

from itrstat._base.arguments import as_flag, as_level
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._input.safe_terms import check_safe
from itrstat._report.plots.rules import rule_figure
from itrstat._report.summarise import summary_of, warn_of_intervals
from itrstat._rule.document import to_body
from itrstat._rule.learned import AnyRule
from itrstat._rule.saving import write_rule
from itrstat._rule.summary import Summary


class Rule:
    """A learned treatment rule, as `itrstat.load` returns it. It holds no patient's data.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> isinstance(fit, itrstat.Rule)
    True
    """

    def __init__(self, learned: AnyRule) -> None:
        self._learned = learned

    @property
    def coef(self) -> Any:
        """The index in the covariates' own units, with the anchor's coefficient 1; a column for each further arm.

        Where the rule is a sum of terms, this is the index of the fit on one index beside it, and not what `predict`
        applies; the result's ``attrs["note"]`` then says so. With several arms the columns are all the same if
        ``summary().shared_index``; if not, each is the index of that arm's fit against the control alone.
        """
        return self._learned.coef

    def predict(self, new: Any, *, interval: bool = False, level: float = LEVEL, unseen: str = "raise") -> Any:
        """Estimate each row's effect: treated minus untreated, in the outcome's units.

        Beyond the values seen in the fit, each curve is held at its nearest end.

        Parameters
        ----------
        new : table or array
            A table's columns are matched by name. A missing value gives a missing effect, unless
            the fit had ``missing="keep"``.
        interval : bool
            Also give an interval for the mean effect in patients like this one. It always holds the
            estimate. For a clear curve of one index it is the paper's, with the error in the index. Otherwise
            it comes from the posterior of the sum of terms, and holds on average
            over patients and effects, not at each one. A warning says if one index is in doubt.
        level : float
            The interval's level.
        unseen : {"raise", "missing"}
            What to do with a factor's level that the study did not have. ``"missing"`` takes it as a missing value,
            with a warning that counts those rows.

        Returns
        -------
        Series or array
            A Series on the caller's index for a table, and an array for an array. With
            ``interval``, a DataFrame of ``estimate, std_error, conf_low, conf_high``. With several
            arms, those columns for each arm other than the control.

        Examples
        --------
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.predict([[0, 0, 0, 0], [2, 0, 0, 0]]).round().tolist()
        [-2.0, 2.0]
        """
        found = self._learned.predict(new, as_flag(interval, "interval"), as_level(level), unseen)
        if interval:
            warn_of_intervals(self._learned)
        return found

    def explain(self, new: Any, *, unseen: str = "raise") -> pd.DataFrame:
        """Split each row's predicted effect into the average effect, a part for their risk, and one for each modifier.

        The parts describe the rule, and not the causes of a patient's response. Each but the first averages to zero
        over the study. What two covariates do only together is shared equally between them.

        Parameters
        ----------
        new, unseen
            As for `predict`.

        Returns
        -------
        DataFrame
            Its columns add up to `predict`. ``average`` is the mean prediction in the study. ``risk`` is what the
            patient's prognosis adds, and is 0 where the effect does not follow prognosis; a net benefit has one for
            each outcome. Then come up to eight covariates, each with what it adds among patients of the same risk, and
            ``other covariates`` for any that are left. With several arms, those columns stand under each arm's label.

        Raises
        ------
        InputError
            For a rule that was saved before format version 6.

        Examples
        --------
        >>> import itrstat, numpy as np, pandas as pd
        >>> random = np.random.default_rng(0)
        >>> trial = pd.DataFrame({"age": random.uniform(40, 80, 4000), "bmi": random.normal(26, 4, 4000)})
        >>> trial["arm"] = random.integers(0, 2, 4000)
        >>> trial["y"] = trial["arm"] * (1 + (trial["age"] - 60) / 10) + random.normal(size=4000)
        >>> fit = itrstat.fit("y ~ age + bmi", trial, treatment="arm")
        >>> fit.explain({"age": [70], "bmi": [26]})[["average", "age"]].round().to_dict("records")
        [{'average': 1.0, 'age': 1.0}]
        """
        return self._learned.parts_of(*self._learned.locate(new, unseen))

    def predict_outcomes(self, new: Any, *, unseen: str = "raise") -> Any:
        """Estimate each row's expected outcome under each arm.

        An arm's column less the control's is `predict`'s effect. The level comes from a model of the
        prognosis on the formula's covariates. A risk lies between 0 and 1, a mean time between 0 and
        the horizon, and a mean utility between the least and the most. An outcome of whole numbers from 0 up is never
        negative. No cost is charged.

        Parameters
        ----------
        new, unseen
            As for `predict`.

        Returns
        -------
        DataFrame or array
            A column for each arm, the control first; for a table, under the arms' labels and on the
            caller's index.

        Raises
        ------
        InputError
            For a rule that was saved in format version 1 or 2, which held the effect alone.

        Examples
        --------
        >>> import itrstat, numpy as np
        >>> random = np.random.default_rng(0)
        >>> X, a = random.normal(size=(8000, 3)), random.integers(0, 2, 8000)
        >>> died = random.random(8000) < 1 / (1 + np.exp(2 - X[:, 0] + 0.7 * a))  # an odds ratio of 0.5 for all
        >>> fit = itrstat.fit_arrays(X, a, died, maximize=False)
        >>> fit.predict_outcomes([[2, 0, 0]]).round(1).tolist()
        [[0.5, 0.3]]
        """
        return self._learned.predict_outcomes(new, unseen)

    def recommend(self, new: Any, *, budget: float = 1.0, capacity: int | None = None, unseen: str = "raise") -> Any:
        """Choose each row's treatment.

        Parameters
        ----------
        new, unseen
            As for `predict`. If the fit's ``cost`` named a column, the rows need that column too. A missing value
            gives a missing recommendation.
        budget : float
            Treat at most this share of patients like those in the fit, choosing those who gain
            most. It sets a threshold, so one patient's answer does not depend on the others.
            Patients who tie at the threshold share what is left by a lottery whose tickets come
            from their covariates; identical rows take turns in the order of their labels.
            With several arms, it is the share who get anything but the control. A warning says if the
            rows overspend it by more than chance explains, as a sicker list of patients can.
        capacity : int, optional
            A hard limit on this list: at most so many of its rows get anything but the control. They
            are those with the most predicted benefit after any cost, so one patient's answer does
            depend on the others. Ties are settled by the same lottery.

        Returns
        -------
        Series or array
            The user's own treatment labels.

        Examples
        --------
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.recommend([[0, 0, 0, 0], [2, 0, 0, 0]]).tolist()
        [0.0, 1.0]
        >>> fit.recommend([[1.7, 0, 0, 0], [2, 0, 0, 0]], capacity=1).tolist()
        [0.0, 1.0]
        """
        return self._learned.recommend(new, budget, unseen, capacity)

    def summary(self) -> Summary:
        """State the rule in words, with a verdict on it, the index, roots, value and warnings.

        On a fit, the first call reruns the analysis on five folds, and the result is kept.

        Examples
        --------
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.summary().effect_varies
        True
        """
        return summary_of(self._learned)

    def tidy(self) -> pd.DataFrame:
        """Return the index with its standard errors and 95% intervals, one row for each covariate.

        Examples
        --------
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.tidy()["term"].tolist()
        ['x1', 'x2', 'x3', 'x4']
        """
        self._learned.coef  # noqa: B018 - which says what to use instead, where there is no index
        if self._learned.withheld:
            raise InputError(self._learned.withheld)
        return self.summary().index.copy()

    def plot(self, *, ax: Any = None, level: float = LEVEL) -> Any:
        """Draw the predicted effect against the covariate that it rests on most, with the patients beneath.

        The line is the mean prediction among the patients with each value, and the band is the interval of a typical
        one of them. A factor is drawn as points. A rule that is a curve of one index is drawn along that, with its
        roots and its treated regions, and a small rule as its chart.

        Returns
        -------
        matplotlib.axes.Axes
            With several arms, an array of them: one for each arm against the control. With
            ``shared_index=True`` there is just one, which shows the best arm along the index.

        Examples
        --------
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.plot().get_ylabel()
        'effect on y'
        """
        from itrstat._report.plots.canvas import draw, inches_across

        return draw(rule_figure(self._learned, as_level(level), inches_across(ax)), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rule as versioned JSON, for `itrstat.load`. A failed write leaves an old file whole.

        Examples
        --------
        >>> import tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> import itrstat
        >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
        >>> fit.save(f"{folder.name}/rule.json")
        >>> itrstat.load(f"{folder.name}/rule.json").coef.equals(fit.coef)
        True
        >>> folder.cleanup()
        """
        check_stands_alone(self._learned, "regime.save")
        check_safe(self._learned.encoding.terms)  # before the summary is computed, which takes a while
        write_rule(path, to_body(self._learned, self._learned.encoding, summary_of))

    def __getitem__(self, label: Any) -> Self:
        """Return one arm's rule against the control, which every function of `itrstat.inference` takes."""
        return type(self)(self._learned.contrast(label))

    __iter__ = None  # a rule is no sequence, although it takes a label in brackets

    def __repr__(self) -> str:
        return self._learned.describe()


def check_stands_alone(rule: AnyRule, instead: str) -> None:
    if rule.withheld:
        raise InputError(f"An earlier stage's rule is best only if the later ones are followed. Use {instead}.")


def learned_rule(rule: Rule) -> AnyRule:
    """What lies behind the face, for the front ends."""
    return rule._learned  # noqa: SLF001
