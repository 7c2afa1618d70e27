"""An analysis of several arms, and each arm's against the control. They share their folds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis, Recipe
from itrstat._analysis.dr_scores import DoublyRobustScores, OutcomeModels, neutral_means
from itrstat._analysis.held_out import HeldOut, over_folds
from itrstat._analysis.held_out_risk import HeldOutRisk
from itrstat._base.caching import cached_property
from itrstat._base.display import arm_words, by_line
from itrstat._base.errors import Note
from itrstat._base.types import Array
from itrstat._estimators.contrast_estimate import contrast_of
from itrstat._estimators.contrasts import Contrasts, refit_any
from itrstat._input.prepare import Prepared
from itrstat._numerics.threads import serial_blas
from itrstat._rule.fitted_effect import FittedEffect
from itrstat._rule.many_arms import ArmsRule
from itrstat._rule.threshold import Threshold


class ArmsAnalysis(AnyAnalysis, ArmsRule):  # type: ignore[misc]
    estimate: Contrasts
    contrasts: Sequence["ContrastAnalysis"]

    @serial_blas()
    def __init__(self, prepared: Prepared, estimate: Contrasts, recipe: Recipe) -> None:
        super().__init__(prepared, estimate, recipe)
        self.contrasts = [ContrastAnalysis(self, 0, arm) for arm in range(1, len(self.arms.every))]
        self.notes += (*estimate.notes, *self.by_arm([one.estimate.notes for one in self.contrasts]))

    def by_arm(self, notes: Sequence[Sequence[Note]]) -> list[Note]:
        found = by_line(dict(zip(self.others, notes, strict=True)))
        return [Note(note.category, f"For {arm_words(*labels)}: {note.message}") for note, labels in found.items()]

    @property
    def coef(self) -> pd.DataFrame:
        """A pair's own index is fitted only now, so this is when to warn of it."""
        found = pd.concat([one.index_coef() for one in self.contrasts], axis=1).set_axis(self.others, axis=1)
        if not self.kept.get("warned of the index"):
            self.kept["warned of the index"] = True
            for note in self.by_arm([one.index_notes for one in self.contrasts]):
                note.warn()
        return found

    def arms_for(self, x: Array, costs: Array | None, index: pd.Index | None, budget: float) -> Array:
        """Without a budget, the usual policy needs none of the tables that it would make of the study."""
        if budget == 1 and "policy" not in vars(self):
            return self.settings.best_arms(self.effect_of(x), costs)
        return super().arms_for(x, costs, index, budget)

    @property
    def tested_arms(self) -> list[tuple[int, int]]:
        place, reference = self.estimate.place, self.estimate.reference
        return [(reference, arm) for arm in map(int, np.argsort(place)) if arm != reference]

    @cached_property
    def tested_pairs(self) -> Sequence[Analysis]:  # type: ignore[override]
        return [self.between(*arms) for arms in self.tested_arms]

    @serial_blas()
    def between(self, first: int, second: int) -> "ContrastAnalysis":
        return self.contrasts[second - 1] if first == 0 else ContrastAnalysis(self, first, second)

    @cached_property
    def held_out(self) -> dict[tuple[int, int], HeldOut]:
        """Each contrast's rules and each tested pair's, on the rows of every arm."""
        wanted = list(dict.fromkeys([*((0, arm) for arm in range(1, len(self.arms.every))), *self.tested_arms]))

        def thresholds(fold: int) -> list[Threshold]:
            training = self.study.take(self.folds != fold)
            refitted = cast(Contrasts, refit_any(self.estimate, training, anchor=None, is_fold=True))
            return [fold_threshold(refitted, *arms) for arms in wanted]

        by_pair = zip(wanted, zip(*over_folds(thresholds, self.study), strict=True), strict=True)
        return {arms: HeldOut.from_thresholds(self.study.x, self.folds, each) for arms, each in by_pair}

    @cached_property
    def outcome_models(self) -> OutcomeModels:  # type: ignore[override]
        known = self.study.baseline.columns[:, 0] if self.study.baseline.kind == "known" else None
        return neutral_means(self.study, self.folds, known, self.risk_to_start_from)

    @cached_property
    def scores(self) -> DoublyRobustScores:  # type: ignore[override]
        charges = self.settings.charges(self.study.costs)
        return DoublyRobustScores(self.study, self.outcome_models, self.estimate.propensities, charges, None)

    def unclipped_propensities(self) -> Array:
        return self.estimate.pairs.unclipped

    def intermediates(self) -> pd.DataFrame:
        parts = {"pi": self.estimate.propensities, "effect": self.effect_of(self.study.x), "dr": self.scores.outcomes}
        return self.by_arm_frame(parts)


def fold_threshold(fitted: Contrasts, first: int, second: int) -> Threshold:
    effect = FittedEffect(calculation=contrast_of(fitted.arms, first, second))
    return Threshold.unrationed(fitted.pairs.settings_of(first, second), effect)


class ContrastAnalysis(Analysis):
    """One arm against another, which is the control unless it is for a test, on the rows of those two."""

    def __init__(self, whole: ArmsAnalysis, against: int, arm: int) -> None:
        self.whole, self.against, self.arm, self.rows = whole, against, arm, whole.estimate.pairs.rows(against, arm)
        estimate = whole.estimate.between(against, arm)
        prepared = replace(
            whole.prepared,
            study=estimate.study,
            settings=estimate.settings,
            arms=whole.prepared.arms.pair(arm, against),
            rows=whole.prepared.rows[self.rows],
        )
        super().__init__(prepared, estimate, whole.recipe)

    @property
    def given_notes(self) -> Sequence[Note]:
        return (*self.estimate.notes, *self.whole.estimate.notes)

    def among_all_arms(self) -> tuple[AnyAnalysis, int]:
        return self.whole, self.arm

    @cached_property
    def folds(self) -> Array:
        return self.whole.folds[self.rows]

    @cached_property
    def held_out_risk(self) -> HeldOutRisk:
        return self.whole.held_out_risk.take(self.rows, self.against, self.arm)

    @cached_property
    def held_out(self) -> HeldOut:
        shared = self.whole.held_out[self.against, self.arm]
        return HeldOut(self.folds, shared.effects[:, self.rows], shared.thresholds)
