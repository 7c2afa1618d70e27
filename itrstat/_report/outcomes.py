"""Words on what the kind of outcome adds: its tallies, any competing event, and missing outcomes."""

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import as_heading, decimals_for, fixed, in_a_row, number, percent
from itrstat._report.facts import Facts, StateChange
from itrstat._report.wording import Table, Wording


def outcomes_of(analysis: AnyAnalysis) -> list[AnyAnalysis]:
    """The two of a net benefit, or else its own."""
    return [one.analysis for one in analysis.components] or [analysis]


def on_definition(analysis: AnyAnalysis) -> str:
    """Of an outcome that is made from several columns, or scored."""
    prepared = analysis.prepared
    columns = dict(prepared.outcome_columns) | {role: test for role, test in prepared.named.items() if test}
    return analysis.study.outcome.account.format(**columns)


def tallies_of(analysis: AnyAnalysis) -> dict[str, list[str]]:
    """What is counted, with its total in each arm."""
    study, found = analysis.study, {}
    for what, counted in study.outcome.tallies(study.y).items():
        totals = [float(counted[inside].sum()) for inside in study.arm_masks()]
        found[what] = [f"{total:,.0f}" if total.is_integer() else number(total) for total in totals]
    return found


def on_outcome(analysis: AnyAnalysis) -> list[str]:
    """For a summary's notes."""
    lines, arms = [], Wording(analysis).every_arm

    def by_arm(totals: list[str]) -> str:
        return in_a_row([f"{total} with {arm}" for total, arm in zip(totals, arms, strict=True)])

    for one in outcomes_of(analysis):
        outcome, counted = one.study.outcome, [f"{what}, {by_arm(own)}" for what, own in tallies_of(one).items()]
        totals = f"The observed totals were: {'; '.join(counted)}." if counted else ""
        if line := " ".join(filter(None, [on_definition(one), totals, outcome.intercurrent, outcome.incompleteness])):
            lines.append(f"For {Wording(one).reading.endpoint}: {line}" if analysis.components else line)
    sizes = [f"{inside.sum():,}" for inside in analysis.study.arm_masks()]
    return [f"The numbers of patients were {by_arm(sizes)}.", *lines]


def follow_up_table(analysis: AnyAnalysis) -> Table | None:
    """None for an outcome of which nothing is counted."""
    arms, rows = Wording(analysis).every_arm, []
    for one in outcomes_of(analysis):
        own = [[as_heading(what), *totals] for what, totals in tallies_of(one).items()]
        if own and analysis.components:
            rows.append([as_heading(Wording(one).reading.endpoint), *[""] * len(arms)])
        rows += own
    patients = ["Patients", *(f"{inside.sum():,}" for inside in analysis.study.arm_masks())]
    table = Table.of(
        "follow-up", "Events and follow-up, as observed", ["Count", *map(as_heading, arms)], [patients, *rows]
    )
    return table if rows else None


def change_text(words: Wording, found: StateChange) -> str:
    estimate, _, low, high = (fixed(100 * value, 1) for value in found.change)
    return (
        f"{found.given_probability:.1%} with {words.strategy(found.given)}, against {found.other_probability:.1%} "
        f"with {words.strategy(found.other)}, a difference of {estimate} percentage points (95% CI {low} to {high})"
    )


def on_competing(facts: Facts) -> list[str]:
    words, which = Wording(facts.analysis), ""
    if facts.analysis.components and facts.with_competing_event is not None:
        which = f" (for {Wording(facts.with_competing_event).reading.endpoint})"
    return [
        f"The cumulative incidence of the competing event{which} was {change_text(words, harm)}. The probability of "
        f"being free of both events was {change_text(words, free)}."
        for harm, free in facts.competing
    ]


def competing_cautions(facts: Facts) -> list[str]:
    """For the headline, since the advice is for the event alone."""
    if (worst := facts.competing_harm) is None:
        return []
    (harm, free), words = worst, Wording(facts.analysis)
    line = f"Caution: the competing event was more common, at {change_text(words, harm)}."
    if free.change.conf_high < 0 and facts.with_competing_event.settings.maximize:  # type: ignore[union-attr]
        line = f"Caution: fewer patients were free of both events, at {change_text(words, free)}."
    if facts.analysis.components:
        return [f"{line} The recommendation counts a competing event only as far as it is the harm."]
    return [f"{line} The recommendation does not take that into account."]


def on_tipping(facts: Facts) -> list[str]:
    """Of the average effect, and the arm whose missing outcomes could most easily erase it."""
    if facts.tipping is None:
        return []
    table, words = facts.tipping.table, Wording(facts.analysis)
    table = table[table["term"].str.startswith("average")].assign(size=lambda own: own["tipping_point"].abs())
    row = table.sort_values(["is_possible", "size"], ascending=[False, True]).iloc[0]
    arm, times = words.arm(words.analysis.arms.position(row["missing_in"], "")), words.reading.times
    shift, least = (
        words.units.amount(fixed(times * abs(row[name]), decimals_for(times * row["size"])))
        for name in ("tipping_point", "tipping_point_low")
    )
    effect = "the average effect" if len(facts.contrasts) == 1 else "an average effect"
    way, beyond = "worse" if row["tipping_point"] > 0 else "better", ", which is beyond the outcome's range"
    low = (
        f"For its 95% CI to include 0, {least} would suffice."
        if row["tipping_point_low"]
        else "Its 95% CI already includes 0."
    )
    return [
        f"Missing outcomes were assumed to resemble those observed in similar patients. To cancel {effect}, those "
        f"missing with {arm} ({percent(row['share_missing'])} of that arm) would have to be {way} than that by "
        f"{shift} on average{'' if row['is_possible'] else beyond}. {low}"
    ]
