"""Draw a figure's marks with matplotlib, which importing this module loads."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation

from itrstat._base.display import typeset
from itrstat._base.errors import InputError
from itrstat._report.plots.marks import (
    Band,
    Figure,
    Guide,
    Histogram,
    Intervals,
    Line,
    Mark,
    Plot,
    Text,
    view,
    width_of,
)

LABELS_HEIGHT, KEYS_HEIGHT = 1.0, 0.28  # in inches: of a panel's labels, and of a row of the legend
TYPE_SHARE = 0.88  # of a mark's size, since matplotlib's own typeface is wider than most
KEY_SIZE, KEY_WIDTH = 8.5, 45  # in points: a legend's type, and what a key takes beside its words


def inches_across(ax: Any) -> float:
    """In which a plot with no axes is drawn, which spreads into their margins."""
    return ax.bbox.width / ax.figure.dpi / 0.8 if isinstance(ax, Axes) else Plot([]).width


def draw(figure: Figure, ax: Any = None) -> Any:
    """On the caller's axes, or on new ones. Returns them."""
    if ax is not None and np.size(ax) < len(figure.panels):
        raise InputError(
            f"This plot has {len(figure.panels)} panels. Give ax= as many axes; or of several arms, plot fit[label]."
        )
    axes = new_axes(figure) if ax is None else np.ravel(ax)
    for plot, own in zip(figure.panels, axes, strict=False):
        draw_plot(plot.reworded(literal), own)
    add_legend(figure, axes, is_ours=ax is None)
    return np.reshape(axes, figure.shape)[()] if ax is None else ax


def literal(text: str) -> str:
    """Keep matplotlib from reading a name with dollar signs as mathematics."""
    return typeset(text).replace("$", r"\$")


def key_columns(figure: Figure, inches: float) -> int:
    widest = max((width_of(mark.label, KEY_SIZE) for mark in figure.keys), default=0)  # type: ignore[union-attr]
    return max(1, min(len(figure.keys), int(72 * inches / (widest + KEY_WIDTH))))


def new_axes(figure: Figure) -> Any:
    heights, widths = figure.sizes(0) + LABELS_HEIGHT, figure.sizes(1)
    keys = KEYS_HEIGHT * -(-len(figure.keys) // key_columns(figure, widths.sum()))
    keys_share = keys / (heights.sum() + keys)
    layout = ConstrainedLayoutEngine(rect=(0, keys_share, 1, 1 - keys_share))
    sheet = plt.figure(figsize=(widths.sum(), heights.sum() + keys), layout=layout)
    cells, axes = sheet.add_gridspec(*figure.grid.shape, height_ratios=heights, width_ratios=widths), []
    for rows, columns in (np.nonzero(figure.grid == k) for k in range(len(figure.panels))):
        axes.append(sheet.add_subplot(cells[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]))
    return np.array(axes)


def add_legend(figure: Figure, axes: Any, is_ours: bool) -> None:
    """It belongs to the first axes, and stands below them; or below the whole figure, if that is ours."""
    keys = {label: key for ax in axes for key, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if not figure.keys:
        return
    first, sheet = axes[0], axes[0].figure
    columns = key_columns(figure, sheet.get_figwidth() if is_ours else first.bbox.width / sheet.dpi)
    style: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": KEY_SIZE}
    if is_ours:
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 0), "bbox_transform": sheet.transFigure}
        first.legend(keys.values(), keys, **place, **style).set_in_layout(False)
    else:
        first.legend(keys.values(), keys, loc="upper center", bbox_to_anchor=(0.5, -0.15), **style)


def draw_plot(plot: Plot, ax: Axes) -> None:
    ax.spines[["top", "right", *(["left"] if plot.yticks == {} else [])]].set_visible(False)
    if plot.is_log:
        ax.set_xscale("log")
        ax.minorticks_off()
    for mark in plot.marks:
        draw_mark(mark, ax)
    for ticks, axis in ((plot.xticks, ax.xaxis), (plot.yticks, ax.yaxis)):
        if ticks is not None:
            axis.set_ticks(list(ticks), list(ticks.values()))
    ax.set(xlabel=plot.xlabel, ylabel=plot.ylabel, xlim=view(plot, 0), ylim=view(plot, 1))
    ax.set_title(plot.title, fontsize="medium", pad=18 if plot.caption else None)
    if plot.caption:
        ax.annotate(plot.caption, (0, 1), (0, 4), "axes fraction", "offset points", size="small")
    if not plot.has_axes:
        ax.set_axis_off()


def draw_mark(mark: Mark, ax: Axes) -> None:
    place = ax.get_xaxis_transform() if getattr(mark, "in_shares", False) else ax.transData
    match mark:
        case Line(x, y, colour, width, dash, marker, size, opacity, label):
            ax.plot(x, y, marker + dash, color=colour, linewidth=width, markersize=size, alpha=opacity, label=label)
        case Band(x, low, high, colour, opacity, _, label):
            ax.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0, transform=place, label=label)
        case Histogram(edges, heights, colour, opacity, _, label):
            ax.stairs(heights, edges, fill=True, color=colour, alpha=opacity, transform=place, label=label)
        case Intervals(at, low, high, is_upright, colour, label):
            (ax.vlines if is_upright else ax.hlines)(at, low, high, color=colour, label=label)
        case Guide(at, is_upright, colour, width, dash, label):
            (ax.axvline if is_upright else ax.axhline)(at, color=colour, linewidth=width, linestyle=dash, label=label)
        case Text():
            box = {"boxstyle": "round,pad=0.35", "facecolor": mark.fill, "edgecolor": mark.edge}
            backing = {"facecolor": mark.fill, "alpha": 0.7, "edgecolor": "none", "pad": 1}
            ax.text(
                mark.x,
                mark.y,
                mark.text,
                transform=place + ScaledTranslation(mark.shift / 72, mark.rise / 72, ax.figure.dpi_scale_trans),
                color=mark.colour,
                size=TYPE_SHARE * mark.size,
                weight="bold" if mark.is_bold else "normal",
                ha=mark.aligns,
                va=mark.stands,
                bbox=box if mark.edge else backing if mark.fill else None,
            )
