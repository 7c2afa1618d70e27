"""Put a fit's evidence into plain words."""

from typing import cast

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis
from itrstat._base.display import number, p_text
from itrstat._base.errors import IdentificationWarning, ItrstatWarning, Note
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._inference.any_rule.held_out_value import held_out_value
from itrstat._inference.any_rule.heterogeneity import heterogeneity
from itrstat._inference.any_rule.overlap import clipping
from itrstat._inference.finding import Finding
from itrstat._inference.single_index_check import single_index_check
from itrstat._inference.theorems.index import index
from itrstat._inference.theorems.roots import edge_caveats, roots
from itrstat._inference.theorems.value import value
from itrstat._inference.wald import critical_value, degrees_of_freedom, wald_columns
from itrstat._numerics.threads import serial_blas
from itrstat._rule.learned import LearnedRule
from itrstat._rule.saving import SavedRule
from itrstat._rule.summary import Summary

ALPHA = 0.05
AT_THAT_SCORE = "A patient's interval is for the mean effect at that score, from which their own may differ."
NO_ROWS = pd.DataFrame(wald_columns([], np.empty(0), np.empty(0), 0.0))


def summary_of(rule: LearnedRule) -> Summary:
    """A saved rule's summary, or an analysis's, which is computed on first use."""
    return rule.once("summary", summarise) if isinstance(rule, Analysis) else cast(SavedRule, rule).summary


@serial_blas()
def summarise(analysis: Analysis) -> Summary:
    held, has_index = analysis.once("held-out value", held_out_value), isinstance(analysis.estimate, IndexEstimate)
    checks = (heterogeneity, single_index_check) if has_index else (heterogeneity,)
    tests = pd.concat([check(analysis).table for check in checks], ignore_index=True)[["term", "p_value"]]
    varies_p = tests["p_value"][0]
    varies = bool(varies_p < ALPHA)
    helps = bool((held.table["conf_low"][3:] > 0).all())  # and then the test of variation rejects too
    evidence = "There is evidence" if varies else "There is no evidence"
    verdict = [
        f"{evidence} that the effect varies between patients ({p_text(varies_p)}).",
        on_value(analysis, held.table, helps),
    ]
    determined = analysis.determined and (varies or len(analysis.encoding.names) == 1)
    if helps != (held.columns["conf_low"][3:][np.argmin(held.columns["estimate"][3:])] > 0):
        verdict[-1] += " But its gain over the other arm is less sure, and that interval includes 0."
    if has_index:
        verdict += on_index(analysis, determined, tests["p_value"][1])
    tables = {
        result.__name__: result(analysis).table if has_index else NO_ROWS.copy() for result in (index, roots, value)
    }
    return Summary(
        advice=analysis.in_words() if helps else one_arm_advice(analysis, held, varies),
        rule=analysis.in_words(),
        verdict=tuple(verdict),
        effect_varies=varies,
        personalising_helps=helps,
        direction_determined=determined,
        about=describe(analysis),
        warnings=tuple(map(str, analysis.notes)),
        held_out=held.table,
        tests=tests,
        **tables,
    )


def one_arm_advice(analysis: Analysis, held: Finding, varies: bool) -> str:
    estimate, arms = analysis.estimate, analysis.arms
    contrast = estimate.settings.sign * np.array([0, 1, -1, 0, 0])
    assert held.covariance is not None
    gain, error = contrast @ held.columns["estimate"], np.sqrt(contrast @ held.covariance @ contrast)
    arm = f"{arms.name} = {arms.treated if gain > 0 else arms.untreated!r}"
    unproven = "The rule below may do better, but held-out rows do not show that it does."
    also = f" {unproven}" * (varies and analysis.shape.single_arm is None)
    if abs(gain) > critical_value(1 - ALPHA, degrees_of_freedom(estimate.study)) * error:
        return f"Advice: give everyone the same arm, {arm}.{also}"
    return f"Advice: the data do not show which arm is better. For one arm for everyone, they lean to {arm}.{also}"


def warn_of_intervals(rule: LearnedRule) -> None:
    """Say what a patient's interval is for, where one score is in doubt."""
    if rule.bands is None:
        return
    with serial_blas():
        tests = single_index_check(rule).columns if isinstance(rule, Analysis) else summary_of(rule).tests
    if (p_value := np.asarray(tests["p_value"])[-1]) < ALPHA:
        Note(ItrstatWarning, f"One score may not be enough ({p_text(p_value)}). {AT_THAT_SCORE}").warn()
    elif not rule.determined:
        Note(
            IdentificationWarning, f"The score is not determined. {AT_THAT_SCORE} It may be too narrow even for that."
        ).warn()


def on_index(analysis: Analysis, determined: bool, one_index_p: float) -> list[str]:
    undetermined = "The direction is poorly determined: the coefficients should not be interpreted, nor the roots."
    lines = edge_caveats(analysis.index_estimate("A root")) if determined else [undetermined]
    if one_index_p < ALPHA:
        lines.append(
            f'One score may not be enough ({p_text(one_index_p)}): method="flexible" could do better. {AT_THAT_SCORE}'
        )
    return lines


def on_value(analysis: Analysis, held_out: pd.DataFrame, helps: bool) -> str:
    rows = held_out.set_index("term")
    all_is_better = rows["estimate"]["gain_over_all"] <= rows["estimate"]["gain_over_none"]
    which, arm = ("all", analysis.arms.treated) if all_is_better else ("none", analysis.arms.untreated)
    gain, errors = rows.loc[f"gain_over_{which}"], rows["std_error"]
    # Enough digits that no bound is rounded across zero, or to it.
    scale = min(10 * errors["value"], *(50 * abs(bound) or np.inf for bound in gain[["conf_low", "conf_high"]]))
    value, single, size, low, high = (
        number(x, scale)
        for x in (
            *rows["estimate"][["value", f"treat_{which}"]],
            *gain[["estimate", "conf_low", "conf_high"]],
        )
    )
    lead = "Personalising beats" if helps else "There is no evidence that personalising beats"
    if gain["conf_high"] < 0:
        lead = "Personalising does worse than"
    if not gain["std_error"]:
        return (
            f"{lead} giving everyone the better arm, {analysis.arms.name} = {arm!r}. On held-out rows the rule gave "
            f"everyone that arm, so both score {value}, and the gain is exactly 0, with an interval of no width."
        )
    return (
        f"{lead} giving everyone the better arm, {analysis.arms.name} = {arm!r}. "
        f"On held-out rows the rule scores {value} against {single}: "
        f"a gain of {size} (95% interval {low} to {high})."
    )


def describe(analysis: Analysis) -> tuple[str, ...]:
    estimate = analysis.estimate
    study, settings = estimate.study, estimate.settings
    rows = f"{study.n:,} rows, {int(study.a.sum()):,} treated"
    rows += ", weighted" * bool(study.weights.max() > study.weights.min())
    rows += "" if study.clusters is None else f", in {study.units:,} clusters"
    cost = f"; values are net of a cost of {number(settings.cost)}" if settings.cost else ""
    return (
        f"Outcome {analysis.outcome} ({'more' if settings.maximize else 'less'} is better{cost}); {rows}.",
        *estimate.describe(),
        *estimate.remarks,
        *clipping(estimate),
    )
