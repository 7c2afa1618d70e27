"""Words on a rule that weighs a benefit against a harm."""

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.net_benefit import change_in_words
from itrstat._base.display import percent
from itrstat._inference.any_rule.frontier import KEEPING, Span
from itrstat._report.facts import ComponentFacts, Facts
from itrstat._report.outcomes import policy_name
from itrstat._report.wording import Wording, in_a_row


def on_net_outcome(analysis: AnyAnalysis) -> str:
    benefit, harm = (one.analysis for one in analysis.components)
    return (
        f"The benefit is the {change_in_words(benefit, False)}, and the harm is the {change_in_words(harm, True)}. One "
        f"unit of harm is taken to be worth {analysis.components[1].rate:g} of benefit, which is the exchange rate. "
        "The net outcome weighs the two outcomes in that way, in the benefit's units, so that more of it is better."
    )


def on_trade_off(facts: Facts) -> list[str]:
    if not facts.components:
        return []
    return [*(on_component(one, facts) for one in facts.components), " ".join(on_rates(facts))]


def on_component(found: ComponentFacts, facts: Facts) -> str:
    words, scale = Wording(found.analysis), 10 * min(one.std_error for one in found.effects)
    arms = [f"{words.amount(mean, scale)} under {policy_name(words, arm)}" for arm, mean in enumerate(found.means)]
    rule = [f"{words.with_interval(found.under_rule, scale)} under the rule"] if facts.rule_tailors else []
    effects = [f"of {words.arm(arm)} is {words.with_interval(one, scale)}" for arm, one in enumerate(found.effects, 1)]
    return (
        f"The mean of {words.outcome}{',' if words.per else ''} is {in_a_row([*arms, *rule])}. "
        f"The average effect {', and that '.join(effects)}."
    )


def rates_in_words(span: Span) -> str:
    low, high = (f"{float(f'{end:.2g}'):g}" for end in span)
    if np.isinf(span.high):
        return f"any exchange rate above {low}" if span.low else "any exchange rate"
    return f"exchange rates from {low} to {high}" if span.low else f"exchange rates up to {high}"


def on_rates(facts: Facts) -> list[str]:
    words, rate, stands = Wording(facts.analysis), facts.analysis.components[1].rate, facts.favouring_rates
    lines = [f"The exchange rate is {rate:g}."]
    if facts.weighed_arm is None:
        what, rivals = "the rule", "every single arm"
    else:
        what, rivals = (
            policy_name(words, facts.weighed_arm),
            "any other arm" if len(facts.contrasts) > 1 else "the other arm",
        )
    claim = f"{what} is estimated, {facts.analysis.unseen}, to do at least as well as {rivals}"
    if stands is None:
        lines.append(f"There is no rate at which {claim}.")
    elif facts.grade != "unclear" and stands.low <= rate <= stands.high:
        lines.append(f"The advice stands at {rates_in_words(stands)}, where {claim}.")
    else:
        lines.append(f"At {rates_in_words(stands)}, {claim}.")
    if facts.keeping_rates is not None:
        lines.append(
            f"At least {percent(KEEPING)} of the patients would be advised the same arm at "
            f"{rates_in_words(facts.keeping_rates)}."
        )
    return lines
