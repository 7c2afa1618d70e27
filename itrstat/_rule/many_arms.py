"""A rule for several arms: one rule for each against the control, and the best of them for each patient."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.arguments import as_share
from itrstat._base.display import arm_words, percent, wrap
from itrstat._base.errors import ExtrapolationWarning, InputError, Note
from itrstat._base.types import Array
from itrstat._input.treatment import ManyArms
from itrstat._rule.learned import AnyRule, LearnedRule

NO_BUDGET = (
    "A budget is a share of patients for one treatment, so it has no meaning for several arms. "
    "Give each arm a cost, or use one arm's fit against the control, fit[label]."
)


class ArmsRule(AnyRule):
    arms: ManyArms
    shares: Array  # of the fitted patients who get each arm

    @property
    def others(self) -> pd.Index:
        return pd.Index(self.arms.every[1:], name=self.arms.name)

    @property
    def coef(self) -> pd.DataFrame:
        return pd.concat([contrast.coef for contrast in self.contrasts], axis=1, keys=self.others)

    def warn_of_far_rows(self, x: Array) -> None:
        for label, contrast in zip(self.others, self.contrasts, strict=True):
            if message := contrast.shape.far_outside(x):
                Note(ExtrapolationWarning, f"For {arm_words(label)}, {message}").warn()

    def effect_of(self, x: Array) -> Array:
        return np.column_stack([contrast.shape.effect_of(x) for contrast in self.contrasts])

    def predict(self, new: Any, interval: bool, level: float) -> Any:
        x, index = self.locate(new)
        if interval:
            return pd.concat([c.interval_table(x, index, level) for c in self.contrasts], axis=1, keys=self.others)
        return self.effect_of(x) if index is None else pd.DataFrame(self.effect_of(x), index, self.others)

    def arms_for(self, x: Array, index: pd.Index | None, effect: Array, budget: float) -> Array:
        if as_share(budget, "budget") < 1:
            raise InputError(NO_BUDGET)
        benefit = np.column_stack([c.shape.benefit(own) for c, own in zip(self.contrasts, effect.T, strict=True)])
        return np.argmax(np.column_stack([np.zeros(len(x)), benefit]), axis=1)

    def in_words(self) -> str:
        name, given = self.arms.name, np.flatnonzero(self.shares)
        if len(given) == 1:
            return f"Rule: give everyone the same arm, {name} = {self.arms.every[given[0]]!r}."
        parts = ", ".join(f"{self.arms.every[arm]!r} for {percent(self.shares[arm])}" for arm in given)
        return (
            "Rule: give each patient the arm with the most predicted benefit. "
            f"That is {name} = {parts} of these patients."
        )

    def contrast_in_words(self, contrast: LearnedRule) -> str:
        shape, arms = contrast.shape, contrast.arms
        pair = f"The effect favours {arm_words(arms.treated)} over {arm_words(arms.untreated)}"
        if shape.single_arm is not None:
            return f"{pair} for {'everyone' if shape.single_arm else 'nobody'}."
        return f"{pair} when {shape.who_is_treated()}. {shape.formula(self.encoding.names)}"

    def describe(self) -> str:
        return "\n".join([wrap(self.in_words()), *(wrap(self.contrast_in_words(c), "  ") for c in self.contrasts)])
