"""A regime on a new study."""

from pathlib import Path

import numpy as np
import pytest
from staged_trials import TWO, by_first_arm, two_stages

import itrstat
from itrstat import Stage, inference

pytestmark = pytest.mark.filterwarnings("ignore::itrstat.IdentificationWarning")


@pytest.fixture(scope="module")
def regime():
    return itrstat.fit_stages(two_stages(), outcome="y", stages=TWO, cost=0.1)


def test_its_value_is_that_of_weighting_those_who_followed_it(regime):
    new = two_stages(20_000, seed=1)
    first, second = (regime.recommend(new, stage=stage).astype(float) for stage in regime.stages)
    weights = (first == new.a1) * ((second == new.a2) | new.a2.isna()) * np.where(new.goes_on, 4, 2)
    by_hand = np.average(new["mean"] - 0.1 * (new.a1 + new.a2.fillna(0)), weights=weights)
    value = inference.held_out_value(itrstat.validate(regime, new)).table.iloc[0]
    assert value["estimate"] == pytest.approx(by_hand, abs=3 * value["std_error"])
    assert value["std_error"] < 0.02


def test_fixed_regimes_score_as_in_a_fit_to_the_new_study_and_a_saved_copy_agrees(regime, tmp_path):
    new = two_stages(seed=1, confounding=0.5)
    regime.save(tmp_path / "regime.json")
    found, loaded = (itrstat.validate(one, new) for one in (regime, itrstat.load(tmp_path / "regime.json")))
    refit = itrstat.fit_stages(new, outcome="y", stages=TWO, cost=0.1)
    np.testing.assert_allclose(*(one.summary().held_out["estimate"][1:-1] for one in (found, refit)), rtol=1e-6)
    assert str(found.summary()) == str(loaded.summary())
    assert found.summary().grade == "shown"


def test_each_stage_is_checked_and_a_wrong_one_shows(regime):
    new = two_stages(3000, seed=1, first=lambda d: -0.8 * d.x)
    with pytest.warns(itrstat.MissingDataWarning):
        validation = itrstat.validate(regime, new.assign(y=new.y.mask(new.index % 10 == 0)))
    slopes = validation.summary().calibration.set_index("stage")
    assert slopes.at["a1", "conf_high"] < 0 < 0.7 < slopes.at["a2", "conf_low"]
    assert inference.calibration(validation["a1"]).table["estimate"][0] == slopes.at["a1", "estimate"]
    with pytest.raises(itrstat.InputError, match="one decision"):
        inference.calibration(validation)


@pytest.mark.filterwarnings("error::itrstat.DataWarning", "ignore::itrstat.MissingDataWarning")
def test_dropout_in_the_old_study_is_not_taken_for_its_weights():
    old = two_stages().assign(y=lambda data: data.y.mask((data.z > 0.5) & (data.index % 3 == 0)))
    assert itrstat.validate(itrstat.fit_stages(old, outcome="y", stages=TWO), two_stages(seed=1)).nobs == 1000


def test_the_new_studys_own_stages_give_its_known_propensities(regime):
    new = two_stages(seed=1, confounding=0.5)
    stages = [
        Stage("~ x", treatment="a1", propensity="p1"),
        Stage("~ z", treatment="a2", eligible="z < 0.8", propensity="p2"),
    ]
    found = itrstat.validate(regime, new, stages=stages)["a2"]
    assert inference.overlap(found).terms["arms"]["max_propensity"].max() == new.p2[new.goes_on == 1].max()
    with pytest.raises(itrstat.InputError, match="in order"):
        itrstat.validate(regime, new, stages=stages[:1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::itrstat.ItrstatWarning")
def test_a_version_1_regime_with_options_by_path_is_validated_and_reported(open_report):
    regime, new = itrstat.load(Path(__file__).parents[1] / "data" / "regime-v1.json"), by_first_arm(seed=5)
    validation = itrstat.validate(regime, new)
    assert validation.summary().grade == "shown"
    assert list(validation["a2"]) == ["a1 = 'A'", "a1 = 'B'"]
    assert "Stage 2, for a1 = 'B'" in open_report(validation).inner_text("body")
    with pytest.raises(itrstat.InputError, match="a2"):
        itrstat.validate(regime, new.assign(a2=new.a2.replace("F", "H")))
