"""The forest plot of a subgroup analysis, as medical journals have it: a table, with the estimates drawn within it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.display import as_heading, decimals_for, interval_text, p_cell, ratio_decimals, ratio_text
from itrstat._report.plots.marks import (
    BLUE,
    GREY,
    Intervals,
    Line,
    Mark,
    Plot,
    Text,
    ticks,
    width_of,
    wrap_label,
)

TYPE_SIZE, ROW_HEIGHT, GAP, INDENT, PLOT_WIDTH = 9, 16.5, 8, 8, 160  # in points
APART = 0.2  # of a row: by how much the two estimates stand above and below its middle
LONGEST_NAME = 26  # letters in a line
WIDEST = 4  # times the median interval's width: the view follows no interval that is wider
RATIO_TICKS = ([0.25, 0.5, 0.67, 0.8, 0.9, 0.95, 1.05, 1.1, 1.25, 1.5, 2, 4], 10.0 ** np.arange(-6, 7))


class Forest(NamedTuple):
    """A subgroup analysis in the units of its readers."""

    table: pd.DataFrame  # the overall row comes first
    titles: Mapping[str, str]  # of the variables
    arms: Sequence[str]
    axis: str
    is_ratio: bool
    is_better_high: bool
    sure: str  # as in "95%"

    @classmethod
    def of(
        cls, table: pd.DataFrame, overall: pd.DataFrame, titles: Mapping[str, str], arms: Sequence[str], axis: str,
        factor: float | None, is_better_high: bool, level: float,
    ) -> "Forest":  # fmt: skip
        """From a result's table and its scene. A ratio has no `factor`."""
        table = pd.concat([overall, table], ignore_index=True)
        for middle, *ends in (["estimate", "conf_low", "conf_high"], ["shrunk", "shrunk_low", "shrunk_high"]):
            table[middle] *= factor or 1
            table[ends] = np.sort((factor or 1) * table[ends].to_numpy(float), axis=1)
        return cls(table, titles, arms, as_heading(axis), factor is None, is_better_high, f"{100 * level:g}%")

    def cells(self, columns: list[str]) -> list[str]:
        bounds = self.table[columns].to_numpy(float)
        if self.is_ratio:
            decimals = ratio_decimals(*self.table.loc[0, ["conf_low", "conf_high"]])
            return [ratio_text(estimate, low, high, decimals) for estimate, low, high in bounds]
        decimals = decimals_for(np.diff(self.table.loc[0, ["conf_low", "conf_high"]].to_numpy(float))[0] / 2)
        return [interval_text(estimate, low, high, decimals) for estimate, low, high in bounds]

    def as_text(self) -> pd.DataFrame:
        """A row for each level, under a row for its variable that has the test. The index is the level's own row."""
        table, has_events = self.table, "events_treated" in self.table
        columns: dict[str, Any] = {"Subgroup": ["All patients", *table["level"][1:]]}
        for arm, side in zip(self.arms, ("untreated", "treated"), strict=True):
            counts = table[([f"events_{side}"] if has_events else []) + [f"rows_{side}"]].to_numpy(int)
            heading = f"{as_heading(arm)}, {'events/patients' if has_events else 'patients'}"
            columns[heading] = ["/".join(f"{count:,}" for count in row) for row in counts]
        columns[f"Subgroup estimate ({self.sure} CI)"] = self.cells(["estimate", "conf_low", "conf_high"])
        columns[f"Shrunken estimate ({self.sure} CrI)"] = ["", *self.cells(["shrunk", "shrunk_low", "shrunk_high"])[1:]]
        levels = pd.DataFrame(columns).assign(**{"p for interaction": ""})
        parts = [levels[:1]]
        for name, own in table[1:].groupby("variable", sort=False):
            title = as_heading(self.titles[name]) if self.titles[name] != name else name  # type: ignore[index]
            test = {"Subgroup": title, "p for interaction": p_cell(own["interaction_p_value"].iloc[0])}
            parts += [pd.DataFrame(test, [-1]), levels.loc[own.index]]
        return pd.concat(parts).fillna("")

    def view(self) -> tuple[float, float]:
        """It takes in no effect, with room on both sides, and every estimate."""
        bounds = self.table[["conf_low", "conf_high", "estimate", "shrunk_low", "shrunk_high"]].to_numpy(float)
        with np.errstate(divide="ignore"):
            bounds = np.log(bounds) if self.is_ratio else bounds
        widths = bounds[:, 1] - bounds[:, 0]
        is_usual = widths <= WIDEST * np.median(widths[np.isfinite(widths)] if np.isfinite(widths).any() else 0)
        seen = np.r_[0, bounds[is_usual, :2].ravel(), bounds[np.isfinite(widths), 2], bounds[:, 3:].ravel()]
        low, high = seen[np.isfinite(seen)].min(), seen[np.isfinite(seen)].max()
        span = high - low or 1.0
        ends = np.array([min(low - span / 25, -span / 8), max(high + span / 25, span / 8)])
        return tuple((np.exp(ends) if self.is_ratio else ends).tolist())


def subgroups_plots(table: pd.DataFrame, **scene: Any) -> list[Plot]:
    forest = Forest.of(table, **scene)
    return [forest_plot(forest, forest.as_text())]


def forest_plot(forest: Forest, rows: pd.DataFrame, is_narrow: bool = False) -> Plot:
    """Of some of its `rows` of text. A narrow one has only their names and the tests."""
    names = [wrap_label(name, LONGEST_NAME - 8 * is_narrow) for name in rows["Subgroup"]]
    heights = np.array([0.35 + 0.65 * (1 + name.count("\n")) for name in names])
    at, xlim = np.cumsum(heights) - heights / 2, forest.view()
    own, marks = rows.index.to_numpy(), list[Mark]()
    overall = forest.table.loc[0, "estimate"]
    marks += [Line([float(forest.is_ratio)] * 2, [0, heights.sum()], "black", 0.8)]
    marks += [Line([overall] * 2, [0, heights.sum()], GREY, 0.8, ":", label="All patients")]
    for y, row in zip(at[own >= 0], forest.table.loc[own[own >= 0]].itertuples(), strict=True):
        marks += estimate_marks(row, y, xlim, forest.table["rows_treated"][0])

    columns = [rows.assign(Subgroup=names)[name] for name in rows]
    left, right = (columns[:1], columns[-1:]) if is_narrow else (columns[:3], columns[3:])
    if is_narrow:
        right = [right[0].rename("p")]
    margins = [sum(column_width(one) + GAP for one in side) for side in (left, right)]
    marks += column_marks(left, at, xlim[0], -margins[0], own <= 0)
    marks += column_marks(right, at, xlim[1], GAP, None)
    better = [f"Favours\n{wrap_label(arm, 14)}" for arm in forest.arms][:: 1 if forest.is_better_high else -1]
    for x, text, side in zip(xlim, better, ("left", "right"), strict=True):
        marks.append(Text(x, 0, text, GREY, TYPE_SIZE - 1, "bottom", aligns=side))  # type: ignore[arg-type]
    headings = [heading_of(one) for one in (*left, *right)]
    top = 0.3 + 0.68 * max(1 + text.count("\n") for text in (*headings, *better))
    return Plot(
        marks,
        wrap_label(forest.axis, 45),
        xlim=xlim,
        ylim=(heights.sum() + 0.2, -top),
        xticks=ratio_ticks(*xlim) if forest.is_ratio else ticks(*xlim, PLOT_WIDTH),
        yticks={},
        is_log=forest.is_ratio,
        margins=(margins[0], margins[1]),
        width=(sum(margins) + PLOT_WIDTH + 2 * GAP) / 72,
        height=ROW_HEIGHT * (heights.sum() + top) / 72,
    )


def estimate_marks(row: Any, y: float, xlim: tuple[float, float], total: int) -> Iterator[Mark]:
    """A square's area grows with its patients. An interval that leaves the view ends in an arrow."""
    has_both = np.isfinite(row.shrunk)
    each = [(row.estimate, row.conf_low, row.conf_high, y - APART * has_both, "black", "s", "Subgroup estimate")]
    each += (
        [(row.shrunk, row.shrunk_low, row.shrunk_high, y + APART, BLUE, "o", "Shrunken estimate")] if has_both else []
    )
    for estimate, low, high, at, colour, marker, label in each:
        if np.isfinite([estimate, low, high]).all():
            size = 2.5 + 4 * np.sqrt(row.rows_treated / total) if marker == "s" else 4.0
            yield Intervals([at], [max(low, xlim[0])], [min(high, xlim[1])], False, colour)
            yield Line([estimate], [at], colour, dash="", marker=marker, size=size, label=label)
            for is_cut, end, arrow in ((low < xlim[0], xlim[0], "<"), (high > xlim[1], xlim[1], ">")):
                yield from ([Line([end], [at], colour, dash="", marker=arrow, size=7)] if is_cut else [])


def heading_of(column: pd.Series) -> str:
    """Broken after a comma or before a bracket, and wherever else it would be wider than its cells."""
    parts = (
        str(column.name).replace(", events/", ",\nevents/\n").replace(", patients", ",\npatients").replace(" (", "\n(")
    )
    return "\n".join(wrap_label(part, max(11, *map(len, column))) for part in parts.split("\n"))


def column_width(column: pd.Series) -> float:
    return INDENT * (column.name == "Subgroup") + max(
        width_of(text, TYPE_SIZE) for text in (heading_of(column), *column)
    )


def column_marks(columns: Sequence[pd.Series], at: Any, x: float, shift: float, is_title: Any) -> Iterator[Mark]:
    """From `shift` points beyond `x`. The subgroups' names are set flush left, and the figures centred."""
    for column in columns:
        width, is_names = column_width(column), column.name == "Subgroup"
        style: dict[str, Any] = {"size": TYPE_SIZE, "aligns": "left" if is_names else "center"}
        start = shift if is_names else shift + width / 2
        yield Text(x, 0, heading_of(column), stands="bottom", is_bold=True, shift=start, **style)
        for k, text in enumerate(column):
            is_bold = is_names and bool(is_title[k])
            if text:
                yield Text(x, at[k], text, is_bold=is_bold, shift=start + INDENT * (is_names and not is_bold), **style)
        shift += width + GAP


def ratio_ticks(low: float, high: float) -> dict[float, str]:
    """Round ratios from 1 outwards, each at least a sixth of the axis from the last."""
    found, least = [1.0], np.log(high / low) / 6.5
    for tick in sorted(np.unique(np.concatenate(RATIO_TICKS)), key=lambda tick: abs(np.log(tick))):
        if low <= tick <= high and np.abs(np.log(np.divide(found, tick))).min() >= least:
            found.append(float(tick))
    return {tick: f"{tick:.3g}" for tick in sorted(found)}
