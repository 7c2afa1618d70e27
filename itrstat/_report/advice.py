"""The headline: the graded advice, and whatever undermines it. Nothing reads these sentences back."""

from itrstat._base.display import capitalised, number, percent
from itrstat._input.gaps import gaps_in_words
from itrstat._report.cautions import Untried
from itrstat._report.facts import Facts
from itrstat._report.outcomes import competing_cautions
from itrstat._report.wording import Wording


def rule_in_words(facts: Facts) -> str:
    """It starts in lower case, as the advice does."""
    words, with_index = Wording(facts.analysis), all(one.shows_index for one in facts.contrasts)
    rule = facts.analysis.policy.in_plain_words(words.arms, words.terms, with_index)
    return rule if facts.rule_is_the_advice else f"as fitted, which is not the advice, {rule}"


def advice(facts: Facts) -> str:
    what = {"shown": rule_in_words, "likely": best_guess, "one arm": one_arm, "unclear": no_advice}[facts.grade]
    return " ".join([what(facts), *on_cautions(facts)])


def after_cost(words: Wording) -> str:
    return f", after {words.costs}" if words.costs else ""


def best_guess(facts: Facts) -> str:
    words = Wording(facts.analysis)
    gain = number(float(f"{words.times * facts.expected_gain:.2g}"))
    lead = "follow the rule, as the best guess."
    if not facts.analysis.settings.averages:  # predictions that were not shrunk overstate the gain
        gain = words.amount(facts.gain.estimate, words.digits(facts.gain))
    return (
        f"{lead} Its expected gain over giving everyone {words.arm_in_full(facts.advised_arm)} is {gain}, counted in "
        f"{words.outcome}{after_cost(words)}. This study cannot prove that."
    )


def one_arm(facts: Facts) -> str:
    words = Wording(facts.analysis)
    lines = [words.arms.for_everyone(facts.advised_arm)]
    if words.costs:
        lines.append(f"That is after {words.costs}.")
    if facts.rule_tailors:
        lines.append("There is little to gain by tailoring.")
    return " ".join(lines)


def no_advice(facts: Facts) -> str:
    words = Wording(facts.analysis)
    if facts.is_undermined:
        return "these data cannot say who should get which arm."
    lead = f"the data do not show which arm is {'better' if len(facts.contrasts) == 1 else 'best'}{after_cost(words)}."
    if facts.best_arm != facts.advised_arm:
        return lead
    return f"{lead} For one arm for everyone, they lean to {words.arm_in_full(facts.advised_arm)}."


def on_cautions(facts: Facts) -> list[str]:
    doubts = [note.shareable for note in facts.doubts]
    return [*doubts, *on_untried(facts.untried), *on_overlap(facts), *competing_cautions(facts), *on_missing(facts)]


def on_untried(untried: Untried, where: str = "") -> list[str]:
    if not untried.gaps:
        return []
    line = capitalised(f"{where}{gaps_in_words(untried.gaps)}, so the study cannot say what that arm does for them.")
    if untried.advised:
        line += f" The rule gives it to such patients all the same, who are {percent(untried.advised)} of the study."
    return [line]


def on_overlap(facts: Facts) -> list[str]:
    overlap = facts.overlap
    if not overlap.is_limited:
        return []
    line = (
        f"Overlap between the arms is {'too poor to trust a comparison' if overlap.is_poor else 'limited'}: "
        f"after weighting, the {overlap.rows:,} patients who got {Wording(facts.analysis).arm(overlap.arm)} "
        f"count as {overlap.effective:,.0f}"
    )
    if overlap.unlikely:
        line += f", and {percent(overlap.unlikely)} of all patients had very little chance of one arm"
    return [f"{line}."]


def on_missing(facts: Facts) -> list[str]:
    missing, lines = facts.missing, []
    if missing.outcomes:
        lines.append(
            f"The outcome is missing for {percent(missing.outcomes)} of the patients. They are left out, so the "
            "results describe only the others, and may not hold for all who entered the study."
        )
    if missing.kept:
        lines.append(
            f"The outcome is missing for {percent(missing.kept)} of the patients, and is assumed missing at random."
        )
    if missing.rows and percent(missing.rows) != percent(missing.outcomes):
        lines.append(f"Missing values leave out {percent(missing.rows)} of the patients.")
    if missing.lost:
        lines.append(f"The outcome is missing for {percent(missing.lost)}, whose follow-up ended before the horizon.")
    return lines
