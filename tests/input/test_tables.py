"""What users bring in a table."""

import numpy as np
import pandas as pd
import pytest

import itrstat
from itrstat import InputError

FORMULA = "y ~ age + weight + site"


def refit(data, formula=FORMULA, **options):
    return itrstat.fit(formula, data, **{"treatment": "arm"} | options)


@pytest.mark.parametrize(
    ("labels", "treated"),
    [((1, 2), 2), ((-1, 1), None), ((False, True), None), (("placebo", "drug"), "drug"), ((1, 0), 0)],
)
@pytest.mark.parametrize("categorical", [False, True])
def test_any_labels_give_the_same_fit_and_come_back(trial, fit, labels, treated, categorical):
    arm = np.array(labels)[trial["arm"]]
    other = refit(
        trial.assign(arm=pd.Categorical(arm).add_categories("unused") if categorical else arm), treated=treated
    )
    np.testing.assert_array_equal(other.coef, fit.coef)
    assert other.recommend(trial).tolist() == [labels[i] for i in fit.recommend(trial)]


@pytest.mark.parametrize("form", ["nullable", "arrow", "polars", "dict", "category", "object"])
def test_any_frame_gives_the_same_fit(trial, fit, form):
    make = {
        "nullable": lambda: trial.convert_dtypes(),
        "arrow": lambda: pytest.importorskip("pyarrow") and trial.convert_dtypes(dtype_backend="pyarrow"),
        "polars": lambda: pytest.importorskip("polars").DataFrame(trial.to_dict("list")),
        "dict": lambda: trial.to_dict("list"),
        "category": lambda: trial.assign(site=pd.Categorical(trial["site"], list("abcz"))),
        "object": lambda: trial.astype(object),
    }
    data = make[form]()
    np.testing.assert_array_equal(refit(data).predict(data), fit.predict(trial))


def test_any_array_gives_the_same_fit(line):
    x = np.round(line.X * 64)
    frozen = np.asfortranarray(x)
    frozen.flags.writeable = False
    expected = itrstat.fit_arrays(x, line.a, line.y).predict(x)
    for form in (frozen, x.astype(np.float32), x.astype(int), x.tolist()):
        found = itrstat.fit_arrays(form, line.a.astype(bool), line.y[:, None]).predict(form)
        assert type(found) is np.ndarray
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "index", [np.arange(400)[::-1], np.arange(400) // 3, pd.MultiIndex.from_product([range(20)] * 2)]
)
def test_results_are_on_the_callers_index(trial, fit, index):
    data = trial.set_axis(index)
    pd.testing.assert_series_equal(refit(data).predict(data), fit.predict(trial).set_axis(data.index))


def test_names_may_hold_spaces_dots_and_accents(trial, fit):
    data = trial.rename(columns={"y": "out come", "age": "âge", "weight": "body.weight", "site": "C"})
    other = refit(data, "`out come` ~ âge + I(body.weight) + C")
    assert other.coef.index.tolist() == ["âge", "I(body.weight)", "C[T.b]", "C[T.c]"]
    np.testing.assert_array_equal(other.coef, fit.coef)
    np.testing.assert_array_equal(refit(trial.assign(id=np.nan), "y ~ . - id").coef, fit.coef)


def test_a_formula_sees_the_callers_functions_and_numbers(trial, fit):
    def halve(values):
        return values / 2

    divisor = 2  # noqa: F841 - the formula uses it
    other = itrstat.fit("y ~ halve(age) + I(weight / divisor) + site", trial, treatment="arm")
    np.testing.assert_allclose(other.predict(trial), fit.predict(trial), atol=1e-8)


def test_one_mask_serves_every_input_before_transforms(trial):
    data = trial.assign(w=1.0, z=np.sin(np.arange(400)), unused=np.nan, arm=trial["arm"].astype(float))
    for row, column in enumerate(["y", "arm", "age", "site", "w", "z"]):
        data.loc[row, column] = None
    options = {"formula": "y ~ poly(age, 2) + weight + site", "weights": "w", "propensity": "~ z"}
    with pytest.warns(itrstat.MissingDataWarning, match=r"Dropped 6 of 400 rows.*age: 1"):
        dropped = refit(data, **options)
    np.testing.assert_array_equal(dropped.coef, refit(data[6:], **options).coef)
    with pytest.raises(InputError, match="missing in rows 0, 1"):
        refit(data, missing="raise", **options)


def with_value(column, value):
    return lambda d: d.assign(**{column: d[column].astype(object).where(d.index != 3, value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(arm=d.arm + 1), {}, r"levels [12], [12].*treated="),
        (lambda d: d.assign(arm=1), {}, r"has 1: 1 \(400 rows\)"),
        (with_value("arm", 2), {}, r"has 3: .*2 \(1 rows\)"),
        (with_value("age", np.inf), {}, "'age' is infinite in row 3"),
        (with_value("age", "old"), {}, "'age'.*'old' in row 3"),
        (with_value("y", "?"), {}, r"'y' must be numeric.*row 3"),
        (lambda d: d.assign(site=[f"p{i}" for i in d.index]), {}, "'site' has 400 levels.*ID"),
        (lambda d: d.assign(age=d.index + 1000), {}, "'age' looks like an ID"),
        (lambda d: d.assign(age=0.1), {}, "'age' is constant"),
        (lambda d: d.assign(site="a"), {}, "'site' is constant"),
        (lambda d: d.assign(weight=2 * d.age + 1), {}, "'age', 'weight' are collinear"),
        (lambda d: d.assign(y=3), {}, "outcome 'y' is constant"),
        (lambda d: d.assign(arm=d.age > 50), {}, "separates the arms: 'age'"),
        (lambda d: d.assign(arm=d.arm * (d.site != "c")), {}, r"separates the arms: 'site\[T.c\]'"),
        (lambda d: d.assign(age=pd.Timestamp("2020")), {}, "'age' holds datetime"),
        (lambda d: d[:30], {}, "30 usable rows, and the minimum is 40"),
        (lambda d: d.assign(arm=d.index < 5), {}, "has 5 usable rows, and the minimum is 10"),
        (lambda d: d.assign(p=d.arm), {"propensity": "p"}, "strictly between 0 and 1"),
        (pd.DataFrame.to_numpy, {}, "fit_arrays"),
        (None, {"formula": "y ~ agee"}, "no column 'agee'. Did you mean 'age'"),
        (None, {"formula": "y ~ age + arm"}, "'arm' is the outcome or the treatment"),
        (None, {"formula": "y ~ (age +"}, "cannot be read"),
        (None, {"formula": "age + weight"}, "must be a formula"),
        (None, {"formula": "y ~ 1"}, "no covariate"),
        (None, {"formula": "y ~ np.log(age - 50)"}, "not finite in rows"),
        (None, {"formula": "y ~ I(age - age.mean())"}, "depends on the other rows"),
        (None, {"treated": "drug"}, "not a level"),
        (None, {"propensity": "logit"}, "'logistic', 'constant'"),
        (None, {"weights": np.ones(3)}, "each of the 400 rows"),
        (None, {"weights": -np.ones(400)}, "negative"),
        (None, {"cluster": "site"}, "3 clusters"),
        (None, {"seed": 2.5}, "whole number"),
        (None, {"anchor": "height"}, "one column of the index"),
        (None, {"start": [1, 2]}, "start needs 4 numbers"),
        (None, {"kernel": "gaussian"}, "kernel must be one of"),
        (None, {"bandwidth": 0}, "above 0"),
    ],
)
def test_bad_input_gets_an_error_that_names_it(trial, change, options, message):
    with pytest.raises(InputError, match=message):
        refit(change(trial) if change else trial, **options)


@pytest.mark.parametrize(
    "formula", ["y ~ poly(age, 1000000)", "y ~ C(a):C(b):C(c):C(d)", "y ~ (.)**9", "y ~ " + "*".join(["age"] * 40)]
)
def test_limits_are_enforced_before_any_large_allocation(trial, formula):
    wide = trial.assign(**{name: np.random.default_rng(ord(name)).integers(100, size=400) for name in "abcd"})
    with pytest.raises(InputError, match="limit"):
        refit(wide, formula)
    with pytest.raises(InputError, match="limit is 10,000"):
        itrstat.fit_arrays(np.broadcast_to(1.0, (10**6, 10**5)), [], [])


def test_a_series_is_matched_by_its_labels(trial):
    weights = pd.Series(np.linspace(1, 3, 400))
    np.testing.assert_array_equal(
        refit(trial, weights=weights[::-1], seed=2.0).coef, refit(trial, weights=weights, seed=2).coef
    )


@pytest.mark.parametrize("method", ["efficient", "paper"])
def test_a_single_covariate_works(line, method):
    fit = itrstat.fit_arrays(line.X @ [1, 1, -1, 1], line.a, line.y, method=method)
    assert fit.coef.tolist() == [1]
    assert abs(fit.summary().roots["estimate"].item()) < 0.3
    assert itrstat.inference.robustness(fit).table["p_value"].eq(1).all()


@pytest.mark.parametrize("columns", [1, 3])
def test_a_discrete_index_gives_a_rule_and_a_warning(columns):
    rng = np.random.default_rng(0)
    x, a = rng.integers(0, 2, (800, columns)), rng.integers(0, 2, 800)
    effect = 2 * x.sum(axis=1) - columns
    with pytest.warns(itrstat.DiscreteIndexWarning):
        fit = itrstat.fit_arrays(x, a, a * effect + rng.normal(size=800))
    np.testing.assert_array_equal(fit.recommend(x), effect > 0)
    assert fit.summary().personalising_helps


def test_a_binary_outcome_gives_a_risk_difference():
    rng = np.random.default_rng(0)
    x, a = rng.normal(size=(4000, 2)), rng.integers(0, 2, 4000)
    effect = 0.3 * np.tanh(x.sum(axis=1))
    fit = itrstat.fit_arrays(x, a, rng.random(4000) < 0.5 + a * effect)
    assert np.abs(fit.predict(x) - effect).mean() < 0.05


def test_the_callers_data_and_random_state_are_left_alone(trial):
    before, state = trial.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    fit = refit(trial)
    pd.testing.assert_frame_equal(trial, before)
    trial.loc[:, ["y", "age"]] = 0.0
    pd.testing.assert_frame_equal(fit.summary().held_out, refit(before).summary().held_out)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
