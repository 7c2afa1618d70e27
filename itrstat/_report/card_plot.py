"""The chart of a small rule."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from itrstat._report.canvas import ARM_COLOURS, GREY, axes_or_new, literal
from itrstat._rule.chart import NO_ARM, Chart

ROW_HEIGHT = 1.0  # in inches
TYPE_SIZE, LETTERS_PER_INCH = 10, 12.5
TINT = 0.2  # of an arm's colour, behind its words


def chart_height(chart: Chart) -> float:
    return ROW_HEIGHT * (chart.rows + 0.6 * bool(chart.note))


def card_plot(chart: Chart, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax, chart_height(chart))
    letters = LETTERS_PER_INCH * ax.figure.bbox.width / ax.figure.dpi * ax.get_position().width / 0.8
    for start, end, text in chart.links:
        above, below = chart.boxes[start], chart.boxes[end]
        middle = min(above.row + 0.5, below.row)
        ax.plot([above.x, above.x, below.x, below.x], [above.row, middle, middle, below.row], color=GREY, linewidth=1)
        ax.annotate(
            text, (below.x, middle), (0, 2), textcoords="offset points", ha="center", va="bottom", size=TYPE_SIZE
        )
    for box in chart.boxes:
        lines = [textwrap.fill(line, max(int(box.width * letters) - 2, 8)) for line in box.text.split("\n")]
        colour = GREY if box.arm in (NO_ARM, 0) else ARM_COLOURS[(box.arm - 1) % len(ARM_COLOURS)]
        fill = "white" if box.arm == NO_ARM else tuple(1 - TINT * (1 - part) for part in to_rgb(colour))
        frame = {"boxstyle": "round,pad=0.35", "facecolor": fill, "edgecolor": colour}
        ax.text(box.x, box.row, literal("\n".join(lines)), ha="center", va="center", size=TYPE_SIZE, bbox=frame)
    note = literal(textwrap.fill(chart.note, int(letters)))
    ax.text(0.5, chart.rows - 0.45, note, ha="center", va="top", size=TYPE_SIZE - 1, color=GREY)
    ax.set(xlim=(0, 1), ylim=(chart_height(chart) / ROW_HEIGHT - 0.5, -0.5))
    ax.set_axis_off()
    return ax
