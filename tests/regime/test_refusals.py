"""Tables and stages that cannot be meant, each with its cause and remedy."""

import numpy as np
import pandas as pd
import pytest
from staged_trials import TWO, two_stages

import itrstat
from itrstat import Stage, fit_stages

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
D = two_stages(400)
LONG = pd.concat([D.assign(visit=1), D.assign(visit=2, z=D.z + 0.01 * D.w * (D.z < 0))]).sort_index()


def first(formula):
    return [Stage(formula, treatment="a1"), TWO[1]]


@pytest.mark.parametrize(
    ("data", "stages", "options", "message"),
    [
        (D, first("~ x + a2"), {}, "'a2' is the outcome, or this or a later stage's treatment.*Remove it"),
        (D, first("~ x + I(x * a2)"), {}, "later stage's treatment"),
        (D, TWO[::-1], {}, "check the order of the stages"),
        (D, TWO, {"confounders": "~ a2"}, "later stage's treatment"),
        (
            D.assign(dose=(10 * D.a2).fillna(0)),
            first("~ x + dose"),
            {},
            "'dose' tells each patient's arm of 'a2'.*Remove",
        ),
        (D.assign(load=D.w * D.a2.fillna(0)), first("~ x + load"), {}, "'load' tells each patient's arm"),
        (
            D.assign(day=D.w.where(D.goes_on == 1)),
            first("~ x + day"),
            {},
            "recorded only for the patients who faced 'a2'",
        ),
        (D, first("~ x + goes_on"), {}, "tells who faced 'a2'"),
        (D, [TWO[0], Stage("~ z", treatment="a2", eligible="a2 >= 0")], {}, "not known when 'a2' is decided"),
        (D, first("~ ."), {}, "Name the covariates"),
        (D.fillna({"a2": 0}), TWO, {}, "'a2' holds an arm in rows.*did not face.*Make their arm missing"),
        (D, [TWO[0], Stage("~ z", treatment="a2")], {}, "Say who did with eligible="),
        (D, [TWO[0], Stage("~ z", treatment="a2", eligible="z")], {}, "must be 0 or 1"),
        (D, [TWO[0], Stage("~ z", treatment="a2", eligible="goes")], {}, "no column 'goes'. Did you mean 'goes_on'"),
        (D, [TWO[0], Stage("~ z", treatment="a2", eligible="print(z)")], {}, "never runs other code"),
        (LONG.assign(id=LONG.index), TWO, {}, "'id' repeats.*several rows.*Reshape"),
        (LONG, TWO, {}, "seems to have several.*Reshape"),
        (LONG, [TWO[0], TWO[0]], {}, "Several stages have the treatment 'a1'.*one row for each patient"),
        (D.drop(columns="a2"), TWO, {}, "no column 'a2'.*Reshape"),
        (D, TWO, {"event": "goes_on", "horizon": 1}, "does not take a censored time.*Use a number"),
        (D.assign(a2=D.a2.map({0: "a", 1: "b"})), TWO, {}, "At the stage a2.*control='a'"),
        (D.assign(a2=D.a1.where(D.goes_on == 1)), TWO, {}, "No group of patients had a choice"),
        (D.assign(y=D.y.mask(D.index == 3)), TWO, {"missing": "raise"}, "missing in row 3"),
        (D.assign(y=D.y.mask((D.a2 == 1) & (D.index > 15))), TWO, {}, "stayed to the outcome"),
        (D.assign(y=np.nan), TWO, {}, "has the outcome"),
        (D[:0], TWO, {}, "missing in every row"),
        (D.assign(p2=D.p2.mask(D.index < 9)), TWO, {"propensity": "p2"}, "'p2' is missing for some"),
        (D, [], {}, "list in the order of time"),
        (D, TWO, {"wieghts": "x"}, "no option 'wieghts'"),
    ],
)
def test_what_cannot_be_meant_is_refused(data, stages, options, message):
    with pytest.raises(itrstat.InputError, match=message):
        fit_stages(data, outcome="y", stages=stages, **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, "~ age"),
        ("~ x", {"weights": "w"}, "whole study"),
        ("~ x", {"eligible": D.goes_on}, "name columns"),
    ],
)
def test_a_stage_checks_its_arguments(formula, options, message):
    with pytest.raises(itrstat.InputError, match=message):
        Stage(formula, treatment="a1", **options)


def test_a_stage_must_be_named_and_a_regime_is_no_single_rule():
    regime = fit_stages(D, outcome="y", stages=TWO)
    for ask in (lambda: regime.recommend(D), lambda: regime["a3"]):
        with pytest.raises(itrstat.InputError, match="stage='a2'"):
            ask()
    with pytest.raises(itrstat.InputError, match="one decision"):
        itrstat.inference.heterogeneity(regime)


def test_those_who_leave_are_counted_where_they_left():
    d = D.copy()
    d.loc[:19, ["z", "goes_on", "a2", "y"]] = np.nan
    faced = d.index[d.goes_on == 1]
    d.loc[faced[:12], ["a2", "y"]], d.loc[faced[12:17], "z"], d.loc[faced[20:23], "y"], d.loc[399, "x"] = [np.nan] * 4
    counts = (
        "20 lack the eligibility for 'a2', 5 lack the covariates for 'a2', 12 lack the arm for 'a2', 3 lack the outcome"
    )
    warned = " ".join(fit_stages(d, outcome="y", stages=TWO).summary().warnings)
    assert all(part in warned for part in ("Dropped 1 of 400", counts, "would use the 5"))
    assert fit_stages(d, outcome="y", stages=TWO, missing="keep")["a2"].nobs == len(faced) - 15
