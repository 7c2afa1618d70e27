"""The headline: the recommendation, how sure it is, and whatever undermines it. Nothing reads these sentences back."""

import re
from collections.abc import Sequence

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.description import Description
from itrstat._base.display import UNIT, capitalised, in_a_row, percent, without_unit
from itrstat._input.gaps import gaps_in_words
from itrstat._report.cautions import Overlap, Untried
from itrstat._report.facts import Facts
from itrstat._report.outcomes import competing_cautions
from itrstat._report.wording import MOST_NAMED, Wording
from itrstat._rule.groupings import Question

FEW = 0.2  # of the patients: a control that fewer get is described, and the commonest arm is for "the rest"
SURENESS = {"shown": "This is confirmed by cross-validation.", "likely": "This is likely, but not confirmed."}
CANNOT_SAY = "No recommendation can be made from these data."


def headline(facts: Facts) -> str:
    words = Wording(facts.analysis)
    if facts.advises_rule:
        return f"Recommendation: {who_gets_which(facts.analysis, facts.descriptions)}"
    if facts.grade == "one arm":
        return f"Recommendation: {words.arm(facts.advised_arm)} for all patients."
    if facts.is_undermined:
        return CANNOT_SAY
    best = "better" if len(facts.contrasts) == 1 else "best"
    cost = ", once the cost is counted" if words.costs else ""
    return f"No recommendation: the data do not show which treatment is {best}{cost}."


def qualifiers(facts: Facts) -> list[str]:
    lines = [SURENESS[facts.grade]] if facts.advises_rule else []
    if facts.grade == "unclear" and not facts.is_undermined and facts.best_arm == facts.advised_arm:
        lines.append(f"On average, the estimates favour {Wording(facts.analysis).arm(facts.advised_arm)}.")
    return [*lines, *on_cautions(facts)]


def who_gets_which(analysis: AnyAnalysis, descriptions: Sequence[Description]) -> str:
    """As in "drug for 68% of patients, mainly those with age <= 70, and placebo for the rest." A card is its own."""
    words = Wording(analysis)
    if analysis.policy.grouping is not None:
        return analysis.policy.in_words(words.arms, words.terms)
    shares = np.array([one.share for one in descriptions])
    rest, parts = 0 if shares[0] >= FEW else int(shares.argmax()), []
    for arm in (int(arm) for arm in np.argsort(-shares, kind="stable") if shares[arm] and arm != rest):
        own, share = descriptions[arm], percent(shares[arm])
        conditions = ", or ".join(f"with {' and '.join(map(as_phrase, one))}" for one in own.conditions)
        if not conditions:
            parts.append(f"{words.arm(arm)} for {share} of patients")
        elif own.is_exact:
            parts.append(f"{words.arm(arm)} for patients {conditions} ({share} of the study)")
        else:
            parts.append(f"{words.arm(arm)} for {share} of patients, mainly those {conditions}")
    if not parts:
        return f"{words.arm(rest)} for all."
    mark = ";" if len(parts) > 1 or "," in parts[0] else ","
    line = f"{'; '.join(parts)}{mark} and {words.arm(rest)} for the rest."
    is_described = all(one.conditions for arm, one in enumerate(descriptions) if one.share and arm != rest)
    if not is_described and (names := words.drivers):
        line += f" The choice depends mainly on {in_a_row(names[:MOST_NAMED])}."
    return line


def as_phrase(question: Question) -> str:
    """To follow "patients with"."""
    if (held := question.held) is None:
        subject, *comparison = re.split(r"(?= [<>]=? \S+$)", question.yes)
        unit = UNIT.search(subject)
        return f"{without_unit(subject)}{comparison[0]} {unit[1]}" if unit and comparison else question.yes
    return f"{held.subject}{' =' if len(held.chosen) == 1 else ''} {held.held_in_words}"


def rule_in_words(facts: Facts) -> str:
    """What `recommend` applies. It starts in lower case."""
    words, with_index = Wording(facts.analysis), all(one.shows_index for one in facts.contrasts)
    return facts.analysis.policy.in_plain_words(words.arms, words.terms, with_index)


def rule_line(facts: Facts) -> str:
    return f"{'Rule' if facts.rule_is_the_advice else 'Fitted rule, which is not recommended'}: {rule_in_words(facts)}"


def on_cautions(facts: Facts) -> list[str]:
    doubts, overlap = [note.shareable for note in facts.doubts], on_overlap(facts.overlap, facts.analysis)
    return [*doubts, *on_untried(facts.untried), *overlap, *competing_cautions(facts), *on_missing(facts)]


def on_untried(untried: Untried, where: str = "") -> list[str]:
    if not untried.gaps:
        return []
    line = capitalised(f"{where}{gaps_in_words(untried.gaps)}, so the study cannot say what that arm does for them.")
    if untried.advised:
        line += f" The rule nevertheless gives it to such patients, who are {percent(untried.advised)} of the study."
    return [line]


def on_overlap(overlap: Overlap, analysis: AnyAnalysis, where: str = "") -> list[str]:
    if not (overlap.is_limited or overlap.is_poor):
        return []
    parts = [
        f"the {overlap.rows:,} patients who received {Wording(analysis).arm(overlap.arm)} have an effective sample "
        f"size of {overlap.effective:,.0f} after weighting"
    ]
    if overlap.unlikely:
        parts.append(f"{percent(overlap.unlikely)} of all patients had very little chance of one of the treatments")
    how = "too poor for a reliable comparison" if overlap.is_poor else "limited"
    return [capitalised(f"{where}overlap between the arms is {how}: {in_a_row(parts)}.")]


def on_missing(facts: Facts) -> list[str]:
    missing, lines = facts.missing, []
    if missing.outcomes:
        lines.append(
            f"The outcome is missing for {percent(missing.outcomes)} of the patients. They were excluded, so the "
            "results may not hold for all who entered the study."
        )
    if missing.kept:
        lines.append(
            f"The outcome is missing for {percent(missing.kept)} of the patients, and is assumed missing at random."
        )
    if missing.rows and percent(missing.rows) != percent(missing.outcomes):
        lines.append(f"In all, {percent(missing.rows)} of the patients were excluded because of missing values.")
    return lines
