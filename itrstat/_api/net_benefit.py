"""The public way to weigh a benefit against a harm."""

from typing import Any

from itrstat._analysis.net_benefit import weighed
from itrstat._api.fit import Fit, analysis_of
from itrstat._api.result import Result
from itrstat._api.running import run
from itrstat._api.validation import Validation
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._inference.any_rule import frontier as _frontier


def net_benefit(benefit: Fit, harm: Fit, exchange: float = 1.0) -> Fit:
    """Make one rule from two fits on the same patients, by weighing each patient's benefit against their own harm.

    A patient's net benefit from an arm is ``benefit - exchange * harm``. The benefit is the improvement in the first
    fit's outcome, and the harm is the worsening in the second's, each as that fit's ``maximize`` says. Each outcome
    keeps its own covariates, link and risk score, and the two may be of different types.

    Parameters
    ----------
    benefit, harm : Fit
        Fits of the same rows, arms, weights and clusters. Any ``cost`` belongs to the benefit's.
    exchange : float
        How many units of benefit one unit of harm is worth. If a bleed is half as bad as a stroke, it is 0.5.

    Returns
    -------
    Fit
        The rule. `predict` gives the net benefit, in the benefit's units and before any cost, so that more is always
        better. Its values are of the net outcome, which weighs the two outcomes in the same way. It is scored on
        held-out rows with both fits refitted, and is summarised, saved, simplified and validated like any rule. It has
        no index. `inference.frontier` shows what other exchange rates would do.

    Raises
    ------
    InputError
        If the fits are of other patients or other arms. The message says how they differ.

    References
    ----------
    Glasziou and Irwig (1995). An evidence based approach to individualising treatment. BMJ 311, 1356-1359.

    Examples
    --------
    >>> import itrstat, numpy as np, pandas as pd
    >>> from scipy.special import expit
    >>> random = np.random.default_rng(0)
    >>> trial = pd.DataFrame(random.normal(size=(6000, 2)), columns=["clotting", "frailty"])
    >>> trial["drug"] = random.integers(0, 2, 6000)
    >>> trial["stroke"] = random.random(6000) < expit(trial["clotting"] - 2 - 0.7 * trial["drug"])
    >>> trial["bleed"] = random.random(6000) < expit(trial["frailty"] - 3 + 0.9 * trial["drug"])
    >>> strokes = itrstat.fit("stroke ~ clotting + frailty", trial, treatment="drug", maximize=False)
    >>> bleeds = itrstat.fit("bleed ~ clotting + frailty", trial, treatment="drug", maximize=False)
    >>> rule = itrstat.net_benefit(strokes, bleeds, exchange=1.0)
    >>> rule.recommend({"clotting": [1, -1], "frailty": [-1, 1]}).tolist()
    [1, 0]
    """
    for role, given in (("benefit", benefit), ("harm", harm)):
        if not isinstance(given, Fit):
            raise InputError(
                f"The {role} must be a fit with its data, as itrstat.fit returns it, and not a {type(given).__name__}."
            )
    return Fit(weighed(analysis_of(benefit), analysis_of(harm), exchange))


def frontier(rule: Fit | Validation, *, at: Any = None, level: float = LEVEL) -> Result:
    """Show, for each exchange rate, who is treated and what becomes of the benefit and of the harm.

    Each rate gives its own rule from the same two fits, and each rule is scored on rows that neither fit had seen.

    Parameters
    ----------
    rule : Fit or Validation
        From `itrstat.net_benefit`, or its validation on a new study.
    at : float or array, optional
        Exchange rates. The default is ten, from 0 to 8 times the rule's own.
    level : float
        The intervals' level. Each interval is for one rate, and not for all at once.

    Returns
    -------
    Result
        One row for each ``exchange``, with the ``share_treated``. ``benefit`` and ``harm`` are the means of the two
        outcomes under that rate's rule, each in its own units and with its ``_low`` and ``_high`` bounds. ``estimate``
        is that rule's gain over the best single arm, in net benefit at that rate. ``terms["single_arms"]`` has the two
        means under each arm for everyone, and ``terms["changes"]`` has every rule's benefit and harm against the
        control for everyone, which ``plot()`` draws.

    References
    ----------
    Wang, Fu and Zeng (2018). Learning optimal personalized treatment rules in consideration of benefit and risk.
    Journal of the American Statistical Association 113, 1-13.

    Examples
    --------
    >>> import itrstat, numpy as np
    >>> random = np.random.default_rng(0)
    >>> X, a = random.normal(size=(2000, 2)), random.integers(0, 2, 2000)
    >>> relief = itrstat.fit_arrays(X, a, a * (1 + 0.5 * X[:, 0]) + random.normal(size=2000))
    >>> nausea = itrstat.fit_arrays(X, a, a * (1 + 0.5 * X[:, 1]) + random.normal(size=2000), maximize=False)
    >>> table = itrstat.inference.frontier(itrstat.net_benefit(relief, nausea), at=[0.5, 1, 2]).table
    >>> table["share_treated"].is_monotonic_decreasing
    True
    """
    return run(_frontier.frontier, rule, level, {"at": at}, joint=True)
