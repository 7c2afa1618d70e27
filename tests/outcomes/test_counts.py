import numpy as np
import pytest
import statsmodels.api as sm
from outcome_trials import PLAIN, arm_values, average, fit_kind, outcome_trial

import itrstat
from itrstat._working.counts import LogRate

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")


def test_constant_working_models_give_the_crude_rate_ratio_with_its_robust_error():
    data = outcome_trial()
    poisson = sm.Poisson(data["attacks"], sm.add_constant(data["a"]), exposure=data["years"]).fit(
        cov_type="HC0", disp=0
    )
    fit = fit_kind("count", **PLAIN)
    np.testing.assert_allclose(arm_values(fit), np.exp(poisson.params.cumsum()), rtol=1e-7)
    found = average(fit, "ratio")
    assert found["estimate"] == pytest.approx(np.exp(poisson.params["a"]))
    assert found["std_error"] / found["estimate"] == pytest.approx(poisson.bse["a"], rel=0.01)


def test_an_exposure_that_depends_on_the_covariates_biases_the_crude_rate_but_not_the_fit():
    data = outcome_trial(30_000)
    truth = data.groupby("a")["rate"].mean()
    assert (arm_values(fit_kind("count", data, **PLAIN)) < 0.85 * truth).all()
    for options in ({}, {"baseline": "constant"}):
        np.testing.assert_allclose(arm_values(fit_kind("count", data, **options)), truth, rtol=0.04)


def test_the_link_finds_the_overdispersion_and_has_the_negative_binomials_gradient():
    data = outcome_trial(30_000)
    counts, years, rate = (data[name].to_numpy() for name in ("attacks", "years", "rate"))
    link = LogRate(counts, years, np.ones(len(data)))
    alpha = link.overdispersion(years * rate)
    assert alpha == pytest.approx(0.5, abs=0.03)
    model = sm.GLM(counts, np.log(rate), sm.families.NegativeBinomial(alpha=alpha), exposure=years)
    np.testing.assert_allclose(link.derivatives(np.log(rate))[0], model.score_factor([1.0], scale=1), atol=1e-9)


@pytest.mark.parametrize("options", [{"family": "count"}, {}, {"family": "number"}, {"method": "paper"}])
def test_no_count_is_predicted_below_zero(options):
    fit = itrstat.fit("attacks ~ x + z", outcome_trial(), treatment="a", maximize=False, **options)
    assert fit.predict_outcomes(outcome_trial(2000, 1)).min(axis=None) >= 0


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("attacks", -1, "negative in rows 3, 8. Correct"),
        ("attacks", 0.5, "not a whole number in rows 3, 8. If it is a rate"),
        ("years", 0, "exposure is zero in rows 3, 8.*Correct it"),
    ],
)
def test_an_impossible_value_is_refused_with_its_rows(column, value, message):
    data = outcome_trial()
    with pytest.raises(itrstat.InputError, match=message):
        fit_kind("count", data.assign(**{column: data[column].mask(data.index.isin([3, 8]), value)}))


def test_the_exposure_is_no_covariate_and_no_other_kinds_option():
    assert "years" not in fit_kind("count", outcome_trial()[["attacks", "years", "a", "x"]], ".").coef.index
    with pytest.raises(itrstat.InputError, match="cannot be both a count"):
        fit_kind("count", family="ordinal")
