"""Predictions, words and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import itrstat


def test_new_data_are_matched_by_name(fit, trial):
    expected = fit.predict(trial)
    pd.testing.assert_series_equal(fit.predict(trial.iloc[:, ::-1].assign(more="x")), expected)
    pd.testing.assert_series_equal(fit.predict(trial[trial["site"] == "c"]), expected[trial["site"] == "c"])
    for one in (trial[5:6], trial.iloc[5], trial.iloc[5].to_dict()):
        assert fit.predict(one).item() == expected[5]
    assert fit.predict(trial[:0], interval=True).empty


def test_an_unseen_level_or_absent_column_is_named(fit, trial):
    with pytest.raises(itrstat.InputError, match="'site' has the level 'z' in row"):
        fit.predict(trial.replace({"site": {"c": "z"}}))
    with pytest.raises(itrstat.InputError, match="no column 'age'"):
        fit.predict(trial.drop(columns="age"))
    coded = trial.assign(site=trial["site"].map(ord))
    with pytest.raises(itrstat.InputError, match="'site' has the level 7"):
        itrstat.fit("y ~ age + weight + C(site)", coded, treatment="arm").predict(coded.assign(site=7))


def test_a_missing_value_gives_a_missing_answer(fit, trial):
    new = trial[:3].assign(age=[np.nan, 50, 50], site=["a", None, "a"])
    for answer in (fit.predict(new), fit.recommend(new), fit.predict(new, interval=True)["conf_low"]):
        assert answer.isna().tolist() == [True, True, False]


def test_far_outside_the_range_the_curves_end_holds(trial):
    fit = itrstat.fit("y ~ bs(age, df=4) + weight + site", trial, treatment="arm", anchor="weight")
    with pytest.warns(itrstat.ExtrapolationWarning, match="2 of 2 rows"):
        far = fit.predict(trial[:2].assign(age=500, weight=[1e4, 1e9]), interval=True)
    assert np.isfinite(far).all(axis=None)
    np.testing.assert_allclose(far["estimate"], fit.intermediates.sort_values("score")["effect"].iloc[-1])


def test_the_summary_gives_the_rule_in_words(bowl):
    fit = itrstat.fit_arrays(*bowl)
    low, high = fit.summary().roots["estimate"]
    share = fit.recommend(bowl.X).mean()
    words = f"if the index is below {low:.2f} or above {high:.2f}, and otherwise"
    assert words in fit.summary().rule and f" for {share:.0%} of patients" in fit.summary().advice
    assert words in fit.summary()._repr_html_()


def test_intermediates_follow_their_definitions(fit, trial):
    rows, a = fit.intermediates, trial["arm"]
    np.testing.assert_allclose(
        rows["H1"], (a - rows["pi"]) * (trial["y"] - rows["mu"]) / (rows["pi"] * (1 - rows["pi"]))
    )
    np.testing.assert_allclose(rows["H2"], a / rows["pi"])
    np.testing.assert_allclose(rows["effect"], fit.predict(trial), atol=1e-9)
    value = np.where(rows["treat"], rows["dr_treated"], rows["dr_untreated"]).mean()
    assert value == pytest.approx(fit.summary().value["estimate"].item())


def test_the_plots_show_what_they_promise(fit):
    ax = fit.plot()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert sorted(labels) == ["95% interval", "cut-off", "favours arm = 1", "patients", "prediction"]
    roots = next(line for line in ax.lines if line.get_label() == "cut-off")
    np.testing.assert_allclose(roots.get_xdata(), fit.summary().roots["estimate"])
    np.testing.assert_array_equal(fit.plot_cv().lines[0].get_ydata(), fit.cv["cv"])
    plt.close("all")
