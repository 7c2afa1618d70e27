"""Score a method's answers for new patients by their true means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.errors import InputError, listing
from itrstat._base.options import Options
from itrstat._base.types import Array
from itrstat._compare.method import Answer
from itrstat._input.costs import cost_sources, costs_beyond_control
from itrstat._input.settings import is_maximised
from itrstat._input.table import Table
from itrstat._input.treatment import position_of, read_arms
from itrstat._numerics.tolerances import ROUNDING

NAME_THE_COLUMNS = "Give the true means one column for each arm, named by the arm's label."


@dataclass(frozen=True, eq=False)
class TrueMeans:
    labels: Sequence[Any]  # of the arms, the control first
    means: Array  # [row, arm]
    costs: Array  # [row, arm], beyond the control's
    sign: float  # 1 if more is better
    weights: Array

    @classmethod
    def of(
        cls, table: pd.DataFrame, options: Options, weights: Array | None = None, patients: Table | None = None
    ) -> "TrueMeans":
        """`patients` has the columns of any costs of their own."""
        labels, means = table.columns.tolist(), table.to_numpy(float)
        try:
            arms, places = read_arms(np.arange(len(labels)), labels, "true means", options.treated, options.control)
        except InputError as error:
            remedy = "With three arms or more, name the control; and with two that are not 0 and 1, the treated one."
            raise InputError(
                f"The true means have the columns {listing(labels)}. {NAME_THE_COLUMNS} {remedy}"
            ) from error
        if not np.isfinite(means).all():
            raise InputError("Some true means are missing or infinite. Give every row a mean under every arm.")
        costs = costs_beyond_control(
            patients or Table(pd.DataFrame(index=table.index)), cost_sources(options.cost, arms)
        )
        if np.isnan(costs).any():
            raise InputError("Some patients' own costs are missing. Give every row of the scenario its cost.")
        sign = 1.0 if is_maximised(options.maximize) else -1.0
        weights = np.ones(len(means)) if weights is None else np.nan_to_num(weights)
        return cls(arms.every, means[:, np.argsort(places)], costs, sign, weights)

    def for_study(self, labels: Sequence[Any], rows: Array) -> "TrueMeans":
        """With the arms in a study's order, and on the rows that its formula can read."""
        order = [position_of(label, list(self.labels)) for label in labels]
        if None in order or len(order) != len(self.labels):
            raise InputError(
                f"The sample has the arms {listing(labels)}, but the true means have {listing(self.labels)}. "
                f"{NAME_THE_COLUMNS} If an arm is rare, draw more patients."
            )
        arms = np.array(order)
        means, costs = self.means[rows][:, arms], self.costs[rows][:, arms]
        return replace(self, labels=labels, means=means, costs=costs, weights=self.weights[rows])

    def no_answer(self) -> Answer:
        """What a method that fails leaves: everyone has the control, and no effect is known."""
        return Answer(np.zeros(len(self.means), dtype=int), np.zeros_like(self.means[:, 1:]))

    @property
    def benefits(self) -> Array:
        return self.sign * self.means - self.costs

    def gains(self, arms: Array) -> Array:
        """Of a rule over each single arm."""
        benefits = self.benefits
        return np.average(benefits[np.arange(len(arms)), arms, None] - benefits, axis=0, weights=self.weights)

    def score(self, answer: Answer) -> dict[str, float]:
        """With the net benefit b_k(X) = sign m_k(X) - cost_k, and the arm d(X) that the method gives:

        regret = E{max_k b_k - b_d}        value = sign E(b_d)        misclassified = P(b_d < max_k b_k)

        The gain is over the best single arm.
        """
        benefit = self.benefits
        chosen = benefit[np.arange(len(benefit)), answer.arms]
        loss, effects = benefit.max(axis=1) - chosen, self.means[:, 1:] - self.means[:, :1]
        by_row = {"regret": loss, "value": self.sign * chosen, "misclassified": loss > ROUNDING * np.abs(benefit).max()}
        if answer.effects is not None:
            by_row["rmse"] = np.mean((answer.effects - effects) ** 2, axis=1)
        if answer.bounds is not None:
            low, high = answer.bounds.T
            by_row |= {"coverage": (low <= effects[:, 0]) & (effects[:, 0] <= high), "width": high - low}
        found = {name: float(np.average(values, weights=self.weights)) for name, values in by_row.items()}
        found["gain"] = float(self.gains(answer.arms).min())
        return {name: value**0.5 if name == "rmse" else value for name, value in found.items()}
