"""What every plot shares. Importing this module loads matplotlib."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from itrstat._base.errors import InputError

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"  # told apart in colour blindness
ARM_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#8C8C00")  # mostly Okabe and Ito's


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


def wrap_label(text: str, width: int = 38) -> str:
    """So that a long outcome fits along an axis."""
    return textwrap.fill(text, width)
