"""Whether the treatment works, and for whom, as users ask it."""

from typing import Any

from itrstat._api.fit import Fit
from itrstat._api.result import Result
from itrstat._api.running import run
from itrstat._api.validation import Validation
from itrstat._base.options import LEVEL
from itrstat._inference.any_rule import average_effect as _average_effect
from itrstat._inference.any_rule import calibration as _calibration
from itrstat._inference.any_rule import groups as _groups
from itrstat._inference.any_rule import importance as _importance
from itrstat._inference.any_rule import modifiers as _modifiers
from itrstat._inference.any_rule import ranking as _ranking
from itrstat._inference.any_rule import risk_groups as _risk_groups
from itrstat._inference.any_rule import subgroups as _subgroups


def average_effect(fit: Fit | Validation, *, scale: str = "difference", level: float = LEVEL) -> Result:
    """Estimate the average effect, treated minus untreated, by augmented inverse-probability weighting.

    The outcome models are those of `held_out_value`. If the fit has a linear baseline, they are
    that linear model within each arm, as in the textbook estimator. Nothing is trimmed.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.
    scale : {"difference", "ratio", "odds", "risk", "hazard", "win"}
        Treated minus untreated; the ratio of their mean outcomes, which must be above 0; or for a
        probability, the ratio of their odds. That odds ratio is the population's, and so nearer to 1
        than a logistic regression's. For a count, ``"ratio"`` is the rate ratio. A censored time also has the event's
        ``"risk"`` ratio at the horizon, and the average ``"hazard"`` ratio up to it, which with competing events is of
        the subdistribution hazards. Ordered levels have the ``"win"`` odds, which are above 1 if the treated do better.
        A ratio's interval and test are those of its logarithm.

    Returns
    -------
    Result
        The rows ``average``, for all patients; ``treated``, for those who got the treatment; and
        ``overlap``, which weights patients by pi (1 - pi), and so stays precise when some had
        little chance of one arm. No cost is charged.

    References
    ----------
    Robins, Rotnitzky and Zhao (1994). Estimation of regression coefficients when some regressors are not
    always observed. JASA 89, 846-866.

    Li, Morgan and Zaslavsky (2018). Balancing covariates via propensity score weighting. JASA 113, 390-400.

    Kalbfleisch and Prentice (1981). Estimation of the average hazard ratio. Biometrika 68, 105-112.

    Brunner, Vandemeulebroecke and Muetze (2021). Win odds: an adaptation of the win ratio to include ties. Statistics
    in Medicine 40, 3367-3384.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> table = itrstat.inference.average_effect(fit).table.set_index("term")
    >>> round(float(table.loc["average", "estimate"]))
    2
    """
    return run(_average_effect.average_effect, fit, level, {"scale": scale})


def subgroups(fit: Fit | Validation, *, by: Any = None, scale: str = "difference", level: float = LEVEL) -> Result:
    """Give the subgroup analysis of a trial report, with a shrunken estimate beside each subgroup's own.

    A subgroup's own estimate is unbiased but noisy, so the most extreme of many is usually too extreme. The shrunken
    one averages the predictions of one Bayesian model of all the patients over those in the subgroup. It moves towards
    the overall effect as far as the evidence of variation is weak.

    Parameters
    ----------
    fit : Fit or Validation
    by : list or mapping, optional
        Columns of the data, or a mapping from a title to a column or to each row's group. One that is not in the
        formula is added to the models for this analysis. A number with more than five values is cut into about thirds,
        at round values; for other cuts, give the result of ``pandas.cut``. Missing values form a level of their own.
        The default is the formula's covariates that have at most eight levels; of more than ten, the ten that are
        likeliest to modify the effect.
    scale : {"difference", "ratio", "odds", "risk", "hazard", "win"}
        As for `average_effect`. The tests of interaction are on this scale.
    level : float
        The intervals' level.

    Returns
    -------
    Result
        One row for each ``variable`` and ``level``. ``rows_untreated`` and ``rows_treated`` count its patients, and
        where the outcome has events, ``events_untreated`` and ``events_treated`` count those up to any horizon.
        ``untreated`` and ``treated`` are its doubly robust mean outcomes, and ``estimate`` compares them. ``shrunk``,
        ``shrunk_low`` and ``shrunk_high`` are the shrunken estimate and its credible interval, which holds on average
        over subgroups, and less often in one that truly stands apart. ``interaction_p_value`` tests whether the effect
        is the same at all of the variable's levels. ``terms["overall"]`` is the row for all patients, and ``plot()``
        draws the forest plot.

    References
    ----------
    Wolbers, Pedrera Gomez, Ocampo and Gravestock (2026). Unified implementation and comparison of Bayesian shrinkage
    methods for treatment effect estimation in subgroups. arXiv:2603.21967.

    Examples
    --------
    >>> import itrstat, numpy as np, pandas as pd
    >>> random = np.random.default_rng(0)
    >>> trial = pd.DataFrame({"age": random.integers(35, 86, 1000), "sex": random.choice(["F", "M"], 1000)})
    >>> trial["arm"] = random.integers(0, 2, 1000)
    >>> trial["y"] = trial["arm"] * (trial["age"] - 40) / 20 + random.normal(size=1000)
    >>> fit = itrstat.fit("y ~ age", trial, treatment="arm", propensity=0.5)
    >>> table = itrstat.inference.subgroups(fit, by=["age", "sex"]).table
    >>> table["level"].tolist(), table["shrunk"].round().tolist()
    (['< 50', '50 to < 70', '>= 70', 'F', 'M'], [0.0, 1.0, 2.0, 1.0, 1.0])
    """
    return run(_subgroups.subgroups, fit, level, {"by": by, "scale": scale})


def groups(fit: Fit | Validation, *, by: Any = None, count: int = 4, level: float = LEVEL) -> Result:
    """Estimate the effect in groups of patients, with a test that it is the same in all of them.

    Without ``by``, patients are grouped by the effect that a rule which never saw them predicts
    (Chernozhukov, Demirer, Duflo and Fernandez-Val 2018). A small rule's validation has the card's groups.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.
    by : str or array, optional
        Subgroups: a column of the data, which need not be in the formula, or a
        label for each row. Numbers with many values are cut into ``count`` equal groups.
    count : int
        How many groups to make.

    Returns
    -------
    Result
        One row for each group, from the least predicted effect to the most or in the order of
        ``by``, with its ``rows`` and ``share``. ``estimate`` is the doubly robust effect, treated
        minus untreated, and ``predicted`` the held-out rules' own. ``terms`` holds the
        ``interaction_p_value``, each row's ``group``, and the ``profile``: each covariate's mean
        in each group. ``plot()`` draws a forest plot.

    References
    ----------
    Chernozhukov, Demirer, Duflo and Fernandez-Val (2018). Generic machine learning inference on heterogeneous
    treatment effects in randomized experiments. arXiv:1712.04802.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> itrstat.inference.groups(fit, count=3).table["estimate"].is_monotonic_increasing
    True
    >>> len(itrstat.inference.groups(fit, by="x1", count=2).table)
    2
    """
    return run(_groups.groups, fit, level, {"by": by, "count": count})


def risk_groups(fit: Fit | Validation, *, score: Any = None, count: int = 4, level: float = LEVEL) -> Result:
    """Estimate the effect in groups of patients by their risk, as a difference and as a ratio.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.
    score : str or array, optional
        A published risk score, higher for a higher risk: a column of the data, or a number for each row.
        It must not have been learned from these rows. The default is the risk of a bad outcome under the control, from
        a model of the formula's covariates that is fitted to all the arms, without the patient's own fold.
    count : int
        How many equal groups to make. Patients with the same score stay together.

    Returns
    -------
    Result
        One row for each group, from the lowest risk to the highest. ``estimate`` is the doubly robust
        difference of the mean outcomes ``treated`` and ``untreated``. An outcome that is never negative
        also has their ``ratio``; and a probability has the ``odds_ratio`` and ``nnt``, the number needed
        to treat, which is negative for a harm. Each has bounds, as in ``ratio_low``. Those of ``nnt`` are
        Altman's (1998): where they differ in sign, the interval passes through infinity. ``terms`` holds
        each row's ``group`` and ``score``, and tests that all groups have the same difference
        (``interaction_p_value``) or ratio (``ratio_p_value``, ``odds_ratio_p_value``). A censored time also has the
        event's ``risk_ratio`` at the horizon, and that is then the ratio which ``ratio_p_value`` tests.
        ``plot()`` draws the arms' outcomes, the ratio and the difference.

    References
    ----------
    Kent and others (2020). The Predictive Approaches to Treatment effect Heterogeneity (PATH) statement.
    Annals of Internal Medicine 172, 35-45.

    Altman (1998). Confidence intervals for the number needed to treat. BMJ 317, 1309-1312.

    Examples
    --------
    >>> import itrstat, numpy as np
    >>> random = np.random.default_rng(0)
    >>> X, a = random.normal(size=(8000, 3)), random.integers(0, 2, 8000)
    >>> died = random.random(8000) < 1 / (1 + np.exp(2 - X[:, 0] + 0.7 * a))  # an odds ratio of 0.5 for all
    >>> fit = itrstat.fit_arrays(X, a, died, maximize=False)
    >>> table = itrstat.inference.risk_groups(fit, count=2).table
    >>> table["estimate"].round(2).tolist()
    [-0.04, -0.11]
    """
    return run(_risk_groups.risk_groups, fit, level, {"score": score, "count": count})


def ranking(fit: Fit | Validation, *, score: Any = None, level: float = LEVEL) -> Result:
    """Measure a ranking of the patients by AUTOC and Qini (Yadlowsky and others 2021).

    TOC(q) is the mean benefit in the top share q of the ranking, less that in everyone. AUTOC is
    its mean over q, and suits a gain for a few; Qini is the mean of q TOC(q), and suits a broad one.
    Both are 0 for a ranking by chance, and positive for a good one, also with ``maximize=False``.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.
    score : str or array, optional
        Your own priorities, highest first, such as a risk score. They must not have been learned
        from these rows. The default is the benefit that the held-out rules predict.

    Returns
    -------
    Result
        The rows ``autoc`` and ``qini``. ``terms`` holds the ``curve``, and each row's
        ``priorities`` and doubly robust ``scores``. ``plot()`` draws both curves.

    References
    ----------
    Yadlowsky, Fleming, Shah, Brunskill and Wager (2021). Evaluating treatment prioritization rules via
    rank-weighted average treatment effects. arXiv:2111.07966.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> bool((itrstat.inference.ranking(fit).table["conf_low"] > 0).all())
    True
    """
    return run(_ranking.ranking, fit, level, {"score": score})


def calibration(fit: Fit | Validation, *, level: float = LEVEL) -> Result:
    """Regress the observed effect on the predicted one, on held-out rows.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.

    Returns
    -------
    Result
        The row ``slope``. It is 1 where predicted differences are the right size, below 1 where
        they are overstated, and 0 where they are noise, which its ``p_value`` tests. ``terms["groups"]``
        has the ``predicted`` and observed effect in five groups, and ``plot()`` draws them.

    References
    ----------
    Chernozhukov, Demirer, Duflo and Fernandez-Val (2018). Generic machine learning inference on heterogeneous
    treatment effects in randomized experiments. arXiv:1712.04802.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> round(float(itrstat.inference.calibration(fit).table["estimate"][0]))
    1
    """
    return run(_calibration.calibration, fit, level)


def modifiers(fit: Fit, *, level: float = LEVEL) -> Result:
    """Give each covariate's posterior probability of modifying the effect.

    It comes from the default's model, whatever the method of the fit. For any outcome but a number, a modifier is
    a covariate on which the odds, hazard or rate ratio depends, unless the fit had ``scale="absolute"``. If the effect
    follows the patient's risk, every covariate that predicts the outcome is a modifier.

    Parameters
    ----------
    fit : Fit
    level : float
        The level of the plot's intervals.

    Returns
    -------
    Result
        One row for each covariate, as ``term``, with its ``probability``, the likeliest first. A factor, or a
        covariate in several terms, counts once. ``terms["effects"]`` has the mean predicted effect in groups of
        patients by each of the three leading covariates, with credible intervals, and ``plot()`` draws it.

    References
    ----------
    Wang, Sarkar, Carbonetto and Stephens (2020). A simple new approach to variable selection in regression, with
    application to genetic fine mapping. JRSS B 82, 1273-1300.

    Examples
    --------
    >>> import itrstat, numpy as np
    >>> random = np.random.default_rng(0)
    >>> X, a = random.normal(size=(600, 30)), random.integers(0, 2, 600)
    >>> y = X[:, 0] + a * (X[:, 6] > 0) + random.normal(size=600)
    >>> itrstat.inference.modifiers(itrstat.fit_arrays(X, a, y)).table.query("probability > 0.5")["term"].tolist()
    ['x7']
    """
    return run(_modifiers.modifiers, fit, level, joint=True)


def importance(fit: Fit | Validation, *, level: float = LEVEL) -> Result:
    """Measure what the held-out predictions of the effect lose without each covariate's information.

    A covariate is hidden by redrawing the part of it that the others do not predict, and averaging
    the predictions. So of two covariates that say the same, neither is important by itself.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.

    Returns
    -------
    Result
        One row for each covariate, the most important first. A factor, or a covariate in several
        terms, counts once. ``estimate`` is the rise in the mean squared error of the predicted
        effect, and ``share`` is its part of the positive ones' sum.

    References
    ----------
    Hines, Diaz-Ordaz and Vansteelandt (2022). Variable importance measures for heterogeneous causal effects.
    arXiv:2204.06030.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> bool((itrstat.inference.importance(fit).table["conf_low"] > 0).all())
    True
    """
    return run(_importance.importance, fit, level)
