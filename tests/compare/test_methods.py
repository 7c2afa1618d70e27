"""Every kind of method gets what our fit has, and is read as it means."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstat
from itrstat._compare import built_in

FORMULA = "y ~ x1 + x2"


@pytest.fixture(scope="module")
def cohort():
    rng, n = np.random.default_rng(0), 800
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "z"], index=np.arange(n)[::-1] + 100)
    data["p"], data["w"], data["site"] = expit(1.2 * data["z"]), rng.uniform(1, 3, n), rng.integers(60, size=n)
    data["a"] = rng.binomial(1, data["p"])
    return data.assign(y=3 * data["z"] + data["a"] * data["x1"] + rng.normal(size=n))


def compare(data, methods, **options):
    return itrstat.compare(FORMULA, data, treatment="a", methods=methods, **options)


def least_squares(X, a, y, confounders, weights):
    z, root = np.c_[np.ones(len(X)), X], np.sqrt(weights)
    slopes = np.linalg.lstsq(np.c_[z * a[:, None], z, confounders] * root[:, None], y * root, rcond=None)[0]
    return lambda new: np.c_[np.ones(len(new)), new] @ slopes[: z.shape[1]]


class Plain:
    def fit(self, X, a, y):
        self.predict = least_squares(X, a, y, X[:, :0], np.ones(len(y)))

    def predict(self, X):
        raise AssertionError("not fitted")


@pytest.mark.parametrize("options", [{"confounders": "~ z"}, {"propensity": "~ z", "weights": "w", "cost": 0.4}])
def test_the_same_estimator_decides_alike_as_ours_and_as_the_users(cohort, options):
    with warnings.catch_warnings(action="error"):
        found = compare(cohort, ["q_learning", least_squares], **options)
    assert found.decisions["q_learning"].equals(found.decisions["least_squares"])
    assert np.mean(found.decisions["least_squares"] == (cohort["x1"] > options.get("cost", 0))) > 0.9
    assert not any("not given" in note for note in found.notes)


@pytest.mark.parametrize(
    ("options", "lacking"),
    [({"confounders": "~ z"}, "confounders"), ({"propensity": "p"}, "known propensity"), ({"weights": "w"}, "weights")],
)
def test_a_learner_that_takes_less_still_runs_and_is_told(cohort, options, lacking):
    with pytest.warns(itrstat.ItrstatWarning, match=f"Plain is not given the {lacking}.*unfair"):
        found = compare(cohort, [Plain()], **options)
    assert found.table["error"][0] == ""
    assert lacking in str(found)


def test_a_learner_gets_each_input_that_it_names_for_its_own_training_rows(cohort):
    data, seen = cohort.assign(y=np.exp(cohort["y"] / 4), dead=cohort["x2"] > -1), []

    def spy(X, a, y, confounders, propensity, weights, cluster, time, event, horizon, target, cost, maximize, columns):
        rows = data.set_index("x1").loc[X[:, 0]]
        for given, column in ((confounders[:, 0], "z"), (propensity, "p"), (time, "y"), (event, "dead"), (a, "a")):
            np.testing.assert_array_equal(given, rows[column])
        np.testing.assert_allclose(weights, rows["w"] / rows["w"].mean())
        assert rows.groupby(cluster)["site"].nunique().max() == 1
        seen.append((len(X), horizon, target, cost, maximize, columns))
        X[:] = 0  # which must not reach the next method
        return lambda new: new[:, 0]

    options = {"confounders": "~ z", "propensity": "p", "weights": "w", "cluster": "site", "cost": 0.1}
    found = compare(data, {"one": spy, "two": spy}, event="dead", horizon=2, **options)
    assert found.table["error"].tolist() == ["", ""]
    assert sum(one[0] for one in seen) == 8 * len(data)
    assert seen[0][1:] == (2, "mean", 0.1, True, ["x1", "x2"])


def test_an_input_that_the_study_lacks_is_none_or_the_learners_own_default(cohort):
    def learner(X, a, y, new, time, horizon=5):
        assert (time, horizon) == (None, 5)
        return new[:, 0]

    assert compare(cohort, learner).table["error"][0] == ""


def test_a_fitted_propensity_comes_from_the_training_rows_alone(cohort):
    import statsmodels.api as sm

    def check(X, a, y, confounders, propensity, new):
        expected = sm.Logit(a, np.c_[np.ones(len(a)), X, confounders]).fit(disp=0).predict()
        np.testing.assert_allclose(propensity, expected, atol=1e-6)
        return new[:, 0]

    assert compare(cohort, check, confounders="~ z").table["error"].tolist() == [""]


@pytest.mark.parametrize(
    ("options", "rule"), [({"maximize": False}, lambda x: x < 0), ({"cost": 1.5}, lambda x: x > 1)]
)
def test_each_coding_of_arms_is_read_as_arms(cohort, options, rule):
    codings = {
        "flags": (True, False),
        "0/1": (1.0, 0.0),
        "-1/+1": (1, -1),
        "text": ("1", "0"),
        "labels": ("new", "old"),
    }
    methods = {name: lambda X, a, y, new, two=two: np.where(rule(new[:, 0]), *two) for name, two in codings.items()}
    data = cohort.assign(a=np.where(cohort["a"], "new", "old"))
    for decisions in compare(data, methods, treated="new", **options).decisions.to_numpy().T:
        np.testing.assert_array_equal(decisions == "new", rule(cohort["x1"]))


def test_a_learner_says_what_it_returns(cohort):
    def answering(values, returns):
        def learner(X, a, y, new):
            return np.where(new[:, 0] > 0, *values)

        learner.returns = returns
        return learner

    methods = {"effects": answering((1, -1), "effects"), "arms": answering((1, -1), "arms")}
    methods |= {"no arms": answering((0.5, 0), "arms"), "from one": answering((2, 1), None)}
    table = compare(cohort, methods, cost=1.5).table
    assert table["share_treated"][:2].tolist() == [0, pytest.approx((cohort["x1"] > 0).mean())]
    assert "True or False" in table["error"][2]
    assert "count them from 0" in table["error"][3]
    with pytest.raises(itrstat.InputError, match="returns"):
        compare(cohort, answering((1, 0), "rules"))


@pytest.mark.parametrize("changes", [{"shrink": False}, {"formula": "y ~ x2 + z"}, {"confounders": "~ z"}])
def test_a_mapping_is_our_fit_with_those_options_on_the_same_folds(cohort, changes):
    found, options = compare(cohort, {"own": changes}), {"formula": FORMULA, **changes}
    for fold in (1, 5):
        with warnings.catch_warnings(action="ignore"):
            fit = itrstat.fit(data=cohort[found.folds != fold], treatment="a", **options)
        held_out = found.folds == fold
        assert fit.recommend(cohort[held_out]).tolist() == found.decisions["own"][held_out].tolist()


def test_a_mapping_cannot_change_the_question_or_the_rows(cohort):
    for changes, words in (
        ({"cost": 1}, "same question"),
        ({"shrinks": False}, "no option"),
        ({"method": "cal"}, "one of"),
    ):
        with pytest.raises(itrstat.InputError, match=words):
            compare(cohort, {"own": changes})
    lacking = cohort.assign(z=cohort["z"].mask(cohort["x2"] > 2))
    assert "not the 800 of the comparison" in compare(lacking, [{"confounders": "~ z"}]).table["error"][0]


def test_repeats_average_their_splits_and_keep_the_first(cohort):
    def fixed(X, a, y, new):
        return new[:, 0] > 0

    once, thrice = (compare(cohort, ["q_learning", fixed], repeats=k, cluster="site") for k in (1, 3))
    assert thrice.folds[1].equals(once.folds)
    assert thrice.decisions.loc[1].equals(once.decisions)
    assert (thrice.folds[2] != once.folds).mean() > 0.5
    assert thrice.folds[3].groupby(cohort["site"]).nunique().max() == 1
    assert thrice.table["std_error"][1] == pytest.approx(once.table["std_error"][1])  # a fixed rule has no splits
    fit = itrstat.fit(FORMULA, cohort, treatment="a", cluster="site")
    scores = fit._analysis.as_given(fit._analysis.scores.outcomes)
    values = [scores[range(800), thrice.decisions["q_learning"][k]].mean() for k in (1, 2, 3)]
    assert thrice.table["estimate"][0] == pytest.approx(np.mean(values))
    assert "q\\_learning" in thrice.to_latex() and thrice.to_markdown().count("\n") == 4


def test_a_random_learner_repeats_itself_and_spares_the_users_generator(cohort):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (compare(cohort, lambda X, a, y, new: np.random.normal(size=len(new))) for _ in "12")  # noqa: NPY002
    assert first.decisions.equals(second.decisions)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.slow
def test_econml_runs_as_it_comes(cohort):
    from econml.dml import CausalForestDML, LinearDML
    from econml.metalearners import TLearner
    from econml.policy import DRPolicyTree
    from sklearn.linear_model import LinearRegression, LogisticRegression

    models = {"model_regression": LinearRegression(), "model_propensity": LogisticRegression()}
    methods = [
        "causal_forest",
        CausalForestDML(discrete_treatment=True, random_state=0),
        LinearDML(model_y=LinearRegression(), model_t=LogisticRegression(), discrete_treatment=True),
        DRPolicyTree(max_depth=1, honest=False, **models),
        TLearner(models=LinearRegression()),
    ]
    data = cohort[:400].assign(y=-cohort["y"])
    with pytest.warns(itrstat.ItrstatWarning, match="TLearner is not given the confounders"):
        decisions = compare(data, methods, confounders="~ z", maximize=False, cost=0.5).decisions
    assert decisions["causal_forest"].equals(decisions["CausalForestDML"])
    right = decisions.eq(data["x1"] > 0.5, axis=0).mean()
    assert right[["causal_forest", "LinearDML", "DRPolicyTree"]].min() > 0.8 > right["TLearner"]


LEAST_SQUARES_IN_R = """function(x, a, y, confounders, weights) {
  slopes <- coef(lm.wfit(cbind(a, a * x, 1, x, confounders), y, weights))[1:3]
  function(new) cbind(1, new[, c("x1", "x2")]) %*% slopes
}"""


@pytest.mark.r
def test_an_r_function_runs_from_python(cohort):
    from itrstat.r_bridge._session import start

    methods = {"source": LEAST_SQUARES_IN_R, "object": start()[0].evalr(LEAST_SQUARES_IN_R), "python": least_squares}
    methods |= {"broken": 'function(x, a, y) stop("no idea")', "factor": r"\(x, a, y, new) factor(sign(new[, 1]))"}
    with pytest.warns(itrstat.ItrstatWarning, match="factor is not given"):
        found = compare(cohort, methods, confounders="~ z", weights="w")
    assert found.agreement["python"][["source", "object"]].tolist() == [1, 1]
    assert found.table["error"][3] == "no idea"
    assert found.decisions["factor"].tolist() == (cohort["x1"] > 0).tolist()
    with pytest.raises(itrstat.InputError, match="R function cannot be read"):
        compare(cohort, "function(x, a, y) {")


@pytest.mark.r
@pytest.mark.parametrize("package", built_in.R_PEERS)
def test_an_r_package_learns_or_its_row_says_how_to_get_it(cohort, package):
    method = {"method": package} | ({} if package == "simml" else {"num.trees": 100})
    row = compare(cohort.assign(y=cohort["y"] - 3 * cohort["z"]), ["treat_none", method]).table.iloc[1]
    if built_in.ask_r("has_package", package=package)["found"][0]:
        assert row["difference_low"] > 0
    else:
        assert f'install.packages("{package}")' in row["error"]


@pytest.mark.slow
def test_the_manuals_grid_search_finds_the_right_formula(capsys):
    page = (Path(__file__).parents[2] / "docs" / "using" / "comparing.md").read_text()
    with warnings.catch_warnings(action="ignore", category=itrstat.ItrstatWarning):
        exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], found := {"__name__": "manual"})
    assert capsys.readouterr().out == "y ~ age + bmi + crp + egfr\n"
    assert found["search"].best_score_ == pytest.approx(itrstat.simulate.design(6).truth.value, abs=0.4)
