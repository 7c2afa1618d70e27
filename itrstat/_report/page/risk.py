"""The report's tables of the effect in ordered groups: by baseline risk, and by predicted benefit."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import NOT_ESTIMABLE, as_heading, decimals_for, fixed, p_text
from itrstat._base.options import ALPHA
from itrstat._inference.any_rule.advised import Effects
from itrstat._inference.any_rule.risk_groups import own_risk, risk_groups
from itrstat._inference.finding import Estimated, Finding
from itrstat._numerics.pooling import POOL
from itrstat._report.facts import Facts, reported_scales
from itrstat._report.page.parts import Item, Picture, scaled, titled
from itrstat._report.plots.results import estimates_plot
from itrstat._report.predictions import GROUPS, check_of
from itrstat._report.results import effect_cells, effect_headings
from itrstat._report.wording import Table, Wording

HELD = "An estimate at the limit of what is possible rests on too few patients or events to be reliable."
OF_TWO_TESTS = (
    "The test below compares these few groups alone, whereas the overall test of whether the effect varies considers "
    "every covariate and shape. They can therefore disagree, and the overall test is the one to rely on."
)
OF_NUMBERS_NEEDED = (
    "NNTB is the number needed to treat for one more patient to benefit, and NNTH that for one more to be harmed. "
    "Where either is possible, the interval passes through infinity (Altman 1998)."
)


def risk_items(facts: Facts) -> Iterator[Item]:
    """A net benefit has two risks, and so no one order of them."""
    analysis, words = facts.analysis, Wording(facts.analysis)
    if analysis.components:
        return
    has_scores = np.ptp(own_risk(analysis.among_all_arms()[0])) > 0
    found = [risk_groups(one, score=None, count=GROUPS) for one in analysis.contrasts if has_scores]
    if not (found and found[0].term("is_separated")):
        yield f"The covariates were not shown to predict the outcome with {words.arm(0)}, so no risk groups are given."
        return
    yield (
        f"The patients were divided into {len(found[0].table)} groups of similar size by their risk of a poor outcome "
        f"with {words.arm(0)}. Each patient's risk came from a model that was fitted without them."
    )
    disagree = any((own.term("interaction_p_value") < ALPHA) != (facts.variation_p < ALPHA) for own in found)
    if disagree and not analysis.is_new_study:
        yield f"{OF_TWO_TESTS} The overall test gave {p_text(facts.variation_p)}."
    for one, own in zip(analysis.contrasts, found, strict=True):
        yield from groups_by_risk(one, own)


def groups_by_risk(one: Analysis, found: Finding) -> Iterator[Item]:
    words, table, scales = Wording(one), found.table, reported_scales(one)
    names = ends_named(len(table), "lowest risk", "highest risk")
    scale = next((name for name in ("risk", "ratio") if name in scales), "")
    column = {"risk": "risk_ratio"}.get(scale, scale)
    rows, headings = (
        group_rows(words, table, names, column),
        [as_heading(words.reading.measure), *effect_headings(words, scale)],
    )
    tests = f"For the difference being the same in all groups, {p_text(found.term('interaction_p_value'))}"
    notes = [f"{tests}; and for the {scales[scale]}, {p_text(found.term('ratio_p_value'))}." if scale else f"{tests}."]
    if scale == "risk" and not one.study.outcome.is_probability:
        notes.append("The risk ratio is that of the event by the horizon, and not the ratio of the two mean times.")
    if "nnt" in table:
        needed = [needed_in_words(*row) for row in table[["nnt", "nnt_low", "nnt_high"]].to_numpy()]
        rows, headings = (
            [[*row, own] for row, own in zip(rows, needed, strict=True)],
            [*headings, "Number needed to treat (95% CI)"],
        )
        notes.append(OF_NUMBERS_NEEDED)
    title = titled("Treatment effect by baseline risk", one)
    yield Table.of(titled("risk groups", one), title, headings, rows, " ".join([*notes, *on_limits(table, words)]))
    axis = words.units.with_unit(f"difference in the {words.reading.measure}")
    plot = estimates_plot(scaled(table, words.reading.factor), "", axis, labels=names)
    note = f"Each point is {words.arm(1)} minus {words.arm(0)}, with its 95% CI."
    yield Picture.of(titled("Absolute effect by baseline risk", one), plot, note=note, height=None)


def group_rows(words: Wording, table: pd.DataFrame, names: Sequence[str], ratio: str = "") -> list[list[str]]:
    halves = (table["conf_high"] - table["conf_low"]) / 2
    decimals, rows = decimals_for(words.reading.times * halves.median()), []
    for name, row in zip(names, table.to_dict("records"), strict=True):
        found = Effects(
            row["rows"], (row["untreated"], row["treated"]), Estimated(*(row[own] for own in Estimated._fields))
        )
        if ratio:
            found = found._replace(ratio=Estimated(row[ratio], 0.0, row[f"{ratio}_low"], row[f"{ratio}_high"]))
        rows.append([name, *effect_cells(words, found, decimals)])
    return rows


def on_limits(table: pd.DataFrame, words: Wording) -> list[str]:
    return [HELD] if np.isin(table[["untreated", "treated"]], words.analysis.study.outcome.limits).any() else []


def ends_named(count: int, least: str, most: str) -> list[str]:
    return [f"1 ({least})", *map(str, range(2, count)), f"{count} ({most})"]


def needed_in_words(needed: float, low: float, high: float) -> str:
    """In the notation of Altman (1998), whose interval passes through infinity where the benefit's includes 0."""

    def count(value: float) -> str:
        return "\N{INFINITY}" if np.isinf(value) else f"{np.ceil(abs(value)):,.0f}"

    def named(value: float) -> str:
        return count(value) if np.isinf(value) else f"{'NNTB' if value > 0 else 'NNTH'} {count(value)}"

    if np.isnan(needed):
        return NOT_ESTIMABLE
    if low > 0 > high:
        return f"{named(needed)} ({named(low)} to \N{INFINITY} to {named(high)})"
    return f"{named(needed)} ({' to '.join(map(count, sorted([low, high], key=abs)))})"


def predicted_table(one: Analysis) -> Table:
    """From the least predicted benefit to the most. A card's validation has the card's own groups."""
    words, found = Wording(one), check_of("groups", one)
    table = found.table.assign(**{name: found.term(name) for name in ("untreated", "treated")})[
        :: int(one.settings.sign)
    ]
    names, note = ends_named(len(table), "least", "most"), ""
    if one.among_all_arms()[0].policy.grouping is not None:
        is_shown = table["rows"] >= min(POOL, table["rows"].max())
        table, note = (
            table[is_shown],
            (f" Groups of fewer than {POOL} patients are not shown." if not is_shown.all() else ""),
        )
        names = table["term"].tolist()
    decimals = decimals_for(words.reading.times * ((table["conf_high"] - table["conf_low"]) / 2).median())
    predicted = [fixed(words.reading.factor * own, decimals) for own in table["predicted"]]
    headings = ["Group by predicted benefit", *effect_headings(words, ""), "Predicted difference"]
    rows = [[*row, own] for row, own in zip(group_rows(words, table, names), predicted, strict=True)]
    kept = [0, 1, 4, 5] if words.reading.is_net else range(len(headings))
    test = f"For the difference being the same in all groups, {p_text(found.term('interaction_p_value'))}.{note}"
    title = titled(f"Observed and predicted effects on the {words.reading.measure}", one)
    found_table = Table.of(
        titled("predicted groups", one), title, headings, rows, " ".join([test, *on_limits(table, words)])
    )
    return found_table._replace(cells=found_table.cells.iloc[:, list(kept)])
