"""What a regime's analysis found, as data. Its grade is decided here."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import arm_choices
from itrstat._base.errors import Note
from itrstat._base.options import ALPHA
from itrstat._base.progress import progress
from itrstat._inference.finding import Estimated, Finding
from itrstat._inference.wald import errors_of
from itrstat._numerics.threads import serial_blas
from itrstat._regime.analysis import OneStage, RegimeAnalysis
from itrstat._regime.value import Gains, regime_value, rivals_of_best
from itrstat._report.cautions import Overlap, Untried, doubts_of, overlap_of, split_clusters, untried_of
from itrstat._report.facts import LEAST_GAIN, WORTH_TRYING, facts_of, predicted_gain


@dataclass(frozen=True, kw_only=True)
class RegimeFacts:
    analysis: RegimeAnalysis
    held: Finding
    best: int  # the fixed regime that did best on held-out rows
    rivals: list[int]  # those that it does not clearly beat
    gains_p: float  # one-sided, of the regime's beating every fixed one
    limited: list[tuple[AnyAnalysis, Overlap]]  # the stages whose arms overlap too little
    untried: list[tuple[str, Untried]]  # each treatment that has gaps
    split_clusters: list[tuple[str, float]]  # likewise, as a rule's `Facts` have it
    doubts: list[Note]
    grade: str

    @property
    def gain(self) -> Estimated:
        return self.held.row("gain_over_best")

    @property
    def is_undermined(self) -> bool:
        return self.overlap_is_poor or any(one.undermines for _, one in self.untried) or bool(self.doubts)

    @property
    def overlap_is_poor(self) -> bool:
        return any(overlap.is_poor for _, overlap in self.limited)

    @property
    def regime_is_the_advice(self) -> bool:
        return self.grade in ("shown", "likely") or (
            self.grade == "one arm" and self.analysis.scored.same_as == self.best
        )


@serial_blas()
@progress("summary")
def regime_facts(analysis: RegimeAnalysis) -> RegimeFacts:
    held, gains, rivals = regime_value(analysis), Gains.of(analysis), rivals_of_best(analysis)
    overlaps = [(one, overlap_of(one)) for one in analysis.analyses]
    tailors, gain = analysis.scored.same_as is None, held.row("gain_over_best")
    if isinstance(analysis, OneStage):
        grade = facts_of(analysis.analysis).grade
    elif tailors and gains.p_value < ALPHA:
        grade = "shown"
    elif analysis.is_new_study:
        grade = "unclear" if rivals or gain.conf_high > 0 else "one arm"
    elif tailors and gain.conf_high > 0 and is_worth_trying(analysis, gain.estimate > gain.std_error):
        grade = "likely"
    else:
        grade = "unclear" if rivals else "one arm"
    untried = [(one.arms.name, untried_of(one)) for one in analysis.analyses]
    untried += [(name, Untried(gaps, 0.0)) for name, gaps in analysis.untailored_gaps]
    found = RegimeFacts(
        analysis=analysis,
        held=held,
        best=gains.best,
        rivals=rivals,
        gains_p=gains.p_value,
        limited=[(one, overlap) for one, overlap in overlaps if overlap.is_limited or overlap.is_poor],
        untried=[(name, one) for name, one in untried if one.gaps],
        split_clusters=[(one.arms.name, share) for one in analysis.analyses if (share := split_clusters(one))],
        doubts=doubts_of(analysis.notes),
        grade=grade,
    )
    return replace(found, grade="unclear") if found.is_undermined else found


def is_worth_trying(analysis: RegimeAnalysis, gains_when_held_out: bool) -> bool:
    """Whether some stage passes the bar of a rule's `Facts`, with the prior odds shared among the stages.

    A method that averages over no models has no Bayes factor, so its held-out gain must pass its standard error.
    """
    for one in analysis.analyses:
        expected_gain, error = predicted_gain(one)[1], average_error(one)
        if expected_gain <= LEAST_GAIN * error:
            continue
        if not one.settings.averages:
            if gains_when_held_out:
                return True
        elif np.log(expected_gain / len(analysis.analyses)) + one.log_bayes_factor() > np.log(WORTH_TRYING * error):
            return True
    return False


def average_error(analysis: AnyAnalysis) -> float:
    """The standard error of an average effect, averaged over every two arms."""
    count = len(analysis.arms.every)
    covariance = analysis.scores.mean(arm_choices(np.tile(np.arange(count), (analysis.study.n, 1)), count)).covariance
    pairs = np.array([one - other for one, other in combinations(np.eye(count), 2)])
    return float(np.mean(errors_of(pairs @ covariance @ pairs.T)))
