"""A policy says which arm a patient gets. Whatever scores, saves or reports a rule needs no more than this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError
from itrstat._base.types import Array
from itrstat._input.treatment import Labelled
from itrstat._rule.chart import Chart
from itrstat._rule.groupings import Grouping
from itrstat._rule.rationing import Rationing


class Policy(ABC):
    """Arms are counted from 0, the control."""

    kind: ClassVar[str]  # its line in POLICIES
    # For the report's form: a JavaScript function from (to_plain(), the patient's columns, each arm's benefit
    # against the control, and any group on a card) to the arm.
    script: ClassVar[str]
    weighs_costs: ClassVar[bool] = False  # whether it sets each patient's benefit against their own cost, if any
    no_budget: ClassVar[str] = "This kind of rule does not rank its patients, so it takes no budget."

    @abstractmethod
    def arms(self, x: Array, costs: Array | None, labels: pd.Index | None = None) -> Array:
        """Each row's arm. Its `costs` are as in a `Study`, and its `labels` order any lottery among identical rows."""

    @property
    @abstractmethod
    def arm_shares(self) -> Array:
        """The share of the fitted patients who get each arm."""

    @abstractmethod
    def in_words(self, arms: Labelled, names: Sequence[str]) -> str:
        """What to do, in a sentence or two that start in lower case."""

    def in_plain_words(self, arms: Labelled, names: Sequence[str], with_index: bool) -> str:
        """The same for a reader, who is shown the index only if `with_index`. It gives no share of patients."""
        return self.in_words(arms, names)

    def with_shares_of(self, x: Array, weights: Array) -> "Policy":
        """With the shares of these patients in its chart, in place of those of the study that it came from."""
        return self

    def lines(self, arms: Labelled) -> list[str]:
        """To be printed beneath those words, in place of the effects' formulas."""
        return []

    def chart(self, arms: Labelled) -> Chart | None:
        """To be drawn in place of the effects' curves."""
        return None

    @property
    def grouping(self) -> Grouping | None:
        """The few groups into which it sorts the patients, if it is a small rule."""
        return None

    @property
    def rationed(self) -> Rationing | None:
        """What meets a budget, if it can."""
        return None

    @abstractmethod
    def to_plain(self) -> dict[str, Any]:
        """What it holds beyond its kind and the arms' effects, which are saved anyway."""

    @classmethod
    @abstractmethod
    def from_plain(cls, given: Mapping[str, Any], thresholds: Sequence[Any]) -> "Policy":
        """`thresholds` holds each arm's `Threshold` against the control, and with it the arm's effect."""

    @property
    def single_arm(self) -> int | None:
        """The arm, if everyone gets the same."""
        given = np.flatnonzero(self.arm_shares)
        return int(given[0]) if len(given) == 1 else None

    def under_budget(self, budget: float) -> "Policy":
        """The policy when at most a share of the patients may get anything but the control."""
        if budget < 1:
            raise InputError(self.no_budget)
        return self
