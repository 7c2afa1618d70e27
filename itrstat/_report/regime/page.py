"""The report of a regime."""

from collections.abc import Iterator

import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import in_a_row
from itrstat._base.errors import IdentificationWarning
from itrstat._input.treatment import ManyArms
from itrstat._regime.analysis import OneStage, RegimeAnalysis, SeveralStages
from itrstat._regime.learned import Branch, Decision
from itrstat._regime.summary import GRADES
from itrstat._report.about import on_endpoint
from itrstat._report.page.checks import warning_items
from itrstat._report.page.estimand import estimand_table
from itrstat._report.page.form import form_for
from itrstat._report.page.methods import on_software
from itrstat._report.page.parts import Heading, Item, Page, Picture, sentence
from itrstat._report.page.population import MOST_COVARIATES, characteristics, columns_of
from itrstat._report.page.rule import benefit_pictures
from itrstat._report.plots.regimes import diagram_of, paths_plot
from itrstat._report.plots.svg import TYPE_SIZE
from itrstat._report.regime.facts import RegimeFacts
from itrstat._report.regime.summarise import facts_of_regime
from itrstat._report.regime.words import branch_in_words, further_findings, opening_of, stage_heading, units_of
from itrstat._report.wording import Table
from itrstat._rule.layout import grade_line

COLUMNS_AT_FULL_SIZE = 3  # of the diagram; with more, its type shrinks to fit across the page
OF_LEARNING = (
    "The regime was learned by backward induction (Murphy 2003; Robins 2004). At each stage, from the last to the "
    "first, the treatment's effect was estimated among those who faced the decision, by the doubly robust method of "
    "Ghosh, Ma, Zhu and Wang (2021) and its extensions. The outcome for the stage before was the one that each patient "
    "would have had under the later rules.",
    "The whole analysis was repeated without each fifth of the patients, and that fifth was evaluated by sequentially "
    "doubly robust scores (Bang and Robins 2005; Zhang and others 2013). Every fixed regime was evaluated in the same "
    "way. The intervals allow for the disagreement between the five regimes. The regime was graded as shown only if "
    "its gain over every fixed regime was significant in a one-sided test at the 5% level.",
)
OF_CONFOUNDING = "The results assume that each choice of treatment depended only on the history recorded by then."
OF_LEAVING = "Loss to follow-up was assumed to depend only on the history recorded by then, and was allowed for."


def page_of_regime(analysis: RegimeAnalysis) -> Page:
    facts = facts_of_regime(analysis)
    opening = opening_of(facts)
    sections = list[tuple[str, list[Item]]]()
    for k, decision in enumerate(analysis.decisions, 1):
        items = list[Item]()
        for j, branch in enumerate(decision.branches, 1):
            items += branch_items(facts, decision, branch, f"-stage{k}-{j}", opening.headline)
        sections.append((f"Stage {k}", items))
    sections += [
        ("Study population", [baseline_table(analysis)]),
        ("Checks", check_items(facts)),
        ("Methods", [estimand_of(analysis), *OF_LEARNING, *closing_methods(analysis)]),
    ]
    return Page(
        opening, grade_line(facts.grade, GRADES[facts.grade]), [paths_picture(analysis)], sections, analysis.labels
    )


def check_items(facts: RegimeFacts) -> list[Item]:
    notes = [note for note in facts.analysis.notes if note.category is not IdentificationWarning]
    return warning_items(notes, further_findings(facts))


def closing_methods(analysis: RegimeAnalysis) -> list[str]:
    lines = [] if all(one.is_randomised for one in analysis.assignments) else [OF_CONFOUNDING]
    return [*lines, *(on_software(one.settings) for one in analysis.analyses[:1])]


def paths_picture(analysis: RegimeAnalysis) -> Picture:
    diagram = diagram_of(analysis)
    stages = [f"Stage {k + 1}" for k in range(len(analysis.decisions))]
    headings = ["", *stages, "Outcome"][: len(diagram.headings)]
    plot = paths_plot(diagram._replace(headings=headings), TYPE_SIZE * min(1.0, COLUMNS_AT_FULL_SIZE / len(headings)))
    return Picture.of(
        "Flow of patients through the stages", plot, note="Each box gives its number of patients.", height=None
    )


def branch_items(facts: RegimeFacts, decision: Decision, branch: Branch, suffix: str, headline: str) -> Iterator[Item]:
    analysis, rule = facts.analysis, branch.rule
    what, *how = branch_in_words(analysis, decision, branch)
    if decision.eligible or branch.when:
        yield Heading(stage_heading(analysis, decision, branch))
    lead = "Recommendation" if facts.regime_is_the_advice else "Fitted rule, which is not recommended"
    yield " ".join([f"This decision was made for {branch.nobs:,} patients. {lead}: {what}", *how])
    if isinstance(rule, AnyAnalysis):
        for one in rule.contrasts:
            yield from benefit_pictures(one, one.determined and one.effect.rests_on_index)[:1]
        yield Heading("Prediction for one patient")
        yield form_for(rule, rule.encoding, suffix=suffix)._replace(
            advice="" if facts.regime_is_the_advice else headline
        )


def baseline_table(analysis: RegimeAnalysis) -> Table:
    """By the first treatment."""
    if isinstance(analysis, OneStage):
        first = analysis.analysis
        columns = columns_of(first, list(filter(first.prepared.has_column, first.prepared.adjusted)))
        arm, arms = first.study.a, ManyArms(analysis.labels.of(first.arms.name), tuple(first.arms.every))
    else:
        assert isinstance(analysis, SeveralStages)
        cohort, record = analysis.cohort, analysis.cohort.records[0]
        columns = {
            name: pd.Categorical(cohort.column(name)) if name in cohort.factors else cohort.column(name)
            for name in record.covariates
        }
        arm, arms = record.arm, ManyArms(analysis.labels.of(record.name), tuple(record.labels))
    groups = {arms.words(k): arm == k for k in range(len(arms.every)) if (arm == k).any()}
    shown = dict(list(columns.items())[:MOST_COVARIATES])
    return characteristics("baseline", "Baseline characteristics, by first treatment", shown, groups, analysis.labels)


def estimand_of(analysis: RegimeAnalysis) -> Table:
    stages = []
    for k, one in enumerate(analysis.decisions, 1):
        arms = ManyArms(analysis.labels.of(one.treatment), one.labels)
        stages.append(f"at stage {k}, {in_a_row(list(map(arms.words, range(len(one.labels)))), 'or')}")
    units = units_of(analysis)
    return estimand_table(
        f"The {analysis.nobs:,} patients who entered the first stage.",
        sentence("; ".join(stages)),
        sentence(on_endpoint(units)),
        (
            "A patient who was not eligible for a stage received no treatment there under any regime."
            if any(one.eligible for one in analysis.decisions)
            else ""
        ),
        OF_LEAVING if analysis.left else "",
        f"The {units.reading.measure} if all patients followed a regime, and its difference between regimes.",
    )
