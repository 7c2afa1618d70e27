"""The report's methods. Each source that is cited comes with the ways in which the analysis departs from it."""

import platform
from importlib import metadata

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.held_out import FOLDS
from itrstat._base.display import in_a_row
from itrstat._base.version import __version__
from itrstat._report.about import comparison
from itrstat._report.facts import facts_of
from itrstat._report.page.checks import has_checks_of_ranking
from itrstat._report.wording import Wording
from itrstat._working.study import Settings

MOST_LISTED = 60  # covariates, which then fill a paragraph
PAPER = "Ghosh, Ma, Zhu and Wang (2021, arXiv:2109.12215)"
ONE_INDEX = f"a smooth function of one linear index, by the doubly robust single-index method of {PAPER}"
SUM_OF_TERMS = (
    "a sum of simple terms, each a Bayesian average over lines, smooth curves, steps and subgroups of the covariates, "
    "functions of the patient's risk, and curves of one linear index"
)
OF_THE_SUM = (
    "Terms were added for as long as the evidence supported one more, as in Wang, Sarkar, Carbonetto and Stephens "
    "(2020), whose terms are single covariates. The prognosis was fitted in the same way, under generalised overlap "
    "weights (Li and Li 2019), so that the estimated effect is doubly robust."
)
OF_A_RATIO = (
    "The sum was on the scale of the log {} ratio. It was then checked, and corrected where needed, by a second sum "
    "that was fitted to the doubly robust residuals on the outcome's own scale."
)
OF_TREES = "Cross-fitted gradient-boosted trees were then fitted to what that model left."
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
TOGETHER = "That paper has two arms. Here all were fitted together under generalised overlap weights (Li and Li 2019)."
IN_PAIRS = "That paper has two arms. Here each was fitted against the arm that is most like the rest."
OF_A_CARD = (
    "That rule was then reduced to the card with the most predicted benefit, less a penalty for each question. Unlike "
    "Zhou, Athey and Wager (2023), we searched on the fit's predictions, which were moved towards the doubly robust "
    "scores, and a regression tree of them, as far as the evidence went. The card was learned again inside each fold."
)
OF_A_NET_BENEFIT = (
    "A patient's net benefit was their predicted benefit on the first outcome, less {:g} times their predicted harm on "
    "the second. Unlike Glasziou and Irwig (1995), we assumed neither a constant relative benefit nor a constant harm. "
    "Both models were refitted without each fold."
)
OF_SUBGROUPS = (
    "Each subgroup's own estimate is doubly robust, and interactions were tested by Welch's method. The shrunken "
    "estimates were obtained by standardisation, as in Wolbers and others (2026), from a Bayesian sum of terms that "
    "included every subgrouping variable, in place of their horseshoe prior. Their credible intervals were widened to "
    "allow for the model's approximations, and hold on average over subgroups."
)
OF_CONFOUNDING = (
    "The bounds on its bias follow Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022), but the measured "
    "covariates' strengths come from a quadratic and a logistic regression, and not from the working models."
)


def methods_paragraphs(analysis: AnyAnalysis, has_subgroups: bool) -> list[str]:
    effect = on_effect(analysis) if analysis.full_rule is None else [*on_effect(analysis.full_rule), OF_A_CARD]
    parts = (
        on_data(analysis),
        effect,
        on_judging(analysis),
        ([OF_SUBGROUPS] if has_subgroups else []),
        [on_software(analysis.settings)],
    )
    return [" ".join(part) for part in parts if part]


def on_data(analysis: AnyAnalysis) -> list[str]:
    study, words = analysis.study, Wording(analysis)
    sentences = ["Average effects were estimated by augmented inverse-probability weighting, which is doubly robust."]
    if study.propensity.kind == "known":
        sentences.append("The probabilities of treatment were known.")
    elif study.propensity.is_constant:
        sentences.append("The probabilities of treatment were the same for all patients.")
    else:
        names = study.propensity.names or study.covariate_names
        listed = words.listed(names) if len(names) <= MOST_LISTED else f"{len(names):,} columns of covariates"
        sentences.append(f"The probabilities of treatment were modelled on {listed}.")
        sentences.append(f"The results assume that there was no unmeasured confounding. {OF_CONFOUNDING}")
    if (clip := analysis.settings.clip) is not None:
        sentences.append(f"Those probabilities were truncated at {clip:g} and {1 - clip:g}.")
    if study.outcome.methods:
        sentences.append(study.outcome.methods)
    if "weights" in analysis.prepared.design:
        sentences.append("All estimates used the sampling weights.")
    if study.clusters is not None:
        sentences.append(f"Standard errors allow for {study.units:,} clusters.")
    return sentences


def on_effect(analysis: AnyAnalysis) -> list[str]:
    if analysis.components:
        each = (sentence for one in analysis.components for sentence in on_effect(one.analysis))
        return [*dict.fromkeys(each), OF_A_NET_BENEFIT.format(analysis.components[1].rate)]
    settings, words, contrasts = analysis.settings, Wording(analysis), analysis.contrasts
    is_sum, names = contrasts[0].estimate.is_sum, list(map(words.column, analysis.encoding.uses))
    covariates = in_a_row(names) if len(names) <= MOST_LISTED else f"{len(names):,} covariates"
    sentences = [
        f"The effect of {comparison(analysis)} on the {words.reading.measure} was modelled as a function of "
        f"{covariates}. That function was {SUM_OF_TERMS if is_sum else ONE_INDEX}.",
        *(on_sum(analysis) if is_sum else on_one_index(analysis)),
    ]
    if any(one.effect.follows_risk for one in contrasts):
        sentences.append(
            "The predicted effect followed a risk score. That was fitted to these patients, whereas Kent and others "
            "(2020) prefer an external one."
        )
    sentences += dict.fromkeys(remark for one in contrasts for remark in one.estimate.remarks)
    if settings.averages and any(one.estimate.is_shrunk for one in contrasts):
        sentences.append(
            "A patient's interval comes from the posterior squared error of the sum of terms, with a margin. It holds "
            "on average over patients, and not for each."
        )
    return sentences


def on_sum(analysis: AnyAnalysis) -> list[str]:
    sentences, model = [OF_THE_SUM], analysis.estimate.model
    if model.has_ratio:
        sentences.append(OF_A_RATIO.format(model.study.outcome.as_modelled(analysis.settings.scale).ratio))
    if analysis.settings.method == "flexible":
        return [*sentences, OF_TREES]
    return [*sentences, f"This extends the single-index model of {PAPER}."]


def on_one_index(analysis: AnyAnalysis) -> list[str]:
    settings, contrasts = analysis.settings, analysis.contrasts
    departures = (*(OF_PAPER if settings.method == "paper" else OF_DEFAULT), *ALWAYS)
    sentences = [f"We departed from that paper as follows: {'; '.join(departures)}."]
    if len(contrasts) > 1:
        sentences.append(IN_PAIRS if contrasts[0].effect.shared_curve is None else TOGETHER)
    if settings.averages and contrasts[0].estimate.is_shrunk:
        sentences.append(
            f"That paper does not shrink. Here the index and its curve are those nearest to {SUM_OF_TERMS} (Wang, "
            "Sarkar, Carbonetto and Stephens 2020)."
        )
    return sentences


def on_judging(analysis: AnyAnalysis) -> list[str]:
    sentences = [
        f"The rule was evaluated by {FOLDS}-fold cross-validation of the whole analysis, whereas Ghosh and others "
        "(2021) evaluate a rule in the patients from whom it was learned. It was graded as shown only if its gain "
        "over every single treatment was significant in a one-sided test at the 5% level. "
        "All other tests and intervals are two-sided.",
        "The overall test of whether the effect varies is a Bayes factor for one term, calibrated by random changes of "
        "the residuals' signs. For the absolute effect, the p-value of the rule's gains is used if it is smaller.",
        "Risk groups follow Kent and others (2020), and the decision curve Vickers, Kattan and Sargent (2007), but "
        "both use doubly robust estimates in place of crude event rates.",
    ]
    if has_checks_of_ranking(facts_of(analysis)):
        sentences.append(
            "Groups by predicted benefit and the calibration slope follow Chernozhukov, Demirer, Duflo and "
            "Fernandez-Val (2018), with one cross-fitting in place of the median over many splits. AUTOC and the Qini "
            "coefficient follow Yadlowsky and others (2021), with cross-fitting in place of a separate test set."
        )
    return [*sentences, "All cross-validated variances allow for the disagreement between the folds."]


def on_software(settings: Settings) -> str:
    libraries = ["numpy", "scipy", "pandas", *(["lightgbm"] if settings.method == "flexible" else [])]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    return (
        f"We used itrstat {__version__} on Python {platform.python_version()}, with {versions}, "
        f"and the random seed {settings.seed}."
    )
