"""The findings that follow the two answers, in words. Nothing reads these sentences back, so any can be reworded."""

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.drivers import RANKED_ROWS
from itrstat._base.display import capitalised, in_a_row, p_text, percent, ratio_text, share_text
from itrstat._inference.any_rule.claims import average_names
from itrstat._inference.any_rule.covariate_strength import all_but_explained
from itrstat._inference.any_rule.held_out_value import OF_FULL_RULE, own_held_out_value, single_arms
from itrstat._inference.any_rule.sensitivity import own_sensitivity
from itrstat._inference.theorems.roots import edge_caveats
from itrstat._numerics.threads import some_rows
from itrstat._report.facts import ContrastFacts, Facts
from itrstat._report.outcomes import on_competing, on_tipping
from itrstat._report.trade_off import on_trade_off
from itrstat._report.wording import Wording
from itrstat._rule.index_curve import linear_form

MINOR = 0.03  # of the index's standard deviation: a covariate that moves it by less is left out of its formula
AT_THAT_INDEX = "A patient's interval is for the mean effect at that index, from which their own may differ."
TOO_NARROW = "Patients' intervals may then be too narrow."


def further_findings(facts: Facts) -> list[str]:
    """Of any rule, in its own study or a new one."""
    return [
        *on_simplifying(facts),
        *(on_average(one, facts) for one in facts.contrasts),
        *on_trade_off(facts),
        *on_competing(facts),
        *on_tipping(facts),
        *on_clusters(facts.split_clusters),
    ]


def on_average(contrast: ContrastFacts, facts: Facts) -> str:
    words = Wording(contrast.analysis)
    units, factor = words.units, words.reading.factor
    difference = units.with_interval(contrast.average, factor)
    if words.reading.is_net:
        lines = [f"The average net benefit of {words.arm(1)} over {words.arm(0)} was {difference}."]
    else:
        untreated, treated = (units.mean_in_words(mean, units.decimals(contrast.average)) for mean in contrast.means)
        lines = [
            f"Overall, the {words.reading.measure} was {treated} with {words.arm(1)} and {untreated} with "
            f"{words.arm(0)}, a difference of {difference}."
        ]
    ratios = [
        f"the {name} was {ratio_text(row.estimate, *row[2:]).replace('(', '(95% CI ')}"
        for name, row in contrast.ratios.items()
        if np.isfinite(row.estimate)
    ]
    lines += [f"{capitalised(', and '.join(ratios))}."] if ratios else []
    if facts.overlap.is_poor:
        lines.append(
            "That is unreliable. Among the patients who could well have received either treatment, the difference was "
            f"{units.with_interval(contrast.in_overlap, factor)}."
        )
    return " ".join(lines)


def on_clusters(split: float, where: str = "") -> list[str]:
    line = (
        f"{where}whole clusters were given one treatment, but the rule gives different ones within {percent(split)} of "
        "them. Its value holds only if treatment can be given to individuals, and one patient's treatment does not "
        "affect another's outcome. A rule that uses only covariates of the cluster would keep clusters whole."
    )
    return [capitalised(line)] if split else []


def on_simplifying(facts: Facts) -> list[str]:
    if facts.full is None:
        return []
    gain = own_held_out_value(facts.analysis).row(OF_FULL_RULE[1])
    if not gain.std_error:
        return ["Simplifying lost nothing in cross-validation, where the full rule gave every patient the same advice."]
    agreement = percent(facts.analysis.study.mean(facts.analysis.own_arms == facts.full.analysis.own_arms))
    return [
        f"The simplified rule agrees with the full rule for {agreement} of the patients. In cross-validation, its gain "
        f"over the full rule was {Wording(facts.analysis).units.with_interval(gain)}."
    ]


def on_confounding(analysis: AnyAnalysis) -> list[str]:
    """For a study that may be observational. A gain over every single arm is as fragile as the weakest of them."""
    if analysis.study.is_randomised:
        return []
    found, words = own_sensitivity(analysis), Wording(analysis)
    averages = [found.cell(name, "robustness_value") for name in average_names(analysis)]
    gain = min(found.cell(single.gain, "robustness_value") for single in single_arms(analysis))
    strongest = found.term("covariates").iloc[0]
    effect = "average effect" if len(averages) == 1 else f"average effect of {words.arm(1 + int(np.argmax(averages)))}"
    of_gain = f", and one that explained {share_text(gain)} could cancel the rule's gain" if gain else ""
    benchmark = f"explain {share_text(strongest['strength'])}"
    if unbounded := all_but_explained(strongest["outcome_share"], strongest["treatment_share"]):
        benchmark = f"explain nearly all that is left of the {unbounded}, so its bias cannot be bounded"
    return [
        f"An unmeasured confounder that explained {share_text(max(averages))} of the residual variation in both the "
        f"treatment and the outcome could cancel the {effect}{of_gain}. One as strong as the strongest measured "
        f"covariate, {words.column(strongest['covariate'])}, would {benchmark}."
    ]


def on_drivers(one: Analysis, is_supported: bool = True) -> str:
    """Of the predictions. They are not `is_supported` where no test or grade says that the effect varies."""
    words, sign, benefit = Wording(one), one.settings.sign, one.effect.benefit_name
    if not one.drivers:
        return f"The predicted {benefit} is the same for all patients."
    names = in_a_row([words.column(driver.covariate) for driver in one.drivers])
    if not is_supported:
        return f"The predicted {benefit} depends most on {names}, but that variation could be due to chance."
    trends = [
        f"{words.column(name)} = {int(sign * direction > 0)}"
        if is_flag
        else f"{'higher' if sign * direction > 0 else 'lower'} {words.column(name)}"
        for name, direction, is_flag in one.drivers
        if direction
    ]
    is_harm = sign * one.study.mean(one.effect_of(one.study.x)) < 0
    more = "greater, or the harm less," if is_harm else "greater"
    greater = f" Other things being equal, it is {more} with {in_a_row(trends)}." if trends else ""
    how = ", whether directly or through the patient's risk" if one.effect.follows_risk else ""
    return f"The predicted {benefit} depends most on {names}{how}.{greater}"


def index_formula(one: Analysis) -> str:
    """Covariates that hardly move the index are held at their means, so that its cut-offs still apply."""
    index, x = one.effect.index, one.study.x[some_rows(one.study.n, RANKED_ROWS)]
    is_minor = np.abs(index.coef) * x.std(axis=0) < MINOR * (x @ index.coef).std()
    form = linear_form(Wording(one).terms, np.where(is_minor, 0.0, index.coef))
    if not index.coef[is_minor].any():
        return f"Index = {form}."
    held = index.coef[is_minor] @ index.centre[is_minor]
    constant = f" {'-' if held < 0 else '+'} {text}" if float(text := index.as_text(abs(held))) else ""
    return f"Index = {form}{constant}, apart from covariates that hardly change it."


def is_supported(facts: Facts) -> bool:
    return facts.effect_varies or bool(facts.ratio_varies) or facts.advises_rule


def on_index(contrast: ContrastFacts, facts: Facts) -> list[str]:
    index, lines = contrast.analysis.fitted_index, []
    if index and contrast.shows_index:
        lines += edge_caveats(index)
    elif is_supported(facts) or facts.rule_tailors:
        lines.append(on_drivers(contrast.analysis, is_supported(facts)))
    if contrast.rests_on_index and not contrast.is_determined:
        lines.append("The direction is poorly determined: the coefficients should not be interpreted, nor the roots.")
    if contrast.doubts_one_index and contrast.one_index_p is not None:
        lines.append(
            f'{one_index_in_doubt(contrast.one_index_p)}: method="flexible" could do better. '
            f"{TOO_NARROW if contrast.analysis.estimate.is_shrunk else AT_THAT_INDEX}"
        )
    return lines


def one_index_in_doubt(p_value: float) -> str:
    return f"One index may not be enough ({p_text(p_value)})"
