"""A regime on a new study. Only the working models are fitted to it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.held_out import FOLDS
from itrstat._analysis.judged import Judged, working_models_alone
from itrstat._analysis.new_study import on_covariates
from itrstat._analysis.validating import on_new_study, with_uses
from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, ItrstatWarning, Note, listing
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._input.table import row_list
from itrstat._input.treatment import position_of
from itrstat._numerics.threads import serial_blas
from itrstat._regime import checks
from itrstat._regime.analysis import SeveralStages
from itrstat._regime.cohort import Cohort
from itrstat._regime.learned import AnyRegime, when_in_words
from itrstat._regime.new_cohort import read_new_cohort
from itrstat._regime.offers import Offer, prepare_offer
from itrstat._regime.stage import Stage
from itrstat._rule.learned import AnyRule


class StageCheck(NamedTuple):
    """One of a stage's rules, on the new patients who faced it."""

    stage: str
    path: str  # in words; empty if the stage has no other rule
    analysis: Judged

    @property
    def name(self) -> str:
        return f"{self.stage}, {self.path}" if self.path else self.stage


class NewCohort(SeveralStages):
    is_new_study = True

    def __init__(self, regime: AnyRegime, cohort: Cohort) -> None:
        self.regime, self.decisions, self.origin = regime, regime.decisions, regime.origin
        super().__init__(cohort, regime.sign)

    def decide(self) -> list[Note]:
        self.own_decisions, notes = np.full((len(self.decisions), self.cohort.n), -1, dtype=np.int8), list[Note]()
        for offer in (offer for stage in self.induction.offers for offer in stage):
            with checks.at_stage(self.decisions[offer.stage].treatment):
                self.own_decisions[offer.stage, offer.rows] = self.advice_for(offer)
            if offer.prepared is not None:  # its one plain warning is that a path is too small to learn from
                notes += self.at_offer(
                    offer, [one for one in offer.prepared.notes if one.category is not ItrstatWarning]
                )
        return notes

    def advice_for(self, offer: Offer) -> Array:
        """The regime's arm for each of its patients, as a position among the new study's labels."""
        record, decision = self.cohort.records[offer.stage], self.decisions[offer.stage]
        frame = self.regime.history(self.cohort.table.data.iloc[offer.rows], offer.stage)
        given = decision.advice(frame, self.regime.by_branch(frame, decision), encoded, self.sign)
        if given.isna().any():
            raise InputError(
                f"The regime gives no arm in {row_list(given.isna().to_numpy(), frame.index)}, who faced the decision. "
                'If they lack a covariate, pass missing="drop".'
            )
        places = {label: position_of(label, record.labels) for label in given.unique().tolist()}
        if lacking := [label for label, place in places.items() if place not in offer.arms.tolist()]:
            raise InputError(
                f"The regime gives {listing(lacking)}{when_in_words(offer.when, ' for ')}, which nobody got there in "
                "the new study, so its value cannot be estimated. Check the arms' labels, or use another study."
            )
        return given.map(places).to_numpy(int)

    def held_out_decisions(self) -> Array:
        return np.tile(self.own_decisions, (FOLDS, 1, 1))

    @cached_property
    def stage_checks(self) -> list[StageCheck]:
        with serial_blas():
            return [check for stage in self.induction.offers for offer in stage for check in self.checks_at(offer)]

    @property
    def analyses(self) -> list[AnyAnalysis]:
        return [check.analysis for check in self.stage_checks]

    def checks_at(self, offer: Offer) -> Iterator[StageCheck]:
        """A stage's outcome is the score of all that follows it. The later rules are fixed, so it is a regular one."""
        decision, rows = self.decisions[offer.stage], np.sort(offer.rows)
        frame = self.regime.history(self.cohort.table.data.iloc[rows], offer.stage)
        for branch, inside in self.regime.by_branch(frame, decision):
            arms = [position_of(label, self.cohort.records[offer.stage].labels) for label in branch.arms]
            if branch.rule is None or set(arms) != set(offer.arms.tolist()):
                continue
            try:
                part = prepare_offer(self.cohort, offer.stage, branch.when, rows[inside], np.array(arms))
            except InputError:
                continue  # too few for a check of their own, which the summary says; they still count in the value
            assert part.prepared is not None
            if part.prepared.study.names:
                limits = self.induction.limits(offer.stage + 1)
                y = self.scored.later[offer.stage][part.rows]
                study = self.induction.with_numbers(part.prepared.study, y, () if np.isin(y, limits).all() else limits)
                prepared = on_covariates(replace(part.prepared, study=study))
                x = with_uses(branch.rule).encoding.encode(frame[inside])[0]
                path = when_in_words({**offer.when, **branch.when})
                yield StageCheck(decision.treatment, path, on_new_study(branch.rule, x, working_models_alone(prepared)))


def encoded(rule: AnyRule, frame: pd.DataFrame) -> Array:
    """Doubts about codes are given once, for the whole study."""
    rule.warn_of_far_rows(x := rule.encoding.encode(frame)[0])
    return x


@serial_blas()
@progress("validating")
def validated_regime(
    regime: AnyRegime,
    data: Any,
    outcome: Any,
    stages: Sequence[Stage] | None,
    given: Mapping[str, Any],
    scope: Mapping[str, Any],
    unseen: str,
) -> NewCohort:
    found = NewCohort(regime, read_new_cohort(regime, data, outcome, stages, given, scope, unseen))
    for note in found.notes:
        note.warn()
    return found
