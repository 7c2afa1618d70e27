"""The report's sections on who benefits. Each is of one arm against the control."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import capitalised, number, p_text
from itrstat._base.types import Array
from itrstat._inference.any_rule.average_effect import average_effect
from itrstat._inference.any_rule.groups import groups, on_interaction
from itrstat._inference.any_rule.importance import importance
from itrstat._inference.any_rule.probabilities import probability_table
from itrstat._inference.any_rule.risk_groups import risk_groups
from itrstat._inference.finding import Finding
from itrstat._numerics.pooling import POOL, rests_on_few
from itrstat._report.facts import ALPHA, ContrastFacts, Facts
from itrstat._report.marks import GREY, Guide
from itrstat._report.page.parts import (
    Part,
    Table,
    arms_table,
    digits_of,
    estimates,
    forest,
    image,
    scaled,
    titled,
)
from itrstat._report.page.sections import MOST_ROWS
from itrstat._report.predictions import GROUPS, check_of
from itrstat._report.result_marks import calibration_marks, decision_marks
from itrstat._report.wording import Wording
from itrstat._rule.summary import side_by_side

HELD = "An arm's outcome that stands at the limit of what is possible rests on too few patients or events to trust."
OF_NUMBERS_NEEDED = (
    "NNTB is the number needed to treat for one more patient to benefit, and NNTH that for one more to be harmed. "
    "Where a group could be either helped or harmed, the interval passes through infinity (Altman 1998)."
)


def who_benefits(facts: Facts, subgroups: Mapping[str, Any]) -> list[Part]:
    by_arm = (part for one in facts.contrasts for part in benefit_parts(one, facts, subgroups))
    return [*probability_parts(facts), *by_arm]


def benefit_parts(contrast: ContrastFacts, facts: Facts, subgroups: Mapping[str, Any]) -> Iterator[Part]:
    one = contrast.analysis
    yield average_part(one, facts)
    if np.ptp(one.among_all_arms()[0].held_out_risk.score) > 0:
        yield risk_part(one)
    for name, column in subgroups.items():
        yield subgroup_part(one, name, groups(one, by=column, count=GROUPS), len(subgroups))
    if facts.full is not None:  # a card's own groups stand for these
        return
    if has_ranking(one):
        yield predicted_part(one)
    yield decision_part(one)
    if facts.analysis.policy.grouping is None:
        yield importance_part(one)
    if has_ranking(one):
        yield quality_part(one)


def has_ranking(one: Analysis) -> bool:
    """A rule has none in a new study if it predicts the same for everyone there, as the summary then says."""
    return not one.is_new_study or bool(np.ptp(one.held_out.effects) > 0)


def benefits_of(found: Finding, words: Wording) -> pd.DataFrame:
    """Its table as benefits, with each arm's mean outcome."""
    means = {} if "treated" in found.columns else {name: found.term(name) for name in ("untreated", "treated")}
    return scaled(found.table.assign(**means), words.to_benefit)


def on_limits(table: pd.DataFrame, words: Wording) -> list[str]:
    is_at_limit = np.isin(table[["untreated", "treated"]], words.analysis.study.outcome.limits)
    return [HELD] if is_at_limit.any() else []


def average_part(one: Analysis, facts: Facts) -> Part:
    words = Wording(one)
    names = ["all patients", f"those who got {words.arm(1)}", "those who could well have got either"]
    table = benefits_of(average_effect(one), words).assign(term=names)
    lines = [
        f"The table gives {words.outcome}, as estimated under each arm. The benefit is the {words.change} in that."
    ]
    if facts.overlap.is_poor:
        lines.append("With such poor overlap, only the last row can be trusted, and none of the groups below.")
    return Part(
        titled("On average", one), [*lines, *on_limits(table, words)], tables=[arms_table(table, "among", words)]
    )


def ends_named(count: int, least: str, most: str) -> list[str]:
    return [f"1, {least}", *map(str, range(2, count)), f"{count}, {most}"]


def risk_part(one: Analysis) -> Part:
    words, found = Wording(one), risk_groups(one, score=None, count=GROUPS)
    table = benefits_of(found, words)
    table["term"] = ends_named(len(table), "lowest risk", "highest risk")
    lines = [
        f"Patients were put in {len(table)} groups by their risk of doing badly, from a score that had not seen them.",
        on_interaction(found.term("interaction_p_value"), "benefit"),
    ]
    tables = [arms_table(table, "group", words)]
    if "risk_ratio" in table or "nnt" in table or "ratio" in one.study.outcome.scales:
        column = "risk_ratio" if "risk_ratio" in table else "ratio"
        name = one.study.outcome.scales.get(column.removesuffix("_ratio"), "ratio of the two arms' outcomes")
        lines += [on_interaction(found.term("ratio_p_value"), name), *([OF_NUMBERS_NEEDED] if "nnt" in table else [])]
        tables.append(ratio_table(table, column, name.partition(" of ")[0]))
    picture = forest(table, f"benefit: {words.benefit}", "The benefit in each group by risk")
    return Part(titled("By risk", one), [*lines, *on_limits(table, words)], [picture], tables)


def ratio_table(table: pd.DataFrame, column: str, name: str) -> Table:
    rows = [["group", f"{name} (95% CI)"]]
    for term, ratio, low, high in table[["term", column, f"{column}_low", f"{column}_high"]].to_numpy():
        rows.append([term, f"{ratio:.2f} ({low:.2f} to {high:.2f})" if np.isfinite(high) else "-"])
    if "nnt" not in table:
        return rows
    needed = [needed_in_words(*row) for row in table[["nnt", "nnt_low", "nnt_high"]].to_numpy()]
    return [[*row, cell] for row, cell in zip(rows, ["number needed to treat (95% CI)", *needed], strict=True)]


def probability_parts(facts: Facts) -> Iterator[Part]:
    """For an ordinal outcome, or one with a competing event."""
    table = side_by_side(probability_table(facts.analysis))
    if len(table):
        words = Wording(facts.analysis)
        heads = ["outcome", *(f"with {words.arm(arm)}" for arm in range(len(words.arms.every))), "with the rule"]
        when = " at the horizon" if facts.competing else ""
        line = (
            f"The table gives the percentage of patients with each outcome{when}, with its 95% CI, if everyone had one "
            "arm or followed the rule. The rule is applied only to patients whom it had not seen."
        )
        yield Part("Each outcome, by arm", [line], tables=[[heads, *table.to_numpy().tolist()]])


def needed_in_words(needed: float, low: float, high: float) -> str:
    """In the notation of Altman (1998), whose interval passes through infinity where the benefit's includes 0."""

    def count(value: float) -> str:
        return "\N{INFINITY}" if np.isinf(value) else f"{np.ceil(abs(value)):,.0f}"

    def named(value: float) -> str:
        return count(value) if np.isinf(value) else f"{'NNTB' if value > 0 else 'NNTH'} {count(value)}"

    if low > 0 > high:
        return f"{named(needed)} ({named(low)} to \N{INFINITY} to {named(high)})"
    return f"{named(needed)} ({' to '.join(map(count, sorted([low, high], key=abs)))})"


def subgroup_part(one: Analysis, name: str, found: Finding, count: int) -> Part:
    words = Wording(one)
    table, name = benefits_of(found, words), words.column(name)
    p_value, is_small = found.term("interaction_p_value"), table["rows"] < POOL
    lines = [f"This subgroup was named in advance. {on_interaction(p_value, 'benefit')}"]
    if p_value >= ALPHA:
        lines.append("So the groups are not shown to differ, even if only some of their intervals exclude 0.")
    elif count > 1:
        lines.append(f"Allowing for all {count} subgroups, by Bonferroni's rule, {p_text(min(1, count * p_value))}.")
    if is_small.any():
        lines.append(f"{is_small.sum()} of the groups had under {POOL} patients, and are left out.")
    table = table[~is_small]
    if table.empty:
        return Part(titled(f"By {name}", one), lines)
    counted = table.assign(term=[f"{row.term} (n = {row.rows:,})" for row in table.itertuples()])
    picture = forest(table, f"benefit: {words.benefit}", f"The benefit by {name}")
    lines += on_limits(table, words)
    return Part(titled(f"By {name}", one), lines, [picture], [arms_table(counted, "group", words)])


def predicted_part(one: Analysis) -> Part:
    words, found = Wording(one), check_of("groups", one)
    table = benefits_of(found, words)[:: int(one.settings.sign)]
    predicted = [number(words.to_benefit * value, digits_of(table)) for value in table["predicted"]]
    if one.among_all_arms()[0].policy.grouping is None:
        how = "of equal size, from the least predicted benefit to the most, by a rule that had not seen them"
        members, table = table["term"], table.assign(term=ends_named(len(table), "least", "most"))
        described = [["mean of", *table["term"]], ["predicted benefit", *predicted], *profiles(one, found, members)]
        tables = [arms_table(table, "group", words), described]
    else:
        how = f"by the card, from the least predicted benefit to the most. Any of under {POOL} is left out"
        table = table.assign(shown=predicted)[table["rows"] >= min(POOL, table["rows"].max())]
        each = zip(arms_table(table, "group", words), ["predicted", *table["shown"]], strict=True)
        tables = [[[*row, own] for row, own in each]]
    lines = [
        f"Patients were put in {len(predicted)} groups {how}. "
        "If the rule finds who benefits, the observed benefit rises from group to group.",
        on_interaction(found.term("interaction_p_value"), "benefit"),
        *on_limits(table, words),
    ]
    picture = forest(table, f"observed benefit: {words.benefit}", "The benefit in each group by predicted benefit")
    return Part(titled("By predicted benefit", one), lines, [picture], tables)


def profiles(one: Analysis, found: Finding, members: pd.Series) -> Table:
    """The means in each of those groups of the covariates in which the first and the last differ most."""
    words, profile, x = Wording(one), found.term("profile"), one.scores.study.x
    group, spread = one.prepared.as_studied(found.term("group")), x.std(axis=0)
    means = np.column_stack([shareable(profile[term].to_numpy(), x[group == term]) for term in members])
    apart = np.divide(np.abs(means[:, -1] - means[:, 0]), spread, out=np.zeros(len(spread)), where=spread > 0)
    return [
        [words.term(profile["covariate"][j]), *(number(mean, 10 * spread[j]) for mean in means[j])]
        for j in np.argsort(-apart, kind="stable")[:MOST_ROWS]
        if not rests_on_few(x[:, j])
    ]


def shareable(means: Array, rows: Array) -> Array:
    """A group's weighted means, but for any column that would give a few of its patients away."""
    return np.where(rests_on_few(rows), np.median(rows, axis=0), means)


def decision_part(one: Analysis) -> Part:
    words, table = Wording(one), check_of("decision_curve", one).table
    table = scaled(table, words.times).assign(
        cost=words.times * table["cost"], treat_all=words.times * table["treat_all"]
    )
    lines = [
        f"The cost is the least benefit that would make {words.arm(1)} worth its burdens. "
        "At each cost, the rule gives it to those whose predicted benefit is greater. "
        "The rule is worth using where its line is above both others."
    ]
    plot, cost = decision_marks(table, ""), words.times * one.settings.cost
    in_use = "the mean cost" if one.cost_sources else "the cost in use"
    plot = plot._replace(
        marks=[*plot.marks, *([Guide(cost, True, GREY, 1.5, ":", in_use)] if cost else [])],
        xlabel=f"cost{words.per or ', counted as the benefit is'}",
        ylabel=f"net benefit: {words.benefit}",
    )
    return Part(titled("The decision curve", one), lines, [image("The net benefit at each cost", plot)])


def importance_part(one: Analysis) -> Part:
    words = Wording(one)
    table = scaled(importance(one).table[:MOST_ROWS], words.times**2)
    table["term"] = table["term"].map(words.column)
    clear = table["term"][table["conf_low"] > 0].tolist()
    lead = f"{capitalised(one.unseen)}, no one covariate is clearly needed. Others may stand in for it."
    if clear:
        lead = f"{capitalised(one.unseen)}, the predictions clearly get worse without {', '.join(clear)}."
    lines = [f"{lead} That describes the rule, and not a cause."]
    picture = forest(table, "rise in the predictions' squared error without it", "The importance of each covariate")
    return Part(titled("Which covariates are needed", one), lines, [picture])


def quality_part(one: Analysis) -> Part:
    lines = [
        "AUTOC and Qini are above 0 if the rule puts first those who gain most. They are in the benefit's units. "
        "The slope is 1 if its predicted differences between patients are the right size, and 0 if they tell nothing."
    ]
    ranked = scaled(check_of("ranking", one).table, Wording(one).times).assign(term=["AUTOC", "Qini"])
    calibrated = check_of("calibration", one)
    slope = calibrated.table.assign(term=["calibration slope"])
    table = [*estimates(ranked, "measure", "estimate"), *estimates(slope, "", "")[1:]]
    is_drawn = one.is_new_study and np.isfinite(calibrated.row("slope").std_error)
    pictures = [calibration_image(one, calibrated)] if is_drawn else []
    return Part(titled("How good the predictions are", one), lines, pictures, [table])


def calibration_image(one: Analysis, found: Finding) -> dict[str, str]:
    words, points = Wording(one), found.term("groups")
    points = points[points["rows"] >= min(POOL, points["rows"].max())]
    points = scaled(points, words.to_benefit).assign(predicted=words.to_benefit * points["predicted"])
    plot = calibration_marks(found.table, points)
    return image(
        "Observed against predicted", plot._replace(xlabel=f"predicted benefit{words.per}", ylabel="observed benefit")
    )
