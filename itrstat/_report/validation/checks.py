"""The checks of one rule on new patients, as findings, and in words. A regime has a set for each of its rules."""

from functools import partial

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.validating import patients_compared
from itrstat._base.display import fixed, in_a_row, number, said_once
from itrstat._inference.finding import for_each_arm
from itrstat._report.predictions import CHECKS, check_of
from itrstat._report.wording import Answer, Wording

NOTABLE, MOST_NAMED = 0.25, 4  # standard deviations, beyond which populations are taken to differ (Rubin 2001)


def patients_of(analysis: AnyAnalysis) -> pd.DataFrame:
    return analysis.once("patients", patients_compared)


def check_tables(analysis: AnyAnalysis) -> dict[str, pd.DataFrame]:
    tables = {name: for_each_arm(analysis, partial(check_of, name)).table for name in CHECKS}
    return tables | {"patients": patients_of(analysis)}


def on_calibration(analysis: AnyAnalysis) -> Answer:
    by_arm = said_once({one.arms.treated: [on_slope(one)] for one in analysis.contrasts})
    return Answer("Are the predictions calibrated?", " ".join(by_arm))


def on_slope(one: Analysis) -> str:
    slope = check_of("calibration", one).row("slope")
    if np.isinf(slope.std_error):
        return "The rule predicts the same effect for all of these patients, so it has no calibration or ranking."
    if slope.conf_low <= 0 and slope.conf_high >= 1:
        meaning = "this study cannot tell whether the predicted differences between patients are real"
    elif slope.conf_low <= 0:
        meaning = "the predicted differences between patients are too large, and may carry no information"
    else:
        size = "too large" if slope.conf_high < 1 else "too small"
        size = "not shown to be too large or too small" if slope.conf_low <= 1 <= slope.conf_high else size
        meaning = f"the predicted differences between patients are real, and {size}"
    estimate, low, high = (fixed(value, 2) for value in (slope.estimate, slope.conf_low, slope.conf_high))
    return f"The calibration slope was {estimate} (95% CI {low} to {high}), so {meaning}."


def on_ranking(analysis: AnyAnalysis) -> list[str]:
    return said_once({one.arms.treated: on_order(one) for one in analysis.contrasts})


def on_order(one: Analysis) -> list[str]:
    units, autoc = Wording(one).units, check_of("ranking", one).row("autoc")
    if np.isinf(check_of("calibration", one).row("slope").std_error):
        return []
    order = "better than" if autoc.conf_low > 0 else "worse than" if autoc.conf_high < 0 else "not clearly better than"
    predicted = units.amount(fixed(units.reading.factor * one.study.mean(one.held_out.effect), units.decimals(autoc)))
    return [
        f"The rule predicted an average difference of {predicted} in these patients. Its ranking of them was {order} "
        f"chance, with an AUTOC of {units.with_interval(autoc)}."
    ]


def on_patients(analysis: AnyAnalysis) -> str:
    count = len(analysis.arms.every)
    table = patients_of(analysis)[: -(1 if count == 2 else count)]  # without the shares of the arms
    if table.empty:
        return (
            "The rule holds no description of its original patients in these covariates, so the two cannot be compared."
        )
    apart = table.loc[table["difference"].abs().sort_values(ascending=False, kind="stable").index[:MOST_NAMED]]
    parts = [
        f"{row.term} (mean {number(row.new, scale)} against {number(row.old, scale)})"
        for row in apart[apart["difference"].abs() > NOTABLE].itertuples()
        for scale in [10 * abs(row.new - row.old)]
    ]
    if not parts:
        return f"No covariate differs between the two studies by more than {NOTABLE} standard deviations."
    return f"The new patients differ from the original ones most in {in_a_row(parts)}."
