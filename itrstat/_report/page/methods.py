"""The report's methods. Each source that is cited comes with the ways in which the analysis departs from it."""

import platform
from collections.abc import Sequence
from importlib import metadata

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.held_out import FOLDS
from itrstat._base.version import __version__
from itrstat._report.sentences import on_confounding
from itrstat._report.wording import Wording
from itrstat._working.study import Settings

PAPER = "Ghosh, Ma, Zhu and Wang (2021, arXiv:2109.12215)"
ONE_INDEX = f"a smooth function of one linear index, by the doubly robust single-index method of {PAPER}"
ESTIMATORS = {
    "efficient": ONE_INDEX,
    "paper": ONE_INDEX,
    "flexible": f"a cross-fitted blend of ridge regression, gradient-boosted trees and {ONE_INDEX}",
}
ALWAYS = (
    "the index starts from a global search on whitened covariates",
    "smoothing windows widen where an arm is thin",
    "intervals for the coefficients are Fieller's",
    "those for the curve allow for the error in the index and for smoothing bias",
)
OF_DEFAULT = (
    "the estimating equation is weighted by the curve's slope and by precision",
    "the curve is local-linear, with a doubly robust cross-validation",
    "outliers are winsorised for learning the rule, but not for judging it",
    "covariates that seem inactive are shrunk",
)
OF_PAPER = (
    "the covariates' mean given the index is local-linear",
    "the curve's denominator has a floor within the estimating equation",
)
TOGETHER = (
    "That paper has two arms. Here all were fitted together under generalised overlap weights (Li and Li 2019), as a "
    "sum of terms that each have one index and a penalised spline for every arm. The terms were chosen by their "
    "evidence as in Wang, Sarkar, Carbonetto and Stephens (2020), whose terms are single covariates."
)
OF_A_CARD = (
    "That rule was then reduced to the card with the most predicted benefit, less a penalty for each question. Unlike "
    "Zhou, Athey and Wager (2023), we searched on the fit's predictions, which were moved towards the doubly robust "
    "scores, and a regression tree of them, as far as the evidence went. The card was learned again inside each fold."
)
OF_CONFOUNDING = (
    "Bounds on hidden confounding follow Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022), but the measured "
    "covariates' strengths come from a quadratic and a logistic regression, and not from the working models."
)


def methods_paragraphs(analysis: AnyAnalysis, subgroups: Sequence[str]) -> list[str]:
    effect = on_effect(analysis) if analysis.full_rule is None else [*on_effect(analysis.full_rule), OF_A_CARD]
    return [" ".join(part) for part in (on_data(analysis), effect, on_judging(analysis, subgroups))]


def on_data(analysis: AnyAnalysis) -> list[str]:
    study, words = analysis.study, Wording(analysis)
    sentences = [f"We analysed {study.n:,} patients."]
    if left_out := analysis.prepared.left_out.rows:
        sentences.append(f"Of those given, {left_out:.1%} were left out for missing values.")
    if analysis.prepared.incomplete_rows:
        sentences.append("Missing covariates were filled with their means, with indicators.")
    if study.propensity.kind == "known":
        sentences.append("The probabilities of treatment were taken as known.")
    elif study.propensity.is_constant:
        sentences.append("The probabilities of treatment were taken to be the same for all.")
    else:
        names = study.propensity.names or study.covariate_names
        sentences.append(f"The probabilities of treatment were modelled in {words.listed(names)}.")
    sentences.append("Unless treatment was randomised, the results assume that every confounder was measured.")
    if on_confounding(analysis):
        sentences.append(OF_CONFOUNDING)
    if study.outcome.follow_up is not None:
        sentences.append(
            "Censored times were replaced by their doubly robust transformation (Rubin and van der Laan 2007). Its "
            "models of the event and of censoring are proportional-hazards models in each arm, on a grid of times. "
            "Unlike theirs, a fitted probability of being uncensored has a floor."
        )
    if np.ptp(study.weights):
        sentences.append("Patients had sampling weights.")
    if study.clusters is not None:
        sentences.append(f"Standard errors allow for {study.units:,} clusters.")
    return sentences


def on_effect(analysis: AnyAnalysis) -> list[str]:
    settings, words, contrasts = analysis.settings, Wording(analysis), analysis.contrasts
    departures = (*(OF_PAPER if settings.method == "paper" else OF_DEFAULT), *ALWAYS)
    sentences = [
        f"The effect of {' and of '.join(words.arm(arm + 1) for arm in range(len(contrasts)))} against {words.arm(0)} "
        f"on {analysis.outcome} was modelled in {', '.join(map(words.column, analysis.encoding.uses))} as "
        f"{ESTIMATORS[settings.method]}.",
        f"We depart from that paper as follows: {'; '.join(departures)}.",
    ]
    if len(contrasts) > 1:
        sentences.append(TOGETHER)
    if settings.averages:
        sentences.append(
            "That paper does not shrink. Here, unless the evidence for the index is clear, the effect is shrunk by "
            "Bayesian averaging over simple models (Hoeting and others 1999), on the R-loss (Nie and Wager 2021) in "
            "place of a full likelihood, and then reduced to the nearest rule of the form described."
        )
    if any(one.effect.follows_risk for one in contrasts):
        sentences.append(
            "In this study, models in which the effect follows a risk score had the most support, so the rule follows "
            "that score. It was fitted to these patients under a ridge, where Kent and others (2020) prefer an "
            "external one."
        )
    if settings.averages and any(one.estimate.is_shrunk for one in contrasts):
        sentences.append(
            "Where the effect is shrunk, a patient's interval comes from the posterior squared error of that average, "
            "without its flat models and with a margin. It holds on average over patients, and not for each."
        )
    return sentences


def on_judging(analysis: AnyAnalysis, subgroups: Sequence[str]) -> list[str]:
    settings, words = analysis.settings, Wording(analysis)
    sentences = [
        f"Unlike that paper, which scores a rule on its own rows, we judged it on {FOLDS} held-out folds by augmented "
        "inverse-probability weighting. It counts as shown only if its gain over every single arm is significant, "
        "one-sided at 5%. Other intervals and tests are two-sided, at 95% and 5%.",
        "Risk groups follow Kent and others (2020), and the decision curve Vickers, Kattan and Sargent (2007), but "
        "both use those weighted scores in place of crude event rates, with predictions that had not seen the patient.",
    ]
    if analysis.full_rule is None:
        sentences.append(
            "Groups by predicted benefit and the calibration slope follow Chernozhukov, Demirer, Duflo and "
            "Fernandez-Val (2018), but with those scores and one cross-fitting, in place of weighted regressions and "
            "the median over many splits. AUTOC and Qini follow Yadlowsky and others (2021), but are cross-fitted in "
            "place of a separate test set, with analytic errors in place of the bootstrap. Each of these variances is "
            "raised by the folds' disagreement."
        )
    if subgroups:
        sentences.append(
            f"Subgroups by {', '.join(map(words.column, subgroups))} were named in advance by the analyst, "
            "and compared by Welch's test on those scores."
        )
    return [*sentences, on_software(settings)]


def on_software(settings: Settings) -> str:
    libraries = ["numpy", "scipy", "pandas", *(["lightgbm"] if settings.method == "flexible" else [])]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    return (
        f"We used itrstat {__version__} on Python {platform.python_version()}, with {versions}, "
        f"and the seed {settings.seed}."
    )
