"""An R fit after readRDS(). It stays the rule that it was, whatever this version makes of its data."""

from typing import Any

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._api.fit import Fit
from itrstat._api.rule import Rule, learned_rule
from itrstat._base.errors import ItrstatError
from itrstat._from_r.inputs import fit
from itrstat._input.treatment import ManyArms
from itrstat._numerics.threads import serial_blas
from itrstat._report.summarise import summary_of, ungraded_summary
from itrstat._rule.best_arm import BestArm
from itrstat._rule.document import SavedArms, SavedRule, to_body
from itrstat._rule.kinds import threshold_from_plain
from itrstat._rule.learned import AnyRule, LearnedRule
from itrstat._rule.many_arms import ArmsRule
from itrstat._rule.migrations import split_shape
from itrstat._rule.posterior_bands import PosteriorBands
from itrstat._rule.saving import to_text
from itrstat._rule.summary import Summary

SAME = 1e-5  # of the largest effect: another machine's rounding moves a refit by less


def saved_text(analysis: AnyAnalysis) -> str:
    """The whole rule, on the columns of R's model matrix. A fit stands even if its folds cannot be fitted."""

    def summary(rule: Any) -> Summary:
        try:
            return summary_of(rule)
        except ItrstatError as error:
            return ungraded_summary(rule, "No recommendation: this rule could not be evaluated.", str(error))

    return to_text(to_body(analysis, analysis.encoding, summary))


def bare_rule(kept: list[dict[str, Any]], arms: list[Any], columns: int, policy: Any = None) -> AnyRule:
    """What R kept before layout 5, which is enough to predict from. Before layout 3, that was a `shape` for each arm.

    Before layout 4 it kept no `policy`, which a budget among several arms needs.
    """
    whole = ArmsRule()
    whole.arms, whole.contrasts = ManyArms("", tuple(arms)), [LearnedRule() for _ in kept]
    for one, given in zip(whole.contrasts, kept, strict=True):
        one.policy = one.threshold = threshold_from_plain(
            given if "threshold" in given else split_shape(given), columns
        )
    thresholds = [one.threshold for one in whole.contrasts]
    whole.policy = BestArm.from_plain(policy, thresholds) if policy else BestArm(thresholds, np.empty(0))
    return whole if len(kept) > 1 else whole.contrasts[0]


def refit(inputs: dict[str, Any], saved: Rule | dict[str, Any]) -> dict[str, Any]:
    """Fit the saved data again, for whatever needs them, and say whether that gave another rule."""
    analysis = fit(inputs)
    rule = bare_rule(**saved, columns=len(analysis.study.names)) if isinstance(saved, dict) else learned_rule(saved)
    before, now = (one.effect_of(analysis.study.x) for one in (rule, analysis))
    differs = bool(np.abs(now - before).max() > SAME * np.abs(before).max())
    if differs and rule.contrasts[0].effect.shared_curve is not None:  # so that the theorems describe a shared index
        analysis = fit(inputs | {"options": (inputs["options"] or {}) | {"shared_index": True}})
    if differs:
        put_back(rule, analysis)
    return {"handle": Fit(analysis), "differs": differs}


@serial_blas()
def put_back(rule: AnyRule, analysis: AnyAnalysis) -> None:
    """In place of what the analysis would work out on first use.

    What the rule lacks comes from the refit: the outcome's level, and the posterior error of the saved effect.
    """
    for saved, own in zip(rule.contrasts, analysis.contrasts, strict=True):
        parts: dict[str, Any] = {"effect": saved.effect, "threshold": saved.threshold}
        if isinstance(saved, SavedRule):
            parts |= {"bands": saved.bands, "prognosis": saved.prognosis, "determined": saved.determined}
            parts |= {"reasons": saved.reasons, "profiles": saved.profiles} if saved.reasons else {}
            own.kept["summary"] = saved.summary
        else:
            of_arms = analysis if saved.effect.is_of_all_arms else own
            parts |= {
                "bands": PosteriorBands.of(own.estimate, saved.effect),
                "prognosis": of_arms.estimate.mean_outcome,
            }
        vars(own).update(parts)
    if rule.policy.rationed is not None:
        analysis.policy = rule.policy
    if isinstance(rule, SavedArms):
        analysis.kept["summary"] = rule.summary
