"""Words on a rule that weighs a benefit against a harm."""

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.net_benefit import change_in_words
from itrstat._base.display import percent
from itrstat._inference.any_rule.frontier import KEEPING, Span
from itrstat._report.facts import Facts
from itrstat._report.wording import Wording


def on_net_benefit(analysis: AnyAnalysis) -> str:
    (benefit, harm), rate = (one.analysis for one in analysis.components), analysis.components[1].rate
    line = (
        f"The net benefit is the {change_in_words(benefit, False)}, less {'' if rate == 1 else f'{rate:g} times '}"
        f"the {change_in_words(harm, True)}."
    )
    is_mixed = benefit.prepared.reading.times != harm.prepared.reading.times
    return line + (" In that sum, a probability runs from 0 to 1." if is_mixed else "")


def rates_in_words(span: Span) -> str:
    low, high = (f"{float(f'{end:.2g}'):g}" for end in span)
    if np.isinf(span.high):
        return f"any exchange rate above {low}" if span.low else "any exchange rate"
    return f"exchange rates from {low} to {high}" if span.low else f"exchange rates up to {high}"


def on_trade_off(facts: Facts) -> list[str]:
    """How far the advice depends on the exchange rate."""
    if not facts.analysis.components:
        return []
    words, rate, stands = Wording(facts.analysis), facts.analysis.components[1].rate, facts.favouring_rates
    if facts.weighed_arm is None:
        what, rivals = "the rule", "every single treatment"
    else:
        what, rivals = (
            words.strategy(facts.weighed_arm),
            f"{'any' if len(facts.contrasts) > 1 else 'the'} other treatment",
        )
    claim = f"{what} is estimated to do at least as well as {rivals}"
    if stands is None:
        lines = [f"There is no exchange rate at which {claim}."]
    elif facts.grade != "unclear" and stands.low <= rate <= stands.high:
        lines = [f"The recommendation stands at {rates_in_words(stands)}, where {claim}."]
    else:
        lines = [f"At {rates_in_words(stands)}, {claim}."]
    if facts.keeping_rates is not None:
        lines.append(
            f"At least {percent(KEEPING)} of the patients would be advised the same treatment at "
            f"{rates_in_words(facts.keeping_rates)}."
        )
    return [" ".join(lines)]
