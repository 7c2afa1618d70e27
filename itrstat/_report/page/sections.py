"""The report's sections on the rule and on its checks, as plain words, pictures and tables."""

from collections.abc import Iterator

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._base.display import capitalised, p_text, share_text
from itrstat._base.errors import IdentificationWarning, MissingDataWarning
from itrstat._base.options import LEVEL
from itrstat._inference.any_rule.claims import average_names
from itrstat._inference.any_rule.held_out_value import single_arms
from itrstat._inference.any_rule.overlap import overlap
from itrstat._inference.any_rule.sensitivity import own_sensitivity
from itrstat._inference.theorems.among_arms import crossing_points
from itrstat._inference.theorems.index import index
from itrstat._report.about import on_missing_covariates
from itrstat._report.advice import rule_in_words
from itrstat._report.drawing import drawing_of, lineup_drawing
from itrstat._report.facts import ContrastFacts, Facts
from itrstat._report.marks import wrap_label
from itrstat._report.outcomes import on_outcome, on_tipping
from itrstat._report.page.parts import LONGEST_NAME, Part, Table, estimates, image, rows_height, scaled, titled
from itrstat._report.page.svg import INCHES
from itrstat._report.result_marks import balance_marks, overlap_marks, tipping_marks
from itrstat._report.rule_marks import effect_marks, lineup_marks
from itrstat._report.sentences import AT_THAT_INDEX, TOO_NARROW, on_confounding, on_drivers, who_gets_which
from itrstat._report.wording import Wording
from itrstat._rule.lineup import Lineup, lineup_of

MOST_ROWS = 12  # of a table of covariates


def rule_parts(facts: Facts) -> Iterator[Part]:
    lines = [capitalised(rule_in_words(facts))]
    if facts.advises_rule and len(facts.contrasts) > 1:
        lines += who_gets_which(facts.analysis)
    yield Part(lines=lines)
    lineup = lineup_of([one.threshold for one in facts.analysis.contrasts]) if len(facts.contrasts) > 1 else None
    if lineup is not None:
        yield lineup_part(facts, lineup)
    for contrast in facts.contrasts:
        one, words = contrast.analysis, Wording(contrast.analysis)
        lines, tables = [on_drivers(contrast, facts)], []
        if one.effect.follows_risk:
            lines.append("It follows the patient's prognosis, which is worked out from the same covariates.")
        if contrast.shows_index and lineup is None:
            lines.append(one.effect.formula(words.terms))
            tables = index_tables(contrast)
        yield Part(titled("The predicted benefit", one), [*lines, *on_picture(contrast)], [benefit_image(one)], tables)


def index_tables(contrast: ContrastFacts) -> list[Table]:
    if len(contrast.analysis.encoding.names) == 1:
        return []
    table = index(contrast.analysis).table
    return [estimates(table.assign(term=table["term"].map(Wording(contrast.analysis).term)), "covariate", "weight")]


def lineup_part(facts: Facts, lineup: Lineup) -> Part:
    first, words = facts.contrasts[0], Wording(facts.analysis)
    lines = [
        "The arms share one index, which is a weighted sum of the covariates. "
        f"Each line is an arm's benefit against {words.arm(0)}{', after its cost' if words.costs else ''}, "
        "and the highest is the arm to give."
    ]
    tables = []
    if first.shows_index:
        lines.append(first.analysis.effect.formula(words.terms))
        tables = index_tables(first)
        if lineup.switches:
            tables.append(estimates(crossing_points(facts.analysis).table, "the best arm changes from", "at the index"))
    plot = lineup_marks(
        lineup_drawing(lineup, words), facts.analysis.arms.every, f"benefit: {words.benefit}", 0.7 * INCHES
    )
    return Part("Which arm is best", lines, [image("Each arm's benefit along the index", plot)], tables)


def on_picture(contrast: ContrastFacts) -> list[str]:
    one, words = contrast.analysis, Wording(contrast.analysis)
    line = f"Benefit is the {words.benefit}, with {words.arm(1)} in place of {words.arm(0)}."
    picture = one.effect.picture(words.terms)
    if picture.axis == "index":
        line += " The index is a weighted sum of the covariates."
    if picture.others:
        line += " Patients at the same point still differ in their benefit, as the outer lines show."
    if one.bands is not None:
        line += " The 95% intervals are for a typical patient at each point."
    return [line, *filter(None, [one.plot_caution])]


def benefit_image(one: Analysis) -> dict[str, str]:
    words = Wording(one)
    found = drawing_of(one, LEVEL, words)
    shaded = f"{words.arm(1)} is {'worth its cost' if found.edge else 'better'}"
    plot = effect_marks(found, LEVEL, shaded, f"benefit: {words.benefit}")
    return image("The predicted benefit, from patient to patient", plot)


def check_parts(facts: Facts) -> Iterator[Part]:
    analysis = facts.analysis
    yield from map(balance_part, facts.contrasts)
    yield from confounding_parts(analysis)
    yield missing_part(facts)
    lines = []
    for contrast in facts.contrasts:
        if contrast.rests_on_index and contrast.one_index_p is not None:
            meaning = "There is no sign that more than one index is needed."
            if contrast.doubts_one_index:
                meaning = "One index may not be enough, and a richer rule could do better. "
                meaning += TOO_NARROW if contrast.analysis.estimate.is_shrunk else AT_THAT_INDEX
            lines.append(f"{titled('The test', contrast.analysis)} gives {p_text(contrast.one_index_p)}. {meaning}")
    if lines:
        yield Part("Is one index enough?", lines)


def missing_part(facts: Facts) -> Part:
    analysis, words = facts.analysis, Wording(facts.analysis)
    dropped = [note.message for note in analysis.notes if note.category is MissingDataWarning]
    lines = [*dropped, *on_missing_covariates(analysis)]
    if not (lines or facts.tipping):
        lines = ["No value that was used is missing."]
    pictures = []
    for arm, name in enumerate(average_names(analysis), 1) if facts.tipping else ():
        curves = facts.tipping.term("curves")  # type: ignore[union-attr]
        if len(curves := curves[curves["term"] == name]):
            shown = scaled(curves.assign(shift=words.times * curves["shift"], std_error=0), words.to_benefit)
            plot = tipping_marks(shown, f"benefit of {words.arm(arm)}{words.per}")
            pictures.append(image("The average benefit, if the missing outcomes were worse than predicted", plot))
    return Part("Follow-up and missing data", [*on_outcome(analysis), *lines, *on_tipping(facts)], pictures)


def confounding_parts(analysis: AnyAnalysis) -> Iterator[Part]:
    if not on_confounding(analysis):
        return
    found, words = own_sensitivity(analysis), Wording(analysis)
    names = [f"the average effect of {words.arm(arm)}" for arm in range(1, len(analysis.arms.every))]
    names += [f"the rule's gain over {words.arm(one.arm)} for all" for one in single_arms(analysis)]
    shares = found.table[["robustness_value", "robustness_value_low"]].to_numpy()
    rows = [
        [name, *(share_text(share) if share else "none" for share in pair)]
        for name, pair in zip(names, shares, strict=True)
    ]
    measured = [
        [words.column(row.covariate), share_text(row.strength)] for row in found.term("covariates").itertuples()
    ]
    line = (
        "This matters only if the arms were not randomised. A confounder's strength is the share that it explains of "
        "what is left unexplained, in both the treatment and the outcome. A finding is fragile if a confounder as "
        "strong as a measured covariate would erase it."
    )
    heads = ["the strength that erases", "its estimate", "its significance"]
    yield Part(
        "Could a hidden confounder explain it?",
        [line],
        tables=[[heads, *rows], [["a confounder as strong as", "its strength"], *measured]],
    )


def balance_part(contrast: ContrastFacts) -> Part:
    one, words = contrast.analysis, Wording(contrast.analysis)
    found = overlap(one)
    table, arms = found.table, found.term("arms")
    worst = table.loc[table["estimate"].abs().idxmax()]
    sizes = " and ".join(
        f"the {row.rows:,} who got {words.arm(arm)} count as {row.effective_sample_size:,.0f}"
        for arm, row in enumerate(arms.itertuples())
    )
    lines = [
        f"After weighting, the arms differ most in {words.term(worst['term'])}, "
        f"by {abs(worst['estimate']):.2f} standard deviations; under 0.1 is usually taken as alike. "
        f"{capitalised(sizes)}. {arms['extreme'].sum() or 'No'} patients had under a 1% chance of one arm."
    ]
    shown = table.loc[table["unadjusted"].abs().sort_values(ascending=False).index[:MOST_ROWS]]
    shown = shown.assign(term=[wrap_label(words.term(term), LONGEST_NAME) for term in shown["term"]])
    plots = overlap_marks(found.scene["pi"], found.scene["a"], words.arms.pair(1)), balance_marks(shown)
    picture = image("Overlap and balance", *plots, heights=[1.3, rows_height(plots[1])])
    return Part(titled("Are the arms alike?", one), lines, [picture])


def warnings_for_readers(facts: Facts) -> list[str]:
    """That the coefficients mean nothing needs no warning on a page that leaves them out."""
    is_moot = not any(one.analysis.bands_are_in_doubt for one in facts.contrasts)
    return [note.shareable for note in facts.analysis.notes if not (is_moot and note.category is IdentificationWarning)]
