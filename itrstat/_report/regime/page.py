"""The report of a regime."""

import os

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import capitalised
from itrstat._base.errors import IdentificationWarning
from itrstat._base.progress import progress
from itrstat._base.version import __version__
from itrstat._numerics.threads import serial_blas
from itrstat._regime.analysis import RegimeAnalysis
from itrstat._regime.learned import Branch, Decision
from itrstat._regime.summary import GRADES
from itrstat._report.page.form import form_for
from itrstat._report.page.parts import Part, estimates, forest, image, titled
from itrstat._report.page.sections import benefit_image
from itrstat._report.page.svg import TYPE_SIZE
from itrstat._report.page.writing import write_page
from itrstat._report.regime.diagram import diagram_of, path_marks
from itrstat._report.regime.facts import RegimeFacts
from itrstat._report.regime.summarise import facts_of_regime
from itrstat._report.regime.words import advice, branch_in_words, on_fitting_stages, on_study, verdict

MOST_FIXED_SHOWN = 12
COLUMNS_AT_FULL_SIZE = 3  # of the diagram; with more, its type shrinks to fit across the page
METHODS = (
    "The regime was learned by backward induction (Murphy 2003; Robins 2004), with itrstat {version}. At each stage, "
    "from the last to the first, the treatment's effect was estimated among those who faced the decision, by the "
    "doubly robust method of Ghosh, Ma, Zhu and Wang (2021) and its extensions. The outcome for the stage before was "
    "the one that each patient would have had under the later rules.",
    "The whole analysis was repeated without each fifth of the patients, and that fifth was scored by sequentially "
    "doubly robust scores (Bang and Robins 2005; Zhang and others 2013). Every fixed regime was scored in the same "
    "way. The intervals allow for how far the five regimes disagreed, and the gain's for which fixed regime is best.",
    "The results assume that each arm, and any leaving of the study, depended only on the history recorded by then. "
    "Randomisation ensures that of the arms.",
)


@serial_blas()
@progress("report")
def write_regime_report(path: str | os.PathLike[str], analysis: RegimeAnalysis) -> None:
    facts, stages, forms = facts_of_regime(analysis), [], []
    for k, decision in enumerate(analysis.decisions, 1):
        branches = []
        for j, branch in enumerate(decision.branches, 1):
            one = branch.rule
            form = form_for(one, one.encoding, suffix=f"-stage{k}-{j}") if isinstance(one, AnyAnalysis) else None
            branches.append((branch_parts(decision, branch, facts), form))
            forms += [form] if form else []
        stages.append({"title": f"Stage {k}: {decision.treatment}", "branches": branches})
    write_page(
        path,
        "regime.html",
        forms,
        question="Which treatment, at each stage",
        aside="A fixed regime names its arms in advance, whatever the patient is like. "
        "Held-out rows are patients that the regime had not seen.",
        treatment=", ".join(decision.treatment for decision in analysis.decisions),
        subject=on_study(analysis),
        advice=capitalised(advice(facts)),
        is_advised=facts.regime_is_the_advice,
        grade=facts.grade,
        grade_means=GRADES[facts.grade],
        sureness=verdict(facts),
        warnings=[note.shareable for note in analysis.notes if note.category is not IdentificationWarning],
        study=[paths_part(analysis), value_part(facts)],
        stages=stages,
        methods=[paragraph.format(version=__version__) for paragraph in METHODS],
        details=[
            line for line in on_fitting_stages(analysis) if not any(line == one.withheld for one in analysis.analyses)
        ],
    )


def paths_part(analysis: RegimeAnalysis) -> Part:
    diagram = diagram_of(analysis)
    size = TYPE_SIZE * min(1.0, COLUMNS_AT_FULL_SIZE / len(diagram.headings))
    picture = image("The patients' paths", path_marks(diagram, size), heights=[0.3 + 0.05 * size * diagram.rows])
    return Part("The paths that patients took", ["Each box has its number of patients."], [picture])


def value_part(facts: RegimeFacts) -> Part:
    analysis, table = facts.analysis, facts.held.table[:-1]
    table = table.assign(term=["the fitted regime", *analysis.scored.names])
    ranked = table[1:].sort_values("estimate", ascending=analysis.sign < 0, kind="stable")
    shown = table.loc[[0, *ranked.index[:MOST_FIXED_SHOWN]]]
    stages = ", ".join(decision.treatment for decision in analysis.decisions)
    lines = [
        f"The mean outcome if everyone followed each, with a line at the best fixed regime. "
        f"A fixed regime is named by its arms at {stages}."
    ]
    if len(shown) < len(table):
        lines.append(f"These are the best {MOST_FIXED_SHOWN} of {len(ranked)}.")
    picture = forest(shown, analysis.outcome, "Each regime's value, with its interval", ranked["estimate"].iloc[0])
    return Part("The regimes side by side", lines, [picture], [estimates(shown, "regime", analysis.outcome)])


def branch_parts(decision: Decision, branch: Branch, facts: RegimeFacts) -> list[Part]:
    what, *whom = branch_in_words(decision, branch)
    what = capitalised(what) if facts.regime_is_the_advice else f"As fitted, which is not the advice: {what}"
    parts = [Part(f"{decision.heading(branch)}", [what, *whom, f"{branch.nobs:,} of the study's patients faced this."])]
    for one in branch.rule.contrasts if isinstance(branch.rule, AnyAnalysis) else ():
        picture = benefit_image(one)
        parts.append(Part("" if one is branch.rule else titled("The predicted benefit", one), images=[picture]))
    return parts
