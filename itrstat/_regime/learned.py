"""A regime: what a fit and a saved file have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_choice
from itrstat._base.display import wrap
from itrstat._base.errors import DataWarning, InputError, MissingDataWarning, Note, listing
from itrstat._base.options import UNSEEN_CHOICES
from itrstat._base.types import Array
from itrstat._input.coding import WAY_ON, Codebook, code_notes, conformed, part_of, without_unseen
from itrstat._input.costs import costs_in
from itrstat._input.gaps import Gap, patient_gap_notes
from itrstat._input.recorded import Recorded
from itrstat._input.table import Table, absent, respellings, row_list
from itrstat._input.treatment import ManyArms, factorize, tidy_labels
from itrstat._regime.columns import (
    as_frame,
    deciding_columns,
    eligibility,
    has_level,
    with_not_faced,
)
from itrstat._rule.learned import INTERVAL_COLUMNS, AnyRule
from itrstat._rule.origin import Origin
from itrstat._working.study import CostSource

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
    arm: int | None  # without a rule: the one to give, unless that depends on the patient's own costs
    nobs: int  # the patients who faced it
    gaps: Sequence[Gap] = ()  # without a rule, which would have its own

    def holds_for(self, table: Table) -> Array:
        return np.all([np.ones(table.n, dtype=bool), *(has_level(table, *one) for one in self.when.items())], axis=0)

    def in_words(self, treatment: str) -> str:
        if self.rule is not None:
            return self.rule.in_words()
        if len(self.arms) == 1:
            return f"give {ManyArms(treatment, self.arms).words(0)}, the only option that they had."
        if self.arm is None:
            return f"give the arm of {treatment} with the most average benefit after the patient's own cost."
        return ManyArms(treatment, self.arms).for_everyone(self.arm)


@dataclass(frozen=True, eq=False, kw_only=True)
class Decision:
    treatment: str
    eligible: str | None
    labels: tuple[Any, ...]
    costs: Sequence[CostSource]  # of each label
    has_spared: bool  # whether some of the study did not face it
    branches: Sequence[Branch]
    recorded: Mapping[str, Recorded]  # the terms of its formula and of its working models

    @property
    def rules(self) -> list[AnyRule]:
        """Of the branches that have one."""
        return [branch.rule for branch in self.branches if branch.rule is not None]

    def heading(self, branch: Branch) -> str:
        who = [] if self.eligible is None else [f"are eligible ({self.eligible})"]
        who += [when_in_words(branch.when, "have ")] if branch.when else []
        return f"At {self.treatment}" + (f", for those who {' and '.join(who)}" if who else "")

    def advice(
        self,
        frame: pd.DataFrame,
        branches: Sequence[tuple[Branch, Array]],
        encode: Callable[[AnyRule, pd.DataFrame], Array],
        sign: float,
    ) -> pd.Series:
        """Each row's label, given the branch that it is in; missing if it is in none, or lacks a covariate."""
        given = np.full(len(frame), -1)
        for branch, inside in branches:
            places = np.array([self.labels.index(label) for label in branch.arms])
            rows = frame[inside]
            if branch.rule is not None:
                arms = branch.rule.advice_for(encode(branch.rule, rows), branch.rule.costs_of(Table(rows)), rows.index)
            elif branch.arm is None:
                costs = costs_in(Table(rows), [self.costs[place] for place in places])
                arms = np.where(
                    np.isnan(costs.sum(axis=1)), -1, (sign * np.r_[0, branch.effects] - costs).argmax(axis=1)
                )
            else:
                arms = np.full(len(rows), branch.arm)
            given[inside] = np.where(arms < 0, -1, places[arms])
        labels = ManyArms(self.treatment, self.labels).labels(given, given < 0)
        return pd.Series(labels, frame.index, name=self.treatment)

    def is_readable(self, table: Table, codebook: Codebook) -> bool:
        """Whether the table has every column that says who is eligible."""
        return all(name in table.names for name in deciding_columns(self.eligible, [*table.names, *codebook]))

    def eligibility(self, table: Table, codebook: Codebook, unseen: str) -> tuple[Array, list[Note]]:
        """1, 0 or NaN for each row, with any doubts. A condition's columns are read as they were in the study."""
        names = [] if self.eligible in table.names else deciding_columns(self.eligible, codebook)
        codings = part_of(codebook, names)
        table, notes = without_unseen(table, codings, unseen)
        notes += code_notes(table, codebook, names)
        return eligibility(self.eligible, conformed(table, codings)), notes

    def who_faces(self, table: Table, codebook: Codebook, unseen: str) -> Array:
        """New patients are taken to be eligible, with a warning, if the table has nothing that says."""
        if self.is_readable(table, codebook):
            found, notes = self.eligibility(table, codebook, unseen)
        else:
            names = deciding_columns(self.eligible, codebook)
            if any(respellings(name, table.names) for name in names):
                error = absent(next(name for name in names if name not in table.names), table.names)
                raise InputError(f"Who faces {self.treatment!r} depends on {self.eligible}. {error}")
            message = (
                f"The data have no {listing(names)}, so every row is taken to be eligible for {self.treatment!r}. "
                f"Add what says who is ({self.eligible}), unless they all are."
            )
            found, notes = np.ones(table.n), [Note(DataWarning, message)]
        for note in notes:
            note.warn()
        return found == 1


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
    origin: Origin  # of the whole study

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

    def history(self, new: Any, stage: int, unseen: str = "raise") -> pd.DataFrame:
        """New rows, in which an earlier decision that was not faced is a level of that treatment, as in the study."""
        frame = as_frame(new)
        table, codebook = Table(frame), self.origin.codebook
        for earlier in self.decisions[:stage]:
            if earlier.has_spared and (name := earlier.treatment) in table.names:
                codes, labels, _ = tidy_labels(*factorize(table.raw(name), name), name, keeps_blank=False)
                was_due = np.zeros(table.n, dtype=bool)
                if earlier.eligible is not None and (codes < 0).any() and earlier.is_readable(table, codebook):
                    found, notes = earlier.eligibility(table, codebook, unseen)
                    was_due = found != 0
                    for note in notes:
                        note.warn()
                frame = frame.assign(**{name: with_not_faced(codes, labels, (codes < 0) & ~was_due)})
        return frame

    def read(self, new: Any, stage: int, unseen: str) -> tuple[pd.DataFrame, list[tuple[Branch, Array]]]:
        """New patients' history, and each branch that has some of them."""
        decision, frame = self.decisions[stage], as_frame(new)
        faces = decision.who_faces(Table(frame), self.origin.codebook, as_choice(unseen, "unseen", UNSEEN_CHOICES))
        frame = self.history(frame, stage, unseen)
        branches = self.by_branch(frame, decision, faces, unseen)
        for branch, inside in branches:
            for note in patient_gap_notes(branch.gaps, Table(frame[inside])) if branch.gaps else ():
                note.warn()
        return frame, branches

    def by_branch(
        self, frame: pd.DataFrame, decision: Decision, faces: Array | bool = True, unseen: str = "raise"
    ) -> list[tuple[Branch, Array]]:
        """Each branch that has some of the rows. A row that is not eligible, or whose path is unknown, is in none."""
        table = Table(frame)
        insides = [faces & branch.holds_for(table) for branch in decision.branches]
        names = list(dict.fromkeys(name for branch in decision.branches for name in branch.when))
        if (is_new := faces & ~np.any(insides, axis=0) & frame[names].notna().all(axis=1).to_numpy()).any():
            path = when_in_words({name: tuple(frame[name][is_new].iloc[:1].tolist()) for name in names})
            fault = (
                f"Nobody in the study faced {decision.treatment!r} with {path}, as in {row_list(is_new, table.index)}."
            )
            if unseen != "missing":
                raise InputError(f"{fault} Correct those values. {WAY_ON}")
            Note(MissingDataWarning, f"{fault} So {is_new.sum():,} of {table.n:,} rows get no answer.").warn()
        return [(branch, inside) for branch, inside in zip(decision.branches, insides, strict=True) if inside.any()]

    def recommend(self, new: Any, stage: Any, unseen: str = "raise") -> pd.Series:
        decision = self.decisions[k := self.position(stage)]
        frame, branches = self.read(new, k, unseen)
        return decision.advice(frame, branches, lambda rule, rows: rule.locate(rows, unseen)[0], self.sign)

    def effects(self, new: Any, stage: int, interval: bool, level: float, unseen: str) -> dict[Any, pd.DataFrame]:
        """Each arm's effect against the control among the row's own options."""
        decision, (frame, branches) = self.decisions[stage], self.read(new, stage, unseen)
        parts = INTERVAL_COLUMNS if interval else INTERVAL_COLUMNS[:1]
        others = list(dict.fromkeys(label for branch in decision.branches for label in branch.arms[1:]))
        found = np.full((len(frame), len(others), len(parts)), np.nan)
        for branch, inside in branches:
            columns = np.array([others.index(label) for label in branch.arms[1:]], dtype=np.intp)
            if branch.rule is not None:
                own = np.asarray(branch.rule.predict(frame[inside], interval, level, unseen))
                found[np.ix_(inside, columns)] = own.reshape(-1, len(columns), len(parts))
            elif interval and len(columns):
                raise InputError(
                    f"{decision.heading(branch)}, nothing tailors the decision, so a patient has no interval of their "
                    "own. Use inference.held_out_value(regime)."
                )
            else:
                found[np.ix_(inside, columns)] = branch.effects[:, None]
        return {arm: pd.DataFrame(found[:, k], frame.index, list(parts)) for k, arm in enumerate(others)}

    def predict(self, new: Any, stage: Any, interval: bool, level: float, unseen: str) -> Any:
        """In the form that a rule gives."""
        found = self.effects(new, k := self.position(stage), interval, level, unseen)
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
