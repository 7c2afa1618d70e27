import numpy as np
import pandas as pd
import pytest
from outcome_trials import LEVELS, PLAIN, UTILITIES, arm_values, average, fit_kind, outcome_trial
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import itrstat
from itrstat._working.ordinal import CumulativeLogit

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")


def test_constant_working_models_give_the_shares_and_mann_and_whitneys_odds():
    data, fit = outcome_trial(), fit_kind("ordinal", **PLAIN)
    shares = pd.crosstab(data["state"], data["a"], normalize="columns")
    np.testing.assert_allclose(arm_values(fit), list(UTILITIES.values()) @ shares)
    table = fit.summary().probabilities.pivot(index="term", columns="arm", values="estimate").loc[LEVELS]
    np.testing.assert_allclose(table[["0", "1"]], shares)
    untreated, treated = (arm["state"].cat.codes for _, arm in data.groupby("a"))
    won = stats.mannwhitneyu(treated, untreated).statistic / (len(treated) * len(untreated))
    found = average(fit, "win")
    assert found["estimate"] == pytest.approx(won / (1 - won))
    error = (won - 0.5) / abs(stats.brunnermunzel(treated, untreated).statistic)
    assert found["std_error"] / found["estimate"] == pytest.approx(error / (won * (1 - won)), rel=0.01)


def test_the_link_is_that_of_proportional_odds():
    data = outcome_trial()
    codes, x = data["state"].cat.codes.to_numpy(int), data[["x", "a"]].to_numpy()
    model = OrderedModel(codes, x, distr="logit")
    found = model.fit(method="newton", disp=0)
    link, linear = CumulativeLogit(codes, np.arange(4.0), np.ones(len(x))), x @ found.params[:2]
    np.testing.assert_allclose(link.cuts(linear), model.transform_threshold_params(found.params)[1:-1], atol=1e-3)
    np.testing.assert_allclose(link.derivatives(linear)[0] * x[:, 0], model.score_obs(found.params)[:, 0], atol=1e-3)
    np.testing.assert_allclose(link.inverse(linear)(linear), found.predict(x) @ np.arange(4), atol=1e-3)


def test_a_level_counts_as_its_rank_however_it_is_written():
    data = outcome_trial()
    ranks = data["state"].cat.codes + 1
    expected = fit_kind("ordinal", utilities=None).predict_outcomes(data)
    assert 1 < expected.min(axis=None) < expected.max(axis=None) < 4
    for state, options in (
        (ranks, {"family": "ordinal", "utilities": None}),
        (10 * ranks, {"family": "ordinal", "utilities": None}),
        (data["state"].astype(str), {"utilities": dict(zip(LEVELS[::-1], [4, 3, 2, 1], strict=True))}),
    ):
        found = fit_kind("ordinal", data.assign(state=state), **options).predict_outcomes(data)
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_the_win_odds_are_for_the_better_level_whichever_way_the_scale_runs():
    data = outcome_trial()
    reverse = fit_kind(
        "ordinal",
        data.assign(state=-data["state"].cat.codes),
        family="ordinal",
        utilities=None,
        maximize=False,
        **PLAIN,
    )
    assert average(reverse, "win")["estimate"] == pytest.approx(
        average(fit_kind("ordinal", **PLAIN), "win")["estimate"]
    )


def test_levels_that_cannot_be_valued_are_refused_or_doubted():
    data = outcome_trial()
    first = data.query("state == 'poor'").index[0]
    with pytest.raises(itrstat.InputError, match=f"holds 'poor' in rows {first}, .*Give every level one"):
        fit_kind("ordinal", utilities={"dead": 0, "fair": 1, "well": 2})
    with pytest.raises(itrstat.InputError, match="have no order"):
        fit_kind("ordinal", data.assign(state=data["state"].astype(str)), utilities=None, family="ordinal")
    with pytest.warns(itrstat.DataWarning, match="unevenly spaced.*unknown"):
        fit_kind("ordinal", data.assign(state=data["state"].cat.codes.replace(3, 9)), utilities=None, family="ordinal")
    with pytest.raises(itrstat.InputError, match="win"):
        average(fit_kind("count"), "win")
