"""The two main tables: the effect in all patients and in those advised each arm, and each strategy's outcome."""

from collections.abc import Iterator

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import as_heading, p_cell, ratio_text
from itrstat._inference.any_rule.advised import Effects, among_advised
from itrstat._inference.any_rule.held_out_value import OF_FULL_RULE, own_held_out_value, single_arms
from itrstat._inference.finding import Estimated
from itrstat._inference.wald import degrees_of_freedom, value_limits
from itrstat._report.facts import Facts, one_sided_p_values, reported_scales
from itrstat._report.wording import Table, Units, Wording

OF_FOLDS = "In the cross-validated rows, each patient was advised by a rule that was fitted without them."


def advised_groups(facts: Facts) -> Iterator[tuple[str, int, tuple[int, int]]]:
    """Each row's name, the arm that its patients are advised, and the two that are compared in them.

    An arm is set against the control; and the control against the arm that does best on average.
    """
    analysis, words = facts.analysis, Wording(facts.analysis)
    given = np.unique(analysis.own_arms)
    if len(given) == 1 or not (facts.advises_rule or analysis.is_new_study):
        return
    best = 1 + int(np.argmax([analysis.settings.sign * one.average.estimate for one in facts.contrasts]))
    for arm in sorted(given.tolist(), key=lambda arm: not arm):
        name = f"Advised {words.arm(arm)}{'' if analysis.is_new_study else ', cross-validated'}"
        yield name + against(words, arm or best), arm, (0, arm or best)


def against(words: Wording, arm: int) -> str:
    return f": {words.arm(arm)} v {words.arm(0)}" if len(words.arms.every) > 2 else ""


def effect_headings(words: Wording, scale: str) -> list[str]:
    """Of the columns that `effect_cells` fills."""
    arms = words.every_arm if len(words.arms.every) == 2 else [words.arm(0), "Treatment"]
    ratio = [f"{as_heading(reported_scales(words.analysis)[scale])} (95% CI)"] if scale else []
    return ["Patients", *map(as_heading, arms), with_unit("difference", words.units), *ratio]


def effect_cells(words: Wording, found: Effects, decimals: int) -> list[str]:
    units, limits = words.units, value_limits(words.analysis.study, np.zeros(1))
    means = [units.mean(mean, decimals) for mean in np.clip(found.means, *limits)]
    ratio = [] if found.ratio is None else [ratio_text(found.ratio.estimate, *found.ratio[2:])]
    return [f"{found.rows:,}", *means, units.difference_cell(found.difference, decimals), *ratio]


def with_unit(words: str, units: Units) -> str:
    """The heading of a column of differences."""
    unit = "" if units.reading.with_unit(words) == words else f", {units.reading.unit}"
    return f"{as_heading(words)}{unit} (95% CI)"


def main_scale(analysis: AnyAnalysis) -> str:
    return next(iter(reported_scales(analysis)), "")


def results_table(facts: Facts) -> Table:
    analysis, words, scale = facts.analysis, Wording(facts.analysis), main_scale(facts.analysis)
    if analysis.components:
        return net_results_table(facts)
    rows, everyone = [], analysis.among_all_arms()[0].study.n
    for arm, one in enumerate(facts.contrasts, 1):
        ratio = next(iter(one.ratios.values()), None)
        rows.append((f"All patients{against(words, arm)}", Effects(everyone, one.means, one.average, ratio)))
    scores = analysis.scores.free_of_cost()
    rows += [(name, among_advised(analysis, scores, arm, arms, scale)) for name, arm, arms in advised_groups(facts)]
    decimals = words.units.decimals(facts.contrasts[0].average)
    cells = [[name, *effect_cells(words, found, decimals)] for name, found in rows]
    headings = [as_heading(words.reading.measure), *effect_headings(words, scale)]
    return Table.of("results", "Treatment effects", headings, cells, results_note(facts, len(rows)))


def results_note(facts: Facts, rows: int) -> str:
    analysis = facts.analysis
    is_crude = analysis.study.baseline.is_constant and analysis.study.is_randomised
    lines = [] if is_crude else ["Estimates are adjusted for the covariates."]
    return " ".join([*lines, *([OF_FOLDS] if rows > len(facts.contrasts) and not analysis.is_new_study else [])])


def net_results_table(facts: Facts) -> Table:
    """With each outcome's difference, in place of the arms' means."""
    analysis, words = facts.analysis, Wording(facts.analysis)
    each = [*(Wording(one.analysis).units for one in facts.components), words.units]
    averages = [[*(one.effects[k] for one in facts.components), own.average] for k, own in enumerate(facts.contrasts)]
    rows = [(f"All patients{against(words, k)}", analysis.study.n, own) for k, own in enumerate(averages, 1)]
    scores = [*(one.scores(analysis.scores) for one in analysis.components), analysis.scores.free_of_cost()]
    for name, arm, arms in advised_groups(facts):
        found = [among_advised(analysis, own, arm, arms) for own in scores]
        rows.append((name, found[0].rows, [one.difference for one in found]))
    decimals = [units.decimals(row) for units, row in zip(each, averages[0], strict=True)]
    cells = [[name, f"{count:,}", *map(Units.difference_cell, each, own, decimals)] for name, count, own in rows]
    other = words.arm(1) if len(facts.contrasts) == 1 else "Treatment"
    headings = [f"{as_heading(other)} minus {words.arm(0)}", "Patients"]
    headings += [with_unit(one.reading.measure, one) for one in each]
    return Table.of("results", "Treatment effects", headings, cells, results_note(facts, len(rows)))


def strategies_table(facts: Facts) -> Table:
    """The rule beside each single arm, and beside any full rule. A net benefit has each of its two outcomes."""
    analysis, words, held = facts.analysis, Wording(facts.analysis), own_held_out_value(facts.analysis)
    singles, units = sorted(single_arms(analysis)), words.units
    others = [(words.strategy(one.arm), one.value, one.gain) for one in singles]
    others += [] if facts.full is None else [("the full rule", *OF_FULL_RULE)]
    gains = [held.row(gain) for *_, gain in others]
    decimals = units.decimals(
        max(gains, key=lambda row: row.std_error) if any(row.std_error for row in gains) else facts.value
    )
    columns = {"Strategy": [as_heading(name) for name in ("the rule", *(name for name, *_ in others))]}
    if not analysis.components:
        values = [held.row(name) for name in ("value", *(value for _, value, _ in others))]
        columns[mean_heading(units, bool(words.costs))] = [units.mean_cell(row, decimals) for row in values]
    for one in facts.components:
        own = Wording(one.analysis).units
        cells = [own.mean_cell(row, own.decimals(one.effects[0])) for row in (one.under_rule, *one.means)]
        columns[mean_heading(own)] = cells + ([""] if facts.full is not None else [])
    estimates, errors = np.array([row[:2] for row in gains]).T
    p_values = one_sided_p_values(estimates, errors, degrees_of_freedom(analysis.study))
    columns[gain_heading(units, "rule")] = ["", *(gain_cell(units, row, decimals) for row in gains)]
    columns["One-sided p"] = ["", *(p_cell(p) if row.std_error else "" for p, row in zip(p_values, gains, strict=True))]
    note = "Each row is the expected result if all patients followed that strategy. A positive gain favours the rule."
    if not analysis.is_new_study:
        note += " The rule was fitted again without each fifth of the patients, and was evaluated in that fifth."
    if not (facts.rule_tailors or analysis.is_new_study) and all(row.std_error for row in gains[: len(singles)]):
        note += " Unlike the final rule, some of those gave another treatment to some patients."
    title = f"The rule against a single treatment for all, {analysis.unseen}"
    return Table.of("strategies", title, list(columns), zip(*columns.values(), strict=True), note)


def mean_heading(units: Units, has_costs: bool = False) -> str:
    costs = (" less the cost" if units.is_rise_better else " plus the cost") if has_costs else ""
    return f"{as_heading(units.reading.measure)}{costs}{unit_of_means(units)} (95% CI)"


def unit_of_means(units: Units) -> str:
    if units.reading.times > 1:
        return ", %"
    return "" if units.is_unit_in_measure else f", {units.reading.unit}"


def gain_heading(units: Units, subject: str) -> str:
    return with_unit(f"{'net gain' if units.reading.is_net else 'gain'} from the {subject}", units)


def gain_cell(units: Units, row: Estimated, decimals: int) -> str:
    if not row.std_error:
        return "0 (the same strategy)"
    is_nil = not np.round(units.reading.times * np.array([row.conf_low, row.conf_high]), decimals).any()
    return "0 (nearly the same strategy)" if is_nil else units.gain_cell(row, decimals)
