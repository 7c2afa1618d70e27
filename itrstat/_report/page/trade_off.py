"""The report's section on a rule that weighs a benefit against a harm."""

from typing import Any

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.components import OUTCOMES
from itrstat._base.display import number, percent
from itrstat._inference.any_rule.frontier import frontier
from itrstat._report.page.parts import Part, image
from itrstat._report.result_marks import frontier_marks
from itrstat._report.trade_off import on_net_outcome
from itrstat._report.wording import Wording

FRONTIER_HEIGHT = 3.6  # inches


def trade_off_sections(analysis: AnyAnalysis) -> list[tuple[str, list[Part]]]:
    """None for a rule of one outcome. A card is for one exchange rate, and so has no frontier."""
    if not analysis.components:
        return []
    parts = [Part(lines=[on_net_outcome(analysis)])]
    if not analysis.is_card:
        parts.append(frontier_part(analysis))
    return [("Benefit against harm", parts)]


def frontier_part(analysis: AnyAnalysis) -> Part:
    found, each = frontier(analysis), [Wording(one.analysis) for one in analysis.components]
    words, changes = Wording(analysis), found.term("changes").copy()
    for name, own in zip(OUTCOMES, each, strict=True):
        changes[[name, f"{name}_low", f"{name}_high"]] *= own.times
    axes = [f"{axis}{own.per}" for axis, own in zip(found.term("axes"), each, strict=True)]
    plot = frontier_marks(changes, axes, found.term("exchange"))
    single = found.term("single_arms")

    def outcomes(row: dict[str, Any]) -> list[str]:
        cells = []
        for name, own in zip(OUTCOMES, each, strict=True):
            scale = own.times * (single[f"{name}_high"] - single[f"{name}_low"]).max() * 2.5
            cells.append(
                "{} ({} to {})".format(*(number(own.times * row[name + end], scale) for end in ("", "_low", "_high")))
            )
        return cells

    rows = [["exchange rate", "treated", *(f"{own.outcome} (95% CI)" for own in each)]]
    for row in found.table.to_dict("records"):
        mark = ", in use" if row["exchange"] == found.term("exchange") else ""
        rows.append([f"{row['exchange']:g}{mark}", percent(row["share_treated"]), *outcomes(row)])
    for arm, row in enumerate(single.to_dict("records")):
        rows.append([f"{words.arm(arm)} for all", percent(min(arm, 1)), *outcomes(row)])
    lines = [
        f"Each exchange rate gives its own rule. The table has each outcome {analysis.unseen}, if everyone followed "
        f"that rule. The plot has their changes from giving everyone {words.arm(0)}, with 95% CIs for the rate in use "
        "and for each single arm. A rule above a dotted line keeps more of the benefit, for the same harm, than "
        "choosing patients at random would."
    ]
    return Part(
        "The frontier",
        lines,
        [image("Benefit against harm at each exchange rate", plot, heights=[FRONTIER_HEIGHT])],
        [rows],
    )
