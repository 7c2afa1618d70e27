"""A card as boxes and lines, from which Python's and R's charts are both drawn."""

from typing import NamedTuple

NO_ARM = -1


class Box(NamedTuple):
    """Its centre and its width are shares of the chart's width, and `row` counts down from 0."""

    x: float
    row: float
    width: float
    text: str  # each line of it may be wrapped further
    arm: int = NO_ARM  # that it gives


class Link(NamedTuple):
    start: int  # among the boxes
    end: int
    text: str = ""


class Chart(NamedTuple):
    boxes: list[Box]
    links: list[Link]
    note: str = ""

    @property
    def rows(self) -> float:
        return 1 + max(box.row for box in self.boxes)
