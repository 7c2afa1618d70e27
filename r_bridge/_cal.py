"""CAL and CAL-DR, run in R with our working models."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.cal_inputs import cal_inputs
from itrstat._analysis.fitting import callers_scope, fit_table
from itrstat._base.arguments import as_choice, as_level
from itrstat._base.display import Printable, number
from itrstat._base.options import LEVEL, ModelKeywords, with_options_listed
from itrstat._inference.wald import critical_value, degrees_of_freedom, wald_columns

from ._calls import ask_r, start_r

SCALARS = ("threshold", "side", "value", "value_error")


class CalFit(Printable):
    """A concordance-assisted rule, which treats on one side of a threshold of the index.

    Attributes
    ----------
    coef : Series
        The index, with the anchor's coefficient 1.
    threshold : float
    side : int
        1 if the rule treats above the threshold, and -1 if below.
    value : float
        On the rule's own rows.
    table : DataFrame
        The coefficients, ``threshold`` and ``value``, with standard errors and intervals. The
        threshold has neither: it converges at the rate n^(-1/3), and not to a normal law.

    Examples
    --------
    >>> import itrstat, pandas as pd
    >>> X, a, y = itrstat.simulate.design(1).sample(500)
    >>> trial = pd.DataFrame(X, columns=["age", "bmi", "crp", "egfr"]).assign(arm=a.astype(int), y=y)
    >>> fit = itrstat.r_bridge.cal("y ~ .", trial, treatment="arm", method="cal_dr")
    >>> fit.side
    1
    """

    def __init__(self, analysis: AnyAnalysis, method: str, found: dict[str, Any], level: float) -> None:
        self._encoding, self._arms = analysis.encoding, analysis.arms
        self.coef = pd.Series(found["coef"], index=list(analysis.encoding.names), name="coef")
        self.threshold, self.side, self.value = found["threshold"], int(found["side"]), found["value"]
        errors = np.sqrt(np.maximum(found["covariance"][:: len(self.coef) + 1], 0))
        columns = wald_columns(
            [*self.coef.index, "threshold", "value"],
            np.r_[self.coef, self.threshold, self.value],
            np.r_[errors, np.nan, found["value_error"]],
            critical_value(level, degrees_of_freedom(analysis.estimate.study)),
        )
        self.title, self.table = "CAL-DR" if method == "cal_dr" else "CAL", pd.DataFrame(columns)
        self.notes = (
            f"Rule: treat when the index is {'above' if self.side > 0 else 'below'} {number(self.threshold)}.",
        )

    def predict(self, new: Any) -> Any:
        """Return each row's margin past the threshold, positive where the rule treats. CAL estimates no effect.

        Examples
        --------
        >>> import itrstat, pandas as pd
        >>> X, a, y = itrstat.simulate.design(1).sample(500)
        >>> trial = pd.DataFrame(X, columns=["age", "bmi", "crp", "egfr"]).assign(arm=a.astype(int), y=y)
        >>> fit = itrstat.r_bridge.cal("y ~ .", trial, treatment="arm", method="cal_dr")
        >>> (fit.predict([[2, 0, 0, 0]]) > 0).tolist()
        [True]
        """
        x, index = self._encoding.encode(new)
        margin = self.side * (x @ self.coef.to_numpy() - self.threshold)
        return margin if index is None else pd.Series(margin, index=index, name="margin")

    def recommend(self, new: Any) -> Any:
        """Return each row's treatment, in the user's own labels.

        Examples
        --------
        >>> import itrstat, pandas as pd
        >>> X, a, y = itrstat.simulate.design(1).sample(500)
        >>> trial = pd.DataFrame(X, columns=["age", "bmi", "crp", "egfr"]).assign(arm=a.astype(int), y=y)
        >>> fit = itrstat.r_bridge.cal("y ~ .", trial, treatment="arm", method="cal_dr")
        >>> fit.recommend([[2, 0, 0, 0]]).tolist()
        [1]
        """
        margin = self.predict(new)
        labels = self._arms.labels(np.asarray(margin > 0), np.isnan(np.asarray(margin)))
        return pd.Series(labels, index=margin.index, name=self._arms.name) if isinstance(margin, pd.Series) else labels


@with_options_listed
def cal(
    formula: str,
    data: Any,
    *,
    treatment: Any,
    method: str = "cal",
    level: float = LEVEL,
    **options: Unpack[ModelKeywords],
) -> CalFit:
    """Fit the concordance-assisted learning of Fan, Lu, Song and Zhou (2017), which needs a monotone effect.

    Parameters
    ----------
    formula, data, treatment
        As for `itrstat.fit`.
    method : {"cal", "cal_dr"}
    level : float
    **options
        The other keywords of `itrstat.fit`, which give the same working models as there.

    Returns
    -------
    CalFit
        Standard errors are by induced smoothing, with the working models taken as known.

    References
    ----------
    Fan, Lu, Song and Zhou (2017). Concordance-assisted learning for estimating optimal individualized
    treatment regimes. JRSS B 79, 1565-1582.

    Examples
    --------
    >>> import itrstat, pandas as pd
    >>> X, a, y = itrstat.simulate.design(1).sample(500)
    >>> trial = pd.DataFrame(X, columns=["age", "bmi", "crp", "egfr"]).assign(arm=a.astype(int), y=y)
    >>> fit = itrstat.r_bridge.cal("y ~ .", trial, treatment="arm", method="cal_dr")
    >>> fit.coef.round().tolist()
    [1.0, 1.0, -1.0, 1.0]
    """
    method, level = as_choice(method, "method", ("cal", "cal_dr")), as_level(level)
    start_r()  # if R is missing, say so before fitting anything
    analysis = fit_table(formula, data, treatment, options, callers_scope(), rule_matters=False)
    return CalFit(analysis, method, fit_concordance(cal_inputs(analysis.estimate, method, errors=True)), level)


def fit_concordance(inputs: dict[str, Any]) -> dict[str, Any]:
    found = ask_r("fit_concordance", **inputs)
    return found | {name: float(found[name][0]) for name in SCALARS}
