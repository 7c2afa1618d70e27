"""Any two of several arms, as a study of their own."""

from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.methods import METHODS
from itrstat._working.assignment import fit_assignment, selects_terms, softmax
from itrstat._working.multinomial import multinomial_propensities
from itrstat._working.propensity import FLOOR, fit_propensity
from itrstat._working.study import Model, Settings, Study


def joint_propensities(study: Study, settings: Settings) -> tuple[Array, Array]:
    """[row, arm]: multinomial, or from a learner of each arm against the rest. Then those of the sum of terms.

    They differ where the user named no model, as with two arms in `fit_by_terms`.
    """
    if study.propensity.kind == "known":
        return study.propensity.columns, study.propensity.columns
    if not is_multinomial(study, settings):
        fit = METHODS[settings.method].fit_propensity
        each = [fit(replace(study, a=1.0 * arm), replace(settings, clip=None), []).fitted for arm in study.arm_masks()]
        found = np.column_stack(each) / np.sum(each, axis=0)[:, None]
    elif selects_terms(study, settings):
        log_odds, is_linear = fit_assignment(study)
        shrunk = softmax(log_odds)
        return shrunk if study.is_wide else multinomial_propensities(study, None if is_linear else log_odds), shrunk
    else:
        found = multinomial_propensities(study)
    return found, found


def is_multinomial(study: Study, settings: Settings) -> bool:
    has_own = study.propensity.is_default and METHODS[settings.method].fit_propensity is not fit_propensity
    return study.propensity.kind == "linear" and not has_own


@dataclass(frozen=True, eq=False)
class Pairs:
    study: Study  # whose outcome is ready
    settings: Settings
    unclipped: Array  # [row, arm]: the propensities before any floor
    shrunk: Array  # likewise, by which the sum of terms balances the arms

    @property
    def floor(self) -> float:
        return self.settings.clip or (0.0 if self.study.propensity.kind == "known" else FLOOR)

    def rows(self, first: int, second: int) -> Array:
        return (self.study.a == first) | (self.study.a == second)

    def settings_of(self, first: int, second: int) -> Settings:
        return replace(self.settings.between(first, second), shared_index=None)

    def of(self, first: int, second: int) -> tuple[Study, Settings]:
        """The second arm against the first on the rows of those two, where its propensity is p_2 / (p_1 + p_2)."""
        rows = self.rows(first, second)
        either = self.unclipped[rows, first] + self.unclipped[rows, second]
        pair, share = self.study.take(rows), self.unclipped[rows, second] / either
        if is_multinomial(self.study, self.settings) and not self.study.is_wide:
            model = replace(pair.propensity, given=share)
        else:
            is_boosted = pair.propensity.is_default and self.settings.method == "flexible"
            model = Model("known", "boosted" if is_boosted else pair.propensity.label, share[:, None])
        stands_for = 1 / np.maximum(either, 2 * self.floor)
        pair = replace(pair, a=1.0 * (pair.a == second), propensity=model, whole=self.study, stands_for=stands_for)
        return replace(pair.costed_as(first, second), pair=(first, second)), self.settings_of(first, second)
