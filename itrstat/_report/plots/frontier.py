"""A benefit against a harm, at each exchange rate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from itrstat._base.display import percent
from itrstat._base.types import Array
from itrstat._report.plots.marks import BLUE, GREEN, GREY, ORANGE, Line, Mark, Plot, Text, points, wrap_label

LABEL_ROOM = (0.22, 0.08)  # the width and the height of a point's label, as shares of the plot


def frontier_plot(changes: pd.DataFrame, axes: Sequence[str], exchange: float) -> Plot:
    """Each rule's benefit against its harm. A rule that would lie on top of another is left without a label."""
    rules, arms = changes[changes["arm"] == ""].sort_values("exchange"), changes[changes["arm"] != ""]
    marks: list[Mark] = [
        Line([0, arm.harm], [0, arm.benefit], GREY, 1, ":", label="" if k else "treating at random")
        for k, arm in enumerate(arms[1:].itertuples())
    ]
    own = rules[rules["exchange"] == exchange]
    for row in pd.concat([own, arms]).itertuples():  # the intervals of every rule would hide the curve
        colour = ORANGE if row.arm else BLUE
        marks.append(Line([row.harm] * 2, [row.benefit_low, row.benefit_high], colour, 1, opacity=0.35))
        marks.append(Line([row.harm_low, row.harm_high], [row.benefit] * 2, colour, 1, opacity=0.35))
    marks.append(Line(rules["harm"], rules["benefit"], marker="o", size=4, label="exchange rate (share treated)"))
    if len(own):
        marks.append(Line(own["harm"], own["benefit"], GREEN, dash="", marker="o", size=9, label="the rate in use"))
    marks.append(points(arms["harm"], arms["benefit"], ORANGE, "x", "one arm for all"))
    ends = [changes[[f"{name}_low", f"{name}_high"]].to_numpy() for name in ("harm", "benefit")]
    spans = np.array([np.ptp(one) or 1.0 for one in ends])
    marks += [
        Text(row.harm, row.benefit, f"{row.arm} for all", ORANGE, 9, rise=-12, fill="white")
        for row in arms.itertuples()
    ]
    placed = list[Array]()
    for row in pd.concat([own, rules]).itertuples():
        at = np.array([row.harm, row.benefit]) / spans
        if all((np.abs(at - other) > LABEL_ROOM).any() for other in placed):
            placed.append(at)
            text = f"{row.exchange:g} ({percent(row.share_treated)})"
            marks.append(Text(row.harm, row.benefit, text, BLUE, 9, rise=12, fill="white"))
    xlim, ylim = ((one.min() - 0.15 * span, one.max() + 0.15 * span) for one, span in zip(ends, spans, strict=True))
    return Plot(
        marks, wrap_label(f"harm: {axes[1]}", 60), wrap_label(f"benefit: {axes[0]}"), xlim=xlim, ylim=ylim, height=3.6
    )
