"""The pieces that the report's sections are made of. Every effect in them is a benefit, so that up is better."""

import base64
import io
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import number
from itrstat._report.canvas import literal
from itrstat._report.result_plots import forest_plot
from itrstat._report.wording import Wording

# A phone shows a picture about 340 pixels wide, and at this width in inches, type of 11 points is then 12 pixels high.
WIDTH, TYPE_SIZE, DPI = 4.3, 11, 180
LONGEST_NAME, LONGEST_AXIS = 18, 30  # characters in a line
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


def image(
    draw: Callable[[Any], Any], description: str, height: float = 3.8, panels: Sequence[float] = (1,)
) -> dict[str, str]:
    """Drawn off pyplot, so that it opens no window. `panels` holds their relative heights, from the top down."""
    content = io.BytesIO()
    with matplotlib.rc_context({"font.size": TYPE_SIZE, "axes.titlesize": TYPE_SIZE}):
        figure = Figure(figsize=(WIDTH, height), layout="constrained")
        draw(figure.subplots(len(panels), height_ratios=panels))
        for ax in figure.axes:
            if isinstance(locator := ax.xaxis.get_major_locator(), MaxNLocator):
                locator.set_params(nbins=5)
        gather_legends(figure)
        figure.savefig(content, format="png", dpi=DPI, metadata={"Software": None})
    return {
        "source": f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}",
        "description": description,
    }


def gather_legends(figure: Figure) -> None:
    """One legend below the whole figure, where it squeezes no panel."""
    handles, labels = list[Any](), list[str]()
    for ax in figure.axes:
        if (legend := ax.get_legend()) is not None:
            legend.remove()
        own_handles, own_labels = ax.get_legend_handles_labels()
        handles, labels = handles + own_handles, labels + own_labels
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False, columnspacing=1)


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
    names = [textwrap.fill(str(term), LONGEST_NAME) for term in table["term"]]
    lines = max(name.count("\n") for name in names) + 1

    def draw(ax: Any) -> None:
        forest_plot(table.assign(term=names), "", ax, "", line_at).set_xlabel(
            literal(textwrap.fill(axis, LONGEST_AXIS))
        )

    return image(draw, description, 1.3 + (0.15 + 0.18 * lines) * len(table))
