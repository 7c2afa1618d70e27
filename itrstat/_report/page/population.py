"""The report's description of the patients: their baseline characteristics, their follow-up and their outcomes."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import as_heading, decimals_for, plain_number
from itrstat._base.types import Array
from itrstat._inference.any_rule.probabilities import probability_table
from itrstat._input.encoding import level_text
from itrstat._input.labels import Labels
from itrstat._input.subgrouping import Variable, is_coded
from itrstat._input.table import Column
from itrstat._numerics.pooling import POOL, pooled_quantiles, rests_on_few
from itrstat._report.facts import Facts
from itrstat._report.outcomes import follow_up_table, on_competing
from itrstat._report.page.parts import Item
from itrstat._report.wording import Table, Wording
from itrstat._rule.summary import side_by_side

MOST_COVARIATES, MOST_LEVELS = 30, 10  # which fill two pages; a factor's rarer levels are then merged
QUARTILES = np.array([0.5, 0.25, 0.75])
INDENT = "  "


def population_items(facts: Facts, variables: Sequence[Variable]) -> Iterator[Item]:
    analysis, words = facts.analysis, Wording(facts.analysis)
    prepared = analysis.prepared
    names = list(filter(prepared.has_column, dict.fromkeys([*prepared.adjusted, *(one.source for one in variables)])))
    note = ""
    if len(names) > MOST_COVARIATES:
        first = [one.source for one in variables] + [one.covariate for own in analysis.contrasts for one in own.drivers]
        chosen = list(dict.fromkeys([*(name for name in first if name in names), *names]))[:MOST_COVARIATES]
        names, note = (
            [name for name in names if name in chosen],
            f" Only {MOST_COVARIATES} of the {len(names):,} covariates are shown.",
        )
    groups = dict(zip(words.every_arm, analysis.study.arm_masks(), strict=True))
    table = characteristics(
        "baseline", "Baseline characteristics", columns_of(analysis, names), groups, prepared.labels
    )
    yield table._replace(note=table.note + (" They are not weighted." if "weights" in prepared.design else "") + note)
    yield from filter(None, [follow_up_table(analysis), states_table(facts)])
    yield from on_competing(facts)


def columns_of(analysis: AnyAnalysis, names: Sequence[str]) -> dict[str, Column]:
    """A number that the formula makes a factor of is one here too."""
    prepared = analysis.prepared
    coded = {name for one in prepared.recorded.values() for name in one.terms.declared_factors}
    return {name: pd.Categorical(prepared.column(name)) if name in coded else prepared.column(name) for name in names}


def characteristics(
    name: str, title: str, columns: Mapping[str, Column], groups: Mapping[str, Array], labels: Labels
) -> Table:
    """The first table of a trial's report. `groups` holds the rows of each of its columns."""
    rows = []
    for covariate, column in columns.items():
        heading = covariate if labels.of(covariate) == covariate else as_heading(labels.of(covariate))
        is_missing = np.asarray(pd.isna(column))
        if isinstance(column, pd.Categorical) or is_coded(column[~is_missing]):
            rows += level_rows(heading, pd.Categorical(column).remove_unused_categories(), groups)
        else:
            rows.append(
                [heading, *(quartiles_text(column[own & ~is_missing], column[~is_missing]) for own in groups.values())]
            )
        if is_missing.any():
            rows.append([f"{INDENT}Missing", *(count_text(is_missing[own]) for own in groups.values())])
    headings = ["Characteristic", *(f"{as_heading(group)} (n = {own.sum():,})" for group, own in groups.items())]
    return Table.of(name, title, headings, rows, "Values are the median (interquartile range), or the number (%).")


def level_rows(heading: str, factor: pd.Categorical, groups: Mapping[str, Array]) -> list[list[str]]:
    levels, counts = list(map(level_text, factor.categories)), np.bincount(factor.codes[factor.codes >= 0])
    if levels == ["0", "1"]:
        return [[f"{heading} = 1", *(count_text(factor.codes[own] == 1) for own in groups.values())]]
    shown = np.arange(len(levels))
    shown = np.sort(np.argsort(-counts, kind="stable")[: MOST_LEVELS - 1]) if len(levels) > MOST_LEVELS else shown
    flags = {levels[k]: factor.codes == k for k in shown}
    if len(shown) < len(levels):
        flags[f"{len(levels) - len(shown):,} other levels"] = (factor.codes >= 0) & ~np.isin(factor.codes, shown)
    rows = [[INDENT + level, *(count_text(flag[own]) for own in groups.values())] for level, flag in flags.items()]
    return [[heading, *[""] * len(groups)], *rows]


def count_text(flags: Array) -> str:
    return f"{flags.sum():,} ({100 * flags.mean():.1f})"


def quartiles_text(values: Array, of_all: Array) -> str:
    """Each is the mean of several patients' values, to the precision that the data's spread needs."""
    if len(values) < 2 * POOL:
        return "too few to show"
    figures = np.full(3, np.median(values)) if rests_on_few(values) else pooled_quantiles(np.sort(values), QUARTILES)
    decimals = (
        0 if (of_all == np.rint(of_all)).all() else decimals_for(max(np.ptp(figures), abs(figures[0]) / 100) / 2 or 1.0)
    )
    return "{} ({} to {})".format(*(plain_number(one, decimals) for one in figures))


def states_table(facts: Facts) -> Table | None:
    """For an ordinal outcome, or one with a competing event."""
    cells, words = side_by_side(probability_table(facts.analysis)), Wording(facts.analysis)
    if cells.empty:
        return None
    headings = ["Outcome", *(as_heading(words.strategy(arm)) for arm in (*range(len(words.arms.every)), -1))]
    rows = [[as_heading(name), *own] for name, *own in cells.to_numpy().tolist()]
    title = f"Estimated percentage of patients with each outcome{' at the horizon' if facts.competing else ''} (95% CI)"
    table = Table.of("outcomes", title, headings, rows)
    if facts.weighed_arm is not None:
        return table._replace(cells=table.cells.iloc[:, :-1])
    return table._replace(note=f"The rule was evaluated {facts.analysis.unseen}.")
