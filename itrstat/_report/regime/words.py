"""Put a regime's facts into words. Nothing reads these sentences back."""

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.description import descriptions_of
from itrstat._base.display import as_heading, capitalised, in_a_row, p_cell, percent
from itrstat._inference.finding import Estimated
from itrstat._input.treatment import ManyArms
from itrstat._regime.analysis import OneStage, RegimeAnalysis
from itrstat._regime.learned import EARLIER_STAGE, Branch, Decision
from itrstat._regime.value import Gains
from itrstat._report import advice
from itrstat._report.about import on_design, on_endpoint, on_fitting, on_missing_covariates
from itrstat._report.answers import PAYS, Tailoring
from itrstat._report.cautions import FEW_EFFECTIVE, MANY_OUTCOMES
from itrstat._report.facts import deciding_gain, facts_of, one_sided_p_values
from itrstat._report.regime.facts import RegimeFacts
from itrstat._report.results import gain_cell, gain_heading, mean_heading
from itrstat._report.sentences import index_formula, on_clusters, on_drivers
from itrstat._report.wording import Answer, Opening, Table, Units, Wording

MOST_FIXED_SHOWN = 8  # fixed regimes that have a row in the table


def units_of(analysis: RegimeAnalysis) -> Units:
    return Units(analysis.reading, analysis.sign)


def opening_of(facts: RegimeFacts) -> Opening:
    headline, qualifiers = recommendation(facts)
    answers = [on_tailoring(facts), on_fixed(facts)]
    return Opening(
        "Which treatment at each stage?", on_study(facts.analysis), headline, qualifiers, results_table(facts), answers
    )


def recommendation(facts: RegimeFacts) -> tuple[str, list[str]]:
    analysis, cautions = facts.analysis, on_cautions(facts)
    if isinstance(analysis, OneStage):
        own = facts_of(analysis.analysis)
        return advice.headline(own), advice.qualifiers(own)
    best = analysis.scored.phrases[facts.best]
    if facts.is_undermined:
        return advice.CANNOT_SAY, cautions
    if facts.grade == "unclear":
        return "No recommendation: the data do not show which regime is best.", cautions
    if facts.grade == "one arm":
        return f"Recommendation: {best}, for all patients.", cautions
    stages = [
        f"{stage_heading(analysis, one, branch)}: {who_gets_which(analysis, one, branch)}"
        for one in analysis.decisions
        for branch in one.branches
    ]
    return "Recommendation: tailor the treatment, stage by stage.", [advice.SURENESS[facts.grade], *stages, *cautions]


def on_cautions(facts: RegimeFacts) -> list[str]:
    analysis, lines = facts.analysis, [note.shareable for note in facts.doubts]
    lines += [line for name, one in facts.untried for line in advice.on_untried(one, at(analysis, name))]
    lines += [
        line for one, overlap in facts.limited for line in advice.on_overlap(overlap, one, at(analysis, one.arms.name))
    ]
    if analysis.left >= MANY_OUTCOMES:
        lines.append(
            f"Follow-up was incomplete for {percent(analysis.left)} of the patients, whose outcomes are assumed to be "
            "missing at random."
        )
    return lines


def at(analysis: RegimeAnalysis, treatment: str) -> str:
    return f"at stage {analysis.position(treatment) + 1}, "


def stage_heading(analysis: RegimeAnalysis, decision: Decision, branch: Branch) -> str:
    """As in "Stage 2, for eligible patients (responded == 0) with first = drug"."""
    label = analysis.labels.of
    who = (
        f"eligible patients ({label(decision.eligible)})" if decision.eligible else ("patients" if branch.when else "")
    )
    paths = [f"{label(name)} = {in_a_row(list(map(str, levels)), 'or')}" for name, levels in branch.when.items()]
    who += f" with {' and '.join(paths)}" if paths else ""
    return f"Stage {analysis.position(decision.treatment) + 1}{f', for {who}' if who else ''}"


def who_gets_which(analysis: RegimeAnalysis, decision: Decision, branch: Branch) -> str:
    """It starts in lower case. A validation has no analysis of the stages' own rules, and so gives no shares."""
    rule, arms = branch.rule, ManyArms(analysis.labels.of(decision.treatment), branch.arms)
    if rule is None:
        return branch.in_words(arms.name)
    if rule.policy.single_arm is not None:
        return arms.for_everyone(rule.policy.single_arm)
    if analysis.is_new_study or not isinstance(rule, AnyAnalysis):
        return rule.policy.in_plain_words(arms, rule.encoding.names, False)
    return advice.who_gets_which(rule, rule.once("descriptions", descriptions_of))


def branch_in_words(analysis: RegimeAnalysis, decision: Decision, branch: Branch) -> list[str]:
    """What is given, starting in lower case; and then how the rule decides."""
    lines, one = [who_gets_which(analysis, decision, branch)], branch.rule
    if analysis.is_new_study or not isinstance(one, AnyAnalysis) or one.policy.single_arm is not None:
        return lines
    words, only = Wording(one), one.contrasts[0]
    shows_index = len(one.contrasts) == 1 and only.determined and only.effect.rests_on_index
    lines.append(f"The rule is to {one.policy.in_plain_words(words.arms, words.terms, shows_index)}")
    if shows_index and len(words.terms) > 1:
        lines.append(index_formula(only))
    return [*lines, on_drivers(only)] if len(one.contrasts) == 1 else lines


def stages_in_words(facts: RegimeFacts) -> list[str]:
    analysis = facts.analysis
    lines = [
        f"{stage_heading(analysis, decision, branch)}: {' '.join(branch_in_words(analysis, decision, branch))}"
        for decision in analysis.decisions
        for branch in decision.branches
    ]
    is_plain = facts.regime_is_the_advice or analysis.is_new_study
    return lines if is_plain else ["Fitted regime, which is not recommended:", *lines]


def on_fixed(facts: RegimeFacts) -> Answer:
    phrases, rivals = facts.analysis.scored.phrases, facts.rivals
    line = f"Of {len(phrases)} fixed regimes, the best estimate was for {phrases[facts.best]}"
    if not rivals:
        line += ", which was significantly better than every other."
    elif len(rivals) == len(phrases) - 1:
        line += ", but it was not significantly better than any other."
    elif len(rivals) == 1:
        line += f", but it was not significantly better than {phrases[rivals[0]]}."
    else:
        line += f", but it was not significantly better than {len(rivals)} of the others."
    return Answer("Which fixed regime is best?", line)


def on_tailoring(facts: RegimeFacts) -> Answer:
    analysis, gains = facts.analysis, Gains.of(facts.analysis)
    if (same := analysis.scored.same_as) is not None and not analysis.is_new_study:
        lead = "No" if facts.grade == "one arm" else "Not shown"
        return Answer(PAYS, f"{lead}: the fitted regime is a fixed one ({analysis.scored.phrases[same]}).")
    found = deciding_gain(gains.estimate, gains.error, gains.dof)
    which = "the best fixed regime" if found.rival == facts.best else "a fixed regime"
    rival = f"{which} ({analysis.scored.phrases[found.rival]})"
    own = Tailoring(
        "fitted regime", rival, analysis.unseen, found, facts.grade, facts.is_undermined, analysis.has_costs
    )
    return own.answer(units_of(analysis))


def results_table(facts: RegimeFacts) -> Table:
    """The fitted regime, and then the fixed ones from the best down."""
    analysis, scored, units, gains = (
        facts.analysis,
        facts.analysis.scored,
        units_of(facts.analysis),
        facts.held.term("gains"),
    )
    decimals, order = (
        units.decimals(facts.held.row("value")),
        np.argsort(gains["estimate"], kind="stable")[:MOST_FIXED_SHOWN],
    )
    p_values = one_sided_p_values(gains["estimate"].to_numpy(), gains["std_error"].to_numpy(), scored.gains_dof)
    name = "Fitted regime" + (", cross-validated" if not analysis.is_new_study else "")
    rows = [[name, f"{scored.followers[0]:,}", units.mean_cell(facts.held.row("value"), decimals), "", ""]]
    for k in order:
        value, gain = facts.held.row(f"everyone[{scored.names[k]}]"), Estimated(*gains.loc[k, list(Estimated._fields)])
        cells = [
            units.mean_cell(value, decimals),
            gain_cell(units, gain, decimals),
            p_cell(p_values[k]) if gain.std_error else "",
        ]
        rows.append([as_heading(scored.phrases[k]), f"{scored.followers[1 + k]:,}", *cells])
    headings = [
        "Regime",
        "Patients who followed it",
        mean_heading(units, analysis.has_costs),
        gain_heading(units, "fitted regime"),
        "One-sided p",
    ]
    note = (
        "A fixed regime names its treatments in advance. Each row is the expected result if all patients followed it."
    )
    note += f" These are the best {len(order)} of {len(gains)}." if len(order) < len(gains) else ""
    return Table.of("results", "The regimes side by side", headings, rows, note)


def further_findings(facts: RegimeFacts) -> list[str]:
    lines = [line for name, share in facts.split_clusters for line in on_clusters(share, at(facts.analysis, name))]
    if (followers := facts.analysis.scored.followers[0]) < FEW_EFFECTIVE:
        lines.append(f"Only {followers} patients followed the fitted regime at every stage, so its CI is approximate.")
    return lines


def on_study(analysis: RegimeAnalysis) -> str:
    design = on_design(analysis.assignments, analysis.nobs, analysis.clusters, analysis.is_weighted)
    later = [f"{analysis.faced(k):,} at stage {k + 1}" for k in range(1, len(analysis.decisions))]
    faced = f" A treatment was chosen for {in_a_row(later)}." if later else ""
    costs = " Results are net of the treatments' costs." if analysis.has_costs else ""
    return f"{design}{faced} Outcome: {on_endpoint(units_of(analysis))}.{costs}"


def on_fitting_stages(analysis: RegimeAnalysis) -> list[str]:
    lines = []
    for decision in analysis.decisions:
        for branch in decision.branches:
            if isinstance(one := branch.rule, AnyAnalysis):
                details = [*on_fitting(one, with_index=False), *on_missing_covariates(one)]
                lines.append(f"{stage_heading(analysis, decision, branch)}: {' '.join(details)}")
        if len({branch.arms for branch in decision.branches}) < len(decision.branches):
            lines.append(
                capitalised(f"{at(analysis, decision.treatment)}the evidence is for an index for each earlier arm.")
            )
    return [*lines, EARLIER_STAGE] if len(analysis.decisions) > 1 else lines
