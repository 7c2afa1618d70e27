"""A regime together with the data that it was learned from."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.fitting import fit_table
from itrstat._analysis.held_out import FOLDS, evaluation_folds, over_folds
from itrstat._base.caching import cached_property
from itrstat._base.errors import DataWarning, Note
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._inference.any_rule.held_out_value import own_held_out_value, single_arms
from itrstat._inference.wald import degrees_of_freedom, effective_dof, value_limits
from itrstat._input.coding import Coding
from itrstat._input.costs import columns_among
from itrstat._input.formula import joined
from itrstat._input.gaps import Gap
from itrstat._input.labels import Labels
from itrstat._input.ordering import in_content_order
from itrstat._input.recorded import codebook_of
from itrstat._input.settings import is_maximised
from itrstat._input.sketch import Sketch
from itrstat._input.treatment import as_whole
from itrstat._numerics.threads import serial_blas
from itrstat._regime import checks
from itrstat._regime.cohort import Cohort, known_before, read_cohort
from itrstat._regime.columns import as_frame, eligibility_terms
from itrstat._regime.fixed import fixed_regimes, followers_of
from itrstat._regime.history import Dropout, dropout_notes, history_matrix, plain_study
from itrstat._regime.induction import Induction
from itrstat._regime.learned import AnyRegime, Branch, Decision, Path, when_in_words
from itrstat._regime.offers import Offer
from itrstat._regime.scores import SequentialScores
from itrstat._regime.stage import Stage
from itrstat._rule.origin import Origin
from itrstat._working.outcomes import Reading
from itrstat._working.study import Study

SPARED, LEFT = "not eligible", "left the study"  # steps of a path


class Scored(NamedTuple):
    """The held-out value of the regime, and then the value of each fixed regime."""

    names: list[str]  # of the fixed regimes
    phrases: list[str]  # the same in words
    estimate: Array
    covariance: Array
    influence: Array  # with the patients in the order given
    dof: Array
    gains_dof: Array  # of the regime's gain over each fixed one
    limits: tuple[float, ...]  # of a value; empty if there are none
    folds: Array
    followers: Array  # how many patients with an outcome got the arms that each gives
    same_as: int | None  # the fixed regime that the regime is, if it tailors nothing
    is_short: bool = False  # whether some fixed regimes were left out
    later: Sequence[Array] = ()  # for each stage, the first fold's regime's score of all that follows it


class RegimeAnalysis(AnyRegime, ABC):
    is_new_study = False  # whether the regime was fixed before it saw any of these patients
    notes: tuple[Note, ...]
    kept: dict[str, Any]  # what a higher floor derives
    left: float  # the share of the patients who left the study
    is_weighted: bool
    has_costs: bool
    clusters: int  # 0 without any
    reading: Reading
    labels: Labels

    @property
    @abstractmethod
    def scored(self) -> Scored: ...

    @property
    def assignments(self) -> list[Study]:
        """A study of each set of patients whose treatment was open."""
        return [one.study for one in self.analyses]

    def faced(self, stage: int) -> int:
        """How many of the patients faced a decision."""
        return self.nobs

    @property
    def untailored_gaps(self) -> list[tuple[str, Sequence[Gap]]]:
        """In this study, among the patients who have no analysis of their own; each with its treatment."""
        return []

    @property
    def unseen(self) -> str:
        """Where the regime is judged, in words."""
        return "in the new study" if self.is_new_study else "in cross-validation"

    @property
    def analyses(self) -> list[AnyAnalysis]:
        return [rule for rule in self.rules if isinstance(rule, AnyAnalysis)]


class OneStage(RegimeAnalysis):
    """A single decision that everyone faces is the analysis of `fit`."""

    def __init__(self, analysis: AnyAnalysis) -> None:
        self.analysis, self.kept, study, labels = (
            analysis,
            {},
            analysis.study,
            tuple(map(as_whole, analysis.arms.every)),
        )
        self.outcome, self.nobs, self.sign, self.notes = (
            analysis.outcome,
            study.n,
            analysis.settings.sign,
            analysis.notes,
        )
        costs = list(analysis.cost_sources) or [0.0, *analysis.settings.costs.tolist()]
        self.left, self.is_weighted, self.has_costs = 0.0, bool(np.ptp(study.weights)), any(costs)
        self.clusters = 0 if study.clusters is None else study.units
        self.reading, self.labels = analysis.prepared.reading, analysis.prepared.labels
        branch = Branch(when={}, arms=labels, rule=analysis, effects=np.empty(0), arm=0, nobs=study.n)
        recorded = {role: one for role, one in analysis.prepared.recorded.items() if role != "outcome"}
        self.decisions = [
            Decision(
                treatment=analysis.arms.name,
                eligible=None,
                labels=labels,
                costs=costs,
                has_spared=False,
                branches=[branch],
                recorded=recorded,
            )
        ]
        self.paths = [Path((str(label),), int((study.a == arm).sum())) for arm, label in enumerate(labels)]

    @property
    def origin(self) -> Origin:  # type: ignore[override]
        return self.analysis.origin

    @cached_property
    def scored(self) -> Scored:
        analysis, held, study = self.analysis, own_held_out_value(self.analysis), self.analysis.study
        assert held.covariance is not None
        assert held.influence is not None
        rows = [held.position(name) for name in ("value", *(one.value for one in sorted(single_arms(analysis))))]
        return Scored(
            names=list(map(str, self.decisions[0].labels)),
            phrases=list(map(analysis.named_arms.words, range(len(analysis.arms.every)))),
            estimate=held.columns["estimate"][rows],
            covariance=held.covariance[np.ix_(rows, rows)],
            influence=analysis.as_given(held.influence[:, rows]),
            dof=np.full(len(rows), degrees_of_freedom(study)),
            gains_dof=np.full(len(rows) - 1, degrees_of_freedom(study)),
            limits=value_limits(study, analysis.scores.charges) if len(study.outcome.limits) else (),
            folds=held.term("fold"),
            followers=np.array([(analysis.own_arms == study.a).sum(), *(path.patients for path in self.paths)]),
            same_as=analysis.policy.single_arm,
        )


class SeveralStages(RegimeAnalysis):
    def __init__(self, cohort: Cohort, sign: float) -> None:
        self.cohort, self.sign, self.kept = cohort, sign, {}
        self.outcome, self.nobs, self.left = cohort.words, cohort.n, 1 - cohort.completed.mean()
        self.is_weighted, self.labels = bool(np.ptp(cohort.weights)), cohort.labels
        self.reading = cohort.kind.reading(cohort.words, cohort.labels.of_outcome(cohort.outcome_columns), sign > 0)
        self.clusters = 0 if cohort.clusters is None else int(cohort.clusters.max()) + 1
        self.induction = Induction(cohort, [Dropout.of(cohort, loss) for loss in cohort.losses], sign)
        self.has_costs = any(map(any, self.induction.cost_sources))
        self.notes = tuple(dict.fromkeys([*cohort.notes, *dropout_notes(self.induction.dropouts), *self.decide()]))

    def decide(self) -> list[Note]:
        """Set the `decisions`, and each patient's own. Returns the stages' notes."""
        self.fitted, self.own_decisions = self.induction.run(self.induction.learn)
        self.decisions = [self.decision_at(stage) for stage in range(len(self.cohort.records))]
        sources = ((one.offer, one.analysis or one.offer.prepared) for stage in self.fitted for one in stage)
        return [note for offer, source in sources if source for note in self.at_offer(offer, source.notes)]

    @property
    def untailored_gaps(self) -> list[tuple[str, Sequence[Gap]]]:
        offers = (offer for stage in self.induction.offers for offer in stage)
        prepared = (offer.prepared for offer in offers if offer.prepared and not offer.prepared.study.names)
        return [(one.arms.name, one.gaps) for one in prepared]

    @property
    def assignments(self) -> list[Study]:
        return [offer.prepared.study for stage in self.induction.offers for offer in stage if offer.prepared]

    def faced(self, stage: int) -> int:
        return int(self.cohort.faced(stage).sum())

    def untailored_arm(self, offer: Offer) -> int | None:
        """As a `Branch` has it."""
        if len(offer.arms) > 1 and columns_among(self.induction.cost_sources[offer.stage][arm] for arm in offer.arms):
            return None
        return offer.arms.tolist().index(self.own_decisions[offer.stage, offer.rows[0]])

    def decision_at(self, stage: int) -> Decision:
        record = self.cohort.records[stage]
        branches = [
            Branch(
                when=offer.when,
                arms=tuple(record.labels[arm] for arm in offer.arms),
                rule=analysis,
                effects=effects[0, 1:] if analysis is None else np.empty(0),
                arm=self.untailored_arm(offer) if analysis is None else 0,
                nobs=len(offer.rows),
                gaps=offer.prepared.gaps if analysis is None and offer.prepared else (),
            )
            for offer, effects, analysis in self.fitted[stage]
        ]
        return Decision(
            treatment=record.name,
            eligible=record.stage.eligible,
            labels=tuple(record.labels),
            costs=self.induction.cost_sources[stage],
            has_spared=bool((record.eligible == 0).any()),
            branches=branches,
            recorded=record.recorded,
        )

    @cached_property
    def origin(self) -> Origin:  # type: ignore[override]
        cohort, records = self.cohort, self.cohort.records
        terms = [one.terms for record in records for one in record.recorded.values()]
        terms += [eligibility_terms(one.stage.eligible, cohort.given.names) for one in records if one.stage.eligible]
        treatments = [record.name for record in records]
        tailoring = [name for name in joined(record.terms for record in records).columns if name not in treatments]
        kind: dict[str, Any] = {**cohort.kind.to_plain(), **cohort.named}
        return Origin(
            outcome=cohort.outcome,
            **kind,
            design=tuple(compress(("weights", "cluster"), (self.is_weighted, self.clusters))),
            codebook=codebook_of({name: cohort.column(name) for name in joined(terms).columns}, terms),
            outcome_coding=Coding.of_number(cohort.y),
            sketch=Sketch.of(tailoring, cohort.keys(tailoring, records[0].labels)),
        )

    def at_offer(self, offer: Offer, notes: Sequence[Note]) -> list[Note]:
        """A note on the data is the same at every stage, and is given once."""
        where = f"At the stage {self.cohort.records[offer.stage].name}{when_in_words(offer.when, ', for ')}: "
        return [
            note if note.category is DataWarning else Note(note.category, where + note.message, where + note.shareable)
            for note in notes
        ]

    @cached_property
    def paths(self) -> list[Path]:  # type: ignore[override]
        """Each ends at the last stage, or where its patients left."""
        cohort, steps = self.cohort, []
        for stage, record in enumerate(cohort.records):
            own = np.where(cohort.faced(stage), record.arm, len(record.labels) + ~cohort.reached[stage])
            steps.append(own)
        words = [[*map(str, record.labels), SPARED, LEFT] for record in cohort.records]
        counts = Counter(zip(*(own.tolist() for own in steps), (~cohort.completed).tolist(), strict=True))
        paths = []
        for (*codes, has_left), count in sorted(counts.items()):
            path = [own[code] for own, code in zip(words, codes, strict=True)] + [LEFT] * has_left
            paths.append(Path(tuple(path[: path.index(LEFT) + 1] if has_left else path), count))
        return paths

    @cached_property
    def everyone(self) -> tuple[Study, Array]:
        """All the patients as one study, in the cohort's order, and their folds. Those depend on no order."""
        cohort, rows, first = self.cohort, np.arange(self.cohort.n), self.cohort.records[0]
        history = history_matrix(cohort, known_before(cohort, len(cohort.records), "outcome"), rows)
        y = np.where(cohort.completed, cohort.y, np.nanmin(cohort.y))
        study = plain_study(cohort, rows, history, first.arm + 1.0, y)
        ordered, order = in_content_order(study)
        prepared = next(offer.prepared for offer in self.induction.offers[0] if offer.prepared)
        return study, evaluation_folds(ordered, prepared.settings)[np.argsort(order)]

    def held_out_decisions(self) -> Array:
        """[fold, stage, patient]: by the whole induction, rerun without each fold in turn."""
        induction, folds = self.induction, self.everyone[1]
        offers = [offer for stage in induction.offers for offer in stage if offer.prepared]
        for offer in offers:
            offer.propensities  # noqa: B018 - so that the folds' threads share them
        studies = [offer.prepared.study for offer in offers if offer.prepared]
        like = next((one for one in studies if one.propensity.engine or one.baseline.engine), studies[0])
        return np.array(
            over_folds(lambda fold: induction.run(partial(induction.relearn, self.fitted, folds != fold))[1], like)
        )

    @cached_property
    def scored(self) -> Scored:
        with serial_blas():
            return self.score()

    def score(self) -> Scored:
        cohort, offers, (study, folds) = self.cohort, self.induction.offers, self.everyone
        by_fold, (fixed, is_short) = self.held_out_decisions(), fixed_regimes(cohort, offers)
        held_out = by_fold[folds, :, np.arange(cohort.n)].T
        plans = [one.decisions(offers, cohort.n) for one in fixed]
        most_followed = plans[np.argmax([one.followers for one in fixed])]  # it comes again, to choose the penalties
        found = SequentialScores.of(
            self.induction, folds, np.stack([*by_fold, held_out, *plans, most_followed], axis=2)
        )
        shares = study.weights / study.n
        influence, of_folds = found.influence(shares)[:, FOLDS:-1], found.scores[:, :FOLDS]
        covariance = study.covariance(influence)
        # The folds' regimes disagree, as in `DoublyRobustScores.disagreement`.
        apart = shares[:, None] * (of_folds - of_folds[:, :1])
        covariance[0, 0] += np.trace(study.covariance(apart - apart.mean(axis=1, keepdims=True))) / (FOLDS - 1)
        following = followers_of(cohort, self.own_decisions)
        same_as = (k for k, plan in enumerate(plans) if np.array_equal(followers_of(cohort, plan), following))
        return Scored(
            names=[one.name(cohort) for one in fixed],
            phrases=[one.in_words(cohort) for one in fixed],
            estimate=shares @ found.scores[:, FOLDS:-1],
            covariance=covariance,
            influence=influence,
            dof=effective_dof(study, influence),
            gains_dof=effective_dof(study, influence[:, :1] - influence[:, 1:]),
            limits=self.induction.limits(0),
            folds=folds,
            followers=np.array([(following & cohort.completed).sum(), *(one.followers for one in fixed)]),
            same_as=next(same_as, None),
            is_short=is_short,
            later=found.later,
        )


def one_stage_options(stage: Stage, options: Mapping[str, Any]) -> dict[str, Any]:
    """`fit` has one set of options, so a list names just one arm."""
    given = {**options, **stage.options}
    lists = {role: given[role] for role in ("treated", "control") if isinstance(given.get(role), list)}
    return given | {role: arms[0] for role, arms in lists.items() if len(arms) == 1}


@progress("fitting")
def fit_regime(
    data: Any, outcome: str, stages: Sequence[Stage], options: Mapping[str, Any], scope: Mapping[str, Any]
) -> RegimeAnalysis:
    checks.check_call(outcome, stages, options)
    first = stages[0]
    if len(stages) == 1 and first.eligible is None and first.formula.strip("~ ") != "1":
        return OneStage(
            fit_table(f"`{outcome}` {first.formula}", data, first.treatment, one_stage_options(first, options), scope)
        )
    sign = 1.0 if is_maximised(options.get("maximize")) else -1.0
    frame: pd.DataFrame = as_frame(data)
    with serial_blas():
        found = SeveralStages(read_cohort(frame, outcome, stages, options, scope), sign)
    for note in found.notes:
        note.warn()
    return found
