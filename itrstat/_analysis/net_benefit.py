"""One rule from two fits on the same patients: a benefit, less a multiple of a harm.

No effect is fitted here. The rule adds the two fitted effects, and its scores add the two outcomes' own models.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.components import Component, SummedModels
from itrstat._analysis.dr_scores import DoublyRobustScores
from itrstat._analysis.judged import Applied, Judged, JudgedArms, JudgedPair, working_models_alone
from itrstat._analysis.several_arms import ArmsAnalysis
from itrstat._base.arguments import is_number
from itrstat._base.caching import cached_property
from itrstat._base.errors import DataWarning, InputError, Note, listing
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._estimators.estimate import Posterior
from itrstat._input.joining import joined_prepared
from itrstat._input.same_patients import matching_rows
from itrstat._numerics.steps import Calculation
from itrstat._numerics.threads import serial_blas, some_rows
from itrstat._numerics.tolerances import TINY
from itrstat._rule.bands import Bands
from itrstat._rule.net_effect import Addend, NetEffect, net_calculation
from itrstat._rule.posterior_bands import PosteriorBands
from itrstat._rule.rationing import Rationing
from itrstat._rule.threshold import Threshold
from itrstat._working.prognosis import Prognosis

BANDS_ROWS = 2000  # from which a patient's interval is learned; their errors hold no noise, so a sample will do


def as_exchange(value: object, name: str = "exchange") -> float:
    if not (is_number(value) and 0 <= value < np.inf):  # type: ignore[operator]
        raise InputError(
            f"{name} must be a number of 0 or more, not {value!r}. It is how many units of benefit one unit of harm is "
            "worth."
        )
    return float(value)  # type: ignore[arg-type]


def told_apart(benefit: AnyAnalysis, harm: AnyAnalysis) -> list[AnyAnalysis]:
    """Two times to events that have no labels are both of "the event", and two arrays are both "y"."""
    prepared = benefit.prepared, harm.prepared
    events = [one.named.get("event") for one in prepared if one.outcome_columns.get("event") not in one.labels.given]
    if len(set(filter(None, events))) == len(prepared):
        return [
            relabelled(one, "event", f"the event ({own})") for one, own in zip((benefit, harm), events, strict=True)
        ]
    if benefit.outcome == harm.outcome:
        return [
            relabelled(one, "outcome", f"{one.prepared.labels.of(one.prepared.outcome_columns['outcome'])} [{role}]")
            for one, role in ((benefit, "benefit"), (harm, "harm"))
        ]
    return [benefit, harm]


def relabelled(analysis: AnyAnalysis, role: str, label: str) -> AnyAnalysis:
    """With another label for one of the outcome's columns."""
    found, prepared = copy(analysis), analysis.prepared
    labels = replace(prepared.labels, given={**prepared.labels.given, prepared.outcome_columns[role]: label})
    found.outcome = prepared.study.outcome.in_words(labels.of_outcome(prepared.outcome_columns))
    found.prepared = replace(prepared, labels=labels, outcome=found.outcome)
    if len(analysis.contrasts) > 1:
        found.contrasts = [cast(Analysis, relabelled(one, role, label)) for one in analysis.contrasts]
    return found


def net_host(benefit: AnyAnalysis, harm: AnyAnalysis, order: Array, exchange: float) -> AnyAnalysis:
    """The study on which a rule is judged by the net outcome. `order` has the harm's row for each of the benefit's."""
    benefit, harm = told_apart(benefit, harm)
    # An analysis's own study has its outcome in unbiased form.
    first, second = (replace(one.prepared, study=one.study, outcome=one.outcome) for one in (benefit, harm))
    host = working_models_alone(joined_prepared(first, second, order, exchange))
    host.folds = benefit.folds
    host.components = [Component(benefit, np.arange(len(order)), 1.0), Component(harm, order, exchange)]
    for arm, pair in enumerate(host.contrasts, 1):
        pair.components = host.components if pair is host else [one.of_pair(arm) for one in host.components]
    for one in (host, *host.contrasts):
        one.outcome_models = SummedModels(one.components, [own.weight for own in one.components])
    return host


def change_in_words(one: AnyAnalysis, is_harm: bool) -> str:
    return one.prepared.reading.change(-one.settings.sign if is_harm else one.settings.sign)


class Weighing:
    """Makes the rule from the two fits, and from their refits without a fold."""

    def __init__(self, host: AnyAnalysis) -> None:
        self.host, self.exchange = host, host.prepared.exchange
        self.parts: list[AnyAnalysis] = [one.analysis for one in host.components]
        self.columns = [host.encoding.places_of(part.encoding) for part in self.parts]

    @cached_property
    def in_same_folds(self) -> list[AnyAnalysis]:
        """The folds are the benefit's, so that neither refit has seen the rows on which their sum is scored."""
        benefit, harm = self.parts
        kind = Analysis if len(harm.contrasts) == 1 else ArmsAnalysis
        again = kind(harm.prepared, harm.estimate, harm.recipe)
        again.folds = self.host.components[1].in_own_order(benefit.folds)
        return [benefit, again]

    def calculation(self, arm: int, fold: int | None) -> Calculation:
        addends = []
        for part, columns in zip(self.parts if fold is None else self.in_same_folds, self.columns, strict=True):
            own = part.contrasts[arm - 1]
            effect = own.effect if fold is None else own.held_out.thresholds[fold].effect
            addends.append(Addend(effect, columns, part.settings.sign, own.prognosis if fold is None else None))  # type: ignore[arg-type]
        return net_calculation(addends[0], addends[1], self.exchange, len(self.host.encoding.names))

    def of_all_rows(self) -> Applied:
        study, thresholds = self.host.study, []
        changes = [change_in_words(part, is_harm) for part, is_harm in zip(self.parts, (False, True), strict=True)]
        for arm in range(1, len(self.host.arms.every)):
            settings = self.host.settings.between(0, arm)
            effect = NetEffect.among(study, self.calculation(arm, None), self.exchange, changes)
            thresholds.append(Threshold.of(study.costed_as(0, arm), settings, effect))
        nothing = Prognosis.constant(0.0, study.x.shape[1], np.array(study.outcome.limits))  # the effect has it all
        return self.applied(thresholds)._replace(prognosis=nothing)

    def without_fold(self, fold: int) -> Applied:
        thresholds = []
        for arm in range(1, len(self.host.arms.every)):
            effect = NetEffect(calculation=self.calculation(arm, fold))
            thresholds.append(Threshold.unrationed(self.host.settings.between(0, arm), effect))
        return self.applied(thresholds)

    def applied(self, thresholds: Sequence[Threshold]) -> Applied:
        return Applied(self.host.encoding, self.host.study.x, self.host.policy_on(thresholds), thresholds)


class NetRule(Judged):
    """Unlike a card, it is a full rule: it ranks its patients, and is the one that a card simplifies."""

    @property
    def full_rule(self) -> None:
        return None

    @property
    def tested_pairs(self) -> Sequence[Analysis]:
        return self.contrasts

    def rationing(self, fold: int | None = None) -> Rationing:
        return AnyAnalysis.rationing(self, fold)

    def log_bayes_factor(self) -> float:
        """That the benefit varies, or the harm, or both, with a third of the prior each."""
        benefit, harm = (one.analysis.log_bayes_factor() for one in self.components)
        return float(special.logsumexp([benefit, harm, benefit + harm]) - np.log(3))


class NetPair(NetRule, JudgedPair):  # type: ignore[misc]
    @cached_property
    @serial_blas()
    def bands(self) -> Bands | None:  # type: ignore[override]
        """With the fits' standard errors e, their weights w, and the correlation r of their doubly robust scores:

        squared error = (w_1 e_1)^2 + (w_2 e_2)^2 + 2 r w_1 e_1 w_2 e_2
        """
        if any(one.analysis.bands is None for one in self.components):
            return None
        rows, errors = some_rows(self.study.n, BANDS_ROWS), []
        for one in self.components:
            own: Analysis = one.analysis
            errors.append(one.weight * own.intervals(own.study.x[one.order[rows]], 0.5)[1])
        correlation = correlation_of(*(one.scores(self.scores) for one in self.components))
        squared = errors[0] ** 2 + errors[1] ** 2 + 2 * correlation * errors[0] * errors[1]
        return PosteriorBands.fitted_to(self.study, self.effect, Posterior(self.study.x[rows], squared))


class NetArms(NetRule, JudgedArms):  # type: ignore[misc]
    pair_kind = NetPair


def correlation_of(first: DoublyRobustScores, second: DoublyRobustScores) -> float:
    covariance = np.cov(first.effects, second.effects, aweights=first.study.weights)
    return float(covariance[0, 1] / max(np.sqrt(np.diag(covariance).prod()), TINY))


def check_is_a_fit(analysis: AnyAnalysis, role: str) -> None:
    if isinstance(analysis, Judged):
        what = "a validation" if analysis.is_new_study else "a small rule" if analysis.full_rule else "a net benefit"
        raise InputError(f"The {role} must be a fit of one outcome, and not {what}. Give what itrstat.fit returned.")
    if analysis.among_all_arms()[0] is not analysis:
        raise InputError(
            f"The {role} is one arm of a fit with several. Give the whole fits, and take rule[label] of the result."
        )


def check_is_not_a_covariate(outcome: AnyAnalysis, other: AnyAnalysis, role: str) -> None:
    """As a formula's `.` makes it."""
    prepared = outcome.prepared
    columns = [*prepared.outcome_columns.values()]
    columns += prepared.recorded["outcome"].terms.columns if "outcome" in prepared.recorded else ()
    if clash := [name for name in dict.fromkeys(columns) if name in other.prepared.adjusted]:
        raise InputError(
            f"The {role}'s fit has {listing(clash)} as a covariate, but that is the other fit's outcome, and so is not "
            "known when the treatment is chosen. Name that fit's covariates without it."
        )


def direction_notes(harm: AnyAnalysis) -> list[Note]:
    """A fit takes more to be better by default, which is the wrong way for a column of adverse events."""
    if harm.prepared.has_direction or (harm.study.mean(harm.effect_of(harm.study.x)) <= 0).any():
        return []
    message = (
        f"The harm's fit takes a larger {harm.outcome!r} to be better, as a fit does by default, so the treatment's "
        "effect on it counts as a further benefit. If a smaller one is better, fit it again with maximize=False. If "
        "not, say so with maximize=True."
    )
    return [Note(DataWarning, message)]


@serial_blas()
@progress("weighing")
def weighed(benefit: AnyAnalysis, harm: AnyAnalysis, exchange: object) -> NetRule:
    rate = as_exchange(exchange)
    check_is_a_fit(benefit, "benefit")
    check_is_a_fit(harm, "harm")
    if harm.cost_sources or harm.settings.costs.any():
        raise InputError("The harm's fit has a cost, which would be counted twice. Give cost= to the benefit's alone.")
    check_is_not_a_covariate(harm, benefit, "benefit")
    check_is_not_a_covariate(benefit, harm, "harm")
    order = matching_rows(benefit.prepared, harm.prepared)
    host, notes = net_host(benefit, harm, order, rate), direction_notes(harm)
    host.notes += tuple(notes)
    weighing = Weighing(host)
    kind = NetPair if isinstance(host, Analysis) else NetArms
    found = kind(host, weighing.of_all_rows(), weighing.without_fold)  # type: ignore[arg-type]
    for note in notes:
        note.warn()
    return found
