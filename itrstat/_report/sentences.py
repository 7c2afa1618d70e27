"""Put a fit's facts into plain words. Nothing reads these sentences back, so any of them can be reworded."""

from collections.abc import Sequence

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import capitalised, number, p_text, percent, share_text
from itrstat._inference.any_rule.claims import average_names
from itrstat._inference.any_rule.covariate_strength import all_but_explained
from itrstat._inference.any_rule.held_out_value import OF_FULL_RULE, own_held_out_value, single_arms
from itrstat._inference.any_rule.sensitivity import own_sensitivity
from itrstat._inference.finding import Estimated
from itrstat._inference.theorems.roots import edge_caveats
from itrstat._numerics.pooling import POOL, rests_on_few
from itrstat._report.drivers import Driver
from itrstat._report.facts import ALPHA, ContrastFacts, Facts
from itrstat._report.outcomes import on_competing, on_ratios, on_tipping
from itrstat._report.trade_off import on_trade_off
from itrstat._report.wording import Wording, in_a_row

AT_THAT_INDEX = "A patient's interval is for the mean effect at that index, from which their own may differ."
TOO_NARROW = "Patients' intervals may then be too narrow."


def main_findings(facts: Facts) -> list[str]:
    value = [on_value(facts), *on_simplifying(facts)]
    return [on_variation(facts), *value, *on_averages(facts), *on_clusters(facts.split_clusters)]


def on_averages(facts: Facts) -> list[str]:
    return [
        *(on_average(one, facts) for one in facts.contrasts),
        *on_trade_off(facts),
        *on_competing(facts),
        *on_tipping(facts),
    ]


def on_clusters(split: float, where: str = "") -> list[str]:
    line = (
        f"{where}whole clusters were given one arm, but the rule gives different arms within {percent(split)} of them. "
        "Its value holds only if the arms can be given to individuals, and one patient's arm does not affect another's "
        "outcome. For a rule that keeps clusters whole, use only covariates of the cluster."
    )
    return [capitalised(line)] if split else []


def on_simplifying(facts: Facts) -> list[str]:
    if facts.full is None:
        return []
    words, held = Wording(facts.analysis), own_held_out_value(facts.analysis)
    full, gain = map(held.row, OF_FULL_RULE)
    if not gain.std_error:
        return [
            "Simplifying costs nothing on held-out rows, where the full rule gave every patient the same arm as this."
        ]
    cost = Estimated(-gain.estimate, gain.std_error, -gain.conf_high, -gain.conf_low)
    own, other = facts.analysis.own_arms, facts.full.analysis.own_arms
    scale, below = words.digits(facts.gain, facts.value.std_error), ", which is a gain" if cost.estimate < 0 else ""
    return [
        f"The full rule scores {words.amount(full.estimate, scale)} there, so simplifying costs "
        f"{words.with_interval(cost)}{below}. The two agree for {percent(facts.analysis.study.mean(own == other))} "
        "of the patients."
    ]


def on_confounding(analysis: AnyAnalysis) -> list[str]:
    """For a study that may be observational. A gain over every single arm is as fragile as the weakest of them."""
    if analysis.study.propensity.kind == "known" or analysis.study.propensity.is_constant:
        return []
    found, words = own_sensitivity(analysis), Wording(analysis)
    averages = [found.cell(name, "robustness_value") for name in average_names(analysis)]
    gain = min(found.cell(single.gain, "robustness_value") for single in single_arms(analysis))
    strongest = found.term("covariates").iloc[0]
    effect = "average effect" if len(averages) == 1 else f"average effect of {words.arm(1 + int(np.argmax(averages)))}"
    of_gain = f", and {share_text(gain)} to erase the rule's gain over one arm for everyone" if gain else ""
    benchmark = f"amounts to {share_text(strongest['strength'])}"
    if unbounded := all_but_explained(strongest["outcome_share"], strongest["treatment_share"]):
        benchmark = f"would explain nearly all that is left of the {unbounded}, so its bias cannot be bounded"
    return [
        f"Unless the arms were randomised, a hidden confounder that explained {share_text(max(averages))} of what is "
        f"left unexplained in both the treatment and the outcome would be enough to erase the {effect}{of_gain}; one "
        f"as strong as the strongest measured covariate, {words.column(strongest['covariate'])}, {benchmark}."
    ]


def on_average(contrast: ContrastFacts, facts: Facts) -> str:
    words = Wording(contrast.analysis)
    untreated, treated = (words.amount(mean, words.digits(contrast.average)) for mean in contrast.means)
    sentence = (
        f"On average, {words.arm(1)} in place of {words.arm(0)} changes {words.outcome}{',' if words.per else ''} "
        f"by {words.with_interval(contrast.average)}, from {untreated} to {treated}."
    )
    sentence = " ".join([sentence, *on_ratios(contrast)])
    if facts.overlap.is_poor:
        sentence += (
            " That cannot be trusted. Among the patients who could well have got either, "
            f"the change is {words.with_interval(contrast.in_overlap)}."
        )
    return sentence


def on_variation(facts: Facts) -> str:
    evidence = "evidence" if facts.effect_varies else "only weak evidence" if facts.advises_rule else "no evidence"
    sentence = f"There is {evidence} that the effect varies between patients ({p_text(facts.variation_p)})."
    lines = [sentence, *on_scale(facts)]
    if facts.effect_varies and facts.grade == "one arm":
        lines.append(
            f"But the same arm is predicted to be best for {'most' if (facts.full or facts).rule_tailors else 'all'}."
        )
    return " ".join(lines)


def on_scale(facts: Facts) -> list[str]:
    """On which scale the effect varies. It follows the sentence on the difference."""
    along_risk = facts.varies_with_risk and facts.effect_varies
    if facts.ratio_p is None:
        return ["It varies with their prognosis."] if along_risk and facts.follows_risk else []
    ratio, p_value = f"{facts.ratio} ratio", p_text(facts.ratio_p)
    if facts.ratio_varies and facts.effect_varies:
        return [f"It varies both as a difference and as {'an' if facts.ratio == 'odds' else 'a'} {ratio} ({p_value})."]
    if facts.ratio_varies:
        return [f"That is as a difference; the {ratio} does vary ({p_value})."]
    if along_risk:
        who = who_gains_most(facts.contrasts[0]) if len(facts.contrasts) == 1 else "the difference follows their risk."
        return [f"That is as a difference. It is about the same {ratio} for all ({p_value} for its varying), so {who}"]
    if facts.effect_varies:
        return [f"That is as a difference; the data do not show that the {ratio} varies ({p_value})."]
    lines = [f"{'There is none' if facts.advises_rule else 'Nor is there'} that the {ratio} does ({p_value})."]
    if facts.follows_risk:
        lines.append(
            f"The predictions lean to a steady {ratio}, as most trials find, and so follow each patient's risk."
        )
    return lines


def who_gains_most(contrast: ContrastFacts) -> str:
    is_benefit = contrast.analysis.settings.sign * contrast.average.estimate > 0
    who = "at high risk" if contrast.grows_with_risk else "with the best prognosis"
    return f"those {who} {'gain' if is_benefit else 'lose'} most."


def on_value(facts: Facts) -> str:
    words, gain = Wording(facts.analysis), facts.gain
    scale = words.digits(gain, facts.value.std_error)
    value, single = words.amount(facts.value.estimate, scale), words.amount(facts.best_value, scale)
    if facts.overlap.is_poor:
        lead = "With such overlap, nothing can show whether personalising beats"
    elif facts.is_undermined:
        lead = "These figures cannot be trusted to show whether personalising beats"
    elif facts.grade == "shown":
        lead = "Personalising beats"
    elif facts.grade == "likely":
        lead = "Held-out rows do not confirm that personalising beats"
    elif gain.conf_high < 0:
        lead = "Personalising does worse than"
    else:
        lead = "There is no evidence that personalising beats"
    arm = words.arm_in_full(facts.best_arm)
    units = [*(["for each 100 patients"] if words.per else []), *(["with the cost counted"] if words.costs else [])]
    lead, counted = (
        f"{lead} one arm for everyone. {capitalised(facts.analysis.unseen)}",
        f", {in_a_row(units)}," if units else "",
    )
    if not gain.std_error:
        return f"{lead} the rule gave everyone {arm}, so both score {value}{counted or ','} and the gain is exactly 0."
    sentence = (
        f"{lead}{counted} the rule scores {value} against {single} for {arm}: "
        f"a gain of {words.with_interval(gain, scale)}."
    )
    if facts.grade == "shown" and gain.conf_low <= 0:
        sentence += f" Only a gain would count, so the test is one-sided: {p_text(facts.gains_p)}."
    elif gain.conf_low > 0 and facts.gains_p >= ALPHA:
        sentence += " But its gain over another arm is less sure."
    elif not facts.rule_tailors and facts.best_arm == facts.advised_arm and not facts.analysis.is_new_study:
        sentence += " They differ because the rule, when refitted without those rows, did not always give that arm."
    return sentence


def on_drivers(contrast: ContrastFacts, facts: Facts) -> str:
    words = Wording(contrast.analysis)
    if not contrast.drivers:
        return "The predicted effect is the same for everyone."
    names = in_a_row([words.column(driver.covariate) for driver in contrast.drivers])
    if not (facts.effect_varies or facts.advises_rule):
        return f"No covariate is shown to matter. The predictions lean most on {names}."
    return drivers_in_words(words, contrast.drivers, contrast.analysis.settings.sign * contrast.average.estimate < 0)


def drivers_in_words(words: Wording, drivers: Sequence[Driver], is_harm: bool) -> str:
    trends = [
        f"{words.column(covariate)} = {int(direction > 0)}"
        if is_flag
        else f"{'higher' if direction > 0 else 'lower'} {words.column(covariate)}"
        for covariate, direction, is_flag in drivers
        if direction
    ]
    names = in_a_row([words.column(one.covariate) for one in drivers])
    sentence = f"The predicted {words.analysis.contrasts[0].effect.benefit_name} rests most on {names}."
    greater = "It is greater, or the harm less," if is_harm else "It is greater"
    return f"{sentence} {greater} with {in_a_row(trends)}." if trends else sentence


def on_index(contrast: ContrastFacts, facts: Facts) -> list[str]:
    index = contrast.analysis.fitted_index
    lines = edge_caveats(index) if index and contrast.shows_index else [on_drivers(contrast, facts)]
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


def who_gets_which(analysis: AnyAnalysis) -> list[str]:
    """How the patients who get each arm differ from the rest."""
    study, words, lines = analysis.study, Wording(analysis), []
    whitening = study.standardised(study.x)
    centre, arms, is_shown = whitening.centre, analysis.own_arms, ~rests_on_few(study.x)
    for arm in range(len(analysis.arms.every)):
        if POOL <= (rows := arms == arm).sum() <= study.n - POOL:
            means = np.average(study.x[rows], 0, study.weights[rows])
            distances = np.abs(means - centre) / whitening.scale * is_shown
            parts = [
                f"{'higher' if means[j] > centre[j] else 'lower'} {words.term(study.names[j])} "
                f"(mean {number(means[j], 10 * whitening.scale[j])}, "
                f"against {number(centre[j], 10 * whitening.scale[j])} in all)"
                for j in np.argsort(-distances)[:2]
                if distances[j] > 0.5 * distances.max()
            ]
            lines.append(f"The rule gives {words.arm(arm)} to patients with {' and '.join(parts)}.")
    return lines
