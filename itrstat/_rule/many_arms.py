"""A rule for several arms: one rule for each against the control, and a policy among them."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.display import arm_words
from itrstat._base.errors import ExtrapolationWarning, Note
from itrstat._base.types import Array
from itrstat._input.treatment import ManyArms
from itrstat._rule.learned import INTERVAL_COLUMNS, AnyRule, LearnedRule


class ArmsRule(AnyRule):
    arms: ManyArms

    @property
    def others(self) -> pd.Index:
        return pd.Index(list(self.arms.every[1:]), name=self.arms.name, tupleize_cols=False)

    @property
    def coef(self) -> pd.DataFrame:
        return pd.concat([contrast.coef for contrast in self.contrasts], axis=1).set_axis(self.others, axis=1)

    def warn_of_far_rows(self, x: Array) -> None:
        for label, contrast in zip(self.others, self.contrasts, strict=True):
            if message := contrast.effect.far_outside(x):
                Note(ExtrapolationWarning, f"For {arm_words(label)}, {message}").warn()

    def effect_of(self, x: Array) -> Array:
        return np.column_stack([contrast.effect_of(x) for contrast in self.contrasts])

    def predict(self, new: Any, interval: bool, level: float) -> Any:
        x, index = self.locate(new)
        if interval:
            table = pd.concat([one.interval_table(x, index, level) for one in self.contrasts], axis=1)
            arms = self.others.repeat(len(INTERVAL_COLUMNS))
            return table.set_axis(pd.MultiIndex.from_arrays([arms, table.columns]), axis=1)
        return self.effect_of(x) if index is None else pd.DataFrame(self.effect_of(x), index, self.others)

    def details(self) -> list[str]:
        return [self.contrast_in_words(contrast) for contrast in self.contrasts]

    def contrast_in_words(self, contrast: LearnedRule) -> str:
        threshold, arms = contrast.threshold, contrast.arms
        pair = f"The effect favours {arm_words(arms.treated)} over {arm_words(arms.untreated)}"
        if threshold.single_arm is not None:
            return f"{pair} for {'everyone' if threshold.single_arm else 'nobody'}."
        return f"{pair} when {threshold.who_benefits()}. {contrast.effect.formula(self.encoding.names)}"
