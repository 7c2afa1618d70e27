"""The two short answers under a recommendation. Their words follow their own figures, and not the grade."""

from typing import NamedTuple

from itrstat._base.display import capitalised, in_a_row, p_text
from itrstat._base.options import ALPHA, LEVEL
from itrstat._report.facts import ContrastFacts, Deciding, Facts
from itrstat._report.wording import MOST_NAMED, Answer, Units, Wording

STRONG, WEAK = 0.001, 0.1  # p-values under which the evidence is called so
PROBABLE, NOTABLE = 0.5, 0.2  # of a modifier: for it to stand out, and for it to be named at all
PAYS = "Does tailoring pay?"


def evidence(p_value: float) -> str:
    if p_value < ALPHA:
        return "strong evidence" if p_value < STRONG else "evidence"
    return "weak evidence" if p_value < WEAK else "little evidence"


def on_variation(facts: Facts) -> Answer:
    p_value, ratio_p = facts.variation_p, facts.ratio_p
    what = "net benefit" if facts.analysis.components else "effect" if ratio_p is None else "absolute effect"
    sentence = f"There is {evidence(p_value)} that the {what} varies ({p_text(p_value)})"
    if ratio_p is not None:
        joint = "and" if (p_value < ALPHA) == (ratio_p < ALPHA) else "but"
        sentence += f", {joint} {evidence(ratio_p)} that the {facts.ratio} ratio does ({p_text(ratio_p)})"
    if facts.effect_varies and p_value >= ALPHA:
        sentence += f". The rule's gain {facts.analysis.unseen} nevertheless implies that the {what} varies"
    return Answer("Does the effect vary?", " ".join([f"{sentence}.", *with_what(facts)]))


def with_what(facts: Facts) -> list[str]:
    words, least = Wording(facts.analysis), min(facts.variation_p, facts.ratio_p or 1.0)
    follows_risk = facts.follows_risk and (facts.varies_with_risk or not facts.effect_varies)
    if follows_risk and not facts.ratio_varies and (facts.effect_varies or facts.advises_rule):
        return [by_risk(facts.contrasts[0], facts) if len(facts.contrasts) == 1 else "It follows baseline risk."]
    if least >= WEAK and not (facts.advises_rule or facts.effect_varies):
        return []
    if not facts.modifiers:
        return [f"The predictions depend most on {in_a_row(words.drivers[:MOST_NAMED])}."] if words.drivers else []
    likeliest = list(facts.modifiers.items())[:MOST_NAMED]
    named = [one for one in likeliest if one[1] >= PROBABLE]
    (first, chance), *others = named or likeliest[:1]
    parts = [f"{words.column(first)} (posterior probability {probability(chance)})"]
    parts += [f"{words.column(name)} ({probability(own)})" for name, own in others]
    if not named:
        return [f"No single modifier stands out{f'; the most probable is {parts[0]}' if chance >= NOTABLE else ''}."]
    return [f"The most probable {'modifiers are' if others else 'modifier is'} {in_a_row(parts)}."]


def probability(chance: float) -> str:
    return "> 0.99" if chance > 0.99 else "< 0.01" if chance < 0.01 else f"{chance:.2f}"


def by_risk(contrast: ContrastFacts, facts: Facts) -> str:
    if facts.ratio_p is None:
        return "It follows the patient's prognosis."
    what = "benefit" if contrast.analysis.settings.sign * contrast.average.estimate > 0 else "harm"
    who = "at high risk" if contrast.grows_with_risk else "with the best prognosis"
    if facts.effect_varies:
        return f"The absolute {what} is greatest in patients {who}."
    return f"If that ratio is constant, the absolute {what} is greatest in patients {who}."


class Tailoring(NamedTuple):
    """What is said of a rule or a regime against its rivals."""

    subject: str  # "rule" or "regime"
    rival: str  # as in "drug for all"
    where: str  # as in "in cross-validation"
    found: Deciding
    grade: str
    is_undermined: bool
    has_costs: bool

    def answer(self, units: Units) -> Answer:
        gain, subject, net = self.found.gain, f"the {self.subject}", (", net of cost" if self.has_costs else "")
        figure = units.with_interval(gain, level=self.found.level)
        if not gain.std_error:
            finding = f"{subject} was the same as {self.rival}, so its gain was 0"
        elif gain.estimate < 0:
            finding = f"{subject} did less well than {self.rival}, with a gain of {figure}{net}"
        elif self.has_costs or units.reading.is_net:
            finding = f"{subject} gained {figure} over {self.rival}{net}"
        else:
            verb = "raised" if units.is_rise_better else "lowered"
            finding = f"{subject} {verb} the {units.reading.measure} by {figure}, compared with {self.rival}"
        if self.is_undermined:
            return Answer(PAYS, f"This cannot be judged reliably. {capitalised(self.where)}, {finding}.")
        lead = "Yes" if self.grade == "shown" else "No" if gain.conf_high <= 0 else "Not shown"
        lines = [f"{lead}: {self.where}, {finding}."]
        if self.found.level != LEVEL:
            lines.append(f"That interval matches the one-sided test at {ALPHA:.0%} ({p_text(self.found.p_value)}).")
        if self.grade == "likely" and gain.estimate < 0:
            lines.append("The recommendation therefore rests on the fitted model alone.")
        return Answer(PAYS, " ".join(lines))


def on_tailoring(facts: Facts) -> Answer:
    analysis, words = facts.analysis, Wording(facts.analysis)
    if not (facts.rule_tailors or analysis.is_new_study):
        lead = "No" if facts.grade == "one arm" else "Not shown"
        return Answer(PAYS, f"{lead}: the fitted rule gives {words.arm(analysis.policy.single_arm)} to every patient.")  # type: ignore[arg-type]
    found = facts.deciding
    rival, costs = words.strategy(found.rival), bool(words.costs)
    return Tailoring("rule", rival, analysis.unseen, found, facts.grade, facts.is_undermined, costs).answer(words.units)
