"""How one study's names and numbers are put to its readers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._base.display import number
from itrstat._inference.finding import Estimated
from itrstat._input.costs import columns_among
from itrstat._input.treatment import ManyArms

ONE_OF_A_TERM = re.compile(r"(?:C\(([^(),]+)[^\[]*\))?\[[^\]]*\]")  # as in C(site)[T.b] and bs(age, df=4)[2]


def in_a_row(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


@dataclass(frozen=True)
class Wording:
    analysis: AnyAnalysis

    @property
    def times(self) -> float:
        """What multiplies an outcome. A probability is told as a count among 100 patients."""
        return 100.0 if self.analysis.among_all_arms()[0].study.outcome.is_in_points else 1.0

    @property
    def per(self) -> str:
        return ", for each 100 patients" if self.times > 1 else ""

    @property
    def outcome(self) -> str:
        return f"{self.analysis.outcome}{self.per}"

    @property
    def to_benefit(self) -> float:
        """What multiplies an effect, for more to be better."""
        return self.times * self.analysis.settings.sign

    @property
    def change(self) -> str:
        return "rise" if self.analysis.settings.maximize else "fall"

    @property
    def benefit(self) -> str:
        return f"{self.change} in {self.outcome}"

    def column(self, name: str) -> str:
        return self.analysis.prepared.labels.of(name)

    def term(self, name: str) -> str:
        return self.analysis.prepared.labels.of_term(
            name, {*self.analysis.encoding.uses, *self.analysis.prepared.adjusted}
        )

    def listed(self, names: Iterable[str]) -> str:
        """A model's columns, with each factor named once."""
        columns = self.analysis.prepared.adjusted
        whole = (name if name in columns else ONE_OF_A_TERM.sub(r"\1", name) for name in names)
        return ", ".join(map(self.term, dict.fromkeys(whole)))

    @property
    def terms(self) -> list[str]:
        """Of the effect's columns, fit to stand in a sum."""
        return [f"({words})" if " = " in words else words for words in map(self.term, self.analysis.encoding.names)]

    @property
    def arms(self) -> ManyArms:
        return self.analysis.arms.named(self.column(self.analysis.arms.name))

    def arm(self, position: int) -> str:
        """Within a sentence. A bare number or truth value would not read as an arm."""
        label = self.analysis.arms.every[position]
        return repr(label) if isinstance(label, str) else self.arm_in_full(position)

    def arm_in_full(self, position: int) -> str:
        return f"{self.arms.name} = {self.arms.every[position]!r}"

    @property
    def costs(self) -> str:
        """As in "a cost of 0.01"; or empty."""
        costs = self.analysis.settings.costs
        if columns := columns_among(self.analysis.cost_sources):
            return f"each patient's own cost ({', '.join(map(self.column, columns))})"
        if not costs.any():
            return ""
        if len(costs) > 1 and np.ptp(costs):
            return "a cost of " + " and ".join(f"{number(c)} for {self.arm(k)}" for k, c in enumerate(costs, 1) if c)
        return f"a cost of {number(costs[0])}" + (f", or {number(100 * costs[0])} in 100" if self.times > 1 else "")

    def digits(self, row: Estimated, error: float | None = None) -> float:
        """The scale for `amount` on which two digits of a standard error show, and no bound is rounded to zero."""
        bounds = (50 * abs(bound) or np.inf for bound in (row.conf_low, row.conf_high))
        return min(10 * (error or row.std_error), *bounds)

    def amount(self, value: float, scale: float | None = None) -> str:
        return number(self.times * value, scale and self.times * scale)

    def with_interval(self, row: Estimated, scale: float | None = None) -> str:
        estimate, low, high = (
            self.amount(value, scale or self.digits(row)) for value in (row.estimate, row.conf_low, row.conf_high)
        )
        return f"{estimate} (95% interval {low} to {high})"
