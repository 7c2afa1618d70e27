"""A regime: what a fit and a saved file have in common."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.display import wrap
from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._input.table import Table, row_list
from itrstat._input.treatment import ManyArms, factorize, tidy_labels
from itrstat._regime.columns import as_frame, eligibility, eligibility_terms, has_level, with_not_faced
from itrstat._rule.learned import INTERVAL_COLUMNS, AnyRule

When = Mapping[str, tuple[Any, ...]]  # the levels that some columns must have
EARLIER_STAGE = (
    "An earlier stage has no intervals or tests of its own. Its outcome is made from the later stages' estimates, "
    "and is not smooth in them where a later effect is near zero, so the usual ones would be too sure. "
    "Use inference.held_out_value(regime), which allows for every stage."
)


def when_in_words(when: When, lead: str = "") -> str:
    parts = [f"{name} = {' or '.join(map(repr, levels))}" for name, levels in when.items()]
    return f"{lead}{' and '.join(parts)}" if parts else ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Branch:
    """The rule for the patients on some paths."""

    when: When
    arms: tuple[Any, ...]  # their options, the control first
    rule: AnyRule | None  # None if there is one option, or nothing to tailor on
    effects: Array  # without a rule: of each arm but the control
    arm: int  # without a rule: the one to give
    nobs: int  # the patients who faced it

    def holds_for(self, table: Table) -> Array:
        return np.all([np.ones(table.n, dtype=bool), *(has_level(table, *one) for one in self.when.items())], axis=0)

    def in_words(self, treatment: str) -> str:
        if self.rule is not None:
            return self.rule.in_words()
        if len(self.arms) == 1:
            return f"give {treatment} = {self.arms[0]!r}, the only option that they had."
        return ManyArms(treatment, self.arms).for_everyone(self.arm)


@dataclass(frozen=True, eq=False, kw_only=True)
class Decision:
    treatment: str
    eligible: str | None
    labels: tuple[Any, ...]
    costs: Sequence[float]  # of each label
    has_spared: bool  # whether some of the study did not face it
    branches: Sequence[Branch]

    @property
    def rules(self) -> list[AnyRule]:
        """Of the branches that have one."""
        return [branch.rule for branch in self.branches if branch.rule is not None]

    def heading(self, branch: Branch) -> str:
        who = [] if self.eligible is None else [f"are eligible ({self.eligible})"]
        who += [when_in_words(branch.when, "have ")] if branch.when else []
        return f"At {self.treatment}" + (f", for those who {' and '.join(who)}" if who else "")

    def who_faces(self, table: Table) -> Array:
        """New patients are taken to be eligible if the table does not say."""
        if self.eligible is None or not is_readable(self.eligible, table.names):
            return np.ones(table.n, dtype=bool)
        return eligibility(self.eligible, table) == 1


def is_readable(eligible: str, names: list[str]) -> bool:
    try:
        eligibility_terms(eligible, names)
    except InputError:
        return False
    return True


class Path(NamedTuple):
    """One course through the stages, and how many of the study took it."""

    steps: tuple[str, ...]
    patients: int


class AnyRegime:
    outcome: str
    sign: float  # 1 if a larger outcome is better, and else -1
    nobs: int
    decisions: Sequence[Decision]
    paths: Sequence[Path]

    @property
    def rules(self) -> list[AnyRule]:
        return [rule for decision in self.decisions for rule in decision.rules]

    def position(self, stage: Any) -> int:
        names = [decision.treatment for decision in self.decisions]
        if stage is None and len(names) == 1:
            return 0
        if not isinstance(stage, str) or stage not in names:
            raise InputError(f"Name the stage by its treatment, as in stage={names[-1]!r}. There are {listing(names)}.")
        return names.index(stage)

    def history(self, new: Any, stage: int) -> pd.DataFrame:
        """New rows, in which an earlier decision that was not faced is a level of that treatment, as in the study."""
        frame = as_frame(new)
        table = Table(frame)
        for earlier in self.decisions[:stage]:
            if earlier.has_spared and (name := earlier.treatment) in table.names:
                codes, labels, _ = tidy_labels(*factorize(table.raw(name), name), name, keeps_blank=False)
                was_due = np.zeros(table.n, dtype=bool)
                if earlier.eligible is not None and is_readable(earlier.eligible, table.names):
                    was_due = eligibility(earlier.eligible, table) != 0
                frame = frame.assign(**{name: with_not_faced(codes, labels, (codes < 0) & ~was_due)})
        return frame

    def by_branch(self, frame: pd.DataFrame, decision: Decision) -> Iterator[tuple[Branch, Array]]:
        """Each branch that has some of the rows. A row that is not eligible, or whose path is unknown, is in none."""
        table = Table(frame)
        faces = decision.who_faces(table)
        insides = [faces & branch.holds_for(table) for branch in decision.branches]
        names = list(dict.fromkeys(name for branch in decision.branches for name in branch.when))
        if (is_new := faces & ~np.any(insides, axis=0) & frame[names].notna().all(axis=1).to_numpy()).any():
            path = when_in_words({name: tuple(frame[name][is_new].iloc[:1].tolist()) for name in names})
            raise InputError(
                f"Nobody in the study faced {decision.treatment!r} with {path}, as in {row_list(is_new, table.index)}. "
                "Correct those values, or leave the rows out."
            )
        yield from ((branch, inside) for branch, inside in zip(decision.branches, insides, strict=True) if inside.any())

    def recommend(self, new: Any, stage: Any) -> pd.Series:
        decision = self.decisions[k := self.position(stage)]
        frame = self.history(new, k)
        given = np.full(len(frame), -1)
        for branch, inside in self.by_branch(frame, decision):
            places = np.array([decision.labels.index(label) for label in branch.arms])
            if branch.rule is None:
                given[inside] = places[branch.arm]
            else:
                x, index = branch.rule.locate(frame[inside])
                arms = branch.rule.arms_for(x, index, 1.0).astype(np.intp)
                given[inside] = np.where(np.isnan(x.sum(axis=1)), -1, places[arms])
        labels = ManyArms(decision.treatment, decision.labels).labels(given, given < 0)
        return pd.Series(labels, frame.index, name=decision.treatment)

    def effects(self, new: Any, stage: int, interval: bool, level: float) -> dict[Any, pd.DataFrame]:
        """Each arm's effect against the control among the row's own options."""
        decision, frame = self.decisions[stage], self.history(new, stage)
        parts = INTERVAL_COLUMNS if interval else INTERVAL_COLUMNS[:1]
        others = list(dict.fromkeys(label for branch in decision.branches for label in branch.arms[1:]))
        found = np.full((len(frame), len(others), len(parts)), np.nan)
        for branch, inside in self.by_branch(frame, decision):
            columns = np.array([others.index(label) for label in branch.arms[1:]], dtype=np.intp)
            if branch.rule is not None:
                own = np.asarray(branch.rule.predict(frame[inside], interval, level))
                found[np.ix_(inside, columns)] = own.reshape(-1, len(columns), len(parts))
            elif interval and len(columns):
                raise InputError(
                    f"{decision.heading(branch)}, nothing tailors the decision, so a patient has no interval of their "
                    "own. Use inference.held_out_value(regime)."
                )
            else:
                found[np.ix_(inside, columns)] = branch.effects[:, None]
        return {arm: pd.DataFrame(found[:, k], frame.index, list(parts)) for k, arm in enumerate(others)}

    def predict(self, new: Any, stage: Any, interval: bool, level: float) -> Any:
        """In the form that a rule gives."""
        found = self.effects(new, k := self.position(stage), interval, level)
        table = pd.concat(found.values(), axis=1)
        if len(found) == 1:
            return table if interval else table["estimate"].rename("effect")
        arms = pd.Index(list(found), name=self.decisions[k].treatment, tupleize_cols=False)
        names = pd.MultiIndex.from_arrays([arms.repeat(len(INTERVAL_COLUMNS)), table.columns]) if interval else arms
        return table.set_axis(names, axis=1)

    def lines(self) -> list[str]:
        return [
            f"{one.heading(branch)}: {branch.in_words(one.treatment)}"
            for one in self.decisions
            for branch in one.branches
        ]

    def describe(self) -> str:
        return "\n".join(
            [f"A regime for {self.outcome}, from {self.nobs:,} patients.", *(wrap(line, "  ") for line in self.lines())]
        )
