"""Whether the rule is worth using, as users ask it."""

from typing import Any, Unpack

import numpy as np

from itrstat._api.fit import Fit
from itrstat._api.regime import Regime, regime_analysis
from itrstat._api.result import Result
from itrstat._api.rule import Rule, learned_rule
from itrstat._api.running import is_among_all, result_of, run
from itrstat._api.validation import Validation, validation_analysis
from itrstat._base.arguments import as_level
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL, NewStudyKeywords
from itrstat._base.progress import progress
from itrstat._inference import single_index_check as _single_index_check
from itrstat._inference.any_rule import budget as _budget
from itrstat._inference.any_rule import decision_curve as _decision_curve
from itrstat._inference.any_rule import held_out_value as _held_out_value
from itrstat._inference.any_rule import heterogeneity as _heterogeneity
from itrstat._inference.any_rule import overlap as _overlap
from itrstat._inference.any_rule import sensitivity as _sensitivity
from itrstat._inference.any_rule import tipping_point as _tipping_point
from itrstat._regime.analysis import RegimeAnalysis
from itrstat._regime.value import regime_value


def held_out_value(
    fit: Fit | Regime | Validation,
    *,
    level: float = LEVEL,
    data: Any = None,
    rule: Any = None,
    **options: Unpack[NewStudyKeywords],
) -> Result:
    """Score a rule on rows that it never saw, beside treating everyone and treating nobody.

    Without ``data``, the analysis is rerun five times, and each fifth of the rows (or clusters)
    is scored by the rule from the other four. Scores are doubly robust and net of any cost, and
    their outcome models assume no index. Intervals allow for how far the five rules disagree.

    Parameters
    ----------
    fit : Fit, Regime or Validation
        A regime's whole backward induction is rerun, and its scores are sequentially doubly robust. It takes no
        ``data`` or ``rule``.
    level : float
        The intervals' level.
    data : table or tuple, optional
        A new study on which to score the fit's rule: a table with the same columns, or
        ``(X, a, y)`` for a fit from arrays. The working models are fitted afresh to it.
        `itrstat.validate` does the same for a saved rule too, and checks more than the value.
    rule : optional
        Another rule to score: a label for each row of the data, or, with ``data``, a `Rule` or a
        function from the table (or ``X``) to labels. It must not have been learned from these rows.
    **options
        With ``data``: keywords of `itrstat.fit` that differ for the new study. Any that the
        fit took as arrays must be given again.

    Returns
    -------
    Result
        The rows ``value``, ``treat_all``, ``treat_none``, ``gain_over_all`` and ``gain_over_none``.
        A positive gain is an improvement, also with ``maximize=False``. ``terms`` holds each
        row's ``fold`` and ``decision``, and the ``share_treated``.
        With several arms there are ``everyone[label]`` and ``gain_over[label]`` for each, and
        ``gain_over_best``, whose interval allows for which single arm is the best.
        A small rule also has ``full_rule`` and ``gain_over_full``, which is below 0 by what simplifying costs.
        A regime has ``value``, ``everyone[arms]`` for each fixed regime, and ``gain_over_best``. Its ``terms``
        hold the ``best`` fixed regime, the ``gains`` over each, and how many ``followers`` each had in the study.

    References
    ----------
    Robins, Rotnitzky and Zhao (1994). Estimation of regression coefficients when some regressors are not
    always observed. JASA 89, 846-866.

    Zhang, Tsiatis, Laber and Davidian (2012). A robust method for estimating optimal treatment regimes.
    Biometrics 68, 1010-1018.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> table = itrstat.inference.held_out_value(fit).table.set_index("term")
    >>> bool(table.loc["gain_over_all", "conf_low"] > 0)
    True
    """
    if isinstance(fit, Regime):
        regime: Any = regime_analysis(fit)
    else:
        regime = validation_analysis(fit) if isinstance(fit, Validation) else None
    if isinstance(regime, RegimeAnalysis):
        if data is not None or rule is not None or options:
            raise InputError("A regime takes level= alone. To score it on a new study, use itrstat.validate.")
        with progress("held_out_value"):
            return result_of(regime_value(regime, level=as_level(level)), np.asarray)
    assert not isinstance(fit, Regime)
    if isinstance(rule, Rule):
        rule = learned_rule(rule)
    return run(_held_out_value.held_out_value, fit, level, {"data": data, "rule": rule, **options}, joint=True)


def heterogeneity(fit: Fit | Validation, *, level: float = LEVEL) -> Result:
    """Test the hypothesis that the effect is the same for everyone.

    The statistic is the default model's Bayes factor for one term in the effect, whatever the method of the fit. Its
    null distribution comes from random changes of the residuals' signs, by patient or by cluster. For any outcome but a
    number, the test is repeated for the odds, hazard or rate ratio.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.

    Returns
    -------
    Result
        One row with the ``p_value``. Its ``estimate`` is a rough size: the variance of the effect
        that linear and quadratic terms explain, less what chance would. ``terms`` holds the p-values of the ``model``,
        of the rule's held-out ``gains`` and of simpler score tests, and as ``ratio`` that of the ratio's being
        constant. Those need the cross-validation, so they are found on first use.

    References
    ----------
    Crump, Hotz, Imbens and Mitnik (2008). Nonparametric tests for treatment effect heterogeneity. Review of
    Economics and Statistics 90, 389-405.

    Chernozhukov, Demirer, Duflo and Fernandez-Val (2018). Generic machine learning inference on heterogeneous
    treatment effects in randomized experiments. arXiv:1712.04802.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> bool(itrstat.inference.heterogeneity(fit).table["p_value"][0] < 0.001)
    True
    """
    return run(_heterogeneity.heterogeneity, fit, level, joint=True)


def single_index_check(fit: Fit, *, level: float = LEVEL) -> Result:
    """Test the hypothesis that the effect depends on the covariates through one index.

    It is a doubly robust score test against linear and quadratic terms in the covariates, beyond
    what a change of the curve or of the direction could absorb. A small p-value says that a
    richer model could do better; the rule may still beat treating everyone alike.

    Parameters
    ----------
    fit : Fit
    level : float
        The intervals' level.

    Returns
    -------
    Result
        One row with the ``p_value``. Its ``estimate`` is a rough size: the variance of the effect
        that those terms explain, less what chance would. ``terms`` holds the ``chi_square`` and ``dof``.

    References
    ----------
    Crump, Hotz, Imbens and Mitnik (2008). Nonparametric tests for treatment effect heterogeneity. Review of
    Economics and Statistics 90, 389-405.

    Stute and Zhu (2005). Nonparametric checks for single-index models. Annals of Statistics 33, 1048-1083.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> bool(itrstat.inference.single_index_check(fit).table["p_value"][0] > 0.01)
    True
    """
    return run(_single_index_check.single_index_check, fit, level)


def overlap(fit: Fit | Validation, *, level: float = LEVEL) -> Result:
    """Describe how alike the arms are, before and after weighting by the inverse propensity.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.

    Returns
    -------
    Result
        One row for each covariate of the index and the working models. ``estimate`` is its
        standardised mean difference after weighting, treated minus untreated, with the weights
        taken as fixed, and ``unadjusted`` is that before. ``terms["arms"]`` has each arm's rows,
        effective sample size, range of propensities and count of extreme ones. ``plot()`` draws both.

    References
    ----------
    Austin and Stuart (2015). Moving towards best practice when using inverse probability of treatment
    weighting. Statistics in Medicine 34, 3661-3679.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(4).sample(2000))
    >>> bool(itrstat.inference.overlap(fit).table["estimate"].abs().max() < 0.1)
    True
    """
    return run(_overlap.overlap, fit, level, uses_outcome=False)


def budget(fit: Fit | Validation, *, at: Any = None, all_arms: bool = False, level: float = LEVEL) -> Result:
    """Give the held-out value of the best rule that treats at most a given share of patients.

    That rule treats those who gain most, and never anyone whose benefit is below the cost.
    Patients who tie at the threshold share what is left of the budget by lot.
    Apply it with ``fit.recommend(new, budget=0.3)``.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.
    at : float or array, optional
        Budgets, as shares from 0 to 1. The default is every 5%.
    all_arms : bool
        With several arms: put the budget on the patients who get anything but the control, as ``recommend`` does,
        and give each of them the best arm. The default is a budget for each arm against the control.

    Returns
    -------
    Result
        One row for each ``budget``, with the ``share_treated`` of the fitted patients, the
        ``threshold`` of benefit that they must exceed, the ``held_out_share`` that the folds'
        rules treated, and ``at_random``, the value of treating that share by lot.
        ``plot()`` draws the value against the share treated.

    References
    ----------
    Luedtke and van der Laan (2016). Optimal individualized treatments in resource-limited settings.
    International Journal of Biostatistics 12, 283-303.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(6).sample(2000))
    >>> itrstat.inference.budget(fit, at=[0.1, 0.3]).table["share_treated"].round(1).tolist()
    [0.1, 0.3]
    """
    return run(_budget.budget, fit, level, {"at": at}, joint=is_among_all(fit, all_arms))


def decision_curve(fit: Fit | Validation, *, at: Any = None, level: float = LEVEL) -> Result:
    """Show for which costs of treatment the rule is worth using.

    A cost is the benefit, in the outcome's units, that a patient must gain for treatment to be worth
    its harms and price. For a risk it is 1 over the number that one is willing to treat to prevent one
    event. At each cost the rule treats those whose predicted benefit is above it, whatever the fit's own.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.
    at : float or array, optional
        Costs. The default is round ones, from 0 until few patients would be treated.

    Returns
    -------
    Result
        One row for each ``cost``. ``estimate`` is the rule's net benefit over treating nobody, on held-out
        rows, and ``treat_all`` is that of treating everyone. ``gain_over_all`` is the first less the
        second, with its bounds. More is better, also with ``maximize=False``. ``plot()`` draws the curves.

    References
    ----------
    Vickers, Kattan and Sargent (2007). Method for evaluating prediction models that apply the results of
    randomized trials to individual patients. Trials 8, 14.

    Examples
    --------
    >>> import itrstat, numpy as np
    >>> random = np.random.default_rng(0)
    >>> X, a = random.normal(size=(8000, 3)), random.integers(0, 2, 8000)
    >>> died = random.random(8000) < 1 / (1 + np.exp(2 - X[:, 0] + 0.7 * a))  # an odds ratio of 0.5 for all
    >>> fit = itrstat.fit_arrays(X, a, died, maximize=False)
    >>> table = itrstat.inference.decision_curve(fit, at=0.06).table
    >>> bool(table["estimate"][0] > max(table["treat_all"][0], 0))
    True
    """
    return run(_decision_curve.decision_curve, fit, level, {"at": at})


def sensitivity(fit: Fit | Validation, *, strength: Any = None, level: float = LEVEL) -> Result:
    """Say how strong a hidden confounder must be to erase the average effect, and the rule's gains.

    A confounder's strength is two shares of what the covariates leave unexplained: of the outcome's variance, and of
    the treatment, counted as the variance of its inverse-probability weights. The bounds hold for a confounder of any
    form, or for several together, in the worst case. They are of no use in a randomised trial, which has none.

    Parameters
    ----------
    fit : Fit or Validation
    level : float
        The intervals' level.
    strength : float, pair or str, optional
        The confounder to bound: one share for both, the outcome's and the treatment's, or the name of a measured
        covariate that it is as strong as. The default is the strongest of those.

    Returns
    -------
    Result
        The rows ``average``, ``gain_over_all`` and ``gain_over_none``, with the estimates of `average_effect` and
        `held_out_value`. With several arms they are ``average[label]`` and ``gain_over[label]``.
        ``robustness_value`` is the share of both at which the estimate could be 0, and ``robustness_value_low`` that at
        which its interval could reach 0; for a gain that is not above 0, they are 0. ``bound_low`` and ``bound_high``
        are as far as a confounder of the given ``strength`` could move the estimate, and ``bound_conf_low`` and
        ``bound_conf_high`` add the sampling error. ``terms["covariates"]`` has the two shares of a confounder as strong
        as each of the strongest measured covariates, which are DoubleML's benchmarks, and as ``strength`` the one share
        that would do the same, to be set beside a robustness value.
        ``plot()`` draws the contours of each bound, with those covariates.

    References
    ----------
    Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022). Long story short: omitted variable bias in causal machine
    learning. NBER working paper 30302.

    Cinelli and Hazlett (2020). Making sense of sensitivity: extending omitted variable bias. JRSS B 82, 39-67.

    Examples
    --------
    >>> import itrstat
    >>> fit = itrstat.fit_arrays(*itrstat.simulate.design(4).sample(2000))
    >>> table = itrstat.inference.sensitivity(fit, strength=0.03).table.set_index("term")
    >>> bool(table.loc["gain_over_none", "robustness_value"] > 0.03 and table.loc["gain_over_none", "bound_low"] > 0)
    True
    """
    return run(_sensitivity.sensitivity, fit, level, {"strength": strength}, joint=True)


def tipping_point(fit: Fit | Validation, *, level: float = LEVEL) -> Result:
    """Say how much worse the missing outcomes must be, in each arm, to erase the average effect and the rule's gains.

    With ``missing="keep"``, a missing outcome is taken to have the same mean as the observed ones of patients with the
    same covariates and arm. No data can check that. This shifts the mean of one arm's missing outcomes at a time.

    Parameters
    ----------
    fit : Fit or Validation
        With ``missing="keep"``, and some outcomes missing.
    level : float
        The intervals' level.

    Returns
    -------
    Result
        The rows of `sensitivity`, for each arm that outcomes are ``missing_in``. ``tipping_point`` is how much worse
        those outcomes must be, in the outcome's units, for the estimate to be 0, and ``tipping_point_low`` for its
        interval to reach 0. A negative one is how much better they must be, as for the control arm when the treatment
        helps. ``assumed`` is their mean as predicted, ``implied`` their mean at the tipping point, and ``is_possible``
        whether the outcome can have that mean. ``terms["curves"]`` has each estimate and its interval at each
        ``shift``, and ``plot()`` draws them.

    References
    ----------
    White, Horton, Carpenter and Pocock (2011). Strategy for intention to treat analysis in randomised trials with
    missing outcome data. BMJ 342, d40.

    Yan, Lee and Li (2009). Missing data handling methods in medical device clinical trials. Journal of
    Biopharmaceutical Statistics 19, 1085-1098.

    Examples
    --------
    >>> import itrstat, numpy as np
    >>> random = np.random.default_rng(0)
    >>> X, a = random.normal(size=(4000, 2)), random.integers(0, 2, 4000)
    >>> y = np.where(random.random(4000) < 0.25, np.nan, X[:, 0] + 0.5 * a + random.normal(size=4000))
    >>> table = itrstat.inference.tipping_point(itrstat.fit_arrays(X, a, y, missing="keep")).table
    >>> table.query("term == 'average'")["tipping_point"].round().tolist()
    [-2.0, 2.0]
    """
    return run(_tipping_point.tipping_point, fit, level, joint=True)
