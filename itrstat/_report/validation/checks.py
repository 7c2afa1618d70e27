"""The checks of one rule on new patients, as findings, and in words. A regime has a set for each of its rules."""

from functools import partial

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import Analysis, AnyAnalysis
from itrstat._analysis.validating import patients_compared
from itrstat._base.display import number, said_once
from itrstat._inference.finding import for_each_arm
from itrstat._report.predictions import CHECKS, check_of
from itrstat._report.wording import Wording, in_a_row

NOTABLE, MOST_NAMED = 0.25, 4  # standard deviations, beyond which populations are taken to differ (Rubin 2001)


def patients_of(analysis: AnyAnalysis) -> pd.DataFrame:
    return analysis.once("patients", patients_compared)


def check_tables(analysis: AnyAnalysis) -> dict[str, pd.DataFrame]:
    tables = {name: for_each_arm(analysis, partial(check_of, name)).table for name in CHECKS}
    return tables | {"patients": patients_of(analysis)}


def on_checks(analysis: AnyAnalysis) -> list[str]:
    by_arm = {one.arms.treated: on_predictions(one) for one in analysis.contrasts}
    return [*said_once(by_arm), on_patients(analysis)]


def on_predictions(one: Analysis) -> list[str]:
    words, slope, autoc = Wording(one), check_of("calibration", one).row("slope"), check_of("ranking", one).row("autoc")
    if np.isinf(slope.std_error):
        return ["The rule predicts the same effect for all of these patients, so it has no calibration or ranking."]
    if slope.conf_low <= 0 and slope.conf_high >= 1:
        meaning = "this study cannot tell whether the predicted differences between patients are real"
    elif slope.conf_low <= 0:
        meaning = "the predicted differences between patients are too large, and may tell nothing"
    else:
        size = "too large" if slope.conf_high < 1 else "too small" if slope.conf_low > 1 else "of about the right size"
        meaning = f"the predicted differences between patients are real, and {size}"
    estimate, low, high = (number(value, 1.0) for value in (slope.estimate, slope.conf_low, slope.conf_high))
    order = (
        "puts"
        if autoc.conf_low > 0
        else "does worse than chance at putting"
        if autoc.conf_high < 0
        else "is not shown to put"
    )
    predicted = words.amount(one.study.mean(one.held_out.effect), words.digits(autoc))
    return [
        f"The rule predicted an average change of {predicted} in these patients. The calibration slope is {estimate} "
        f"(95% interval {low} to {high}): {meaning}.",
        f"It {order} first those who gain most: AUTOC is {words.with_interval(autoc)}.",
    ]


def on_patients(analysis: AnyAnalysis) -> str:
    count = len(analysis.arms.every)
    table = patients_of(analysis)[: -(1 if count == 2 else count)]  # without the shares of the arms
    if table.empty:
        return "The rule knows no covariate of the new study's in its own patients, so the two cannot be compared."
    apart = table.loc[table["difference"].abs().sort_values(ascending=False, kind="stable").index[:MOST_NAMED]]
    parts = [
        f"{row.term} (mean {number(row.new, scale)} against {number(row.old, scale)})"
        for row in apart[apart["difference"].abs() > NOTABLE].itertuples()
        for scale in [10 * abs(row.new - row.old)]
    ]
    if not parts:
        return f"The new patients are like the old: no covariate differs by over {NOTABLE} standard deviations."
    return f"The new patients differ from the old most in {in_a_row(parts)}."
