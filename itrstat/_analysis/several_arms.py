"""An analysis of several arms, and each arm's against the control. They share their folds."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis, Recipe
from itrstat._analysis.dr_scores import DoublyRobustScores, neutral_means
from itrstat._analysis.held_out import HeldOut, over_folds
from itrstat._analysis.held_out_risk import HeldOutRisk
from itrstat._base.display import arm_words, by_line
from itrstat._base.errors import Note
from itrstat._base.types import Array
from itrstat._estimators.contrasts import Contrasts, refit_any
from itrstat._input.prepare import Prepared
from itrstat._rule.kinds import threshold_of
from itrstat._rule.many_arms import ArmsRule
from itrstat._rule.threshold import Threshold


class ArmsAnalysis(AnyAnalysis, ArmsRule):  # type: ignore[misc]
    estimate: Contrasts

    def __init__(self, prepared: Prepared, estimate: Contrasts, recipe: Recipe) -> None:
        super().__init__(prepared, estimate, recipe)
        self.contrasts = [ContrastAnalysis(self, arm) for arm in range(1, len(self.arms.every))]
        found = by_line({label: one.notes for label, one in zip(self.others, estimate.estimates, strict=True)})
        self.notes += tuple(
            Note(kind, f"For {arm_words(*labels)}: {text}") for (kind, text, _), labels in found.items()
        )

    @cached_property
    def held_out(self) -> list[HeldOut]:
        """Each contrast's rules, on the rows of every arm."""

        def thresholds(fold: int) -> list[Threshold]:
            training = self.study.take(self.folds != fold)
            refitted = cast(Contrasts, refit_any(self.estimate, training, anchor=None, is_fold=True))
            return list(map(threshold_of, refitted.estimates))

        return [
            HeldOut.from_thresholds(self.study.x, self.folds, each)
            for each in zip(*over_folds(thresholds, self.study), strict=True)
        ]

    @cached_property
    def scores(self) -> DoublyRobustScores:  # type: ignore[override]
        known = self.study.baseline.columns[:, 0] if self.study.baseline.kind == "known" else None
        charges = self.settings.sign * np.r_[0, self.settings.costs]
        return DoublyRobustScores(
            self.study,
            neutral_means(self.study, self.folds, known, self.risk_to_start_from),
            self.estimate.propensities,
            charges,
            None,
        )

    def unclipped_propensities(self) -> Array:
        return self.estimate.unclipped

    def intermediates(self) -> pd.DataFrame:
        parts = {"pi": self.estimate.propensities, "effect": self.effect_of(self.study.x), "dr": self.scores.outcomes}
        columns = {
            f"{name}[{label}]": column
            for name, part in parts.items()
            for label, column in zip(self.arms.every[-part.shape[1] :], part.T, strict=True)
        }
        return self.prepared.frame_of(columns | {"arm": self.arms.labels(self.policy.arms(self.study.x))})


class ContrastAnalysis(Analysis):
    """One arm against the control, on the rows of those two."""

    def __init__(self, whole: ArmsAnalysis, arm: int) -> None:
        self.whole, self.arm, self.rows = whole, arm, whole.estimate.rows(arm)
        estimate = whole.estimate.estimates[arm - 1]
        prepared = replace(
            whole.prepared,
            study=estimate.study,
            settings=estimate.settings,
            arms=whole.prepared.arms.pair(arm),
            rows=whole.prepared.rows[self.rows],
        )
        super().__init__(prepared, estimate, whole.recipe)

    def among_all_arms(self) -> tuple[AnyAnalysis, int]:
        return self.whole, self.arm

    @cached_property
    def folds(self) -> Array:
        return self.whole.folds[self.rows]

    @cached_property
    def held_out_risk(self) -> HeldOutRisk:
        return self.whole.held_out_risk.take(self.rows, self.arm)

    @cached_property
    def held_out(self) -> HeldOut:
        shared = self.whole.held_out[self.arm - 1]
        return HeldOut(self.folds, shared.effects[:, self.rows], shared.thresholds)
