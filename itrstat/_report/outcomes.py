"""Words on what the kind of outcome adds: its tallies, its ratios, any competing event, and missing outcomes."""

from collections.abc import Mapping

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import capitalised, number, percent
from itrstat._base.types import Array
from itrstat._inference.finding import Estimated
from itrstat._report.facts import ContrastFacts, Facts, StateChange
from itrstat._report.wording import Wording, in_a_row


def on_outcome(analysis: AnyAnalysis) -> list[str]:
    if analysis.components:
        return [
            f"For {one.analysis.outcome}: {' '.join(own)}"
            for one in analysis.components
            if (own := on_outcome(one.analysis))
        ]
    study, words, lines = analysis.study, Wording(analysis), []
    if account := study.outcome.account:
        prepared = analysis.prepared
        columns = {role: words.column(name) for role, name in prepared.outcome_columns.items()}
        columns |= {
            role: test for role, test in prepared.named.items() if test not in ("", prepared.outcome_columns[role])
        }
        lines.append(account.format(**columns, tallies=in_each_arm(words, study.outcome.tallies())))
    if (is_missing := study.outcome.is_missing(study.y)).any():
        lines.append(
            f"Patients without the outcome are kept, so the results are for all {study.n:,}: "
            f"{in_each_arm(words, {'without it': is_missing})}. Whether it is missing may depend on the covariates and "
            "the arm, but on nothing else that predicts it."
        )
    return lines


def in_each_arm(words: Wording, tallies: Mapping[str, Array]) -> str:
    def totals(inside: Array) -> str:
        sums = {what: float(counted[inside].sum()) for what, counted in tallies.items()}
        return in_a_row([f"{f'{n:,.0f}' if n.is_integer() else number(n)} {what}" for what, n in sums.items()])

    masks = words.analysis.study.arm_masks() if tallies else []
    return "; ".join(f"{words.arm(arm)} had {totals(inside)}" for arm, inside in enumerate(masks))


def ratio_text(row: Estimated) -> str:
    return f"{row.estimate:.2f} (95% CI {row.conf_low:.2f} to {row.conf_high:.2f})"


def on_ratios(contrast: ContrastFacts) -> list[str]:
    """It follows the sentence on the average difference."""
    parts = [f"the {name} is {ratio_text(row)}" for name, row in contrast.ratios.items() if np.isfinite(row.estimate)]
    return [f"{capitalised(', and '.join(parts))}."] if parts else []


def policy_name(words: Wording, arm: int) -> str:
    return "the rule" if arm < 0 else f"{words.arm(arm)} for everyone"


def change_text(words: Wording, found: StateChange) -> str:
    estimate, _, low, high = (round(100 * value, 1) + 0.0 for value in found.change)  # never -0.0
    return (
        f"{found.given_probability:.1%} under {policy_name(words, found.given)}, against {found.other_probability:.1%} "
        f"under {policy_name(words, found.other)}: a difference of {estimate:.1f} percentage points (95% CI {low:.1f} "
        f"to {high:.1f})"
    )


def on_competing(facts: Facts) -> list[str]:
    words, which = Wording(facts.analysis), ""
    if facts.analysis.components and facts.with_competing_event is not None:
        which = f", in the fit of {facts.with_competing_event.outcome},"
    return [
        f"The cumulative incidence of the competing event{which} is {change_text(words, harm)}. The chance of being "
        f"free of both events is {change_text(words, free)}."
        for harm, free in facts.competing
    ]


def competing_cautions(facts: Facts) -> list[str]:
    """For the headline, since the advice is for the event alone."""
    if (worst := facts.competing_harm) is None:
        return []
    (harm, free), words = worst, Wording(facts.analysis)
    line = f"Caution: the competing event is more common, at {change_text(words, harm)}."
    if free.change.conf_high < 0 and facts.with_competing_event.settings.maximize:  # type: ignore[union-attr]
        line = f"Caution: fewer patients are free of both events, at {change_text(words, free)}."
    if facts.analysis.components:
        return [f"{line} A competing event counts against the advice only as far as it is the harm."]
    return [f"{line} The advice weighs only the event itself, which a competing event also prevents."]


def on_tipping(facts: Facts) -> list[str]:
    """Of the average effect, and the arm whose missing outcomes could most easily erase it."""
    if facts.tipping is None:
        return []
    table, words = facts.tipping.table, Wording(facts.analysis)
    table = table[table["term"].str.startswith("average")]
    row = (
        table.assign(size=table["tipping_point"].abs())
        .sort_values(["is_possible", "size"], ascending=[False, True])
        .iloc[0]
    )
    arm, scale = words.arm(words.analysis.arms.position(row["missing_in"], "")), 10 * abs(row["tipping_point"])
    points = " percentage points" if words.per else ""
    way = "worse" if row["tipping_point"] > 0 else "better"
    effect = "the average effect" if len(facts.contrasts) == 1 else "an average effect"
    beyond = "" if row["is_possible"] else ", which is beyond the outcome's range"
    low = "Its interval already includes 0."
    if row["tipping_point_low"]:
        low = (
            f"For its interval to reach 0, {words.amount(abs(row['tipping_point_low']), scale)}{points} would suffice."
        )
    return [
        f"The missing outcomes are taken to be like the observed ones of similar patients. To erase {effect}, those of "
        f"{arm}, which are {percent(row['share_missing'])} of that arm, would have to be {way} than that by "
        f"{words.amount(abs(row['tipping_point']), scale)}{points} on average{beyond}. {low}"
    ]
