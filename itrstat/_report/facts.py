"""What an analysis found, as data. Every verdict is decided here; the summary and the page only put it into words."""

from dataclasses import dataclass

import numpy as np

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._base.options import LEVEL
from itrstat._base.progress import progress
from itrstat._inference.any_rule.average_effect import average_effect
from itrstat._inference.any_rule.held_out_value import SingleArm, own_held_out_value, single_arms
from itrstat._inference.any_rule.heterogeneity import difference_tests, heterogeneity
from itrstat._inference.finding import Estimated
from itrstat._inference.single_index_check import single_index_check
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of
from itrstat._numerics.threads import serial_blas

ALPHA = 0.05  # of every test that the summary reports, to match its intervals


@dataclass(frozen=True, kw_only=True)
class ContrastFacts:
    """Of one arm against the control."""

    analysis: Analysis
    average: Estimated
    is_determined: bool  # whether its coefficients and roots can be interpreted
    one_index_p: float | None  # None where there is no index
    varies_with_risk: bool  # as a difference, by the test along risk alone
    grows_with_risk: bool  # whether a constant ratio would make the difference largest in those at high risk

    @property
    def doubts_one_index(self) -> bool:
        return self.one_index_p is not None and self.one_index_p < ALPHA


@dataclass(frozen=True, kw_only=True)
class Facts:
    analysis: AnyAnalysis
    contrasts: tuple[ContrastFacts, ...]
    variation_p: float
    ratio: str  # "odds" or "hazard"; empty if no ratio was tested
    ratio_p: float | None  # of its being the same for all
    value: Estimated  # of the rule, on held-out rows
    best_arm: int  # the single arm that did best there
    best_value: float
    gain: Estimated  # of the rule over that arm
    personalising_helps: bool  # whether the rule beats every single arm
    advised_arm: int  # for everyone, where it does not
    is_arm_clear: bool  # whether that arm beats every other

    @property
    def effect_varies(self) -> bool:
        return self.variation_p < ALPHA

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
    def direction_determined(self) -> bool:
        return all(one.is_determined for one in self.contrasts)


def facts_of(analysis: AnyAnalysis) -> Facts:
    return analysis.once("facts", find_facts)


@serial_blas()
@progress("summary")
def find_facts(analysis: AnyAnalysis) -> Facts:
    held, singles = own_held_out_value(analysis), single_arms(analysis)
    tested = heterogeneity(analysis)
    variation_p = tested.cell("heterogeneity", "p_value")
    contrasts = tuple(contrast_facts(one, variation_p < ALPHA) for one in analysis.contrasts)
    best = min(singles, key=lambda single: held.row(single.gain).estimate)
    if len(contrasts) == 1:
        gain, (advised, is_clear) = held.row(best.gain), better_of_two(contrasts[0], best)
    else:
        gain, advised, is_clear = held.row("gain_over_best"), best.arm, beats_every_other(analysis, best)
    return Facts(
        analysis=analysis,
        contrasts=contrasts,
        variation_p=variation_p,
        ratio=analysis.ratio,
        ratio_p=tested.all_terms().get("ratio"),
        value=held.row("value"),
        best_arm=best.arm,
        best_value=held.row(best.value).estimate,
        gain=gain,
        personalising_helps=all(held.row(single.gain).conf_low > 0 for single in singles),
        advised_arm=advised,
        is_arm_clear=is_clear,
    )


def contrast_facts(analysis: Analysis, effect_varies: bool) -> ContrastFacts:
    return ContrastFacts(
        analysis=analysis,
        average=average_effect(analysis).row("average"),
        is_determined=analysis.determined and (effect_varies or len(analysis.encoding.names) == 1),
        one_index_p=None if analysis.estimate.index is None else one_index_p_value(analysis),
        varies_with_risk=difference_tests(analysis).parts.get("risk", 1.0) < ALPHA,
        grows_with_risk=bool(analysis.ratio) and scale_grows_with_risk(analysis),
    )


def scale_grows_with_risk(analysis: Analysis) -> bool:
    """It does unless most patients are more likely than not to do badly."""
    risk = analysis.held_out_risk
    return bool(analysis.settings.sign * np.cov(risk.score, risk.scales[:, 1])[0, 1] < 0)


@serial_blas()
def one_index_p_value(analysis: Analysis) -> float:
    return single_index_check(analysis).cell("single_index", "p_value")


def better_of_two(contrast: ContrastFacts, best: SingleArm) -> tuple[int, bool]:
    """The arm on whose side the average effect's interval lies, and True; or else the held-out best, and False."""
    benefits = contrast.analysis.settings.benefit(np.array([contrast.average.conf_low, contrast.average.conf_high]))
    if benefits.min() > 0:
        return 1, True
    if benefits.max() < 0:
        return 0, True
    return best.arm, False


def beats_every_other(analysis: AnyAnalysis, best: SingleArm) -> bool:
    held = own_held_out_value(analysis)
    rows = np.eye(len(held.columns["term"]))
    others = [held.position(single.value) for single in single_arms(analysis) if single != best]
    against = analysis.settings.sign * (rows[held.position(best.value)] - rows[others])
    errors = errors_of(against @ held.covariance @ against.T)
    reach = critical_value(LEVEL, degrees_of_freedom(analysis.study)) * errors
    return bool((against @ held.columns["estimate"] > reach).all())
