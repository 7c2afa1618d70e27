"""What an analysis found, as data. Every verdict is decided here; the summary and the page only put it into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.components import Component
from itrstat._analysis.description import Description, descriptions_of
from itrstat._base.caching import cached_property
from itrstat._base.errors import Note
from itrstat._base.options import ALPHA, LEVEL
from itrstat._base.progress import progress
from itrstat._base.types import Array
from itrstat._inference.any_rule.average_effect import average_effect, average_ratio
from itrstat._inference.any_rule.frontier import Span, outcome_under, rates_favouring, rates_keeping_arms
from itrstat._inference.any_rule.held_out_value import SingleArm, gains_p_value, own_held_out_value, single_arms
from itrstat._inference.any_rule.heterogeneity import ratio_p_value, variation_p_value
from itrstat._inference.any_rule.modifiers import modifier_probabilities
from itrstat._inference.any_rule.probabilities import change_in_state
from itrstat._inference.any_rule.tipping_point import tipping_point
from itrstat._inference.finding import Estimated, Finding
from itrstat._inference.single_index_check import single_index_check
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, p_values
from itrstat._numerics.threads import serial_blas
from itrstat._report.cautions import (
    Missing,
    Overlap,
    Untried,
    doubts_of,
    missing_of,
    overlap_of,
    split_clusters,
    untried_of,
)

# Gains in standard errors of the average effect. A rule is "likely" if its expected gain is more than LEAST_GAIN, and
# that gain times the Bayes factor for variation passes WORTH_TRYING. That is the Bayes rule for gaining most while
# seldom tailoring a constant effect. The parts `weak_tuning` and `risk_tuning` of the benchmarks set both.
LEAST_GAIN, WORTH_TRYING = 0.02, 0.4


class StateChange(NamedTuple):
    """In the probability of one state, between what is advised and one arm for everyone."""

    given: int  # an arm, or -1 for the rule
    other: int
    given_probability: float
    other_probability: float
    change: Estimated


class Deciding(NamedTuple):
    """The comparison on which the grade turned."""

    rival: int  # among the single arms, or the fixed regimes
    gain: Estimated
    level: float  # of its interval
    p_value: float  # one-sided


def deciding_gain(gains: Array, errors: Array, dof: Any) -> Deciding:
    """That over the best rival; unless that one passes the test, and another does not.

    The test is one-sided at ALPHA. So where it rejects but the usual interval includes 0, its own interval is given.
    """
    dof, each = np.broadcast_to(dof, gains.shape), one_sided_p_values(gains, errors, dof)
    rival, is_shown = int(np.argmin(gains)), each.max() < ALPHA
    if each[rival] < ALPHA and not is_shown:
        rival = int(np.argmax(each))
    is_clear = gains[rival] > critical_value(LEVEL, dof[rival]) * errors[rival]
    level = 1 - 2 * ALPHA if is_shown and not is_clear else LEVEL
    gain, reach = gains[rival], critical_value(level, dof[rival]) * errors[rival]
    return Deciding(rival, Estimated(gain, errors[rival], gain - reach, gain + reach), level, each[rival])


def one_sided_p_values(gains: Array, errors: Array, dof: Any) -> Array:
    return np.where(gains > 0, p_values(gains, errors, dof) / 2, 1 - p_values(gains, errors, dof) / 2)


class ComponentFacts(NamedTuple):
    """Of one of the two outcomes that a net benefit weighs."""

    analysis: AnyAnalysis
    means: Sequence[Estimated]  # under each arm for everyone
    effects: Sequence[Estimated]  # of each against the control
    under_rule: Estimated  # its held-out mean


@dataclass(frozen=True, kw_only=True)
class ContrastFacts:
    """Of one arm against the control."""

    analysis: Analysis
    average: Estimated
    means: tuple[float, float]  # of the outcome, under the control and under the arm
    in_overlap: Estimated  # the average among those who could well have got either
    is_determined: bool  # whether its coefficients and roots can be interpreted
    one_index_p: float | None  # None where there is no index
    grows_with_risk: bool  # whether a constant ratio would make the difference largest in those at high risk

    @cached_property
    def ratios(self) -> Mapping[str, Estimated]:
        """Those by which trials report this kind of outcome, under their names."""
        scales = reported_scales(self.analysis)
        return {name: average_ratio(self.analysis, scale).row("average") for scale, name in scales.items()}

    @property
    def rests_on_index(self) -> bool:
        return self.one_index_p is not None and self.analysis.effect.rests_on_index

    @property
    def shows_index(self) -> bool:
        return self.rests_on_index and self.is_determined

    @property
    def doubts_one_index(self) -> bool:
        return self.rests_on_index and self.one_index_p is not None and self.one_index_p < ALPHA


@dataclass(frozen=True, kw_only=True)
class Facts:
    analysis: AnyAnalysis
    contrasts: tuple[ContrastFacts, ...]
    overlap: Overlap
    untried: Untried
    doubts: Sequence[Note]  # about the data, under which no verdict can be trusted
    split_clusters: float  # the share of them that the rule splits, where each got one arm
    missing: Missing
    variation_p: float
    effect_varies: bool  # by that test; or as the rule beats every single arm, which at equal costs implies it
    varies_with_risk: bool  # as a difference, if it varies
    average_error: float
    ratio: str  # as in "odds" or "hazard"; empty if no ratio was tested
    ratio_p: float | None  # of its being the same for all
    value: Estimated  # of the rule, on held-out rows
    best_arm: int  # the single arm that did best there
    best_value: float
    gain: Estimated  # of the rule over that arm
    gains_p: float  # one-sided, of the rule's beating every single arm
    is_arm_clear: bool  # whether that arm beats every other
    advised_arm: int  # the single arm with the most predicted benefit
    expected_gain: float  # of the rule over that arm, by its own predictions
    full: "Facts | None"  # of the rule that this is a simpler form of

    @property
    def is_undermined(self) -> bool:
        return undermines(self.overlap, self.untried, self.doubts)

    @property
    def grade(self) -> str:
        if self.is_undermined:
            return "unclear"
        if self.rule_tailors and self.gains_p < ALPHA:
            return "shown"
        if self.analysis.is_new_study:  # which judges the rule by its outcomes alone, and not by its predictions
            return "one arm" if self.is_arm_clear and self.gain.conf_high <= 0 else "unclear"
        if self.rule_tailors and self.is_worth_trying:
            return "likely"
        return "one arm" if self.is_arm_clear and self.best_arm == self.advised_arm else "unclear"

    @property
    def is_worth_trying(self) -> bool:
        """By the Bayes factor, or by the held-out tests. Held-out rows that show it to do worse overrule both."""
        error = self.average_error
        if self.expected_gain <= LEAST_GAIN * error or self.gain.conf_high < 0:
            return False
        if self.full is not None:
            return self.full.advises_rule
        if self.effect_varies and self.gain.estimate > 0:
            return True
        if not self.analysis.settings.averages:
            return False
        with serial_blas():
            evidence = self.analysis.log_bayes_factor()
        return bool(np.log(self.expected_gain) + evidence > np.log(WORTH_TRYING * error))

    @property
    def advises_rule(self) -> bool:
        return self.grade in ("shown", "likely")

    @property
    def rule_is_the_advice(self) -> bool:
        return self.advises_rule or (self.grade == "one arm" and not self.rule_tailors)

    @property
    def weighed_arm(self) -> int | None:
        """The single arm whose further consequences are reported; or None if they are the rule's."""
        is_the_rule = self.rule_tailors and (self.advises_rule or self.analysis.is_new_study)
        return None if is_the_rule else self.advised_arm

    @cached_property
    def deciding(self) -> Deciding:
        held = own_held_out_value(self.analysis)
        gains, errors = np.array([held.row(one.gain)[:2] for one in sorted(single_arms(self.analysis))]).T
        return deciding_gain(gains, errors, degrees_of_freedom(self.analysis.study))

    @cached_property
    def descriptions(self) -> list[Description]:
        return descriptions_of(self.analysis)

    @cached_property
    def modifiers(self) -> Mapping[str, float]:
        """Their probabilities, the likeliest first; none for a net benefit, which has no model of its own."""
        return {} if self.analysis.components else modifier_probabilities(self.analysis.among_all_arms()[0])

    @cached_property
    def components(self) -> list[ComponentFacts]:
        return [component_facts(self.analysis, one) for one in self.analysis.components]

    @cached_property
    def favouring_rates(self) -> Span | None:
        return rates_favouring(self.analysis, self.weighed_arm)

    @cached_property
    def keeping_rates(self) -> Span | None:
        """None unless the advice is a rule that weighs each patient's own benefit and harm."""
        return None if self.analysis.is_card or self.weighed_arm is not None else rates_keeping_arms(self.analysis)

    @cached_property
    def with_competing_event(self) -> AnyAnalysis | None:
        """The analysis, if it has one; or for a net benefit, that of the first outcome with one, under this rule."""
        analysis = self.analysis
        for one in analysis.components:
            if competing_state(one.analysis):
                return one.under(analysis.folds, analysis.held_out_arms)
        return analysis if competing_state(analysis) else None

    @cached_property
    def competing(self) -> list[tuple[StateChange, StateChange]]:
        """What the advice does to a competing event and to being free of both, against each other single arm."""
        if (analysis := self.with_competing_event) is None:
            return []
        given, harm = -1 if self.weighed_arm is None else self.weighed_arm, competing_state(analysis)
        others = [arm for arm in range(len(analysis.arms.every)) if arm != given]

        def change(state: int, other: int) -> StateChange:
            return StateChange(given, other, *change_in_state(analysis, state, given, other))

        return [(change(harm, other), change(-1, other)) for other in others]

    @property
    def competing_harm(self) -> tuple[StateChange, StateChange] | None:
        """The worst of those in which the competing event is significantly more common, or being free of both less."""
        if self.with_competing_event is None:
            return None
        is_better_free, may_be_weighed = self.with_competing_event.settings.maximize, bool(self.analysis.components)
        harms = [
            (harm, free)
            for harm, free in self.competing
            if (harm.change.conf_low > 0 and not may_be_weighed) or (is_better_free and free.change.conf_high < 0)
        ]
        return min(harms, key=lambda pair: pair[1].change.conf_high, default=None)

    @cached_property
    def tipping(self) -> Finding | None:
        """None unless patients without the outcome were kept."""
        study = self.analysis.study
        return tipping_point(self.analysis) if study.outcome.is_missing(study.y).any() else None

    @property
    def ratio_varies(self) -> bool | None:
        return None if self.ratio_p is None else self.ratio_p < ALPHA

    @property
    def follows_risk(self) -> bool:
        return any(one.analysis.effect.follows_risk for one in self.contrasts)

    @property
    def rule_tailors(self) -> bool:
        return self.analysis.policy.single_arm is None

    @property
    def has_index(self) -> bool:
        return all(one.one_index_p is not None for one in self.contrasts)

    @property
    def shared_index(self) -> bool | None:
        """None unless the arms were fitted together."""
        whole = self.analysis.among_all_arms()[0]
        if len(whole.contrasts) == 1 or self.full is not None:
            return None
        return self.contrasts[0].analysis.effect.shared_curve is not None

    @property
    def direction_determined(self) -> bool:
        return all(one.is_determined for one in self.contrasts)


def undermines(overlap: Overlap, untried: Untried, doubts: Sequence[Note]) -> bool:
    return overlap.is_poor or untried.undermines or bool(doubts)


def is_shown(analysis: AnyAnalysis) -> bool:
    """Whether the grade is "shown", without the work of the other facts."""
    if analysis.policy.single_arm is not None or gains_p_value(analysis) >= ALPHA:
        return False
    return not undermines(overlap_of(analysis), untried_of(analysis), doubts_of(analysis.notes))


def facts_of(analysis: AnyAnalysis) -> Facts:
    return analysis.once("facts", find_facts)


@serial_blas()
@progress("summary")
def find_facts(analysis: AnyAnalysis) -> Facts:
    held, singles = own_held_out_value(analysis), single_arms(analysis)
    variation_p, gains_p = variation_p_value(analysis), gains_p_value(analysis)
    effect_varies = variation_p < ALPHA or (gains_p < ALPHA and not analysis.study.has_varying_costs)
    contrasts = tuple(contrast_facts(one, effect_varies) for one in analysis.contrasts)
    best = min(singles, key=lambda single: held.row(single.gain).estimate)
    if len(contrasts) == 1:
        gain, is_clear = held.row(best.gain), beats_the_other(contrasts[0], best)
    else:
        gain, is_clear = held.row("gain_over_best"), beats_every_other(analysis, best)
    advised_arm, expected_gain = predicted_gain(analysis)
    return Facts(
        analysis=analysis,
        contrasts=contrasts,
        overlap=overlap_of(analysis),
        untried=untried_of(analysis),
        doubts=doubts_of(analysis.notes),
        split_clusters=split_clusters(analysis),
        missing=missing_of(analysis),
        variation_p=variation_p,
        effect_varies=bool(effect_varies),
        varies_with_risk=analysis.estimate.variation.difference.along_risk > 0.5,
        average_error=average_error(analysis, contrasts),
        ratio=analysis.ratio,
        ratio_p=ratio_p_value(analysis) if analysis.ratio else None,
        value=held.row("value"),
        best_arm=best.arm,
        best_value=held.row(best.value).estimate,
        gain=gain,
        gains_p=gains_p,
        is_arm_clear=is_clear,
        advised_arm=advised_arm,
        expected_gain=expected_gain,
        full=None if analysis.full_rule is None else facts_of(analysis.full_rule),
    )


def contrast_facts(analysis: Analysis, effect_varies: bool) -> ContrastFacts:
    average = average_effect(analysis)
    row = average.position("average")
    stands_by_itself = len(analysis.encoding.names) == 1 or analysis.effect.shared_curve is not None
    return ContrastFacts(
        analysis=analysis,
        average=average.row("average"),
        means=(average.term("untreated")[row], average.term("treated")[row]),
        in_overlap=average.row("overlap"),
        is_determined=analysis.determined and (effect_varies or stands_by_itself),
        one_index_p=None if analysis.fitted_index is None else one_index_p_value(analysis),
        grows_with_risk=bool(analysis.ratio) and scale_grows_with_risk(analysis),
    )


def reported_scales(analysis: AnyAnalysis) -> Mapping[str, str]:
    """The ratios by which trials report the outcome, with their names. Tables have the first."""
    outcome = analysis.study.outcome
    return outcome.scales or ({"ratio": "risk ratio"} if outcome.is_probability else {})


def competing_state(analysis: AnyAnalysis) -> int:
    """Its position among the outcome's states; or 0, which is the event's own, if there is no competing event."""
    states = analysis.study.outcome.states()
    return 0 if states is None else states.harm or 0


def component_facts(analysis: AnyAnalysis, component: Component) -> ComponentFacts:
    (under_rule, *single), differences = outcome_under(analysis, component, analysis.held_out_arms[..., None], LEVEL)
    effects = differences[2:]  # after the rule's and the control's
    return ComponentFacts(component.analysis, single, effects, under_rule)


def predicted_gain(analysis: AnyAnalysis) -> tuple[int, float]:
    """The arm with the most predicted benefit over all patients, and how much more the policy is predicted to give."""
    study = analysis.study.everyone
    if study is not analysis.study:
        study = study.costed_as(*analysis.study.pair)
    benefits = analysis.settings.benefits(analysis.effect_of(study.x), study.costs)
    arms = analysis.own_arms if study is analysis.study else analysis.policy.arms(study.x, study.costs)
    means, own = study.mean(benefits), benefits[np.arange(study.n), arms]
    return int(means.argmax()), float(study.mean(own) - means.max())


def average_error(analysis: AnyAnalysis, contrasts: tuple[ContrastFacts, ...]) -> float:
    """The standard error of an average effect; with several arms, its mean over every two."""
    if len(contrasts) == 1:
        return contrasts[0].average.std_error
    held = own_held_out_value(analysis)
    arms = np.eye(len(held.columns["term"]))[[held.position(single.value) for single in single_arms(analysis)]]
    pairs = np.array([one - other for one, other in combinations(arms, 2)])
    return float(np.mean(errors_of(pairs @ held.covariance @ pairs.T)))


def scale_grows_with_risk(analysis: Analysis) -> bool:
    """It does unless most patients are more likely than not to do badly."""
    risk = analysis.held_out_risk
    return bool(analysis.settings.sign * np.cov(risk.score, risk.scale)[0, 1] < 0)


@serial_blas()
def one_index_p_value(analysis: Analysis) -> float:
    return single_index_check(analysis).cell("single_index", "p_value")


def beats_the_other(contrast: ContrastFacts, best: SingleArm) -> bool:
    """Whether the average effect's whole interval lies on that arm's side of the cost."""
    benefits = contrast.analysis.settings.benefit(np.array([contrast.average.conf_low, contrast.average.conf_high]))
    return bool(benefits.min() > 0 if best.arm else benefits.max() < 0)


def beats_every_other(analysis: AnyAnalysis, best: SingleArm) -> bool:
    held = own_held_out_value(analysis)
    rows = np.eye(len(held.columns["term"]))
    others = [held.position(single.value) for single in single_arms(analysis) if single != best]
    against = analysis.settings.sign * (rows[held.position(best.value)] - rows[others])
    errors = errors_of(against @ held.covariance @ against.T)
    reach = critical_value(LEVEL, degrees_of_freedom(analysis.study)) * errors
    return bool((against @ held.columns["estimate"] > reach).all())
