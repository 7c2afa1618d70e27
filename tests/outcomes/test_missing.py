import numpy as np
import pytest
from outcome_trials import KINDS, PLAIN, arm_values, average, fit_kind, outcome_trial

import itrstat
from itrstat import inference

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")


@pytest.mark.parametrize("options", [{}, {"baseline": "constant"}], ids=["both models", "that of being seen alone"])
def test_keeping_the_rows_gives_the_effect_in_all_who_were_randomised(options):
    data = outcome_trial(30_000)
    truth = data.groupby("a")["whole"].mean()
    assert arm_values(fit_kind("missing", data, **PLAIN))[1] - truth[1] > 0.15
    np.testing.assert_allclose(arm_values(fit_kind("missing", data, **options)), truth, atol=0.03)


def test_a_right_outcome_model_makes_up_for_a_wrong_model_of_being_seen():
    """A checkerboard of missing outcomes, which no sum of smooth terms follows."""
    data = outcome_trial(30_000)
    is_missing = (np.sin(9 * data["x"]) * np.sin(9 * data["z"]) > 0) & (data["x"] > 0)
    fit = fit_kind("missing", data.assign(score=data["whole"].mask(is_missing)))
    np.testing.assert_allclose(arm_values(fit), data.groupby("a")["whole"].mean(), atol=0.03)


@pytest.mark.parametrize("kind", ["competing", "count", "ordinal"])
def test_every_kind_can_be_missing_and_constant_models_give_the_complete_cases_means(kind):
    data, name = outcome_trial(), KINDS[kind][0]
    seen = data["score"].notna()
    fit = fit_kind(kind, data.assign(**{name: data[name].where(seen)}), missing="keep", **PLAIN)
    assert fit.nobs == len(data)
    np.testing.assert_allclose(arm_values(fit), arm_values(fit_kind(kind, data[seen], **PLAIN)), rtol=1e-7)


def test_dropping_the_rows_says_whom_the_results_describe():
    with pytest.warns(itrstat.MissingDataWarning, match='missing="keep"'):
        fit = fit_kind("missing", missing="drop")
    assert fit.nobs == outcome_trial()["score"].count()
    with pytest.raises(itrstat.InputError, match="No patient in this analysis lacks the outcome"):
        inference.tipping_point(fit)


@pytest.mark.parametrize("maximize", [True, False])
def test_filling_in_the_outcomes_at_the_tipping_point_erases_the_effect(maximize):
    data, fit = outcome_trial(), fit_kind("missing", maximize=maximize, **PLAIN)
    table = inference.tipping_point(fit).table.query("term == 'average'").set_index("missing_in")
    assert np.sign(table["tipping_point"]).tolist() == ([-1, 1] if maximize else [1, -1])
    assert (table["tipping_point_low"].abs() < table["tipping_point"].abs()).all()
    for arm in (0, 1):
        values = table["assumed"].where(table.index != arm, table["implied"])
        means = data["score"].fillna(data["a"].map(values)).groupby(data["a"]).mean()
        assert means[1] == pytest.approx(means[0])


def test_the_plotted_interval_reaches_zero_at_the_lower_tipping_point():
    found = inference.tipping_point(fit := fit_kind("missing"))
    row = found.table.query("term == 'average' and missing_in == 1").iloc[0]
    curve = found.terms["curves"].query("term == 'average' and missing_in == '1'")
    assert np.interp(0, curve["shift"], curve["conf_low"]) == pytest.approx(average(fit)["conf_low"], abs=1e-3)
    assert np.interp(row["tipping_point_low"], curve["shift"], curve["conf_low"]) == pytest.approx(0, abs=1e-3)
    assert len(np.ravel(found.plot())) == found.table["term"].nunique()
