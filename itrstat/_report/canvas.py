"""What every matplotlib plot shares. Importing this module loads matplotlib."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from itrstat._base.errors import InputError
from itrstat._report.marks import BLUE, Band, Guide, Histogram, Intervals, Line, Mark, Plot, Text


def axes_or_new(ax: Axes | None, height: float = 4.4) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=(7.2, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """Keep matplotlib from reading a name with dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def legend_below(ax: Axes, columns: int) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=columns, frameon=False, fontsize="small")


def two_axes(ax: Any, height: float) -> Any:
    return plt.subplots(1, 2, figsize=(10, height), layout="constrained")[1] if ax is None else ax


def panels(count: int, ax: Any, columns: int = 1, height: float = 4.0) -> Any:
    """A row of `columns` axes for each arm, or the caller's own."""
    if ax is None:
        size = 7.2 + 2.8 * (columns - 1), height * count
        return plt.subplots(count, columns, figsize=size, layout="constrained")[1]
    if np.size(ax) != count * columns:
        raise InputError(
            f"This plot has a panel for each arm but the control. Give ax= {count * columns} axes, or plot fit[label]."
        )
    return np.reshape(ax, (count, columns) if columns > 1 else count)


def draw(plot: Plot, ax: Axes | None, height: float = 4.4) -> Axes:
    ax = axes_or_new(ax, height)
    for mark in plot.marks:
        draw_mark(mark, ax)
    if plot.rows is not None:
        ax.set_yticks(range(len(plot.rows)), [literal(name) for name in plot.rows])
    ax.set(**{name: literal(text) for name in ("xlabel", "ylabel", "title") if (text := getattr(plot, name))})
    ax.set(**{name: ends for name in ("xlim", "ylim") if (ends := getattr(plot, name)) is not None})
    if plot.caption:
        ax.set_title(literal(plot.caption), loc="left", fontsize="small")
    if not plot.has_axes:
        ax.set_axis_off()
    return ax


def draw_mark(mark: Mark, ax: Axes) -> None:
    place = ax.get_xaxis_transform() if getattr(mark, "in_shares", False) else ax.transData
    label = literal(getattr(mark, "label", ""))
    match mark:
        case Line(x, y, colour, width, dash, marker, size, opacity):
            ax.plot(x, y, marker + dash, color=colour, linewidth=width, markersize=size, alpha=opacity, label=label)
        case Band(x, low, high, colour, opacity):
            ax.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0, transform=place, label=label)
        case Histogram(edges, heights, colour, opacity):
            ax.stairs(heights, edges, fill=True, color=colour, alpha=opacity, transform=place, label=label)
        case Intervals(at, low, high, is_upright):
            (ax.vlines if is_upright else ax.hlines)(at, low, high, color=BLUE, label=label)
        case Guide(at, is_upright, colour, width, dash):
            (ax.axvline if is_upright else ax.axhline)(at, color=colour, linewidth=width, linestyle=dash, label=label)
        case Text():
            box = {"boxstyle": "round,pad=0.35", "facecolor": mark.fill, "edgecolor": mark.edge}
            backing = {"facecolor": mark.fill, "alpha": 0.7, "edgecolor": "none", "pad": 1}
            ax.text(
                mark.x,
                mark.y,
                literal(mark.text),
                transform=place + ScaledTranslation(0, mark.rise / 72, ax.figure.dpi_scale_trans),
                color=mark.colour,
                size=mark.size,
                weight="bold" if mark.is_bold else "normal",
                ha="center",
                va=mark.stands,
                bbox=box if mark.edge else backing if mark.fill else None,
            )
