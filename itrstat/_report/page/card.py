"""The report's section on a small rule."""

from collections.abc import Iterator

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import capitalised, number, percent
from itrstat._inference.any_rule.held_out_value import OF_FULL_RULE, own_held_out_value, single_arms
from itrstat._report.advice import rule_in_words
from itrstat._report.facts import Facts
from itrstat._report.page.parts import Part, Table, estimates, forest, image, scaled
from itrstat._report.page.svg import INCHES
from itrstat._report.rule_marks import card_marks, chart_height
from itrstat._report.sentences import on_simplifying
from itrstat._report.wording import Wording
from itrstat._rule.groupings import Grouping


def card_parts(facts: Facts) -> Iterator[Part]:
    analysis, words = facts.analysis, Wording(facts.analysis)
    yield Part(lines=[capitalised(rule_in_words(facts))], images=chart_images(analysis))
    line = f"The table gives {words.outcome}, as predicted under each arm. The same patients chose these groups."
    if (grouping := analysis.policy.grouping) is not None:
        yield Part("The card's groups", [line], tables=[groups_table(analysis, grouping)])
    yield value_part(facts, "What simplifying costs", on_simplifying(facts))


def chart_images(analysis: AnyAnalysis) -> list[dict[str, str]]:
    chart = analysis.policy.chart(Wording(analysis).arms)
    return (
        []
        if chart is None
        else [image("The rule as a chart", card_marks(chart, INCHES), heights=[chart_height(chart)])]
    )


def groups_table(analysis: AnyAnalysis, grouping: Grouping) -> Table:
    words, x = Wording(analysis), analysis.study.x
    _, first, group = np.unique(grouping.group_of(x), return_index=True, return_inverse=True)
    outcomes, shares = words.times * analysis.outcomes_of(x[first]), np.bincount(group, analysis.study.weights) / len(x)
    scale = np.abs(outcomes - outcomes[:, :1]).max()
    rows = [["group", "patients", *(f"with {words.arm(arm)}" for arm in range(outcomes.shape[1])), "give"]]
    for name, share, own, arm in zip(grouping.group_names(), shares, outcomes, analysis.own_arms[first], strict=True):
        rows.append([name, percent(share), *(number(value, scale) for value in own), words.arm(arm)])
    return rows


def value_part(facts: Facts, title: str, lines: list[str]) -> Part:
    """The rule beside each single arm, and beside any full rule."""
    analysis, words = facts.analysis, Wording(facts.analysis)
    table = scaled(own_held_out_value(analysis).table.set_index("term"), words.times)
    others = [(f"{words.arm(one.arm)} for all", one.value, one.gain) for one in single_arms(analysis)]
    others += [] if facts.full is None else [("the full rule", *OF_FULL_RULE)]
    names, values, gains = map(list, zip(*others, strict=True))
    values_table = estimates(table.loc[["value", *values]].assign(term=["this rule", *names]), "rule", "outcome")
    gained = table.loc[gains].assign(term=[f"over {name}" for name in names])
    costs = f", after {words.costs}" if words.costs else ""
    lead = (
        f"The mean of {words.outcome} {analysis.unseen}{costs}, if everyone followed each rule. "
        "A gain above 0 favours this one."
    )
    picture = forest(gained, f"this rule's gain: {words.benefit}", "The rule's gain over each other")
    return Part(title, [lead, *lines], [picture], [values_table, estimates(gained, "gain", "estimate")])
