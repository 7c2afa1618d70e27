"""What must not change an answer, for every method and kind of outcome. A new one joins METHODS or OUTCOMES."""

import functools
import math
import subprocess

import numpy as np
import pandas as pd
import pytest
from in_browser import assert_form_agrees
from scipy.special import expit

import itrstat
from itrstat import inference, r_bridge
from itrstat._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
METHODS = ["efficient", "paper", pytest.param("flexible", marks=pytest.mark.slow)]
OUTCOMES = {
    "number": ("y", {}),
    "yes or no": ("died", {"maximize": False}),
    "censored": ("days", {"event": "event", "horizon": 300}),
    "competing events": ("days", {"event": "cause == 1", "competing": "cause == 2", "horizon": 300}),
    "a count": ("attacks", {"exposure": "years", "maximize": False}),
    "ordered levels": ("grade", {"utilities": {0: 0, 1: 0.2, 2: 0.9, 3: 1}}),
    "missing outcomes": ("some", {"missing": "keep"}),
    "three arms": ("y", {}),
    "clusters": ("y", {"cluster": "clinic"}),
}
COVARIATES = ["age", "sbp", "sex"]


@functools.cache
def study(outcome, n=420):
    """Moderate evidence, on which a change of folds could flip the verdict. Ages are whole, so that rows tie."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"age": rng.integers(40, 80, n), "sbp": rng.normal(130, 15, n).round()})
    arm = rng.choice(["usual", "drug", "diet"][: 3 if outcome == "three arms" else 2], n)
    u, v = (data["age"] - 60) / 12, (data["sbp"] - 130) / 15
    benefit = 0.5 * v + (arm == "drug") * (0.1 + 0.6 * u) - (arm == "diet") * 0.6 * v
    time, loss = 300 * rng.exponential(size=n) * np.exp(benefit), rng.uniform(100, 900, n)
    return data.assign(
        sex=rng.choice(["F", "M"], n),
        clinic=rng.integers(0, 30, n),
        arm=arm,
        y=(benefit + rng.normal(size=n)).round(2),
        died=1 * (rng.random(n) < expit(-0.5 - 2 * benefit)),
        days=np.ceil(np.minimum(time, loss)),
        event=1 * (time < loss),
        cause=(time < loss) * rng.choice([1, 1, 2], n),
        years=(years := rng.integers(1, 9, n) / 4),
        attacks=rng.poisson(years * np.exp(-benefit)),
        grade=np.searchsorted([-1, 0, 1], 2 * benefit + rng.logistic(size=n)),
        some=lambda data: data["y"].mask(rng.random(n) < expit(u - 1.5)),
    )


def answers(data, outcome, method, covariates=COVARIATES, **changes):
    name, options = OUTCOMES[outcome]
    options = {"treatment": "arm", "control": "usual", "method": method} | options | changes
    fit = itrstat.fit(f"{name} ~ {' + '.join(covariates)}", data, **options)
    summary = fit.summary()
    return fit.recommend(data).sort_index(), (summary.grade, summary.effect_varies)


@functools.cache
def usual_answers(outcome, method):
    return answers(study(outcome), outcome, method)


def shuffled_rows(data, outcome, method):
    return answers(data.sample(frac=1, random_state=1), outcome, method)


def reversed_columns(data, outcome, method):
    return answers(data[data.columns[::-1]], outcome, method, COVARIATES[::-1])


def renamed_arms(data, outcome, method):
    names = {"usual": "z", "drug": "a", "diet": "m"}
    arms, verdict = answers(data.assign(arm=data["arm"].map(names)), outcome, method, control="z")
    return arms.map({new: old for old, new in names.items()}), verdict


def other_units(data, outcome, method):
    changed = data.assign(
        age=12 * data["age"],
        sbp=data["sbp"] / 7.5 - 3,
        days=data["days"] / 4,
        years=12 * data["years"],
        **(1000 * data[["y", "some"]] + 7),
    )
    options = {"days": {"horizon": 75}, "grade": {"utilities": {0: 5, 1: 25, 2: 95, 3: 105}}}
    return answers(changed, outcome, method, **options.get(OUTCOMES[outcome][0], {}))


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_no_sign_of_a_covariate_and_no_reference_level_changes_an_effect(outcome):
    name, options = OUTCOMES[outcome]
    data = study(outcome).assign(site=lambda data: np.array(list("aabbbcde"))[data["clinic"] % 8])

    def effects(terms):
        return itrstat.fit(f"{name} ~ {terms}", data, treatment="arm", control="usual", **options).predict(data)

    expected = effects("age + sbp + site")
    for terms in ("I(-age) + sbp + site", "age + sbp + C(site, contr.treatment('d'))", "site + I(-sbp) + age"):
        np.testing.assert_allclose(effects(terms), expected, atol=1e-3 * np.abs(expected).max(axis=None), err_msg=terms)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_no_decision_and_no_verdict_changes(outcome, method):
    expected, verdict = usual_answers(outcome, method)
    for change in (shuffled_rows, reversed_columns, renamed_arms, other_units):
        found = change(study(outcome), outcome, method)
        assert ((found[0] != expected).sum(), found[1]) == (0, verdict), change.__name__


def cohort(seed, n=1500):
    """Hospitals differ in their arms and their outcomes, in no order of their codes, and age acts as a square."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.normal(60, 10, n), "crp": rng.lognormal(size=n), "hospital": rng.integers(1, 9, n)})
    u, level = (data["age"] - 60) / 10, np.array([0, 1, -1, -1, 1, -1, 1, 1, -1])[data["hospital"]]
    data["a"], data["later"] = (1 * (rng.random(n) < expit(sign * level + 0.3 * u**2 - 0.3)) for sign in (1, -1))
    y = level + u**2 / 2 + data["a"] * u + data["later"] * 0.5 + rng.normal(size=n)
    time, loss = rng.exponential(np.exp(y / 3)), rng.exponential(5, n)
    data = data.assign(y=y, died=1 * (y < 0.5), time=np.minimum(time, loss), event=1 * (time < loss))
    return data.assign(
        cause=data["event"] * rng.choice([1, 2], n),
        years=(years := rng.uniform(0.5, 2, n)),
        attacks=rng.poisson(years * np.exp(-y / 4)),
        grade=np.where(rng.random(n) < 0.1, np.nan, np.searchsorted([0, 1.5], y)),
    )


WORKING_MODELS = {
    "a factor among the confounders": ("y ~ age", {"confounders": "~ C(hospital) + I(age**2)"}),
    "a factor in the formula": ("y ~ age + np.log(crp) + C(hospital)", {}),
    "splines and products": ("y ~ bs(age, df=4)", {"confounders": "~ C(hospital) + age:np.log(crp)"}),
    "formulas of their own": ("y ~ age", {"propensity": "~ C(hospital) + I(age**2)", "baseline": "~ poly(age, 2)"}),
    "a computed outcome": ("I(died == 0) ~ age + crp", {"confounders": "~ C(hospital)"}),
    "competing events": ("time ~ age", {"event": "cause == 1", "competing": "cause == 2", "horizon": 2}),
    "a count": ("attacks ~ age", {"confounders": "~ C(hospital)", "exposure": "years", "maximize": False}),
    "ordered levels, some missing": ("grade ~ age", {"utilities": {0: 0, 1: 0.7, 2: 1}, "missing": "keep"}),
    "a number, some missing": ("grade ~ age", {"confounders": "~ C(hospital)", "missing": "keep"}),
    "a censored time": ("time ~ age", {"confounders": "~ C(hospital)", "event": "event == 1", "horizon": 2}),
}


def as_fitted_and_loaded(rule, folder):
    rule.save(folder / "rule.json")
    return rule, itrstat.load(folder / "rule.json")


@pytest.mark.parametrize("is_card", [False, True])
@pytest.mark.parametrize("name", WORKING_MODELS)
def test_validating_a_rule_equals_an_independent_analysis_of_the_new_draw(name, is_card, tmp_path):
    (formula, options), new = WORKING_MODELS[name], cohort(1)
    fit, independent = (itrstat.fit(formula, data, treatment="a", **options) for data in (cohort(0), new))
    for rule in as_fitted_and_loaded(fit.simplify() if is_card else fit, tmp_path):
        validation = itrstat.validate(rule, new)
        for result, given in (
            (inference.held_out_value, {"rule": rule.recommend(new)}),
            (inference.average_effect, {}),
            (inference.overlap, {}),
        ):
            pd.testing.assert_frame_equal(result(validation).table, result(independent, **given).table, rtol=1e-6)
        assert not any("DataWarning" in line for line in validation.summary().warnings)


@pytest.mark.parametrize("role", ["confounders", "propensity"])
@pytest.mark.parametrize("later", ["~ 1", "~ np.log(crp)"])
def test_validating_a_regime_equals_an_independent_analysis_of_the_new_draw(role, later, tmp_path):
    """Each fixed regime's value needs no rule, so a fit to the new draw has it too."""
    terms, new = {role: "~ C(hospital) + I(age**2)"}, cohort(1)
    stages = [itrstat.Stage("~ age", treatment="a", **terms), itrstat.Stage(later, treatment="later", **terms)]
    regime, independent = (itrstat.fit_stages(data, outcome="y", stages=stages) for data in (cohort(0), new))
    expected = inference.held_out_value(independent).table
    for rule in as_fitted_and_loaded(regime, tmp_path):
        found = inference.held_out_value(itrstat.validate(rule, new)).table
        pd.testing.assert_frame_equal(found[1:-1], expected[1:-1], rtol=1e-6)
        pd.testing.assert_frame_equal(found, inference.held_out_value(itrstat.validate(rule, new, stages=stages)).table)


def test_results_for_each_row_follow_their_rows():
    data = study("number")
    one, other = (itrstat.fit("y ~ age + sbp", rows, treatment="arm", control="usual") for rows in (data, data[::-1]))
    pd.testing.assert_frame_equal(one.intermediates, other.intermediates[::-1])
    np.testing.assert_allclose(one.intermediates["effect"], one.predict(data), atol=1e-9)
    np.testing.assert_allclose(
        inference.value(one).influence, np.asarray(inference.value(other).influence)[::-1], atol=1e-12
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_result_describes_all_the_patients(method):
    """Those with a high x mostly get B, so the rows of A and the control are not like everyone."""
    rng, n = np.random.default_rng(0), 4000
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    odds = np.exp(np.outer(data["x"], [0, 0, 1.2]))
    k = (rng.random((n, 1)) > np.cumsum(odds / odds.sum(axis=1, keepdims=True), axis=1)).sum(axis=1)
    y = 2 * data["x"] + (k == 1) * (data["x"] + 0.2) + (k == 2) * data["z"] + rng.normal(size=n)
    data = data.assign(arm=np.array(list("CAB"))[k], y=y)
    fit = itrstat.fit("y ~ x + z", data, treatment="arm", control="C", method=method)["A"]
    value, share = (2 * data["x"] + np.maximum(data["x"] + 0.2, 0)).mean(), (fit.recommend(data) == "A").mean()
    budgets = inference.budget(fit, at=[0.3, 1]).table
    results = [inference.held_out_value(fit).table[:1], budgets[1:]]
    results += [] if method == "flexible" else [inference.value(fit).table]
    for table in results:
        assert table["estimate"].item() == pytest.approx(value, abs=0.15)
    np.testing.assert_allclose(budgets["share_treated"], [0.3, share], atol=0.006)
    np.testing.assert_allclose(budgets["held_out_share"], [0.3, share], atol=0.04)
    assert 0.29 < (fit.recommend(data, budget=0.3) == "A").mean() <= 0.3
    assert inference.average_effect(fit).table["estimate"][0] == pytest.approx(0.2, abs=0.12)


def generated_term(rng, depth):
    """Arithmetic that reads the same in Python and in R."""
    if not depth:
        column, cut = [("age", 60), ("sbp", 130)][rng.integers(2)]
        return rng.choice([f"({column} > {cut + rng.integers(-9, 9)})"] * 2 + [f"({column} / {cut})", '(sex == "M")'])
    left, right = generated_term(rng, depth - 1), generated_term(rng, rng.integers(depth))
    return rng.choice(
        [f"({left} {sign} {right})" for sign in "++-*"] + [f"(-{left})", f"abs({left} - {right})", f"exp({left})"]
    )


def generated_formula(seed):
    rng, data = np.random.default_rng(seed), study("number")
    while True:
        terms = [generated_term(rng, 2) for _ in range(2)]
        scope = {"exp": math.exp}
        plain = np.array([[eval(term, scope, row) for term in terms] for row in data.to_dict("records")], dtype=float)
        if np.linalg.matrix_rank(np.column_stack([plain, data["age"], np.ones(len(data))])) == 4:
            return f"y ~ age + I({terms[0]}) + I({terms[1]})", plain


@pytest.mark.parametrize("seed", range(25))
def test_a_generated_formula_is_plain_arithmetic(seed):
    formula, plain = generated_formula(seed)
    fit = itrstat.fit(formula, study("number"), treatment="arm", control="usual")
    np.testing.assert_allclose(fit._analysis.encoding.encode(study("number"))[0][:, 1:], plain, rtol=1e-12)


@pytest.mark.r
@pytest.mark.slow
def test_every_front_end_agrees_on_generated_formulas(tmp_path, r_environment, open_report, monkeypatch):
    data, formulas = study("number"), [generated_formula(seed)[0] for seed in range(4)]
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)
    code = "library(itrstat); d <- read.csv('data.csv')\n" + "\n".join(
        f"fit <- itr({formula}, d, treatment = arm, control = 'usual'); save_itr(fit, 'r{k}.json')\n"
        f"saveRDS(data.frame(effect = predict(fit, d)), 'r{k}.rds')"
        for k, formula in enumerate(formulas)
    )
    (tmp_path / "fits.R").write_text(code)
    subprocess.run(["Rscript", "fits.R"], env=r_environment, check=True, capture_output=True)
    for k, formula in enumerate(formulas):
        fit = itrstat.fit(formula, data, treatment="arm", control="usual")
        assert not main(
            ["fit", "data.csv", "--formula", formula, "--treatment", "arm", "--control", "usual", "--save", "c.json"]
        )
        assert not main(["predict", "c.json", "data.csv", "--out", "out.csv"])
        others = [itrstat.load(path).predict(data) for path in ("c.json", f"r{k}.json")]
        for found in (*others, pd.read_csv("out.csv")["effect"], r_bridge.read_rds(f"r{k}.rds")["effect"]):
            np.testing.assert_allclose(found, fit.predict(data), atol=1e-6, err_msg=formula)
        assert_form_agrees(open_report(fit), fit, data[:4])
