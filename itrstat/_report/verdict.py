"""Put a fit's evidence into plain words. Each sentence is read off the tables that stand under it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.several_arms import ArmsAnalysis
from itrstat._base.display import arm_words, number, p_text
from itrstat._inference.any_rule.held_out_value import gain_rows, own_held_out_value
from itrstat._inference.theorems.roots import edge_caveats
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of
from itrstat._numerics.pooling import POOL

ALPHA = 0.05
AT_THAT_SCORE = "A patient's interval is for the mean effect at that score, from which their own may differ."


class SingleArms(NamedTuple):
    """The held-out table, seen from the best single arm."""

    label: Any
    row: int  # of its value
    gain: pd.Series  # of the rule over it
    helps: bool  # whether the rule beats every single arm

    @classmethod
    def of(cls, analysis: AnyAnalysis, table: pd.DataFrame) -> "SingleArms":
        gains, labels = table[gain_rows(analysis)], analysis.arms.every
        best = int(np.argmin(gains["estimate"]))
        gain = gains.iloc[best] if len(labels) == 2 else table.iloc[-1]
        return cls(labels[1 - best if len(labels) == 2 else best], 1 + best, gain, bool((gains["conf_low"] > 0).all()))


def with_interval(row: pd.Series, scale: float | None = None) -> tuple[str, float]:
    """An estimate and its interval, with enough digits that no bound is rounded to zero; and the scale for those."""
    bounds = row[["conf_low", "conf_high"]].to_numpy(float)
    scale = min(scale or 10 * row["std_error"], *(50 * abs(bound) or np.inf for bound in bounds))
    return (
        f"{number(row['estimate'], scale)} (95% interval {number(bounds[0], scale)} to {number(bounds[1], scale)})",
        scale,
    )


def advise_one_arm(analysis: AnyAnalysis, best: SingleArms, averages: pd.DataFrame, varies: bool) -> str:
    """`averages` holds each arm's average effect against the control."""
    settings, held, label = analysis.settings, own_held_out_value(analysis), best.label
    if len(averages) == 1:
        low, high = np.sort(settings.benefit(averages[["conf_low", "conf_high"]].to_numpy(float)[0]))
        if is_clear := low > 0 or high < 0:
            label = analysis.arms.every[int(low > 0)]
    else:
        rows = np.eye(len(held.table))
        against = settings.sign * (rows[best.row] - np.delete(rows[1 : 2 + len(averages)], best.row - 1, axis=0))
        reach = critical_value(1 - ALPHA, degrees_of_freedom(analysis.study)) * errors_of(
            against @ held.covariance @ against.T
        )
        is_clear = (against @ held.columns["estimate"] > reach).all()
    arm, also = f"{analysis.arms.name} = {label!r}", ""
    if varies and not analysis.in_words().startswith("Rule: give everyone"):
        also = " The rule below may do better, but held-out rows do not show that it does."
    if is_clear:
        return f"Advice: give everyone the same arm, {arm}.{also}"
    which = "better" if len(averages) == 1 else "best"
    return f"Advice: the data do not show which arm is {which}. For one arm for everyone, they lean to {arm}.{also}"


def on_average(contrast: Analysis, row: pd.Series) -> str:
    arms, size = contrast.arms, with_interval(row)[0]
    return (
        f"On average, {arm_words(arms.treated)} in place of {arm_words(arms.untreated)} "
        f"changes {contrast.outcome} by {size}."
    )


def on_variation(p_value: float) -> str:
    return (
        f"There is {'' if p_value < ALPHA else 'no '}evidence that the effect varies between patients "
        f"({p_text(p_value)})."
    )


def on_value(analysis: AnyAnalysis, table: pd.DataFrame, best: SingleArms) -> str:
    size, scale = with_interval(best.gain, 10 * table["std_error"][0])
    value, single = (number(table["estimate"][row], scale) for row in (0, best.row))
    lead = "Personalising beats" if best.helps else "There is no evidence that personalising beats"
    if best.gain["conf_high"] < 0:
        lead = "Personalising does worse than"
    which = "better" if len(analysis.arms.every) == 2 else "best single"
    lead += f" giving everyone the {which} arm, {analysis.arms.name} = {best.label!r}. On held-out rows the rule"
    if not best.gain["std_error"]:
        return (
            f"{lead} gave everyone that arm, so both score {value}, and the gain is exactly 0, "
            "with an interval of no width."
        )
    unsure = " But its gain over the other arm is less sure, and that interval includes 0."
    return f"{lead} scores {value} against {single}: a gain of {size}." + unsure * bool(
        best.gain["conf_low"] > 0 and not best.helps
    )


def on_index(analysis: Analysis, determined: bool, one_index_p: float) -> list[str]:
    undetermined = "The direction is poorly determined: the coefficients should not be interpreted, nor the roots."
    lines = edge_caveats(analysis.index_estimate("A root")) if determined else [undetermined]
    return lines + [f'{one_score_in_doubt(one_index_p)}: method="flexible" could do better. {AT_THAT_SCORE}'] * bool(
        one_index_p < ALPHA
    )


def one_score_in_doubt(p_value: float) -> str:
    return f"One score may not be enough ({p_text(p_value)})"


def who_gets_which(analysis: ArmsAnalysis) -> list[str]:
    """How the patients who get each arm differ from the rest."""
    study, lines = analysis.study, []
    whitening = study.whitened(study.x)[0]
    centre = whitening.centre
    for arm, label in enumerate(analysis.arms.every):
        if POOL <= (rows := analysis.own_arms == arm).sum() <= study.n - POOL:
            means = np.average(study.x[rows], 0, study.weights[rows])
            gaps = np.abs(means - centre) / whitening.scale
            parts = [
                f"{'higher' if means[j] > centre[j] else 'lower'} {study.names[j]} "
                f"(mean {number(means[j], 10 * whitening.scale[j])}, "
                f"against {number(centre[j], 10 * whitening.scale[j])} in all)"
                for j in np.argsort(-gaps)[:2]
                if gaps[j] > 0.5 * gaps.max()
            ]
            lines.append(f"The rule gives {arm_words(label)} to patients with {' and '.join(parts)}.")
    return lines
