"""The report's subgroup analysis: a forest plot for each arm, and one account of its tests."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._base.display import in_a_row, p_text
from itrstat._base.errors import InputError, listing
from itrstat._base.options import ALPHA
from itrstat._inference.any_rule.subgroups import MOST_VARIABLES, default_variables, subgroups_by
from itrstat._input.subgrouping import Variable, read_variables
from itrstat._numerics.pooling import POOL
from itrstat._report.facts import Facts, reported_scales
from itrstat._report.page.parts import Item, Picture, titled
from itrstat._report.plots.forest import Forest, forest_plot
from itrstat._report.plots.marks import Figure
from itrstat._report.results import main_scale
from itrstat._report.wording import Table, Wording

MOST_ROWS = 42  # of a forest plot, which then fits on a page of A4
OF_THE_ESTIMATES = (
    "Each subgroup's own estimate is unbiased but imprecise. The shrunken estimate, with its credible interval (CrI), "
    "comes from one Bayesian model of all the patients, and is usually nearer to the truth."
)
OF_SIGNIFICANCE = "A significant effect in one subgroup and not in another is not evidence that the two differ."


class Plan(NamedTuple):
    """Of the subgroup analysis."""

    variables: Sequence[Variable]
    prespecified: Sequence[str]  # the names of those that the user says were
    is_default: bool

    @classmethod
    def of(cls, analysis: AnyAnalysis, subgroups: Any, prespecified: Any) -> "Plan":
        whole = analysis.among_all_arms()[0]
        variables = (
            default_variables(whole) if subgroups is None else read_variables(whole.prepared, subgroups, "subgroups")
        )
        names = [one.name for one in variables] if subgroups is not None else []
        if isinstance(prespecified, bool | np.bool_):
            chosen = names if prespecified else []
        else:
            chosen = list(prespecified) if pd.api.types.is_list_like(prespecified) else [prespecified]
        if prespecified is True and subgroups is None:
            raise InputError("prespecified is about the subgroups that you name. Give them as subgroups=.")
        if unknown := [name for name in chosen if name not in names]:
            raise InputError(f"prespecified names {listing(unknown)}, which subgroups= does not. Name it there too.")
        return cls(variables, chosen, subgroups is None)

    def in_words(self, words: Wording) -> str:
        """Nothing is called prespecified, or post hoc, unless the user said so."""
        if self.is_default:
            is_chosen = len(words.analysis.prepared.encoding.uses) > MOST_VARIABLES
            which = "covariates that appeared most likely to modify the effect" if is_chosen else "model's covariates"
            return f"The subgroups are exploratory, and were formed from the {which}."
        if len(self.prespecified) in (0, len(self.variables)):
            return f"The subgroups were {'prespecified' if self.prespecified else 'chosen by the analyst'}."
        return f"The subgroups by {in_a_row(list(map(words.column, self.prespecified)))} were prespecified."


def subgroup_items(facts: Facts, plan: Plan) -> Iterator[Item]:
    if not plan.variables:
        return
    scale, words = main_scale(facts.analysis), Wording(facts.analysis)
    p_values, pictures = dict[str, float](), list[Item]()
    for one in facts.analysis.contrasts:
        found = subgroups_by(one, plan.variables, scale or "difference")
        tests = found.table.groupby("variable", sort=False)["interaction_p_value"].first()
        arm = f" for {Wording(one).arm(1)}" if len(facts.contrasts) > 1 else ""
        p_values |= {f"{words.column(str(name))}{arm}": p_value for name, p_value in tests.items()}
        pictures += forest_items(one, found.table, found.scene)
    yield f"{plan.in_words(words)} {OF_THE_ESTIMATES}"
    yield on_tests(facts, pd.Series(p_values), reported_scales(facts.analysis).get(scale, "difference"))
    yield from pictures


def forest_items(one: Analysis, table: pd.DataFrame, scene: Any) -> Iterator[Item]:
    is_small = table["rows_untreated"] + table["rows_treated"] < POOL
    if is_small.all():
        yield f"Every subgroup has fewer than {POOL} patients, and so none is shown."
        return
    forest = Forest.of(table[~is_small], **scene)
    rows, title = forest.as_text(), titled("Treatment effect by subgroup", one)
    note = "The p-values test whether the effect is the same at each level, and are not adjusted for multiplicity."
    if is_small.any():
        note += f" Subgroups of fewer than {POOL} patients ({is_small.sum()}) are not shown."
    starts = page_starts(rows)
    for first, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        wide, narrow = (Figure.of(forest_plot(forest, rows.iloc[first:end], is_narrow)) for is_narrow in (False, True))
        yield Picture(title + (" (continued)" if first else ""), wide, note, narrow)
    indented = rows.assign(Subgroup=np.where(rows.index > 0, "  ", "") + rows["Subgroup"].to_numpy(object))
    yield Table(titled("subgroups", one), title, indented.reset_index(drop=True), is_folded=True)


def page_starts(rows: pd.DataFrame) -> list[int]:
    """A variable's levels stay together."""
    starts, heads = [0], np.flatnonzero(rows.index < 0).tolist()
    for head, end in zip(heads, [*heads[1:], len(rows)], strict=True):
        if end - starts[-1] > MOST_ROWS and head > starts[-1] + 1:
            starts.append(head)
    return starts


def on_tests(facts: Facts, p_values: pd.Series, measure: str) -> str:
    """Holm's (1979) adjustment allows for their number. They are set beside the overall test on the nearest scale."""
    ordered, count = p_values.sort_values(kind="stable"), len(p_values)
    adjusted = (ordered * np.arange(count, 0, -1)).cummax()
    nominal, holding = list(ordered.index[ordered < ALPHA]), list(ordered.index[adjusted < ALPHA])
    tests = f"the {count} tests of interaction" if count > 1 else "the one test of interaction"
    is_ratio = measure != "difference" and facts.ratio_p is not None
    overall, what = (facts.ratio_p, f"{facts.ratio} ratio") if is_ratio else (facts.variation_p, "effect")
    overall_test = f"the overall test of whether the {what} varies ({p_text(overall or 0.0)})"
    is_varying = (overall or 0.0) < ALPHA
    if not nominal:
        lines = [
            f"None of {tests} was significant at the 5% level."
            if count > 1
            else "The test of interaction was not significant at the 5% level."
        ]
    elif count == 1:
        lines = ["The test of interaction was significant at the 5% level."]
    else:
        verb = "was" if len(nominal) == 1 else "were"
        lines = [f"Of {tests}, {len(nominal)} {verb} significant at the 5% level ({in_a_row(nominal)})."]
        which = in_a_row(holding or ["none"])
        if holding == nominal:
            which = "all of them" if len(nominal) > 1 else "it"
        lines.append(f"After Holm's adjustment for multiplicity, {which} remained so.")
    if nominal and not is_varying:
        lines.append(
            f"By contrast, {overall_test} allows for every covariate and shape that was examined, so it is more "
            "cautious than any single test. A significant interaction here is therefore a hypothesis for another study."
        )
    elif is_varying and not nominal:
        lines.append(f"By contrast, {overall_test} uses the covariates together and uncut, and so can find more.")
    elif len(nominal) > 1:
        lines.append("Correlated variables can each show an interaction when only one of them modifies the effect.")
    if is_ratio and facts.effect_varies and not is_varying:
        lines.append(f"A constant {measure} still gives a greater absolute effect where the event is more common.")
    return " ".join([*lines, OF_SIGNIFICANCE])
