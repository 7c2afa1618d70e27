"""The report's checks: of the predictions, of confounding, of missing data and of the index."""

from collections.abc import Iterator, Sequence

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._base.display import in_a_row, p_text, share_text
from itrstat._base.errors import IdentificationWarning, Note
from itrstat._inference.any_rule.claims import average_names
from itrstat._inference.any_rule.held_out_value import single_arms
from itrstat._inference.any_rule.overlap import overlap
from itrstat._inference.any_rule.sensitivity import own_sensitivity
from itrstat._numerics.pooling import POOL
from itrstat._report.about import on_exclusions, on_missing_covariates
from itrstat._report.facts import Facts
from itrstat._report.outcomes import on_tipping
from itrstat._report.page.parts import LONGEST_NAME, Caution, Heading, Item, Picture, estimate_cells, scaled, titled
from itrstat._report.page.risk import predicted_table
from itrstat._report.plots.marks import wrap_label
from itrstat._report.plots.results import calibration_plot, overlap_plots, tipping_plot
from itrstat._report.predictions import check_of
from itrstat._report.sentences import AT_THAT_INDEX, TOO_NARROW, is_supported, on_clusters, on_confounding
from itrstat._report.wording import Table, Wording

MOST_ROWS = 12  # covariates in a plot of balance
OF_THE_MEASURES = (
    "The calibration slope is 1 if the predicted differences between patients are of the right size, and 0 if they "
    "carry no information. AUTOC and the Qini coefficient are above 0 if those who benefit most are ranked first."
)


def check_items(facts: Facts) -> Iterator[Item]:
    analysis = facts.analysis
    if has_checks_of_ranking(facts) and (ranked := list(filter(has_ranking, analysis.contrasts))):
        yield Heading("Accuracy of the predictions")
        if not analysis.is_new_study:
            yield (
                "Each patient's prediction here comes from a model that was fitted without them. These checks ask "
                "whether the patients are put in the right order, which takes more data than to show that the effect "
                "varies, so their tests can be less conclusive than the overall one."
            )
        for one in ranked:
            yield from (predicted_table(one), accuracy_table(one))
    if not analysis.study.is_randomised or facts.overlap.is_limited:
        yield Heading("Overlap and balance")
        yield from (item for one in analysis.contrasts for item in balance_items(one))
    yield from confounding_items(analysis)
    yield from missing_items(facts)
    yield from index_items(facts)
    is_moot = not any(one.analysis.bands_are_in_doubt for one in facts.contrasts)  # as the page has no coefficients
    yield from warning_items(
        [note for note in analysis.notes if not (is_moot and note.category is IdentificationWarning)],
        on_clusters(facts.split_clusters),
    )


def has_checks_of_ranking(facts: Facts) -> bool:
    return facts.analysis.is_new_study or (facts.full is None and is_supported(facts))


def warning_items(notes: Sequence[Note], others: Sequence[str] = ()) -> list[Item]:
    lines = [*others, *(note.shareable for note in notes if not note.is_in_report)]
    return [Heading("Warnings from the software"), *map(Caution, lines)] if lines else []


def has_ranking(one: Analysis) -> bool:
    """A rule has none in a new study if it predicts the same for everyone there, as the summary then says."""
    return not one.is_new_study or bool(np.ptp(one.held_out.effects) > 0)


def accuracy_table(one: Analysis) -> Table:
    units = Wording(one).units
    names = ["Calibration slope", units.with_unit("AUTOC"), units.with_unit("Qini coefficient")]
    ranked = scaled(check_of("ranking", one).table, units.reading.times)
    cells = [*estimate_cells(check_of("calibration", one).table), *estimate_cells(ranked)]
    title, rows = titled("Calibration and ranking", one), zip(names, cells, strict=True)
    return Table.of(titled("accuracy", one), title, ["Measure", "Estimate (95% CI)"], rows, OF_THE_MEASURES)


def calibration_pictures(one: Analysis) -> list[Picture]:
    units, found = Wording(one).units, check_of("calibration", one)
    if not (has_ranking(one) and np.isfinite(found.row("slope").std_error)):
        return []
    points = found.term("groups")
    points = points[points["rows"] >= min(POOL, points["rows"].max())]
    points = scaled(points, units.to_benefit).assign(predicted=units.to_benefit * points["predicted"])
    labels = {
        "xlabel": units.with_unit("predicted benefit"),
        "ylabel": units.with_unit("observed benefit"),
        "title": "",
    }
    note = f"The benefit is the {units.benefit}. Each point is a group of patients, with its 95% CI."
    plot = calibration_plot(found.table, points)._replace(**labels)  # type: ignore[arg-type]
    return [Picture.of(titled("Observed against predicted benefit", one), plot, note=note)]


def balance_items(one: Analysis) -> Iterator[Item]:
    words, found = Wording(one), overlap(one)
    table, arms = found.table, found.term("arms")
    worst = table.loc[table["estimate"].abs().idxmax()]
    sizes = [
        f"{row.effective_sample_size:,.0f} of {row.rows:,} with {words.arm(arm)}"
        for arm, row in enumerate(arms.itertuples())
    ]
    extreme = arms["extreme"].sum()
    yield (
        f"After weighting, the largest standardised mean difference was {abs(worst['estimate']):.2f}, for "
        f"{words.term(worst['term'])}; one below 0.1 is usually considered negligible. The effective sample sizes were "
        f"{in_a_row(sizes)}. Of the patients, {f'{extreme:,}' if extreme else 'none'} had a probability below 1% of "
        "receiving one of the treatments."
    )
    shown = table.loc[table["unadjusted"].abs().sort_values(ascending=False).index[:MOST_ROWS]]
    shown = shown.assign(term=[wrap_label(words.term(term), LONGEST_NAME) for term in shown["term"]])
    spread, balance = overlap_plots(shown, found.scene["counts"])
    spread = spread._replace(title="", xlabel=f"Propensity score (probability of {words.arm(1)})", ylabel="Patients")
    yield Picture.of(titled("Distribution of the propensity score", one), spread, height=1.6)
    note = f"These are the {len(shown)} terms that differed most before weighting." if len(shown) < len(table) else ""
    balance = balance._replace(title="", xlabel="Standardised mean difference")
    yield Picture.of(titled("Balance of the covariates", one), balance, note=note, height=None)


def confounding_items(analysis: AnyAnalysis) -> Iterator[Item]:
    if analysis.study.is_randomised:
        return
    found, words = own_sensitivity(analysis), Wording(analysis)
    names = [f"Average effect of {words.arm(arm)}" for arm in range(1, len(analysis.arms.every))]
    names += [f"The rule's gain over {words.strategy(one.arm)}" for one in single_arms(analysis)]
    shares = found.table[["robustness_value", "robustness_value_low"]].to_numpy()
    rows = [
        [name, share_text(estimate), share_text(bound) if bound else "already not significant"]
        for name, (estimate, bound) in zip(names, shares, strict=True)
        if estimate
    ]
    measured = [
        f"{words.column(row.covariate)}, {share_text(row.strength)}"
        for row in found.term("covariates")[:3].itertuples()
    ]
    note = (
        "A confounder's strength is the share that it explains of the residual variation in both the treatment and the "
        f"outcome. The strongest measured covariates were: {'; '.join(measured)}."
    )
    yield Heading("Sensitivity to unmeasured confounding")
    yield from on_confounding(analysis)
    headings = ["Finding", "To cancel the estimate", "To remove its significance"]
    if rows:
        yield Table.of("confounding", "Strength that an unmeasured confounder would need", headings, rows, note)


def missing_items(facts: Facts) -> Iterator[Item]:
    analysis, words = facts.analysis, Wording(facts.analysis)
    lines = [*on_exclusions(analysis), *on_missing_covariates(analysis), *on_tipping(facts)]
    yield Heading("Missing data")
    yield from lines or ["No patient lacked a value that the analysis needed."]
    for arm, name in enumerate(average_names(analysis), 1) if facts.tipping else ():
        curves, units = facts.tipping.term("curves"), words.units  # type: ignore[union-attr]
        if len(curves := curves[curves["term"] == name]):
            arms = [words.arm(analysis.arms.position(label, "")) for label in curves["missing_in"]]
            shown = scaled(
                curves.assign(shift=words.reading.times * curves["shift"], missing_in=arms), units.to_benefit
            )
            plot = tipping_plot(shown, "")._replace(
                xlabel=units.with_unit("assumed worsening of the missing outcomes"),
                ylabel=units.with_unit(f"average benefit of {words.arm(arm)}"),
            )
            note = "Each line shifts the missing outcomes of one arm from their prediction. The bands are 95% CIs."
            yield Picture.of("Tipping-point analysis", plot, note=note)


def index_items(facts: Facts) -> Iterator[Item]:
    lines = []
    for contrast in facts.contrasts:
        if contrast.rests_on_index and contrast.one_index_p is not None:
            meaning = "There is no sign that more than one index is needed."
            if contrast.doubts_one_index:
                meaning = "One index may not be enough, and a more flexible rule could do better. "
                meaning += TOO_NARROW if contrast.analysis.estimate.is_shrunk else AT_THAT_INDEX
            arm = f" for {Wording(contrast.analysis).arm(1)}" if len(facts.contrasts) > 1 else ""
            lines.append(f"The test of fit{arm} gave {p_text(contrast.one_index_p)}. {meaning}")
    if lines:
        yield Heading("Adequacy of a single index")
        yield from lines
