"""The report's sections, as plain words, pictures and tables."""

import base64
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.held_out import FOLDS
from itrstat._base.display import arm_words, number, p_text
from itrstat._base.errors import MissingDataWarning
from itrstat._base.options import LEVEL
from itrstat._inference.any_rule.average_effect import average_effect
from itrstat._inference.any_rule.calibration import calibration
from itrstat._inference.any_rule.groups import groups, on_interaction
from itrstat._inference.any_rule.importance import importance
from itrstat._inference.any_rule.overlap import overlap
from itrstat._inference.any_rule.ranking import ranking
from itrstat._inference.finding import Finding
from itrstat._inference.theorems.index import index
from itrstat._report.about import on_follow_up, on_missing_covariates
from itrstat._report.facts import ContrastFacts, Facts
from itrstat._report.result_plots import finding_plot
from itrstat._report.rule_plots import contrast_plot
from itrstat._report.sentences import AT_THAT_INDEX, on_average

MOST_ROWS = 12  # of a table of covariates


class Part(NamedTuple):
    title: str = ""
    lines: Sequence[str] = ()
    images: Sequence[dict[str, str]] = ()
    tables: Sequence[list[list[str]]] = ()


def readable(name: object) -> str:
    """A level's column as "site = b", in place of "C(site)[T.b]"."""
    return re.sub(r"(?:\bC\(([^()]*)\))?\[T\.([^\]]*)\]", lambda match: f"{match[1] or ''} = {match[2]}", str(name))


def image(draw: Callable[[Any], Any], description: str, height: float = 4.0, columns: int = 1) -> dict[str, str]:
    """Drawn off pyplot, so that it opens no window. Panels are stacked, and small enough to read on a phone."""
    figure, content = Figure(figsize=(6.2, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots(columns))
    figure.savefig(content, format="png", dpi=170, metadata={"Software": None})
    return {
        "source": f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}",
        "description": description,
    }


def finding_image(found: Finding, table: pd.DataFrame, description: str) -> dict[str, str]:
    return image(partial(finding_plot, replace(found, title=""), table), description, 1.3 + 0.3 * len(table))


def estimates(table: pd.DataFrame, first: str, second: str, **more: Any) -> list[list[str]]:
    """A table's rows as text, with the interval in one cell."""
    rows = [[first, second, "95% interval", *more]]
    for k, row in enumerate(table.itertuples()):
        show = partial(number, scale=100 * row.std_error)
        interval = "unbounded" if np.isinf(row.conf_low) else f"{show(row.conf_low)} to {show(row.conf_high)}"
        rows.append(
            [
                readable(row.term),
                show(row.estimate),
                interval if row.std_error else "exact",
                *(cells[k] for cells in more.values()),
            ]
        )
    return rows


def titled(title: str, one: Analysis) -> str:
    if one.among_all_arms()[0] is one:
        return title
    return f"{title} ({one.arms.name} = {one.arms.treated} against {one.arms.untreated})"


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def rule_parts(facts: Facts) -> Iterator[Part]:
    analysis = facts.analysis
    lines = [capitalised(analysis.in_words())]
    if facts.rule_tailors and not facts.personalising_helps:
        lines.append("The data do not show that it does better than one arm for everyone, so prefer the advice above.")
    yield Part(lines=lines)
    for one in analysis.contrasts:
        lines = [
            one.effect.formula(
                [name if readable(name) == name else f"({readable(name)})" for name in one.encoding.names]
            )
        ]
        has_curve = one.bands is not None and not one.effect.follows_risk
        if has_curve:
            lines.append(
                "The line is the predicted effect at each index, and the band is how sure that is. "
                f"Any green range is where {arm_words(one.arms.treated)} is predicted to be the better of the two."
            )
        picture = image(
            partial(contrast_plot, one, LEVEL, decides=analysis.policy is one.threshold),
            "The predicted effect, from patient to patient",
            4.3,
        )
        tables = (
            [estimates(index(one).table, "covariate", "weight in the index")]
            if has_curve and one.determined and facts.effect_varies
            else []
        )
        yield Part(titled("The predicted effect", one), lines, [picture], tables)


def benefit_parts(contrast: ContrastFacts) -> Iterator[Part]:
    one = contrast.analysis
    average = average_effect(one).table
    names = ["all patients", f"those who got {arm_words(one.arms.treated)}", "those who could well have got either"]
    yield Part(
        titled("On average", one),
        [on_average(contrast)],
        tables=[estimates(average.assign(term=names), "among", "effect")],
    )

    found = groups(one, count=min(4, one.study.n // (2 * FOLDS)))
    table, profile = found.table, found.term("profile")
    spread = one.study.x.std(axis=0).clip(1e-300)
    least, *_, most = table["term"]
    apart = np.abs(profile[most] - profile[least]) / spread
    shown = profile.loc[apart.sort_values(ascending=False, kind="stable").index[:MOST_ROWS]]
    lines = [
        f"Patients were put in {len(table)} equal groups, from the least predicted effect to the most, "
        "by rules that had not seen them. "
        "If the rule finds who benefits, the observed effect rises from group to group.",
        on_interaction(found.term("interaction_p_value")),
    ]
    tables = [
        estimates(table, "group", "observed effect", predicted=[f"{value:.3g}" for value in table["predicted"]]),
        [
            ["mean of", *shown.columns[1:]],
            *(
                [readable(name), *(number(mean, 10 * spread[j]) for mean in means)]
                for j, name, *means in shown.itertuples()
            ),
        ],
    ]
    yield Part(titled("In groups", one), lines, [finding_image(found, table, "The effect in each group")], tables)

    found = importance(one)
    table = found.table[:MOST_ROWS]
    clear = table["term"][table["conf_low"] > 0].tolist()
    lead = (
        f"The predictions clearly get worse without {', '.join(clear)}."
        if clear
        else "No covariate clearly improves the predictions."
    )
    lines = [
        f"{lead} The plot shows how much their squared error rises without each. That describes the rule, "
        "and not a cause."
    ]
    yield Part(
        titled("Which covariates say so", one), lines, [finding_image(found, table, "The importance of each covariate")]
    )

    ranked, calibrated = ranking(one), calibration(one)
    lines = [
        "AUTOC and Qini are above 0 if the rule puts first those who gain most. "
        "The slope is 1 if its predicted differences between patients are the right size, and 0 if they are noise."
    ]
    table = pd.concat([ranked.table, calibrated.table]).assign(term=["AUTOC", "Qini", "calibration slope"])
    picture = image(
        partial(finding_plot, ranked, ranked.table), "The gain among those whom the rule puts first", 5.6, columns=2
    )
    yield Part(titled("How good the predictions are", one), lines, [picture], [estimates(table, "measure", "estimate")])


def check_parts(facts: Facts) -> Iterator[Part]:
    analysis = facts.analysis
    for one in analysis.contrasts:
        found = overlap(one)
        table, arms = found.table, found.term("arms")
        worst = table.loc[table["estimate"].abs().idxmax()]
        sizes = " and ".join(
            f"{row.effective_sample_size:,.0f} of {row.rows:,} in {arm_words(row.arm)}" for row in arms.itertuples()
        )
        lines = [
            f"After weighting, the arms differ most in {readable(worst['term'])}, "
            f"by {abs(worst['estimate']):.2f} standard deviations; "
            f"under 0.1 is usually taken as alike. The weights leave the information of {sizes}. "
            f"{arms['extreme'].sum() or 'No'} patients had under a 1% chance of one arm."
        ]
        shown = table.loc[table["unadjusted"].abs().sort_values(ascending=False).index[:MOST_ROWS]]
        shown = shown.assign(term=shown["term"].map(readable))
        yield Part(
            titled("Are the arms alike?", one),
            lines,
            [image(partial(finding_plot, found, shown), "Overlap and balance", 7.0, columns=2)],
        )
    dropped = [note.message for note in analysis.notes if note.category is MissingDataWarning]
    yield Part(
        "Missing data",
        [*dropped, *on_missing_covariates(analysis), *on_follow_up(analysis)] or ["No value that was used is missing."],
    )
    lines = []
    for contrast in facts.contrasts:
        if contrast.one_index_p is not None:
            meaning = "There is no sign that more than one index is needed."
            if contrast.doubts_one_index:
                meaning = f"One index may not be enough, and a richer rule could do better. {AT_THAT_INDEX}"
            lines.append(f"{titled('The test', contrast.analysis)} gives {p_text(contrast.one_index_p)}. {meaning}")
    yield Part("Is one index enough?", lines or ["This rule does not rest on one index."])
