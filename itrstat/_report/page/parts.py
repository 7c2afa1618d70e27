"""The pieces that the report's sections are made of. Every effect in them is a benefit, so that up is better."""

import base64
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import number
from itrstat._report.marks import Plot, wrap_label
from itrstat._report.page.svg import svg_of
from itrstat._report.result_marks import forest_marks
from itrstat._report.wording import Wording

LONGEST_NAME = 18  # characters in a line
CURVE_HEIGHT = 2.8  # inches
Table = list[list[str]]


class Part(NamedTuple):
    title: str = ""
    lines: Sequence[str] = ()
    images: Sequence[dict[str, str]] = ()
    tables: Sequence[Table] = ()


def titled(title: str, one: Analysis) -> str:
    if one.among_all_arms()[0] is one:
        return title
    words = Wording(one)
    return f"{title}: {words.arm(1)} against {words.arm(0)}"


def image(description: str, *plots: Plot, heights: Sequence[float] = (CURVE_HEIGHT,)) -> dict[str, str]:
    content = base64.b64encode(svg_of(plots, heights).encode()).decode()
    return {"source": f"data:image/svg+xml;base64,{content}", "description": description}


def scaled(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    """A table of estimates, times a factor that may be negative."""
    low, high = np.sort(factor * table[["conf_low", "conf_high"]].to_numpy(float), axis=1).T
    return table.assign(
        estimate=factor * table["estimate"], std_error=abs(factor) * table["std_error"], conf_low=low, conf_high=high
    )


def estimates(table: pd.DataFrame, first: str, second: str) -> Table:
    """A table's rows as text, with each interval beside its estimate."""
    scale, rows = digits_of(table), [[first, f"{second} (95% interval)"]]
    for row in table.itertuples():
        interval = f"{number(row.conf_low, scale)} to {number(row.conf_high, scale)}"
        interval = "unbounded" if np.isinf(row.std_error) or np.isinf(row.conf_low) else interval
        rows.append([str(row.term), f"{number(row.estimate, scale)} ({interval if row.std_error else 'exact'})"])
    return rows


def digits_of(table: pd.DataFrame) -> float | None:
    """The scale for `number` on which two digits of the usual standard error show."""
    errors = table["std_error"][np.isfinite(table["std_error"]) & (table["std_error"] > 0)]
    return 20 * float(errors.median()) if len(errors) else None


def arms_table(benefits: pd.DataFrame, first: str, words: Wording) -> Table:
    """Each arm's outcome beside the benefit, from the columns `untreated` and `treated`."""
    rows, scale = estimates(benefits, first, "benefit"), digits_of(benefits)
    means = [[number(words.times * mean, scale) for mean in pair] for pair in benefits[["untreated", "treated"]].values]
    heads = [f"with {words.arm(arm)}" for arm in (0, 1)]
    return [[name, *cells, benefit] for (name, benefit), cells in zip(rows, [heads, *means], strict=True)]


def forest(table: pd.DataFrame, axis: str, description: str, line_at: float = 0.0) -> dict[str, str]:
    """Long names and labels are broken into lines, so that they leave room for the intervals."""
    plot = forest_marks(
        table.assign(term=[wrap_label(str(term), LONGEST_NAME) for term in table["term"]]), "", axis, line_at
    )
    return image(description, plot, heights=[rows_height(plot)])


def rows_height(plot: Plot) -> float:
    names = plot.rows or [""]
    return 0.15 + len(names) * (0.1 + 0.19 * (1 + max(name.count("\n") for name in names)))
