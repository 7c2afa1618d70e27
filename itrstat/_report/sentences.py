"""Put a fit's facts into plain words. Nothing reads these sentences back, so any of them can be reworded."""

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import arm_words, number, p_text
from itrstat._inference.finding import Estimated
from itrstat._inference.theorems.roots import edge_caveats
from itrstat._numerics.pooling import POOL
from itrstat._report.facts import ContrastFacts, Facts

AT_THAT_INDEX = "A patient's interval is for the mean effect at that index, from which their own may differ."
OTHER_INTERVAL = (
    "The effect follows risk, but a patient's interval is that of the fit on one index alone, "
    "widened where needed to hold the estimate."
)


def with_interval(row: Estimated, scale: float | None = None) -> tuple[str, float]:
    """An estimate and its interval, with enough digits that no bound is rounded to zero; and the scale for those."""
    scale = min(scale or 10 * row.std_error, *(50 * abs(bound) or np.inf for bound in (row.conf_low, row.conf_high)))
    estimate, low, high = (number(value, scale) for value in (row.estimate, row.conf_low, row.conf_high))
    return f"{estimate} (95% interval {low} to {high})", scale


def advice(facts: Facts) -> str:
    """It starts in lower case, as a policy's words do."""
    analysis, arms = facts.analysis, facts.analysis.arms
    if facts.personalising_helps:
        return analysis.in_words()
    words = arms.for_everyone(facts.advised_arm)
    if not facts.is_arm_clear:
        words = (
            f"the data do not show which arm is {'better' if len(arms.every) == 2 else 'best'}. "
            f"For one arm for everyone, they lean to {arms.name} = {arms.every[facts.advised_arm]!r}."
        )
    if facts.effect_varies and facts.rule_tailors:
        words += " The rule below may do better, but held-out rows do not show that it does."
    return words


def main_findings(facts: Facts) -> list[str]:
    return [on_variation(facts), on_value(facts), *map(on_average, facts.contrasts)]


def on_average(contrast: ContrastFacts) -> str:
    arms, size = contrast.analysis.arms, with_interval(contrast.average)[0]
    return (
        f"On average, {arm_words(arms.treated)} in place of {arm_words(arms.untreated)} "
        f"changes {contrast.analysis.outcome} by {size}."
    )


def on_variation(facts: Facts) -> str:
    evidence = "evidence" if facts.effect_varies else "no evidence"
    sentence = f"There is {evidence} that the effect varies between patients ({p_text(facts.variation_p)})."
    return " ".join([sentence, *on_scale(facts)])


def on_scale(facts: Facts) -> list[str]:
    """On which scale the effect varies. It follows the sentence on the difference."""
    along_risk = [one for one in facts.contrasts if one.varies_with_risk] if facts.effect_varies else []
    if facts.ratio_p is None:
        return ["It varies with their prognosis."] if along_risk and facts.follows_risk else []
    ratio, p_value = f"{facts.ratio} ratio", p_text(facts.ratio_p)
    if facts.ratio_varies and facts.effect_varies:
        return [f"It varies both as a difference and as {'an' if facts.ratio == 'odds' else 'a'} {ratio} ({p_value})."]
    if facts.ratio_varies:
        return [f"That is as a difference; the {ratio} does vary ({p_value})."]
    if along_risk:
        who = who_gains_most(along_risk[0]) if len(facts.contrasts) == 1 else "the difference follows their risk."
        return [f"That is as a difference. It is about the same {ratio} for all ({p_value} for its varying), so {who}"]
    if facts.effect_varies:
        return [f"That is as a difference; the data do not show that the {ratio} varies ({p_value})."]
    lines = [f"Nor is there that the {ratio} does ({p_value})."]
    if facts.follows_risk:
        lines.append(
            f"The predictions lean to a steady {ratio}, as most trials find, and so follow each patient's risk."
        )
    return lines


def who_gains_most(contrast: ContrastFacts) -> str:
    is_benefit = contrast.analysis.settings.sign * contrast.average.estimate > 0
    return f"those at {'high' if contrast.grows_with_risk else 'low'} risk {'gain' if is_benefit else 'lose'} most."


def on_value(facts: Facts) -> str:
    arms, gain = facts.analysis.arms, facts.gain
    size, scale = with_interval(gain, 10 * facts.value.std_error)
    value, single = number(facts.value.estimate, scale), number(facts.best_value, scale)
    if gain.conf_high < 0:
        lead = "Personalising does worse than"
    elif facts.personalising_helps:
        lead = "Personalising beats"
    else:
        lead = "There is no evidence that personalising beats"
    which = "better" if len(arms.every) == 2 else "best single"
    lead += f" giving everyone the {which} arm, {arms.name} = {arms.every[facts.best_arm]!r}. On held-out rows the rule"
    if not gain.std_error:
        return (
            f"{lead} gave everyone that arm, so both score {value}, and the gain is exactly 0, "
            "with an interval of no width."
        )
    sentence = f"{lead} scores {value} against {single}: a gain of {size}."
    if gain.conf_low > 0 and not facts.personalising_helps:
        sentence += " But its gain over the other arm is less sure, and that interval includes 0."
    return sentence


def on_index(contrast: ContrastFacts) -> list[str]:
    if contrast.one_index_p is None:
        return []
    if contrast.analysis.effect.follows_risk:
        lines = []
    elif contrast.is_determined:
        lines = edge_caveats(contrast.analysis.estimate.index)
    else:
        lines = ["The direction is poorly determined: the coefficients should not be interpreted, nor the roots."]
    if contrast.doubts_one_index:
        lines.append(f'{one_index_in_doubt(contrast.one_index_p)}: method="flexible" could do better. {AT_THAT_INDEX}')
    return lines


def one_index_in_doubt(p_value: float) -> str:
    return f"One index may not be enough ({p_text(p_value)})"


def who_gets_which(analysis: AnyAnalysis) -> list[str]:
    """How the patients who get each arm differ from the rest."""
    study, lines = analysis.study, []
    whitening = study.whitened(study.x)[0]
    centre, arms = whitening.centre, analysis.policy.arms(study.x)
    for arm, label in enumerate(analysis.arms.every):
        if POOL <= (rows := arms == arm).sum() <= study.n - POOL:
            means = np.average(study.x[rows], 0, study.weights[rows])
            distances = np.abs(means - centre) / whitening.scale
            parts = [
                f"{'higher' if means[j] > centre[j] else 'lower'} {study.names[j]} "
                f"(mean {number(means[j], 10 * whitening.scale[j])}, "
                f"against {number(centre[j], 10 * whitening.scale[j])} in all)"
                for j in np.argsort(-distances)[:2]
                if distances[j] > 0.5 * distances.max()
            ]
            lines.append(f"The rule gives {arm_words(label)} to patients with {' and '.join(parts)}.")
    return lines
