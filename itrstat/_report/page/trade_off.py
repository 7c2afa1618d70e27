"""The report's section on a rule that weighs a benefit against a harm."""

from collections.abc import Iterator
from typing import Any

from itrstat._analysis.components import OUTCOMES
from itrstat._base.display import as_heading, percent
from itrstat._inference.any_rule.frontier import frontier
from itrstat._inference.finding import Estimated
from itrstat._report.facts import Facts
from itrstat._report.page.parts import Item, Picture
from itrstat._report.plots.frontier import frontier_plot
from itrstat._report.results import mean_heading
from itrstat._report.trade_off import on_net_benefit, on_trade_off
from itrstat._report.wording import Table, Wording


def trade_off_items(facts: Facts) -> Iterator[Item]:
    """None for a rule of one outcome. A card is for one exchange rate, and so has no frontier."""
    analysis = facts.analysis
    if not analysis.components:
        return
    yield " ".join([on_net_benefit(analysis), *on_trade_off(facts)])
    if analysis.is_card:
        return
    found, words = frontier(analysis), Wording(analysis)
    each, changes = [Wording(one.analysis).units for one in analysis.components], found.term("changes").copy()
    for name, own in zip(OUTCOMES, each, strict=True):
        changes[[name, f"{name}_low", f"{name}_high"]] *= own.reading.times
    changes.loc[changes["arm"] != "", "arm"] = words.every_arm
    benefit, harm = (own.with_unit(axis) for axis, own in zip(found.term("axes"), each, strict=True))
    plot = frontier_plot(changes, ["", ""], found.term("exchange"))._replace(xlabel=harm, ylabel=benefit)
    note = (
        f"Each point is the rule for one exchange rate, evaluated {analysis.unseen} against {words.strategy(0)}. The "
        "crosses are 95% CIs. A rule above a dotted line keeps more of the benefit, for the same harm, than treating a "
        "random share of the patients would."
    )
    yield Picture.of("Benefit against harm at each exchange rate", plot, note=note, height=None)

    def outcomes(row: dict[str, Any]) -> list[str]:
        means = (Estimated(row[name], 0.0, row[f"{name}_low"], row[f"{name}_high"]) for name in OUTCOMES)
        decimals = (own.decimals(one.effects[0]) for own, one in zip(each, facts.components, strict=True))
        return [own.mean_cell(*given) for own, *given in zip(each, means, decimals, strict=True)]  # type: ignore[arg-type]

    rows = [
        [
            f"{row['exchange']:g}{' (in use)' if row['exchange'] == found.term('exchange') else ''}",
            percent(row["share_treated"]),
            *outcomes(row),
        ]
        for row in found.table.to_dict("records")
    ]
    for arm, row in enumerate(found.term("single_arms").to_dict("records")):
        rows.append([as_heading(words.strategy(arm)), percent(min(arm, 1)), *outcomes(row)])
    title = f"Both outcomes at each exchange rate, {analysis.unseen}"
    yield Table.of("frontier", title, ["Exchange rate", "Treated", *map(mean_heading, each)], rows)
