"""A rule for several arms: one rule for each against the control, and a policy among them."""

from typing import Any

import numpy as np
import pandas as pd

from itrstat._base.display import percent, said_once
from itrstat._base.errors import ExtrapolationWarning, Note
from itrstat._base.types import Array
from itrstat._input.treatment import ManyArms
from itrstat._rule.learned import INTERVAL_COLUMNS, AnyRule, LearnedRule
from itrstat._rule.lineup import Lineup, lineup_of


class ArmsRule(AnyRule):
    arms: ManyArms

    @property
    def others(self) -> pd.Index:
        return pd.Index(list(self.arms.every[1:]), name=self.arms.name, tupleize_cols=False)

    @property
    def coef(self) -> pd.DataFrame:
        return pd.concat([contrast.coef for contrast in self.contrasts], axis=1).set_axis(self.others, axis=1)

    def warn_of_far_rows(self, x: Array) -> None:
        messages = {label: [one.effect.far_outside(x)] for label, one in zip(self.others, self.contrasts, strict=True)}
        for message in said_once({label: filter(None, found) for label, found in messages.items()}):
            Note(ExtrapolationWarning, message).warn()

    def effect_of(self, x: Array) -> Array:
        return np.column_stack([contrast.effect_of(x) for contrast in self.contrasts])

    def predict(self, new: Any, interval: bool, level: float, unseen: str) -> Any:
        x, index = self.locate(new, unseen)
        if interval:
            table = pd.concat([one.interval_table(x, index, level) for one in self.contrasts], axis=1)
            arms = self.others.repeat(len(INTERVAL_COLUMNS))
            return table.set_axis(pd.MultiIndex.from_arrays([arms, table.columns]), axis=1)
        return self.effect_of(x) if index is None else pd.DataFrame(self.effect_of(x), index, self.others)

    @property
    def lineup(self) -> Lineup | None:
        return lineup_of([one.threshold for one in self.contrasts])

    def details(self) -> list[str]:
        formulas = [contrast.effect.formula(self.encoding.names) for contrast in self.contrasts]
        if self.lineup is not None:
            return [*map(self.contrast_in_words, self.contrasts), formulas[0]]
        return [
            self.contrast_in_words(one) + (f" {formula}" if one.threshold.single_arm is None else "")
            for one, formula in zip(self.contrasts, formulas, strict=True)
        ]

    def contrast_in_words(self, contrast: LearnedRule) -> str:
        threshold, arms = contrast.threshold, contrast.arms
        pair = f"The effect favours {arms.words(1)} over {arms.words(0)}"
        if threshold.single_arm is not None:
            return f"{pair} for {'everyone' if threshold.single_arm else 'nobody'}."
        when = threshold.who_benefits(self.encoding.names)
        return f"{pair} for {percent(threshold.share_treated)} of the patients, when {when}."
