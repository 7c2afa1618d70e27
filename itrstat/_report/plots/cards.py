"""A card as a chart."""

import textwrap

from itrstat._report.plots.marks import ARM_COLOURS, GREY, Line, Mark, Plot, Text
from itrstat._rule.chart import NO_ARM, Chart

LETTERS_PER_INCH = 11.5  # in type of 10 points
ROW_HEIGHT = 1.0  # in inches
TINT = 0.2  # of an arm's colour, behind its words


def card_plot(chart: Chart, inches: float) -> Plot:
    marks, letters = list[Mark](), LETTERS_PER_INCH * inches
    for start, end, text in chart.links:
        above, below = chart.boxes[start], chart.boxes[end]
        middle = min(above.row + 0.5, below.row)
        marks.append(Line([above.x, above.x, below.x, below.x], [above.row, middle, middle, below.row], GREY, 1))
        marks.append(Text(below.x, middle, text, stands="bottom", rise=2))
    for box in chart.boxes:
        lines = [textwrap.fill(line, max(int(box.width * letters) - 2, 8)) for line in box.text.split("\n")]
        colour = GREY if box.arm in (NO_ARM, 0) else ARM_COLOURS[(box.arm - 1) % len(ARM_COLOURS)]
        fill = "white" if box.arm == NO_ARM else tinted(colour)
        marks.append(Text(box.x, box.row, "\n".join(lines), fill=fill, edge=colour))
    marks.append(Text(0.5, chart.rows - 0.45, textwrap.fill(chart.note, int(letters)), GREY, 9, "top"))
    rows = chart.rows + 0.6 * bool(chart.note)
    return Plot(marks, xlim=(0, 1), ylim=(rows - 0.5, -0.5), has_axes=False, width=inches, height=ROW_HEIGHT * rows)


def tinted(colour: str) -> str:
    return "#" + bytes(round(255 - TINT * (255 - part)) for part in bytes.fromhex(colour[1:])).hex()
