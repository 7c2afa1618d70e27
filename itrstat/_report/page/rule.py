"""The report's account of the rule: its pictures, whom it treats, and what it gains."""

from collections.abc import Iterator

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.drivers import DESCRIBED_ROWS, profile_along
from itrstat._base.display import as_heading, decimals_for, percent
from itrstat._inference.any_rule.modifiers import LEADING
from itrstat._inference.theorems.among_arms import crossing_points
from itrstat._inference.theorems.index import index
from itrstat._numerics.pooling import POOL
from itrstat._numerics.threads import some_rows
from itrstat._report.advice import rule_in_words
from itrstat._report.answers import NOTABLE, probability
from itrstat._report.facts import ContrastFacts, Facts
from itrstat._report.page.parts import INCHES, Item, Picture, benefit_scale, estimate_cells, scaled, titled
from itrstat._report.page.population import characteristics, columns_of
from itrstat._report.plots.cards import card_plot
from itrstat._report.plots.effects import DECIDES, effect_plot, profile_plot
from itrstat._report.plots.marks import GREY, Guide
from itrstat._report.plots.results import decision_plot
from itrstat._report.plots.rules import lineup_plot
from itrstat._report.predictions import check_of
from itrstat._report.results import strategies_table
from itrstat._report.sentences import index_formula, is_supported, on_drivers, on_simplifying
from itrstat._report.wording import Table, Wording
from itrstat._rule.groupings import Grouping
from itrstat._rule.lineup import lineup_of
from itrstat._rule.profile import Profile

MOST_MODIFIERS = 2 * LEADING  # that are listed


def opening_pictures(facts: Facts) -> list[Picture]:
    """A card's chart; or the benefit along the index where the rule is one, and otherwise against a covariate."""
    analysis = facts.analysis
    if chart := chart_pictures(analysis):
        return chart
    lineup = lineup_of([one.threshold for one in analysis.contrasts]) if len(analysis.contrasts) > 1 else None
    if lineup is not None and facts.contrasts[0].shows_index:
        words, first = Wording(analysis), analysis.contrasts[0]
        scale = benefit_scale(first)._replace(factor=words.reading.times)
        plot = lineup_plot(lineup, words.every_arm, words.terms, scale, INCHES)
        note = f"Each line is a treatment's benefit over {words.arm(0)}{', net of its cost' if words.costs else ''}."
        plot = plot._replace(xlabel=as_heading(plot.xlabel))
        return [Picture.of("Predicted benefit along the index", plot, note=f"{note} {index_formula(first)}")]
    return [picture for one in facts.contrasts for picture in benefit_pictures(one.analysis, one.shows_index)[:1]]


def chart_pictures(analysis: AnyAnalysis) -> list[Picture]:
    """With this study's own shares. A card that asks nothing has no chart."""
    study = analysis.study.population
    chart = analysis.policy.with_shares_of(study.x, study.weights).chart(Wording(analysis).arms)
    is_drawn = chart is not None and analysis.policy.single_arm is None
    return [Picture.of("The rule as a chart", card_plot(chart, INCHES), height=None)] if chart and is_drawn else []


def benefit_pictures(one: Analysis, shows_index: bool) -> list[Picture]:
    """Along any index of several covariates, and then against each leading covariate."""
    words, found = Wording(one), [profile_picture(one, profile) for profile in one.profiles]
    if shows_index and np.count_nonzero(one.effect.index.coef) > 1:
        plot = effect_plot(one, benefit_scale(one), INCHES)._replace(
            caption="", xlabel="Index (a weighted sum of the covariates)"
        )
        title = f"Predicted benefit of {words.arm(1)} over {words.arm(0)}, along the index"
        found.insert(0, Picture.of(title, plot, note=" ".join([index_formula(one), *on_band(one)])))
    return found


def profile_picture(one: Analysis, profile: Profile, axis: str = "") -> Picture:
    words = Wording(one)
    plot, name = profile_plot(one, profile, benefit_scale(one), INCHES), axis or words.column(profile.covariate)
    heading, is_across = as_heading(axis) or words.heading(profile.covariate), plot.yticks is None
    plot = plot._replace(xlabel=heading) if is_across else plot._replace(ylabel=heading)
    lines = [
        f"The {'points show' if profile.levels else 'line shows'} the mean prediction among patients with each value."
    ]
    if profile.explained < DECIDES:
        lines.append("Individual predictions also depend on other covariates.")
    title = f"Predicted {one.effect.benefit_name} of {words.arm(1)} over {words.arm(0)}, by {name}"
    return Picture.of(title, plot, note=" ".join([*lines, *on_band(one)]))


def on_band(one: Analysis) -> list[str]:
    lines = ["The 95% interval is that of a typical patient."] if one.bands is not None else []
    return [*lines, *filter(None, [one.plot_caution])]


def risk_pictures(one: Analysis) -> list[Picture]:
    """Against the outcome that is predicted under the control."""
    words, study = Wording(one), one.described_in.study
    rows = some_rows(study.n, DESCRIBED_ROWS)
    x, reading = study.x[rows], words.reading
    values = [one.effect_of(x)] if one.bands is None else list(one.intervals(x, 0.5)[:2])
    risk = reading.of_mean(one.outcomes_of(x)[:, 0]).round(12)
    profile = profile_along("", risk, np.array(values), study.weights[rows])
    axis = f"predicted {reading.measure} with {words.arm(0)}"
    axis = f"{axis} (%)" if reading.times > 1 else reading.with_unit(axis)
    if profile is None or profile.levels:
        return []
    picture = profile_picture(one, profile, axis)
    return [picture._replace(title=f"Predicted benefit of {words.arm(1)} over {words.arm(0)}, by baseline risk")]


def rule_items(facts: Facts) -> Iterator[Item]:
    analysis = facts.analysis
    lead = "The rule is to" if facts.rule_is_the_advice else "The fitted rule, which is not recommended, is to"
    yield f"{'The rule under validation is to' if analysis.is_new_study else lead} {rule_in_words(facts)}"
    if (grouping := analysis.policy.grouping) is None:
        yield from advised_table(facts)
    elif facts.rule_tailors and not analysis.is_new_study:
        yield groups_table(analysis, grouping)
    yield strategies_table(facts)
    yield from on_simplifying(facts)
    if analysis.policy.grouping is None:
        yield from prediction_items(facts)
        yield from filter(None, map(decision_picture, analysis.contrasts))


def prediction_items(facts: Facts) -> Iterator[Item]:
    """The pictures that the opening left out. Where nothing shows the effect to vary, they would show noise."""
    is_new, is_shared = facts.analysis.is_new_study, bool(facts.shared_index)
    for contrast in facts.contrasts:
        one = contrast.analysis
        arm = f"For {Wording(one).arm(1)}: " if len(facts.contrasts) > 1 else ""
        if is_new or is_supported(facts) or facts.rule_tailors:
            yield arm + on_drivers(one, is_new or is_supported(facts))
        if is_new or is_supported(facts):
            yield from benefit_pictures(one, contrast.shows_index and not is_shared)[not (is_new or is_shared) :]
            yield from risk_pictures(one) if one.effect.follows_risk and not is_new else []
        if contrast.shows_index and not (is_shared and contrast is not facts.contrasts[0]):
            yield from index_tables(contrast, facts)
    if facts.modifiers and not is_new and len(facts.modifiers) > 1:
        yield modifiers_item(facts)


def advised_table(facts: Facts) -> Iterator[Table]:
    """Who the patients are to whom the rule gives each arm."""
    analysis, words = facts.analysis, Wording(facts.analysis)
    groups = {f"advised {arm}": analysis.own_arms == k for k, arm in enumerate(words.every_arm)}
    groups = {name: own for name, own in groups.items() if own.sum() >= 2 * POOL}
    names = dict.fromkeys(
        [*(one.covariate for own in analysis.contrasts for one in own.drivers), *analysis.cost_columns()]
    )
    columns = columns_of(analysis, list(filter(analysis.prepared.has_column, names)))
    if len(groups) > 1 and columns and (facts.advises_rule or analysis.is_new_study):
        title = "The patients advised each treatment, in the covariates on which the rule depends most"
        yield characteristics("advised", title, columns, groups, analysis.prepared.labels)


def modifiers_item(facts: Facts) -> Table | str:
    words, shown = Wording(facts.analysis), list(facts.modifiers.items())[:MOST_MODIFIERS]
    what = f"{facts.ratio} ratio" if facts.analysis.estimate.model.has_ratio and facts.ratio else "effect"
    if shown[0][1] < NOTABLE:
        return f"No covariate had a posterior probability of {NOTABLE} or more of modifying the {what}."
    note = "Each allows for the other covariates, so correlated ones share their probability."
    if facts.follows_risk and what != "effect":
        note += " A covariate can change the absolute benefit through the patient's risk, without modifying this ratio."
    title = f"The covariates that are most likely to modify the {what}"
    rows = [[words.heading(name), probability(chance)] for name, chance in shown]
    return Table.of("modifiers", title, ["Covariate", "Posterior probability"], rows, note)


def index_tables(contrast: ContrastFacts, facts: Facts) -> Iterator[Table]:
    one, words = contrast.analysis, Wording(contrast.analysis)
    if len(one.encoding.names) > 1:
        table = index(one).table
        cells = [
            cell if row.std_error else f"{row.estimate:g} (fixed)"
            for row in table.itertuples()
            for cell in estimate_cells(table[table["term"] == row.term])
        ]
        name = "index" if facts.shared_index else titled("index", one)
        yield Table.of(
            name,
            "Coefficients of the index",
            ["Covariate", "Coefficient (95% CI)"],
            zip(map(words.term, table["term"]), cells, strict=True),
        )
    if facts.shared_index and len(facts.contrasts) > 1 and len(table := crossing_points(facts.analysis).table):
        rows = zip(table["term"], estimate_cells(table), strict=True)
        yield Table.of("crossings", "Where the best treatment changes", ["Change", "Index (95% CI)"], rows)


def groups_table(analysis: AnyAnalysis, grouping: Grouping) -> Table:
    words, x = Wording(analysis), analysis.study.x
    _, first, group = np.unique(grouping.group_of(x), return_index=True, return_inverse=True)
    outcomes, shares = analysis.outcomes_of(x[first]), np.bincount(group, analysis.study.weights) / len(x)
    decimals = decimals_for(words.reading.times * np.abs(outcomes - outcomes[:, :1]).max())
    if words.reading.is_net:  # whose means say nothing
        outcomes, arms = outcomes[:, 1:] - outcomes[:, :1], words.every_arm[1:]
    else:
        arms = words.every_arm
    rows = [
        [name, percent(share), *(words.units.mean(value, decimals) for value in own), words.arm(arm)]
        for name, share, own, arm in zip(
            grouping.group_names(), shares, outcomes, analysis.own_arms[first], strict=True
        )
    ]
    title, note = (
        f"Predicted {words.reading.measure} in each group",
        "The same patients were used to choose the groups.",
    )
    return Table.of("card", title, ["Group", "Patients", *map(as_heading, arms), "Advice"], rows, note)


def decision_picture(one: Analysis) -> Picture | None:
    """None if the rule treats nobody at any threshold."""
    words, table = Wording(one), check_of("decision_curve", one).table
    if not table["estimate"].any():
        return None
    units, times = words.units, words.reading.times
    table = scaled(table, times).assign(cost=times * table["cost"], treat_all=times * table["treat_all"])
    plot, cost = decision_plot(table, "", [words.strategy(0), words.strategy(1)]), times * one.settings.cost
    in_use = (
        [Guide(cost, True, GREY, 1.5, ":", "the mean cost" if one.cost_sources else "the cost in use")] if cost else []
    )
    plot = plot._replace(
        marks=[*plot.marks, *in_use],
        xlabel=units.with_unit("smallest worthwhile benefit"),
        ylabel=units.with_unit(f"gain over {words.strategy(0)}"),
    )
    note = (
        f"At each threshold, the rule gives {words.arm(1)} to those whose predicted benefit is greater, and each "
        f"treated patient is charged that much. The rule, which was evaluated {one.unseen}, is useful where its line "
        "is above both of the others."
    )
    return Picture.of(titled("Decision curve", one), plot, note=note)
