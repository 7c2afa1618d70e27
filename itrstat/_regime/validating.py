"""A regime on a new study. Only the working models are fitted to it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.held_out import FOLDS
from itrstat._analysis.judged import Judged
from itrstat._analysis.new_study import check_options, design_notes, lacking_notes, on_covariates
from itrstat._analysis.validating import on_new_study, with_uses
from itrstat._base.caching import cached_property
from itrstat._base.errors import InputError, ItrstatWarning, Note, listing
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._input.table import Table, absent, row_list
from itrstat._input.treatment import position_of
from itrstat._numerics.threads import serial_blas
from itrstat._regime import checks
from itrstat._regime.analysis import SeveralStages
from itrstat._regime.cohort import Cohort, read_cohort
from itrstat._regime.columns import as_frame
from itrstat._regime.learned import AnyRegime, Decision, when_in_words
from itrstat._regime.offers import Offer, prepare_offer
from itrstat._regime.stage import Stage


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
        self.regime, self.decisions = regime, regime.decisions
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
        record, frame = self.cohort.records[offer.stage], self.cohort.table.data.iloc[offer.rows]
        given = self.regime.recommend(frame, record.name)
        if given.isna().any():
            raise InputError(
                f"The regime gives no arm in {row_list(given.isna().to_numpy(), frame.index)}, who faced the decision. "
                'Check who is eligible; and if they lack a covariate, pass missing="drop".'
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
                study = replace(part.prepared.study, y=y, limits=() if np.isin(y, limits).all() else limits)
                prepared = on_covariates(replace(part.prepared, study=study))
                x = with_uses(branch.rule).encoding.encode(frame[inside])[0]
                path = when_in_words({**offer.when, **branch.when})
                yield StageCheck(decision.treatment, path, on_new_study(branch.rule, x, prepared))


def stage_for(decision: Decision, table: Table) -> Stage:
    """Its working models have the columns that the rules' own had, as far as the new study does."""
    rules = decision.rules
    needed = [name for branch in decision.branches for name in branch.when]
    needed += [name for rule in rules for name in rule.encoding.terms.columns]
    for name in needed:
        if name not in table.names:
            raise absent(name, table.names)
    names = dict.fromkeys([*needed, *(name for rule in rules for name in rule.origin.adjusted if name in table.names)])
    coded = {name for rule in rules for name in rule.encoding.levels if name not in rule.encoding.factors}
    terms = [f"C(`{name}`)" if name in coded else f"`{name}`" for name in names]
    return Stage(f"~ {' + '.join(terms) or 1}", treatment=decision.treatment, eligible=decision.eligible)


def with_regimes_terms(stage: Stage, decision: Decision) -> Stage:
    """The controls and the costs are the regime's."""
    controls = list(dict.fromkeys(branch.arms[0] for branch in decision.branches if len(branch.arms) > 1))
    costs = {label: cost for label, cost in zip(decision.labels, decision.costs, strict=True) if cost}
    options = {
        name: value
        for name, value in stage.options.items()
        if name in ("propensity", "baseline", "confounders", "clip")
    }
    return Stage(
        stage.formula, treatment=stage.treatment, eligible=stage.eligible, control=controls, cost=costs, **options
    )


@serial_blas()
@progress("validating")
def validated_regime(
    regime: AnyRegime,
    data: Any,
    outcome: Any,
    stages: Sequence[Stage] | None,
    given: Mapping[str, Any],
    scope: Mapping[str, Any],
) -> NewCohort:
    frame, rules = as_frame(data), regime.rules
    table, treatments = Table(frame), [decision.treatment for decision in regime.decisions]
    check_options(given, regime.sign, np.nan)
    if "treated" in given or "control" in given:
        raise InputError("A regime's arms keep their labels. Leave out treated= and control=, and code the arms so.")
    outcome = (rules[0].origin.outcome if rules else regime.outcome) if outcome is None else outcome
    notes = design_notes(rules[0].origin, given) if rules else []
    if stages is None:
        stages = [stage_for(decision, table) for decision in regime.decisions]
        lacking = dict.fromkeys(name for rule in rules for name in rule.origin.adjusted if name not in table.names)
        notes += lacking_notes(list(lacking), given)
    checks.check_call(outcome, stages, given)
    if [stage.treatment for stage in stages] != treatments:
        raise InputError(f"stages must be those of the regime, in order: {listing(treatments)}.")
    keeps_missing = bool(rules) and all(rule.encoding.imputation is not None for rule in rules)
    options = {"missing": "keep" if keeps_missing else "drop", **given, "maximize": regime.sign > 0}
    cohort = read_cohort(frame, outcome, list(map(with_regimes_terms, stages, regime.decisions)), options, scope)
    found = NewCohort(regime, replace(cohort, notes=(*notes, *cohort.notes)))
    for note in found.notes:
        note.warn()
    return found
