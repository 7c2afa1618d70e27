"""Data and options that once gave a confident wrong answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import itrstat
from itrstat import inference
from itrstat._input.suspects import far_value_notes

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")


def fit(data, formula="y ~ age + weight", **options):
    return itrstat.fit(formula, data, treatment="arm", **options)


def test_a_covariate_made_from_the_outcome_is_refused(trial):
    with pytest.raises(itrstat.InputError, match="'age', 'change' reproduce 'y'"):
        fit(trial.assign(change=trial["y"] - trial["age"]), "y ~ .")


def test_repeated_rows_get_a_warning_unless_they_are_clustered_or_discrete(trial):
    twice = pd.concat([trial, trial]).reset_index(names="patient")
    with pytest.warns(itrstat.DataWarning, match="400 of 800 rows repeat.*cluster=.*weights="):
        fit(twice)
    with warnings.catch_warnings():
        warnings.simplefilter("error", itrstat.DataWarning)
        warnings.simplefilter("ignore", itrstat.DiscreteIndexWarning)
        fit(twice, cluster="patient")
        fit(trial.assign(y=trial["y"] > 2, age=trial["age"] // 10), "y ~ age + site")


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize(("column", "code"), [("age", -999), ("y", -999), ("weight", 9999), ("age", -99)])
def test_a_code_for_unknown_is_named_but_never_saved(trial, tmp_path, column, code, count):
    trial.loc[: count - 1, column] = code
    with pytest.warns(itrstat.DataWarning, match=f"'{column}' is {code} in rows? 0"):
        summary = fit(trial).summary()
    assert any("far outside" in line and str(code) not in line for line in summary.warnings)


def test_clean_columns_seldom_get_a_warning_however_skewed():
    rng = np.random.default_rng(0)
    makers = [
        lambda n: rng.lognormal(7, 1.5, n).round(),
        lambda n: rng.negative_binomial(0.5, 0.1, n),
        lambda n: rng.gamma(0.3, 500, n) * (rng.random(n) < 0.4),
        lambda n: rng.standard_t(3, n),
        lambda n: rng.poisson(0.3, n),
        lambda n: rng.normal(70, 12, n).round(),
    ]
    studies = [{str(j): 1.0 * make(n) for j, make in enumerate(makers)} for n in [60, 300, 2000] * 300]
    assert np.mean([any(far_value_notes(columns, pd.RangeIndex(len(columns["0"])))) for columns in studies]) < 0.01


@pytest.mark.parametrize("term", ["I(age > np.median(age))", "I(age / age.max())", "I(age - np.mean(age))"])
def test_a_term_that_depends_on_other_rows_is_refused_in_any_order(trial, term):
    for seed in range(15):
        with pytest.raises(itrstat.InputError, match="depends on the other rows"):
            fit(trial.sample(frac=1, random_state=seed), f"y ~ {term} + weight")


@pytest.mark.parametrize("size", ["50+10", "10**9"])
def test_a_basis_past_the_limit_is_refused_however_it_is_written(trial, size):
    with pytest.raises(itrstat.InputError, match="limit"):
        fit(trial, f"y ~ bs(age, df={size})")


def test_an_outcome_of_two_labels_works_or_shows_the_formula(trial):
    cured = trial["y"] > 2
    expected, labelled = fit(trial.assign(y=cured)).coef, trial.assign(y=np.where(cured, "cured", "ill"))
    assert fit(trial.assign(y=np.where(cured, "Yes", "No"))).coef.equals(expected)
    assert fit(labelled, 'I(y == "cured") ~ age + weight').coef.equals(expected)
    with pytest.raises(itrstat.InputError, match=r"I\(y == 'ill'\) ~"):
        fit(labelled)


def test_a_sparse_matrix_is_its_dense_one(bowl):
    x, a, y = bowl
    assert itrstat.fit_arrays(sparse.csr_array(x), a, y).coef.equals(itrstat.fit_arrays(x, a, y).coef)


def test_dollars_stay_text_in_a_notebook(trial):
    page = fit(trial.rename(columns={"age": "$a$"}), "y ~ `$a$` + weight").summary()._repr_html_()
    assert "$a$" not in page


def test_learners_get_names_weights_and_the_right_kind_of_outcome(trial):
    pytest.importorskip("sklearn")
    from sklearn.compose import make_column_transformer
    from sklearn.linear_model import LogisticRegression, Ridge
    from sklearn.model_selection import GridSearchCV
    from sklearn.neighbors import KNeighborsRegressor
    from sklearn.pipeline import make_pipeline

    mu = fit(trial.assign(y=trial["y"] > 2), baseline=LogisticRegression()).intermediates["mu"]
    assert mu.between(0, 1, inclusive="neither").all()
    with pytest.raises(itrstat.InputError, match="classifier"):
        fit(trial, baseline=LogisticRegression())
    with pytest.raises(itrstat.InputError, match="KNeighborsRegressor does not take sample_weight"):
        inference.index(fit(trial, baseline=KNeighborsRegressor()), bootstrap=20)

    weights, by_name = 1 + 9 * (trial["y"] > 2.5), make_column_transformer(("passthrough", ["age"]))
    nested = GridSearchCV(make_pipeline(by_name, make_pipeline(Ridge())), {"pipeline__ridge__alpha": [1.0]}, cv=2)
    found = fit(trial, baseline=nested, weights=weights).intermediates["mu"]
    expected = fit(trial, baseline=make_pipeline(by_name, Ridge()), weights=weights).intermediates["mu"]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_learners_zeros_and_ones_are_decisions_when_less_is_better(trial):
    class Older:
        def fit(self, X, a, y):
            pass

        def predict(self, X):
            return (X[:, 0] > 50).astype(int)

    table = itrstat.compare("y ~ age + weight", trial, treatment="arm", maximize=False, methods=[Older()]).table
    assert table["share_treated"][0] == pytest.approx((trial["age"] > 50).mean())
