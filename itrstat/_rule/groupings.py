"""The two ways in which a card sorts patients into a few groups: a tree of questions, and a points score."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from itrstat._base.display import percent
from itrstat._base.types import Array
from itrstat._rule.chart import Box, Chart, Link

MOST_ACROSS = 4  # leaves that fit side by side in a chart; more take turns on two rows
ITEM_HEIGHT = 0.5  # of a chart's rows


class Choice(NamedTuple):
    """Some of a factor's levels."""

    subject: str  # the factor, in words
    levels: Sequence[str]  # all of them
    chosen: Sequence[int]
    is_ordered: bool

    @property
    def rest(self) -> "Choice":
        return self._replace(chosen=[k for k in range(len(self.levels)) if k not in self.chosen])

    @property
    def held_in_words(self) -> str:
        """A range, where the levels have an order; and otherwise the shorter of the two lists."""
        own, rest = ([self.levels[k] for k in one.chosen] for one in (self, self.rest))
        if self.is_ordered and len(own) > 2 and self.chosen[-1] - self.chosen[0] == len(own) - 1:
            return f"from {own[0]} to {own[-1]}"
        if len(own) <= len(rest) or not rest or (self.is_ordered and len(rest) > 1):
            return any_of(own)
        return f"other than {any_of(rest)}"

    @property
    def words(self) -> str:
        return f"{self.subject} is {self.held_in_words}"


def any_of(levels: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(levels[:-1]), *levels[-1:]]))


class Question(NamedTuple):
    """Whether a column is above a cut; or the sum of the 0/1 columns of a `choice`, the first of whose is `column`."""

    column: int
    cut: float
    is_above: bool  # whether the answer is yes above the cut
    yes: str  # in words, as in "age > 60"
    no: str
    choice: Choice | None = None

    @classmethod
    def about(cls, column: int, choice: Choice) -> "Question":
        """A missing level is filled with each one's share, and so goes to the side that has most of the patients."""
        return cls(column, 0.5, True, choice.words, choice.rest.words, choice)

    def answers(self, x: Array) -> Array:
        offsets = [0] if self.choice is None else self.choice.chosen
        return (x[:, self.column + np.array(offsets)].sum(axis=1) > self.cut) == self.is_above

    def turned(self) -> "Question":
        return self._replace(is_above=not self.is_above, yes=self.no, no=self.yes)

    @property
    def held(self) -> Choice | None:
        """The levels for which the answer is yes."""
        return self.choice and (self.choice if self.is_above else self.choice.rest)

    def to_plain(self) -> dict[str, Any]:
        return self._asdict() | {"choice": self.choice and self.choice._asdict()}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any]) -> "Question":
        found = cls(
            int(given["column"]), float(given["cut"]), bool(given["is_above"]), str(given["yes"]), str(given["no"])
        )
        choice = given.get("choice") and Choice(**given["choice"])  # which version 5 lacks
        if choice and not (choice.chosen and set(choice.chosen) < set(range(len(choice.levels)))):
            raise ValueError("its card asks about levels that it does not have")
        return found._replace(choice=choice)

    def fits(self, columns: int) -> bool:
        return 0 <= self.column <= columns - (1 if self.choice is None else len(self.choice.levels))


class Advice(NamedTuple):
    """What some patients get."""

    arm: int
    words: str  # as in "drug"
    share: float

    @property
    def line(self) -> str:
        return f"give {self.words} ({percent(self.share)} of patients)"

    @property
    def label(self) -> str:
        return f"{self.words}\n{percent(self.share)} of patients"


@dataclass(frozen=True, eq=False)
class Grouping(ABC):
    """Its words take each group's `Advice`."""

    kind: ClassVar[str]
    questions: Sequence[Question]

    @abstractmethod
    def group_of(self, x: Array) -> Array: ...

    @abstractmethod
    def group_names(self) -> list[str]: ...

    @abstractmethod
    def sentence(self, advice: Sequence[Advice]) -> str: ...

    @abstractmethod
    def lines(self, advice: Sequence[Advice]) -> list[str]:
        """The card, to be printed."""

    @abstractmethod
    def chart(self, advice: Sequence[Advice]) -> Chart: ...

    @abstractmethod
    def is_whole(self) -> bool:
        """Whether its parts fit together, as those of a damaged file may not."""

    def on_columns(self, kept: Array) -> Self:
        """For a matrix that holds only the `kept` columns."""
        places = kept.tolist()
        return replace(self, questions=[one._replace(column=places.index(one.column)) for one in self.questions])

    def to_plain(self) -> dict[str, Any]:
        return {"kind": self.kind, **vars(self), "questions": [one.to_plain() for one in self.questions]}


@dataclass(frozen=True, eq=False)
class Tree(Grouping):
    """It starts at the first question. Without any, everyone is in one group."""

    kind: ClassVar[str] = "tree"
    branches: Sequence[Sequence[int]]  # for each question, where no and yes lead: a later question, or -1 - a group

    @property
    def root(self) -> int:
        return 0 if self.questions else -1

    def group_of(self, x: Array) -> Array:
        node = np.full(len(x), self.root)
        for k, (question, (no, yes)) in enumerate(zip(self.questions, self.branches, strict=True)):
            node = np.where(node == k, np.where(question.answers(x), yes, no), node)
        return -1 - node

    def walk(self, node: int, path: tuple[Question, ...] = ()) -> Iterator[tuple[int, tuple[Question, ...]]]:
        """Each node from the top down, with the questions that hold for its patients."""
        yield node, path
        if node >= 0:
            yield from self.walk(self.branches[node][0], (*path, self.questions[node].turned()))
            yield from self.walk(self.branches[node][1], (*path, self.questions[node]))

    def group_names(self) -> list[str]:
        paths = {-1 - node: path for node, path in self.walk(self.root) if node < 0}
        return [" and ".join(one.yes for one in tightest(paths[k])) or "everyone" for k in range(len(paths))]

    def sentence(self, advice: Sequence[Advice]) -> str:
        """The arm with the most groups comes last, and needs no conditions."""
        by_arm = dict[str, list[str]]()
        for one, name in sorted(zip(advice, self.group_names(), strict=True), key=lambda pair: -pair[0].arm):
            by_arm.setdefault(one.words, []).append(name)
        *named, rest = sorted(by_arm, key=lambda words: len(by_arm[words]))
        return "; ".join(f"give {words} if {', or if '.join(by_arm[words])}" for words in named) + (
            f"; otherwise give {rest}."
        )

    def lines(self, advice: Sequence[Advice]) -> list[str]:
        return [
            f"{'    ' * (len(path) - 1)}if {last_in_words(path)}:{'' if node >= 0 else ' ' + advice[-1 - node].line}"
            for node, path in self.walk(self.root)
            if path
        ]

    def chart(self, advice: Sequence[Advice]) -> Chart:
        boxes, links, count = list[Box](), list[Link](), len(advice)
        depth = max(len(path) for _, path in self.walk(self.root))
        turns = 1 if count <= MOST_ACROSS else 2

        paths = dict(self.walk(self.root))

        def place(node: int, row: int) -> int:
            if node < 0:
                group, step = -1 - node, 1 / (count + turns - 1)
                own = advice[group]
                boxes.append(Box((group + turns / 2) * step, depth + group % turns, turns * step, own.label, own.arm))
                return len(boxes) - 1
            ends = [place(child, row + 1) for child in self.branches[node]]
            leaves = sum(below < 0 for below, _ in self.walk(node))
            middle = (boxes[ends[0]].x + boxes[ends[1]].x) / 2
            boxes.append(
                Box(middle, row, leaves / (count + turns - 1), f"{last_in_words(paths[self.branches[node][1]])}?")
            )
            links.extend(Link(len(boxes) - 1, end, text) for end, text in zip(ends, ("no", "yes"), strict=True))
            return len(boxes) - 1

        place(self.root, 0)
        return Chart(boxes, links)

    def is_whole(self) -> bool:
        count, ends = len(self.questions), [self.root, *(end for pair in self.branches for end in pair)]
        is_forward = all(
            len(pair) == 2 and all(end < 0 or end > k for end in pair) for k, pair in enumerate(self.branches)
        )
        return is_forward and len(self.branches) == count and sorted(ends) == list(range(-count - 1, count))


def tightest(path: Sequence[Question]) -> list[Question]:
    """Without a question that a later one on the same column implies. Those on one factor become one."""
    found = dict[tuple[int, bool | None], Question]()
    for one in path:
        if (held := one.held) is None:
            found[one.column, one.is_above] = one
            continue
        if (earlier := found.get((one.column, None))) is not None and earlier.held is not None:
            held = held._replace(chosen=[k for k in held.chosen if k in earlier.held.chosen])
        found[one.column, None] = Question.about(one.column, held)
    return list(found.values())


def last_in_words(path: Sequence[Question]) -> str:
    """The last question, of which a factor's names only the levels that the earlier ones leave."""
    return tightest([one for one in path if one.column == path[-1].column])[-1].yes if path[-1].choice else path[-1].yes


@dataclass(frozen=True, eq=False)
class Points(Grouping):
    """Each yes earns its question's points, and a group is a band of totals."""

    kind: ClassVar[str] = "points"
    points: Sequence[int]
    starts: Sequence[int]  # the least total of each band

    def totals(self, x: Array) -> Array:
        return np.column_stack([one.answers(x) for one in self.questions]) @ np.array(self.points)

    def group_of(self, x: Array) -> Array:
        return np.searchsorted(self.starts, self.totals(x), side="right") - 1

    def band(self, first: int, last: int) -> str:
        low = self.starts[first]
        if last + 1 == len(self.starts):
            return f"{in_points(low)} or more"
        high = self.starts[last + 1] - 1
        return in_points(low) if low == high else f"{low} to {in_points(high)}"

    def group_names(self) -> list[str]:
        return [self.band(k, k) for k in range(len(self.starts))]

    def sides(self, advice: Sequence[Advice]) -> list[tuple[str, Advice]]:
        """The totals below the threshold and those from it on, with what they get."""
        flip = [one.arm for one in advice].index(advice[-1].arm)
        return [
            (self.band(first, end - 1), advice[first]._replace(share=sum(one.share for one in advice[first:end])))
            for first, end in ((0, flip), (flip, len(advice)))
        ]

    def items(self) -> list[tuple[str, str]]:
        return [(in_points(own), one.yes) for own, one in zip(self.points, self.questions, strict=True)]

    def sentence(self, advice: Sequence[Advice]) -> str:
        (_, below), (band, above) = self.sides(advice)
        earned = ", ".join(f"{points} for {words}" for points, words in self.items())
        return f"add {earned}. With {band}, give {above.words}; otherwise give {below.words}."

    def lines(self, advice: Sequence[Advice]) -> list[str]:
        earned = [f"{points:<8}  if {words}" for points, words in self.items()]
        return [*earned, *(f"with {band}: {own.line}" for band, own in self.sides(advice))]

    def chart(self, advice: Sequence[Advice]) -> Chart:
        boxes = [
            box
            for k, (points, words) in enumerate(self.items())
            for box in (Box(0.36, k * ITEM_HEIGHT, 0.72, words), Box(0.86, k * ITEM_HEIGHT, 0.28, points))
        ]
        total, row = len(boxes), (len(self.points) + 0.4) * ITEM_HEIGHT
        boxes.append(Box(0.5, row, 0.5, "add up the points"))
        for x, (band, own) in zip((0.25, 0.75), self.sides(advice), strict=True):
            boxes.append(Box(x, row + 1, 0.5, f"{band}\n{own.label}", own.arm))
        return Chart(
            boxes, [*(Link(k, k + 1) for k in range(0, total, 2)), Link(total, total + 1), Link(total, total + 2)]
        )

    def is_whole(self) -> bool:
        is_rising = len(self.starts) > 1 and self.starts[0] == 0 and (np.diff(self.starts) > 0).all()
        return bool(is_rising and 0 < len(self.points) == len(self.questions) and min(self.points) > 0)


def in_points(count: int) -> str:
    return f"{count} point{'' if count == 1 else 's'}"


def grouping_from_plain(given: Mapping[str, Any], columns: int) -> Grouping:
    """Raises ValueError or KeyError if it is damaged."""
    questions = list(map(Question.from_plain, given["questions"]))
    numbers = {
        name: np.array(own, dtype=int).tolist() for name, own in given.items() if name not in ("kind", "questions")
    }
    found: Grouping = {"tree": Tree, "points": Points}[given["kind"]](questions, **numbers)
    if not (found.is_whole() and all(one.fits(columns) for one in questions)):
        raise ValueError("its card is incomplete")
    return found
