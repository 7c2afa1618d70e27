import numpy as np
import pandas as pd
import pytest

import itrstat


@pytest.fixture
def holed(trial):
    return trial.assign(age=trial["age"].mask(trial.index % 9 == 0), site=trial["site"].mask(trial.index % 13 == 0))


def test_keeping_is_the_mean_and_a_flag(holed):
    by_hand = holed.assign(age=holed["age"].fillna(holed["age"].mean()), flag=holed["age"].isna())
    expected = itrstat.fit("y ~ age + weight + flag", by_hand, treatment="arm").predict(by_hand)
    kept = itrstat.fit("y ~ age + weight", holed, treatment="arm", missing="keep")
    assert kept.nobs == 400
    np.testing.assert_allclose(kept.predict(holed), expected, atol=1e-8)


@pytest.mark.parametrize("terms", ["np.log(age) * site + weight", "bs(age, df=4) + scale(weight) + C(site)"])
def test_every_new_patient_gets_an_answer_from_the_fit_and_the_saved_rule(holed, tmp_path, terms):
    fit = itrstat.fit(f"y ~ {terms}", holed, treatment="arm", missing="keep")
    fit.save(tmp_path / "rule.json")
    new = pd.DataFrame({"age": [np.nan, 50, np.nan], "weight": [80, np.nan, np.nan], "site": ["a", None, None]})
    assert np.isfinite(fit.predict(new)).all()
    assert itrstat.load(tmp_path / "rule.json").predict(new).tolist() == [
        fit.predict(new[k : k + 1]).item() for k in range(3)
    ]


def test_without_missing_values_keeping_changes_nothing(trial, fit):
    assert itrstat.fit("y ~ age + weight + site", trial, treatment="arm", missing="keep").coef.equals(fit.coef)


def test_the_warning_for_dropped_rows_points_to_keeping_and_counts_outcomes_by_arm(holed):
    holed.loc[holed.index[holed["arm"] == 1][-3:], "y"] = np.nan
    with pytest.warns(itrstat.MissingDataWarning, match=r'3 of \d+ in 1.*missing="keep"'):
        itrstat.fit("y ~ age + weight", holed, treatment="arm")
